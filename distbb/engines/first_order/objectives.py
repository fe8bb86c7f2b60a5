"""Every objective, with or without a cap on risk, as a sequence of trade-offs between risk and return."""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from distbb.engines.first_order.region import without_dust
from distbb.engines.first_order.setting import Setting
from distbb.problem import Floats

MOST_TRADE_OFFS = 12
CLOSE_ENOUGH = 1e-5  # of a large expected return

# (setting, risk_weight, gains, start) -> ever better points for risk_weight * risk - gains @ v
Method = Callable[[Setting, float, Floats, Floats], Iterator[Floats]]


class _Corner(NamedTuple):
    point: Floats
    risk: float
    gain: float


def improving_points(setting: Setting, method: Method, start: Floats, richest: Floats) -> Iterator[Floats]:
    """Points that meet the linear rules; the latest is the one to return. `richest` has the highest net return."""
    problem = setting.problem
    gains = setting.region.gains
    if not problem.objective.return_weight:
        yield from method(setting, 1.0, np.zeros(len(gains)), start)
    elif problem.risk_caps:
        yield from _under_cap(setting, method, start, richest, problem.most_risk)
    elif problem.objective.risk_weight:
        yield from method(setting, problem.objective.risk_weight, gains, start)
    else:
        yield richest


def _under_cap(setting: Setting, method: Method, start: Floats, richest: Floats, cap: float) -> Iterator[Floats]:
    """Close in on the cap from both sides of the frontier. Risk is convex, so a mix of the two sides meets it."""
    problem = setting.problem
    gains = setting.region.gains

    def corner(point: Floats) -> _Corner:
        return _Corner(point, setting.risk(setting.region.weights(point)), float(gains @ point))

    def last(points: Iterator[Floats], point: Floats, meanwhile: Floats | None) -> Generator[Floats, None, _Corner]:
        for point in points:
            yield point if meanwhile is None else meanwhile
        return corner(without_dust(setting.region, point))

    safe = yield from last(method(setting, 1.0, np.zeros(len(gains)), start), start, None)
    if safe.risk > cap:
        return
    if problem.objective.risk_weight:
        bold = yield from last(
            method(setting, problem.objective.risk_weight, gains, safe.point), safe.point, safe.point
        )
    else:
        bold = corner(richest)
    if bold.risk <= cap:
        yield bold.point
        return
    for _ in range(MOST_TRADE_OFFS):
        mix = _mix(safe, bold, cap)
        slope = (bold.gain - safe.gain) / (bold.risk - safe.risk)
        if slope <= 0:
            yield safe.point
            return
        new = yield from last(method(setting, slope, gains, mix), mix, mix)
        if new.gain - safe.gain - slope * (new.risk - safe.risk) <= CLOSE_ENOUGH * problem.return_scale:
            break
        safe, bold = (new, bold) if new.risk <= cap else (safe, new)
    yield _mix(safe, bold, cap)


def _mix(safe: _Corner, bold: _Corner, cap: float) -> Floats:
    return safe.point + (cap - safe.risk) / (bold.risk - safe.risk) * (bold.point - safe.point)

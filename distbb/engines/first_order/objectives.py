"""Every objective, with or without a cap on risk, as a sequence of trade-offs between risk and return."""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from distbb.engines.first_order.model import ConvexModel
from distbb.engines.first_order.region import without_dust
from distbb.problem import Floats

MOST_TRADE_OFFS = 12
CLOSE_ENOUGH = 1e-5  # of a large expected return

# (model, risk_weight, gains, start) -> ever better points for risk_weight * risk - gains @ v
Method = Callable[[ConvexModel, float, Floats, Floats], Iterator[Floats]]


class _FrontierPoint(NamedTuple):
    point: Floats
    risk: float
    gain: float


def improving_points(model: ConvexModel, method: Method, start: Floats, max_return_point: Floats) -> Iterator[Floats]:
    """Yield points that meet the linear rules; the latest is the one to return."""
    problem = model.problem
    gains = model.region.gains
    if not problem.objective.return_weight:
        yield from method(model, 1.0, np.zeros(len(gains)), start)
    elif problem.risk_caps:
        yield from _under_cap(model, method, start, max_return_point, problem.most_risk)
    elif problem.objective.risk_weight:
        yield from method(model, problem.objective.risk_weight, gains, start)
    else:
        yield max_return_point


def _under_cap(
    model: ConvexModel, method: Method, start: Floats, max_return_point: Floats, cap: float
) -> Iterator[Floats]:
    """Close in on the cap from both sides of the frontier. Risk is convex, so a mix of the two sides meets it."""
    problem = model.problem
    gains = model.region.gains

    def scored(point: Floats) -> _FrontierPoint:
        return _FrontierPoint(point, model.risk(model.region.weights(point)), float(gains @ point))

    def solve(
        risk_weight: float, gains: Floats, start: Floats, meanwhile: Floats | None
    ) -> Generator[Floats, None, _FrontierPoint]:
        """Run one trade-off to its end. Its iterates may break the cap, so yield `meanwhile` in their place."""
        point = start
        for point in method(model, risk_weight, gains, start):
            yield point if meanwhile is None else meanwhile
        return scored(without_dust(model.region, point))

    below = yield from solve(1.0, np.zeros(len(gains)), start, meanwhile=None)
    if below.risk > cap:
        return
    if problem.objective.risk_weight:
        above = yield from solve(problem.objective.risk_weight, gains, below.point, meanwhile=below.point)
    else:
        above = scored(max_return_point)
    if above.risk <= cap:
        yield above.point
        return
    for _ in range(MOST_TRADE_OFFS):
        mix = _mix(below, above, cap)
        slope = (above.gain - below.gain) / (above.risk - below.risk)
        if slope <= 0:
            yield below.point
            return
        new = yield from solve(slope, gains, mix, meanwhile=mix)
        height_over_chord = new.gain - below.gain - slope * (new.risk - below.risk)
        if height_over_chord <= CLOSE_ENOUGH * problem.return_scale:
            break
        if new.risk <= cap:
            below = new
        else:
            above = new
    yield _mix(below, above, cap)


def _mix(below: _FrontierPoint, above: _FrontierPoint, cap: float) -> Floats:
    """The point between the two at which the chord of their risks meets the cap."""
    share = (cap - below.risk) / (above.risk - below.risk)
    return below.point + share * (above.point - below.point)

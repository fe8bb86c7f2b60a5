"""Where a portfolio stands against each of its limits."""

import math
from collections.abc import Iterator

from typing_extensions import TypedDict

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import Count, Gauge, Shown
from distbb.problem.problem import Problem, is_overall_count
from distbb.problem.scoring import net_return
from distbb.problem.tolerances import NO_TRADE

_NEAR = 1e-5  # relative: a level this near its limit binds


class Limit(TypedDict):
    """Where a portfolio stands against one rule, in the user's units."""

    name: str
    min: float | None
    max: float | None
    level: float | None
    binds: bool
    unit: str  # share (of the capital), count or number


def portfolio_limits(problem: Problem, x: Floats) -> Iterator[Limit]:
    """For a limit on each asset, the level and the limit are those of the asset that comes nearest to it."""
    for row in problem.rows:
        is_count = isinstance(row.total, Count)
        name = f"{row.name}, assets" if is_count and not is_overall_count(row.total) else row.name
        high = math.inf if is_count and row.high >= problem.size and row.low < row.high else row.high
        yield _limit(name, row.low, high, row.total.value(x), row.shown, 0.1)
    for soft in problem.soft_rows:
        yield _limit(f"{soft.name}, soft", soft.low, soft.high, soft.total.value(x), soft.shown, 0.1)
    for domain in problem.domains:
        if domain.gauge is not None and (limit := _nearest_asset(domain.name, domain.gauge, x)):
            yield limit
    if problem.grid is not None:
        is_traded = bool((np.abs(x - problem.holdings) * (problem.grid.step > 0) > NO_TRADE).any())
        yield Limit(name=problem.grid.name, min=None, max=None, level=None, binds=is_traded, unit="number")
    for name, low, high, shown, _ in problem.return_limits:
        yield _limit(name, low, high, net_return(problem, x), shown, 0.1 * problem.return_scale)
    for name, high, risk, shown in problem.risk_caps:
        yield _limit(name, -math.inf, high, (risk or problem.risk).value(x), shown, abs(high))


def _limit(name: str, low: float, high: float, level: float, shown: Shown, size: float) -> Limit:
    least, most = (float(shown(end)) if math.isfinite(end) else None for end in (low, high))
    binds = bool(min(level - low, high - level) <= _NEAR * size)
    return Limit(name=name, min=least, max=most, level=float(shown(level)), binds=binds, unit=shown.unit)


def _nearest_asset(name: str, gauge: Gauge, x: Floats) -> Limit | None:
    sizes = gauge.sizes(x)
    if gauge.is_floor:
        room = np.where((sizes > NO_TRADE) & (gauge.limit > 0), sizes - gauge.limit, np.inf)
    else:  # an asset that is barred would always come nearest, so it counts only if no other has a limit
        is_limited = (gauge.limit > 0) & (gauge.limit < np.inf)
        room = np.where(is_limited | ~is_limited.any(), gauge.limit - sizes, np.inf)
    asset = int(room.argmin())
    if room[asset] == np.inf:
        return None
    low, high = (gauge.limit[asset], math.inf) if gauge.is_floor else (-math.inf, gauge.limit[asset])
    return _limit(name, low, high, sizes[asset], Shown(), 0.1)

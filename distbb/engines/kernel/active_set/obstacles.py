"""What the kernel takes. Asking does not import Numba."""

from collections.abc import Iterator

import numpy as np

from distbb.problem import Problem, is_overall_count
from distbb.problem.count import limits_trades, scarce_count
from distbb.problem.primitives import (
    LONG,
    OUT,
    SHORT,
    Changes,
    Count,
    Distance,
    Quadratic,
    Ratio,
    RiskCap,
    TradeOff,
    Weighted,
)
from distbb.problem.tolerances import ROUNDING

_PLAIN_SIDES = (LONG, SHORT, OUT, OUT + LONG, OUT + SHORT, OUT + LONG + SHORT)


def obstacles(problem: Problem) -> Iterator[str]:
    """Name each part of the problem that this backend cannot state."""
    yield from problem.parts_beyond((TradeOff, Ratio, RiskCap, Quadratic, Weighted, Distance, Count, Changes))
    if limits_trades(problem):
        yield from _beside_trades(problem)
    yield from (cost.name for cost in problem.costs if isinstance(cost.total, Count | Changes))
    sides = problem.pieces.side
    (term, *other_terms) = problem.risk.terms
    groups = [total.members for total in problem.totals if isinstance(total, Count) and not is_overall_count(total)]
    kinked = [total for total in problem.totals if isinstance(total, Distance) and total.origin.any()]
    is_targeted = problem.return_range[1] < np.inf
    weighs_both = problem.objective.risk_weight and problem.objective.return_weight
    present = {
        "max_risk beside this objective and costs on holdings or return_scenarios": (
            problem.risk_caps and weighs_both and not problem.has_linear_return
        ),
        "several benchmarks": other_terms,
        "risk_scenarios": isinstance(term, Quadratic) and len(term.covariances) > 1,
        "a position that must be held on either side": not np.isin(np.bitwise_or.reduce(sides), _PLAIN_SIDES).all(),
        "a gap within the sizes of a position": problem.pieces.has_gaps and not limits_trades(problem),
        "counts on groups that overlap": np.max(np.sum(groups, axis=0)) > 1,
        "distances from two portfolios": any((total.origin != kinked[0].origin).any() for total in kinked),
        "a least amount of trading": any(row.total in kinked and row.low > 0 for row in problem.rows),
        "target_return with return_scenarios": is_targeted and len(problem.gains) > 1,
        "target_return with costs on holdings": is_targeted and any(cost.total in kinked for cost in problem.costs),
    }
    yield from (name for name, is_present in present.items() if is_present)


def _beside_trades(problem: Problem) -> Iterator[str]:
    """The legs are then the purchases and the sales, so nothing else may count, kink or leave a gap."""
    count = scarce_count(problem)
    counts = [row for row in problem.rows if isinstance(row.total, Count | Changes)]
    origins = [total.origin for total in problem.totals if isinstance(total, Distance)]
    if len(counts) > 1 or not count.is_of_trades or counts[0].low > 0:
        yield "another count beside max_trades"
        return
    if any((origin != count.origin).any() for origin in origins):
        yield "a distance from zero beside max_trades"
    pieces = problem.affine_pieces
    keeping, buying, selling = count.sides(pieces)
    if (~keeping.any(axis=0) & (buying.any(axis=0) == selling.any(axis=0))).any():
        yield "a position that must be traded in either direction"
    for side in (buying, selling):
        assets = np.flatnonzero(side.any(axis=0))
        low, high = pieces.span(side, assets)
        if (high - low - ((pieces.high - pieces.low) * side).sum(axis=0)[assets] > ROUNDING).any():
            yield "a gap within the sizes of a trade"

"""What a soft limit on a class must pay when positions are scarce, which a relaxation would not see.

It would meet every class's range with slivers of positions. But in a long-only class with the range [L, H], the lack
is L - Σ min(x, L) or less than zero, and the excess is at least Σ max(x - H, 0). A sliver of a position gets only its
own share of L and H in those sums.
"""

from dataclasses import replace

from distbb.problem.arrays import np
from distbb.problem.primitives import Polyline, SoftRow
from distbb.problem.problem import Problem


def with_soft_floors(problem: Problem) -> Problem:
    """The same losses. Returns the problem itself if it has no such limit."""
    if not problem.soft_rows or problem.has_shorts or problem.count_range[1] == problem.size:
        return problem
    return replace(problem, soft_rows=tuple(row._replace(floor=_floor(problem, row)) for row in problem.soft_rows))


def _floor(problem: Problem, row: SoftRow) -> Polyline | None:
    members = row.total.coefficients
    low = max(row.low - row.total.constant, 0.0)
    high = row.high - row.total.constant
    if not np.isin(members, (0, 1)).all() or not members.any() or high < 0:
        return None
    has_high = high < np.inf
    knots = np.where(members > 0, [[low], [high]], np.inf)
    slopes = np.array([[-1.0], [0.0], [has_high]]) * members
    levels = np.array([[0.0], [-low], [-low - (high if has_high else 0.0)]]) * members
    return Polyline(knots, slopes, levels + low / problem.size, floor=-np.inf)

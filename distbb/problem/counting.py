"""What follows from counting, in a long-only portfolio.

Any n positions weigh between the n least floors and the n largest caps.
That shows some mandates to be infeasible at once, and gives others limits that a relaxation would not find.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import NamedTuple

from distbb.common.text import listing
from distbb.problem.arrays import Floats, Mask, np
from distbb.problem.primitives import COUNT, Cells, Count, Domain, Row, Sum, Total, Weighted
from distbb.problem.problem import Problem
from distbb.problem.tolerances import MARGIN

_MOST_COUNTED = 1000  # positions: with more, one of them hardly matters
_NAME = "counting"


class AssetClass(NamedTuple):
    """Some assets, with the limits on the sum of their weights and on their number of positions."""

    members: Mask
    low: float = -inf
    high: float = inf
    least: float = 0
    most: float = inf
    name: str = ""


def _members(total: Total) -> Mask | None:
    if isinstance(total, Weighted) and ((total.coefficients == 0) | (total.coefficients == 1)).all():
        return total.coefficients == 1
    return total.members if isinstance(total, Count) else None


def _classifications(problem: Problem) -> list[list[AssetClass]]:
    """The classes that rows limit, in lists whose classes do not overlap."""
    found: dict[bytes, AssetClass] = {}
    for name, total, low, high, *_ in problem.rows:
        members = _members(total)
        if members is None or members.all() or not members.any():
            continue
        old = found.get(members.tobytes(), AssetClass(members, name=name))
        if isinstance(total, Weighted):
            new = old._replace(low=max(old.low, low - total.constant), high=min(old.high, high - total.constant))
        else:
            new = old._replace(least=max(old.least, low), most=min(old.most, high))
        found[members.tobytes()] = new
    lists: list[list[AssetClass]] = []
    for new in found.values():
        fitting = (classes for classes in lists if not any((old.members & new.members).any() for old in classes))
        classes = next(fitting, None)
        if classes is None:
            lists.append([new])
        else:
            classes.append(new)
    return lists


def _weights_by_count(problem: Problem, group: AssetClass) -> tuple[Floats, Floats]:
    """The least and the greatest weight of the class at each count; inf and -inf at a count that cannot be."""
    members = group.members & (problem.long.cap > 0)
    longest = min(problem.count_range[1], _MOST_COUNTED + 1)
    least = np.cumsum(np.append(0.0, np.sort(problem.long.floor[members])[:longest]))
    most = np.cumsum(np.append(0.0, np.sort(problem.long.cap[members])[::-1][:longest]))
    least = np.maximum(least, group.low)
    most = np.minimum(most, group.high)
    counts = np.arange(len(least))
    can_be = (least <= most + MARGIN) & (counts >= group.least) & (counts <= group.most)
    return np.where(can_be, least, inf), np.where(can_be, most, -inf)


def _applies(problem: Problem) -> bool:
    return not problem.has_shorts and problem.count_range[1] <= _MOST_COUNTED


def conflicts(problem: Problem) -> Iterator[str]:
    """Add the classes up, one at a time, keeping the least and the greatest weight at each total count."""
    fewest, most_held = problem.count_range
    low, high = problem.net_range
    if not _applies(problem):
        return
    for classes in _classifications(problem):
        rest = AssetClass(~np.sum([group.members for group in classes], axis=0, dtype=bool))
        least = np.full(most_held + 1, inf)
        most = np.full(most_held + 1, -inf)
        least[0] = most[0] = 0.0
        for group in (*classes, rest):
            own_least, own_most = _weights_by_count(problem, group)
            least = -_best_sums(-least, -own_least)
            most = _best_sums(most, own_most)
        if not ((least <= high + MARGIN) & (most >= low - MARGIN) & (least < inf))[fewest:].any():
            yield (
                f"No numbers of positions in {listing([group.name for group in classes])} meet their limits, the "
                "limits on the count and on each weight, and the budget."
            )


def _best_sums(totals: Floats, own: Floats) -> Floats:
    """For each n, the largest totals[n - k] + own[k]."""
    sums = np.full(len(totals), -inf)
    for count in np.flatnonzero(own > -inf):
        sums[count:] = np.maximum(sums[count:], totals[: len(totals) - count] + own[count])
    return sums


def tightened(problem: Problem) -> Problem:
    """The same portfolios under more limits, for the engines. Returns the problem itself if counting adds nothing."""
    if not _applies(problem):
        return problem
    classifications = _classifications(problem)
    every_class = [group for classes in classifications for group in classes]
    domains = tuple(_implied_sizes(problem, every_class))
    if domains:
        problem = replace(problem, domains=problem.domains + domains)
    rows = tuple(row for classes in classifications for row in _implied_rows(problem, classes))
    return replace(problem, rows=problem.rows + rows) if rows else problem


def _implied_sizes(problem: Problem, classes: list[AssetClass]) -> Iterator[Domain]:
    """No position passes its class's limit, and each makes up what the K - 1 largest others leave of the budget."""
    caps = problem.long.cap
    for group in classes:
        caps = np.where(group.members, np.minimum(caps, max(group.high, 0.0)), caps)
    if (caps < problem.long.cap).any():
        yield Domain(_NAME, Cells.of((-inf, caps), tolerance=MARGIN))
    floor = problem.net_range[0] - np.sort(caps)[::-1][: problem.count_range[1] - 1].sum()
    if floor > problem.long.floor.min() + MARGIN:
        yield Domain(_NAME, Cells.of((-inf, 0), (floor, inf), tolerance=MARGIN))


def _implied_rows(problem: Problem, classes: list[AssetClass]) -> Iterator[Row]:
    """Rows cost time, so each kind is added only where the count is scarce enough for it to bind."""
    most_held = problem.count_range[1]
    largest = float(problem.long.cap.max())
    reaches = [_weights_by_count(problem, group)[1] for group in classes]
    counts = [np.flatnonzero(reach > -inf) for reach in reaches]
    if not all(map(len, counts)):
        return
    needed = problem.net_range[0] / largest if largest else 0.0
    owes_many = 2 * sum(own[0] for own in counts) > most_held
    has_few = sum(own[-1] for own in counts) < 1.5 * needed
    for group, own in zip(classes, counts, strict=True):
        least = own[0] if owes_many and own[0] > group.least else 0
        most = own[-1] if has_few and own[-1] < min(group.most, group.members.sum(), most_held) else inf
        if least or most < inf:
            yield Row(_NAME, Count(group.members), least or -inf, most, shown=COUNT)
    candidates = [_last_position(problem, group) for group in classes]
    cuts = [cut for cut in candidates if cut is not None]
    if sum(waste for _, waste in cuts) > (most_held - needed) * largest:
        yield from (row for row, _ in cuts)


def _last_position(problem: Problem, group: AssetClass) -> tuple[Row, float] | None:
    """A class's weight is at most min(n·cap, high), which at whole n lies under the line from n = k to n = k + 1.

    Here k positions at the cap fit under `high`. Also returns the part of the next one's cap that goes to waste.
    """
    cap = float(problem.long.cap[group.members].max())
    if not 0 < cap < group.high < inf:
        return None
    whole, left = divmod(group.high, cap)
    if not MARGIN < left < cap - MARGIN:
        return None
    total = Sum((Weighted(group.members.astype(float)), Count(group.members)), (1.0, -left))
    return Row(_NAME, total, high=whole * (cap - left)), cap - left

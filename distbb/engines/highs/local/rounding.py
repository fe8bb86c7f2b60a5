"""Rounds relaxed weights to one piece for each asset, within the limits on counts."""

import numpy as np

from distbb.problem import Floats, Ints, Mask, Problem, is_net, is_overall_count
from distbb.problem.primitives import Count, Pieces, Steps, Weighted

_DUST = 1e-9


def round_to_pieces(problem: Problem, pieces: Pieces, allowed: Mask, x: Floats, entry: Floats | float = 0.0) -> Mask:
    """Keep the largest positions. Where more are needed, take the assets of least `entry` cost."""
    distances = pieces.distances(x, allowed)
    nearest = distances[1:].argmin(axis=0) + 1
    sizes = np.where(np.abs(x) > _DUST, np.abs(x), 0)
    is_wanted = distances[1:].min(axis=0) < sizes
    order = np.lexsort((np.broadcast_to(entry, len(x)), -sizes, allowed[0]))
    order = order[allowed[1:, order].any(axis=0)]
    held = ~allowed[0]
    for _, total, low, high, *_ in problem.rows:
        if isinstance(total, Count) and not is_overall_count(total):
            members = order[total.members[order]]
            held[members[: int(max(low, 0))]] = True
            order = order[~np.isin(order, members[int(min(high, len(x))) :])]
        elif isinstance(total, Weighted) and low > total.constant and not is_net(total):
            held[order[total.coefficients[order] > 0][:1]] = True
    order = order[~held[order]]
    count = np.count_nonzero(held)
    least, most = problem.count_range
    wanted = max(np.count_nonzero(is_wanted[order]), _to_carry(problem, x, held, order), least - count)
    held[order[: max(min(wanted, most - count), 0)]] = True
    return pieces.only(_repaired(problem, pieces, allowed, x, nearest * held))


def _repaired(problem: Problem, pieces: Pieces, allowed: Mask, x: Floats, choice: Ints) -> Ints:
    """Move one asset at a time to another piece, while that brings the rows with jumps nearer to their limits."""
    rows = [row for row in problem.rows if row.total.has_jumps and not row.pays_costs]
    if all(is_overall_count(row.total) for row in rows):
        return choice
    assets = np.arange(len(x))
    nearest = np.clip(x, pieces.low, pieces.high)
    choice = choice.copy()
    parts = np.array([slope * nearest + level for slope, level in (row.total.charge(pieces) for row in rows)])
    low, high = (np.array(ends)[:, None, None] for ends in zip(*((row.low, row.high) for row in rows), strict=True))
    sizes = np.abs(parts).max(axis=(1, 2), keepdims=True) + _DUST
    distances = (nearest - x) ** 2

    def misses(totals: Floats) -> Floats:
        return (np.maximum(np.maximum(low - totals, totals - high) - _DUST, 0) / sizes).sum(axis=0)

    for _ in range(2 * len(x)):
        own = parts[:, choice, assets][:, None]
        totals = own.sum(axis=2, keepdims=True)
        gains = np.where(allowed, misses(totals) - misses(totals + parts - own), 0.0)
        if gains.max() <= _DUST:
            break
        merits = (gains > _DUST) * gains / (np.maximum(distances - distances[choice, assets], 0) + _DUST**2)
        piece, asset = np.unravel_index(merits.argmax(), merits.shape)
        choice[asset] = piece
    return choice


def _to_carry(problem: Problem, x: Floats, held: Mask, order: Ints) -> int:
    """How many more assets, taken in order, it takes to carry the weight of the small positions that are dropped."""
    sizes = np.abs(x)
    raised = np.maximum(sizes, np.where(x < 0, problem.short.floor, problem.long.floor))
    fitting = (raised[held].sum() + np.cumsum(raised[order]) <= sizes.sum()) & (sizes[order] > _DUST)
    caps = np.where(x < 0, problem.short.cap, problem.long.cap)
    needed = caps[held].sum() + np.cumsum(caps[order]) - caps[order] < sizes.sum() - _DUST
    return int(max(np.count_nonzero(fitting), np.count_nonzero(needed)))


def round_to_steps(steps: Steps, pieces: Pieces, allowed: Mask, chosen: Mask, x: Floats) -> Mask:
    """Move the purchases that barely enter a fee step to the step below, while the others have room for the rest."""
    choice = chosen.argmax(axis=0)
    assets = np.arange(len(x))
    low = pieces.low[choice, assets]
    high = pieces.high[choice, assets]
    below = np.where(allowed & (pieces.high < low), pieces.high, -np.inf)
    drops = high - below.max(axis=0)
    room = float((high - x).sum())
    buys = np.flatnonzero((low > steps.origin) & np.isfinite(drops))
    for asset in buys[np.argsort((x - low)[buys] / drops[buys])]:
        if drops[asset] <= room + _DUST:
            choice[asset] = below[:, asset].argmax()
            room -= drops[asset]
    return pieces.only(choice)

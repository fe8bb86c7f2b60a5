"""Rounds relaxed weights to one piece for each asset, within the limits on counts."""

import numpy as np

from distbb.problem.arrays import Floats
from distbb.problem.problem import Problem
from distbb.relax.pieces import Mask, Pieces


def round_to_pieces(problem: Problem, pieces: Pieces, allowed: Mask, x: Floats, entry: Floats | float = 0.0) -> Mask:
    """Keep the largest positions. Where more are needed, take the assets of least `entry` cost."""
    distances = pieces.distances(x, allowed)
    nearest = distances[1:].argmin(axis=0) + 1
    sizes = np.where(np.abs(x) > 1e-9, np.abs(x), 0)
    is_wanted = distances[1:].min(axis=0) < sizes
    order = np.lexsort((np.broadcast_to(entry, len(x)), -sizes, allowed[0]))
    order = order[allowed[1:, order].any(axis=0)]
    held = ~allowed[0]
    for group in problem.groups:
        members = order[np.isin(order, group.members)]
        held[members[: max(group.min_assets, group.min_weight > 0)]] = True
        if group.max_assets is not None:
            order = order[~np.isin(order, members[group.max_assets :])]
    order = order[~held[order]]
    count = np.count_nonzero(held)
    wanted = max(np.count_nonzero(is_wanted[order]), problem.min_assets - count, 1 - count - problem.has_cash)
    held[order[: max(min(wanted, problem.max_assets - count), 0)]] = True
    return pieces.only(nearest * held)

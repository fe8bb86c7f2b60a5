"""Chooses an asset whose sharing between pieces flatters the relaxation, and parts its pieces."""

from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.engines.highs.model.program import Program
from distbb.engines.highs.relaxation.contract import SMALL_SHARE, Point
from distbb.engines.perspective.tuning import perspective_gains
from distbb.problem import Floats, Ints, Mask
from distbb.problem.primitives import LONG, OUT, SHORT, Pieces

_NEAR = 1e-9


class Fractional(NamedTuple):
    """Where a relaxed point is not a portfolio of the same value."""

    assets: Ints
    errors: Floats  # by how much each lowers the objective, to first order
    gaps: Floats  # from each weight to the nearest piece


def snap(pieces: Pieces, x: Floats, allowed: Mask, reach: float = 10 * _NEAR) -> Floats:
    """Move each weight that is within `reach` of a piece into it, and onto the nearest lot."""
    nearest = np.maximum(pieces.distances(x, allowed), _NEAR).argmin(axis=0), np.arange(len(x))
    inside = np.clip(x, pieces.low[nearest], pieces.high[nearest])
    x = np.where(np.abs(inside - x) < reach, inside, x)
    return x if pieces.grid is None else pieces.grid.nearest(x)


def split_lots(pieces: Pieces, allowed: Mask, x: Floats, variances: Floats) -> list[Pieces]:
    """Part the lots below and above one weight that lies between two, the nearer first. None if no weight does.

    Both lots are in one piece, so no other piece, such as a closed position, lies between them.
    """
    grid = pieces.grid
    if grid is None:
        return []
    is_inside = (allowed & (pieces.low + _NEAR < x) & (x < pieces.high - _NEAR)).any(axis=0)
    below = grid.floor(x)
    above = grid.ceiling(x)
    costs = variances * (x - below) * (above - x) * is_inside * (np.minimum(x - below, above - x) > _NEAR)
    asset = int(costs.argmax())
    if not costs[asset] > 0:
        return []
    own = np.arange(len(x)) == asset
    is_upper_nearer = above[asset] - x[asset] < x[asset] - below[asset]
    halves = [
        pieces.within(x - np.inf, np.where(own, below, np.inf)),
        pieces.within(np.where(own, above, -np.inf), x + np.inf),
    ]
    return halves[::-1] if is_upper_nearer else halves


def find_fractional(program: Program, allowed: Mask, point: Point) -> Fractional:
    """The shared assets that lie outside every piece, lower the objective, or help to meet a row."""
    size = len(point.x)
    work.spend(2e-4)
    mixed = np.flatnonzero((point.shares.max(axis=0) < 1 - SMALL_SHARE) & (allowed.sum(axis=0) > 1))
    x = point.x[mixed]
    distances = program.pieces.distances(point.x, allowed)[:, mixed]
    gaps = distances.min(axis=0)
    distances[0, np.abs(x) > _NEAR] = 1e9
    true = np.maximum(distances, _NEAR).argmin(axis=0) * size + mixed
    flat = (np.arange(len(allowed))[:, None] * size + mixed).ravel()
    relaxed = program.charges_at(flat, point.amounts.flat[flat], point.shares.flat[flat])
    changes = program.charges_at(true, x, 1.0) - relaxed.reshape(len(relaxed), len(allowed), len(mixed)).sum(axis=1)

    rows = program.charged
    activity = program.on_weights[rows] @ point.x + program.on_extras[rows] @ point.extras
    activity += program.slopes @ point.amounts.ravel() + program.levels @ point.shares.ravel()
    room = np.array([activity - program.row_low[rows], program.row_high[rows] - activity]) + _NEAR
    change = changes.sum(axis=1)
    strain = (change > room[1]) * 1.0 - (-change > room[0])
    errors = np.abs(point.prices[rows]) @ np.abs(changes)
    for weight, curve in zip(point.blend, program.curves, strict=False):  # a smoothed tail has only a weight
        if curve.diagonal.any():
            errors += weight * (curve.diagonal * perspective_gains(point.amounts, point.shares))[mixed]
    is_fractional = (gaps > _NEAR) | (errors > 1e-11) | (strain[:, None] * changes > 1e-11).any(axis=0)
    return Fractional(mixed[is_fractional], errors[is_fractional], gaps[is_fractional])


def part(pieces: Pieces, allowed: Mask, asset: int, x: float, by_side: bool) -> list[Mask]:
    """Two or three sets of the asset's pieces, which must be several: by side, or below, at and above x."""
    own = allowed[:, asset]
    sides = pieces.side[:, asset]
    parts = [own & (sides == side) for side in (LONG, SHORT, OUT)]
    if (not by_side and not (parts[0].any() and parts[1].any())) or sum(part.any() for part in parts) < 2:
        below = pieces.high[:, asset] < x - _NEAR
        above = pieces.low[:, asset] > x + _NEAR
        parts = [own & ~below & ~above, own & above, own & below]
    if sum(part.any() for part in parts) < 2:
        lowest = np.arange(len(own)) == np.where(own, pieces.middle[:, asset], np.inf).argmin()
        parts = [own & lowest, own & ~lowest]
    children = []
    for kept in filter(np.any, parts):
        children.append(allowed.copy())
        children[-1][:, asset] = kept
    return children

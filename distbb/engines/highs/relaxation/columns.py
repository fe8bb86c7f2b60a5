"""The columns that stand for the convex hull of some assets' pieces."""

from typing import NamedTuple

import numpy as np

from distbb.problem import Floats, Ints, Mask
from distbb.problem.primitives import Pieces


class Columns(NamedTuple):
    """A unit of a column adds `amount` to its piece's part of the weight and `share` to its share."""

    piece: Ints  # flattened
    place: Ints  # of its asset in the list given
    amount: Floats
    share: Floats
    low: Floats
    high: Floats

    def joined(self, other: "Columns") -> "Columns":
        """These columns, then the other's."""
        fields: list[np.ndarray] = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        return Columns(*fields)


def ends(pieces: Pieces, assets: Ints, allowed: Mask, needless: Mask | None = None) -> Columns:
    """A column for each end of each allowed piece, but for the out piece, which takes the share that is left.

    The pieces whose smaller end is `needless` get only their larger one.
    """
    place, row = allowed[1:, assets].T.nonzero()
    piece = (row + 1) * allowed.shape[1] + assets[place]
    low = pieces.low.flat[piece]
    high = pieces.high.flat[piece]
    is_wide = high > low
    if needless is not None:
        is_single = needless.flat[piece]
        low = np.where(is_single & (high > 0), high, low)
        is_wide = is_wide & ~is_single
    at = np.concatenate([low, high[is_wide]])
    share = 1 / np.maximum(np.abs(at), 1)  # keeps a huge limit from turning a position into a tiny column
    piece = np.concatenate([piece, piece[is_wide]])
    place = np.concatenate([place, place[is_wide]])
    return Columns(piece, place, at * share, share, np.zeros(len(at)), 1 / share)


def hull(pieces: Pieces, assets: Ints, allowed: Mask, is_plain: Mask, needless: Mask | None = None) -> Columns:
    """As `ends`, but a plain asset, whose pieces form one interval, is one column of its weight."""
    mixed = ends(pieces, assets, allowed & ~is_plain, needless)
    place = np.flatnonzero(is_plain[assets])
    owners = assets[place]
    ones = np.ones(len(place))
    piece = allowed[:, owners].argmax(axis=0) * allowed.shape[1] + owners
    return mixed.joined(Columns(piece, place, ones, 0 * ones, *pieces.span(allowed, owners)))

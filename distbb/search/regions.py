"""Between a node's stored decisions and the pieces that it allows."""

from dataclasses import replace

import numpy as np

from distbb.problem.primitives import Pieces
from distbb.search import Decisions


def narrowed_pieces(pieces: Pieces, decisions: Decisions) -> Pieces:
    """The same rows, with a side of 0 on those that the node rules out."""
    size = pieces.low.shape[1]
    if limits := [(asset, low, high) for asset, low, high in decisions.intervals if asset < size]:
        assets, lows, highs = map(list, zip(*limits, strict=True))
        least = np.full(size, -np.inf)
        most = np.full(size, np.inf)
        least[assets] = lows
        most[assets] = highs
        pieces = pieces.within(least, most)
    return replace(pieces, side=pieces.side & decisions.sides)


def tightest_decisions(pieces: Pieces, narrowed: Pieces) -> Decisions:
    """Those that keep all of `narrowed`."""
    sides = np.bitwise_or.reduce(narrowed.side, axis=0)
    if len(pieces.side) == 2 and pieces.grid is None:  # each side is one piece
        return Decisions(sides)
    is_allowed = narrowed.side != 0
    is_cut = is_allowed & ((narrowed.low > pieces.low) | (narrowed.high < pieces.high))
    assets = np.flatnonzero(((((pieces.side & sides) != 0) != is_allowed) | is_cut).any(axis=0))
    low, high = narrowed.span(is_allowed, assets)
    return Decisions(sides, tuple(zip(assets.tolist(), low.tolist(), high.tolist(), strict=True)))

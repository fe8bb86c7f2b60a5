"""Concave penalties on shares. Each is zero only where no asset is shared, and gives its value and a supergradient."""

import numpy as np

from distbb.problem import Floats
from distbb.problem.primitives import Pieces


def on_shares(shares: Floats) -> tuple[float, Floats]:
    """Σz(1 - z), over shares in any layout."""
    return float(np.vdot(shares, 1 - shares)), 1 - 2 * shares


def on_sides(pieces: Pieces, shares: Floats) -> tuple[float, Floats]:
    """Σ(z + z') - Σ(z - z')² for long and short shares z and z'. Its slope is zero on the out pieces."""
    is_held = np.abs(pieces.direction)
    net = (pieces.direction * shares).sum(axis=0)
    return float(np.vdot(is_held, shares) - net @ net), is_held - 2 * net * pieces.direction


def on_pieces(pieces: Pieces, shares: Floats) -> tuple[float, Floats]:
    """Σ(1 - largest share), which turns each jump between pieces into a ramp. Its slope is zero on the out pieces."""
    slopes = -1.0 * pieces.only(shares.argmax(axis=0))
    return float((1 - shares.max(axis=0)).sum()), slopes - slopes[0]

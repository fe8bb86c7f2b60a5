"""Concave penalties on the shares of pieces. Each is zero exactly where no asset is shared.

Each returns its value, and a supergradient that is zero on the out pieces.
"""

import numpy as np

from distbb.problem import Floats
from distbb.problem.primitives import Pieces


def on_sides(pieces: Pieces, shares: Floats) -> tuple[float, Floats]:
    """Σ(z + z') - Σ(z - z')² for long and short shares z and z'. Without shorts that is Σz(1 - z)."""
    is_held = np.abs(pieces.direction)
    net = (pieces.direction * shares).sum(axis=0)
    return float(np.vdot(is_held, shares) - net @ net), is_held - 2 * net * pieces.direction


def on_pieces(pieces: Pieces, shares: Floats) -> tuple[float, Floats]:
    """Σ(1 - largest share). It is polyhedral, and turns each jump between two pieces into a steep ramp."""
    slopes = -1.0 * pieces.only(shares.argmax(axis=0))
    return float((1 - shares.max(axis=0)).sum()), slopes - slopes[0]

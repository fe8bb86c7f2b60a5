"""The split of the covariance that the perspective bound works with."""

import struct
from typing import NamedTuple

import numpy as np

from distbb.engines.compiled.model import Model
from distbb.engines.diagonal import is_semidefinite
from distbb.problem import Floats, Ints

_PREFIX = b"compiled-1:"  # the engine, and the version of the layout
_HEADER = struct.Struct("<d?")  # stiffness and is_fused; a double for each asset follows


class Split(NamedTuple):
    """Q = A + diag(d), where A + stiffness·g·g' is semidefinite for the rows g that are equations."""

    diagonal: Floats  # by asset, in units of variance; nan for an asset that was out when the split was found
    stiffness: float = 0.0  # likewise
    # Charge d·(long + short)² in place of the perspective. Under a gross budget it stops the sides from cancelling.
    is_fused: bool = False

    def covers(self, assets: Ints) -> bool:
        return not np.isnan(self.diagonal[assets]).any()

    def encode(self) -> bytes:
        return _PREFIX + _HEADER.pack(self.stiffness, self.is_fused) + self.diagonal.astype("<f8").tobytes()


def stiffened_covariance(model: Model, assets: Ints, stiffness: float) -> Floats:
    """Q + stiffness·Σ g·g' on `assets`. A diagonal is valid if this matrix less it is semidefinite."""
    equations = model.rows_by_asset[model.is_weight_equation][:, assets]
    matrix = model.covariance.common(assets) + stiffness * equations.T @ equations
    matrix.flat[:: len(assets) + 1] += model.known_diagonal[assets]
    return matrix


def decode_split(model: Model, code: bytes) -> Split | None:
    """None unless the bytes hold a split that is valid for this model: they may come from a checkpoint."""
    start = len(_PREFIX) + _HEADER.size
    if not code.startswith(_PREFIX) or len(code) != start + 8 * model.problem.size:
        return None
    split = Split(np.frombuffer(code, "<f8", offset=start).copy(), *_HEADER.unpack_from(code, len(_PREFIX)))
    assets = np.flatnonzero(~np.isnan(split.diagonal))
    diagonal = split.diagonal[assets]
    if (diagonal < 0).any() or not split.stiffness >= 0:
        return None
    if (diagonal <= model.known_diagonal[assets]).all():  # valid by the covariance's construction
        return split
    rest = stiffened_covariance(model, assets, split.stiffness) - np.diag(diagonal)
    return split if np.isfinite(rest).all() and is_semidefinite(rest, model.problem.risk.scale) else None

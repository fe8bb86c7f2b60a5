"""The split of the covariance into factors and a diagonal, and the search for a better one."""

from typing import NamedTuple

import numpy as np

from distbb.engines.piecewise.model import PieceModel
from distbb.problem import Floats

_PREFIX = b"pieces-1:"  # the engine, and the version of the layout
STIFFNESS = 3.0  # times a typical variance, on the square of each equation's miss


class Factored(NamedTuple):
    """Q + stiffness·Σ g·g' = roots·roots' + diag(diagonal), over the equations' rows g. In units of variance."""

    roots: Floats
    diagonal: Floats
    stiffness: float = 0.0

    def encode(self) -> bytes:
        """Checkpoints store this, so its layout is part of their format."""
        return _PREFIX + np.append(self.diagonal, self.stiffness).astype("<f8").tobytes()


def known_split(model: PieceModel, has_diagonal: bool = True) -> Factored:
    """Ridge, shrinkage and specific variances make the diagonal."""
    (covariance,) = model.term.covariances
    diagonal = covariance.specific + model.term.ridge
    roots = covariance.loadings
    if not model.risk_weight:
        return Factored(np.zeros((len(diagonal), 0)), 0 * diagonal)
    if roots is None or not has_diagonal or roots.shape[1] > len(roots):
        values, vectors = np.linalg.eigh(covariance.common() + np.diag(diagonal * (not has_diagonal)))
        is_kept = values > 1e-15 * values.max()
        roots = vectors[:, is_kept] * np.sqrt(values[is_kept])
    return Factored(roots, diagonal * has_diagonal)


def stiffened(model: PieceModel, stiffness: float) -> Floats:
    (covariance,) = model.term.covariances
    equations = model.linear[: model.problem.size, model.is_equation]
    return covariance.common() + np.diag(covariance.specific + model.term.ridge) + stiffness * equations @ equations.T


def split_at(model: PieceModel, diagonal: Floats, stiffness: float) -> Factored | None:
    """None unless what the diagonal leaves is semidefinite, up to rounding."""
    rest = stiffened(model, stiffness) - np.diag(diagonal)
    if not (np.isfinite(rest).all() and (diagonal >= 0).all() and stiffness >= 0):
        return None
    try:
        return Factored(np.linalg.cholesky(rest).astype(float), diagonal, stiffness)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(rest)
    is_valid = values[0] > -1e-14 * values[-1]
    return Factored(vectors * np.sqrt(np.maximum(values, 0)), diagonal, stiffness) if is_valid else None


def decode_split(model: PieceModel, code: bytes) -> Factored | None:
    if not code.startswith(_PREFIX) or len(code) != len(_PREFIX) + 8 * (model.problem.size + 1):
        return None
    numbers = np.frombuffer(code, "<f8", offset=len(_PREFIX)).copy()
    return split_at(model, numbers[:-1], float(numbers[-1]))

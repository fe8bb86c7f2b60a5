"""What a split leaves of the covariance, as factors."""

import numpy as np

from distbb.common import work
from distbb.engines.kernel.piece_model import PieceModel
from distbb.engines.kernel.split import Split, known_diagonal, stiffened_covariance, variance_of
from distbb.problem import Floats


def factors_of(model: PieceModel, split: Split) -> Floats:
    """L, by asset, with L·L' = Q + stiffness·Σ g·g' - diag(d). Assets that the split leaves out get zeros."""
    problem = model.problem
    loadings = variance_of(problem).covariances[0].loadings
    if not problem.objective.risk_weight:
        return np.zeros((problem.size, 0))
    is_known = not split.stiffness and np.array_equal(split.diagonal, known_diagonal(problem))
    if is_known and loadings is not None and loadings.shape[1] <= problem.size:
        return loadings
    assets = np.flatnonzero(~np.isnan(split.diagonal))
    rest = stiffened_covariance(problem, model.equations, assets, split.stiffness) - np.diag(split.diagonal[assets])
    own = _root(rest, may_be_singular=is_known)
    factors = np.zeros((problem.size, own.shape[1]))
    factors[assets] = own
    return factors


def _root(matrix: Floats, may_be_singular: bool) -> Floats:
    if not may_be_singular:
        work.spend(3e-5 + 1e-10 * len(matrix) ** 3)
        try:
            return np.linalg.cholesky(matrix).astype(float)
        except np.linalg.LinAlgError:
            pass
    work.spend(1e-7 * len(matrix) ** 2)
    values, vectors = np.linalg.eigh(matrix)
    is_kept = values > 1e-15 * values.max()
    return vectors[:, is_kept] * np.sqrt(values[is_kept])

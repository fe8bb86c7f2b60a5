"""Means and covariances from a history. No matrix is built that is larger than the history itself."""

import numpy as np

from distbb.common.threads import one_blas_thread
from distbb.problem import Covariance, Floats

_PARTIAL_EIGENSOLVE_FROM = 1000  # below this, importing SciPy costs more than it saves


def estimate_mean(returns: Floats, probabilities: Floats | None) -> Floats:
    """Each asset's mean return, weighted by the probabilities if there are any."""
    return returns.mean(axis=0) if probabilities is None else probabilities @ returns / probabilities.sum()


def estimate_covariance(returns: Floats, probabilities: Floats | None, method: str, factors: int) -> Covariance:
    """The sample covariance, or its "ledoit-wolf" shrinkage, or a "factor" model of principal components."""
    periods, assets = returns.shape
    weights = np.full(periods, 1 / periods) if probabilities is None else probabilities / probabilities.sum()
    root = returns - estimate_mean(returns, probabilities)
    root *= np.sqrt(weights)[:, None]  # the sample covariance is root.T @ root
    if method == "factor":
        return _principal_components(root, factors)
    specific = np.zeros(assets)
    if method == "ledoit-wolf":
        shrinkage, level = _ledoit_wolf(root, weights)
        root *= np.sqrt(1 - shrinkage)
        specific += shrinkage * level
    if assets > periods:
        return Covariance.from_loadings(root.T, specific)
    return Covariance(specific, matrix=root.T @ root)


def _smaller_gram(root: Floats) -> Floats:
    """Both Gram matrices have the non-zero eigenvalues of the sample covariance."""
    return root @ root.T if root.shape[1] > root.shape[0] else root.T @ root


def _ledoit_wolf(root: Floats, probabilities: Floats) -> tuple[float, float]:
    """The shrinkage towards level * identity, and that level."""
    assets = root.shape[1]
    lengths = np.einsum("ij,ij->i", root, root)
    level = float(lengths.sum()) / assets
    squares = float(np.linalg.norm(_smaller_gram(root))) ** 2
    is_possible = probabilities > 0
    fourth_moment = float((lengths[is_possible] ** 2 / probabilities[is_possible]).sum())
    noise = (fourth_moment - squares) * float(probabilities @ probabilities)
    distance = squares - assets * level**2
    shrinkage = float(np.clip(noise / distance, 0, 1)) if distance > 0 else 1.0
    return shrinkage, level


def _principal_components(root: Floats, factors: int) -> Covariance:
    """A thin SVD by way of the smaller Gram matrix, which is accurate for the leading components."""
    values, vectors = _top_eigenpairs(_smaller_gram(root), min(factors, *root.shape))
    loadings = root.T @ vectors if root.shape[1] > root.shape[0] else vectors * np.sqrt(np.maximum(values, 0))
    residual = np.einsum("ij,ij->j", root, root) - np.einsum("ij,ij->i", loadings, loadings)
    return Covariance.from_loadings(loadings[:, ::-1], np.maximum(residual, 0))


def _top_eigenpairs(gram: Floats, count: int) -> tuple[Floats, Floats]:
    if len(gram) < _PARTIAL_EIGENSOLVE_FROM:
        with one_blas_thread():  # on a busy machine, threads that wait for each other make it many times slower
            values, vectors = np.linalg.eigh(gram)
        return values[-count:], vectors[:, -count:]
    from scipy.linalg import eigh

    return eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1), overwrite_a=True)

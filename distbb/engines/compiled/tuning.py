"""Looks for the split that gives the best bound at the root."""

from collections.abc import Iterator

import numpy as np

from distbb.engines.compiled.core.decisions import DROPPED
from distbb.engines.compiled.model import Model
from distbb.engines.compiled.solver import Solver
from distbb.engines.compiled.split import Split, stiffened_covariance
from distbb.engines.diagonal import Diagonal
from distbb.problem import Bytes, Ints

_ROUNDS = 6
_STIFFNESS = 3.0  # times a typical variance
MOST_DENSE = 1500  # assets; no larger problem gets a bound that needs a dense matrix


def live_assets(model: Model, decisions: Bytes) -> Ints:
    return np.unique(model.asset[decisions != DROPPED])


def is_factor_model(model: Model, assets: int) -> bool:
    """With few factors for its assets, the known diagonal is as good as any."""
    loadings = model.covariance.loadings
    return loadings is not None and assets > 8 * loadings.shape[1] + 100 and bool(model.known_diagonal.any())


def tuning_seconds(model: Model, assets: Ints) -> float:
    """Roughly what `tune` costs, or infinity where it cannot help."""
    loadings = model.covariance.loadings
    is_singular = loadings is not None and np.count_nonzero(model.known_diagonal[assets] == 0) > loadings.shape[1] + 1
    if is_factor_model(model, len(assets)) or is_singular or len(assets) > MOST_DENSE or not model.risk_weight:
        return np.inf
    return 2e-3 + 4e-7 * len(assets) ** 2 + 1e-9 * len(assets) ** 3


def tune(solver: Solver, decisions: Bytes) -> Iterator[float]:
    """Yields a valid bound after each short step, and leaves the best split in solver.split."""
    model = solver.model
    assets = live_assets(solver.model, decisions)
    relaxed = solver.relax(decisions)
    best_bound = relaxed.bound
    best_split = solver.split
    stiffness = _STIFFNESS * model.problem.risk.scale
    finder = Diagonal(stiffened_covariance(model, assets, stiffness))
    may_fuse = model.problem.gross_range[1] < np.inf
    gains = None
    for _ in range(0 if finder.is_singular else _ROUNDS):
        yield best_bound
        diagonal = np.full(model.problem.size, np.nan)
        diagonal[assets] = finder.improve(gains, steps=3 if len(assets) < 700 else 1)
        tried = []
        for is_fused in (False, True)[: 1 + may_fuse]:
            solver.split = Split(diagonal, stiffness, is_fused)
            tried.append((solver.relax(decisions, relaxed.price), solver.split))
        relaxed, split = max(tried, key=lambda pair: pair[0].bound)
        if relaxed.bound > best_bound:
            best_bound = relaxed.bound
            best_split = split
        solver.split = best_split
        sizes = relaxed.sizes
        weights = model.weights(relaxed.sizes)
        if split.is_fused:
            charged = np.bincount(model.asset, sizes, len(weights)) ** 2
        else:
            charged = np.bincount(model.asset, sizes**2 / np.maximum(relaxed.shares, 1e-9), len(weights))
        gains = (charged - weights**2)[assets]
    yield best_bound

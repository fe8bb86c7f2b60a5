"""Tunes a backend's split at the root."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from distbb.engines.kernel.backend import Backend, Model, Restriction
from distbb.engines.kernel.split import Split, known_diagonal, stiffened_covariance, variance_of
from distbb.engines.perspective.diagonal import Diagonal
from distbb.engines.perspective.tuning import STIFFNESS, Trial, tuning_rounds
from distbb.problem import Floats, Ints

MOST_DENSE = 1500  # assets; no larger problem gets a bound that needs a dense matrix
_PRECISION = 1e-4


def tuning_seconds(model: Model[Any], assets: Ints) -> float:
    """Roughly what the matrices of `tune` cost, or infinity where it cannot help."""
    problem = model.problem
    if model.perspective is None or not model.perspective.is_worth_tuning(len(assets)):
        return np.inf
    if len(assets) > MOST_DENSE or not problem.objective.risk_weight:
        return np.inf
    loadings = variance_of(problem).covariances[0].loadings
    if loadings is not None and np.count_nonzero(known_diagonal(problem)[assets] == 0) > loadings.shape[1] + 1:
        return np.inf  # it is singular
    return 2e-3 + 4e-7 * len(assets) ** 2 + 1e-9 * len(assets) ** 3


def tune(backend: Backend[Restriction], restriction: Restriction, assets: Ints) -> Iterator[float]:
    """Yields a valid bound after each short step, with the best split so far in the backend. Only `assets` are live."""
    problem = backend.model.problem
    model = backend.model.perspective
    assert model is not None
    stiffness = STIFFNESS * problem.risk.scale
    count_price = 0.0

    def try_split(split: Split) -> Trial[Split]:
        nonlocal count_price
        backend.split = split
        relaxation = backend.relax(restriction, _PRECISION, count_price=count_price)
        count_price = relaxation.count_price
        return Trial(relaxation.bound, model.diagonal_gains(relaxation, split)[assets], split)

    def try_diagonal(found: list[Floats]) -> Trial[Split]:
        diagonal = np.full(problem.size, np.nan)
        diagonal[assets] = found[0]
        return max(map(try_split, model.splits(diagonal, stiffness)), key=lambda trial: trial.bound)

    first = try_split(backend.split)
    yield first.bound
    finder = Diagonal(stiffened_covariance(problem, model.equations, assets, stiffness))
    for best in tuning_rounds([finder], try_diagonal, first):
        backend.split = best.choice
        yield best.bound

"""Where a portfolio's risk is, by Euler's allocation: a part's share is how fast the risk grows with that part."""

from typing import NamedTuple

import numpy as np

from distbb.api.explanation.subgradients import WorstCase
from distbb.problem import Floats, Problem

_RISKLESS = 1e-9  # of a typical asset's risk


class RiskShares(NamedTuple):
    """The shares of the assets sum to 1. So do those of the factors with the specific one."""

    by_asset: dict[str, float]
    by_factor: dict[str, float]
    specific: float | None


def risk_shares(problem: Problem, x: Floats, worst: WorstCase) -> RiskShares:
    """Against a benchmark the active weights count, so an asset that is not held has a share too."""
    active = x - worst.term.benchmark
    parts = active * worst.slopes.middle
    total = float(parts.sum())
    if abs(total) <= _RISKLESS * problem.risk.scale:
        return RiskShares({}, {}, None)
    by_asset = {problem.names[asset]: float(parts[asset]) / total for asset in np.flatnonzero(active)}
    if worst.covariance is None or worst.covariance.loadings is None:
        return RiskShares(by_asset, {}, None)
    variance = worst.term.value(x)
    by_factor = {name: part / variance for name, part in _factor_variances(problem, worst, active).items()}
    return RiskShares(by_asset, by_factor, 1 - sum(by_factor.values()))


def _factor_variances(problem: Problem, worst: WorstCase, active: Floats) -> dict[str, float]:
    """Each factor's exposure times its covariance with the portfolio."""
    assert worst.covariance is not None and worst.covariance.loadings is not None
    independent = active @ worst.covariance.loadings
    stated = problem.stated
    if not stated.exposures:
        return {f"F{number}": float(exposure**2) for number, exposure in enumerate(independent, 1)}
    covariances = independent if stated.factor_root is None else stated.factor_root @ independent
    pairs = zip(stated.exposures.items(), covariances, strict=True)
    return {name: float(active @ loadings * covariance) for (name, loadings), covariance in pairs}

"""Variance: (x - benchmark)'Q(x - benchmark) + ridge·x'x."""

from dataclasses import dataclass, replace

import numpy as np

from distbb.engines.highs.model.program import Builder
from distbb.engines.highs.model.slot import Slot
from distbb.problem import Covariance, Floats, Ints
from distbb.problem.primitives import Quadratic


@dataclass(frozen=True, eq=False)
class Variance:
    """The `Curve` of one covariance."""

    covariance: Covariance
    benchmark: Floats
    ridge: float
    scale: float
    diagonal: Floats
    stiffness: float = 0.0  # times (1'x - budget)², which is zero on the budget but keeps the remainder convex off it
    budget: float = 0.0

    def remainder(self, x: Floats) -> tuple[float, Floats]:
        """The value and gradient of the variance less its diagonal."""
        active = x - self.benchmark
        excess = x.sum() - self.budget
        pull = self.covariance.times(active) / self.scale
        own = (self.ridge - self.diagonal) * x
        value = active @ pull + own @ x + self.stiffness * excess**2
        return float(value), 2 * (pull + own + self.stiffness * excess)

    def hessian(self, x: Floats, assets: Ints) -> Floats:
        """Of the remainder, on `assets`. It is the same at every x."""
        matrix = self.covariance.common(assets) / self.scale + self.stiffness
        own = self.covariance.specific[assets] / self.scale + self.ridge - self.diagonal[assets]
        matrix.flat[:: len(assets) + 1] += own
        return 2 * matrix

    def matrix(self, stiffness: float, diagonal: Floats) -> Floats:
        """That of the remainder, had the curve this stiffness and diagonal."""
        other = replace(self, diagonal=diagonal, stiffness=stiffness)
        return other.hessian(self.benchmark, np.arange(len(diagonal))) / 2


def add(builder: Builder, term: Quadratic, slot: Slot) -> None:
    """Hold the variance under its slot, with a curve for each covariance."""
    scale = slot.scale
    ridge = term.ridge / scale
    covariances = term.covariances
    if len(covariances) > 1 and all(covariance.loadings is None for covariance in covariances):
        # The mean never exceeds the worst, but it is better conditioned and so gives a larger diagonal.
        common, specific = zip(*((covariance.common(), covariance.specific) for covariance in covariances), strict=True)
        covariances += (Covariance(np.mean(specific, axis=0), matrix=np.mean(common, axis=0)),)
    for covariance in covariances:
        builder.add_curve(Variance(covariance, term.benchmark, ridge, scale, covariance.specific / scale + ridge), slot)

"""Semivariance: the mean of min(0, r'(x - benchmark) - target)²."""

from dataclasses import dataclass

import numpy as np

from distbb.engines.highs.model.program import Builder
from distbb.engines.highs.model.slot import Slot
from distbb.problem import Floats, Ints
from distbb.problem.primitives import SquaredShortfall


@dataclass(frozen=True, eq=False)
class Semivariance:
    """A `Curve` whose diagonal is zero."""

    term: SquaredShortfall
    weights: Floats  # of the scenarios, in the units of its slot
    targets: Floats
    diagonal: Floats

    def remainder(self, x: Floats) -> tuple[float, Floats]:
        """The value and gradient of the whole semivariance."""
        shortfall = np.minimum(self.term.times(x) - self.targets, 0)
        weighted = self.weights * shortfall
        return float(weighted @ shortfall), 2 * weighted @ self.term.returns

    def hessian(self, x: Floats, assets: Ints) -> Floats:
        """`assets` include all that x holds."""
        returns = self.term.by_asset[assets]
        is_short = x[assets] @ returns < self.targets
        roots = returns[:, is_short] * np.sqrt(2 * self.weights[is_short])
        return roots @ roots.T


def add(builder: Builder, term: SquaredShortfall, slot: Slot) -> None:
    """Hold the semivariance under its slot."""
    weights = term.chances / slot.scale
    targets = term.times(term.benchmark) + term.target
    builder.add_curve(Semivariance(term, weights, targets, np.zeros(builder.problem.size)), slot)

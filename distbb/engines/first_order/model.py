"""The model that both first-order methods work on."""

import numpy as np

from distbb.data.spec.streaming import Batches, ScenarioFile
from distbb.engines.first_order.region import Polytope
from distbb.engines.first_order.risks import exact_risk, sorted_quantile, tail_share
from distbb.problem import Floats, Ints, Problem
from distbb.problem.primitives import Drawdown, Quadratic


class ConvexModel:
    """A convex problem, its region and its scenarios. With a file, the problem's own returns are a sample of it."""

    def __init__(self, problem: Problem, file: ScenarioFile | None, seed: int) -> None:
        self.problem = problem
        self.file = file
        self.region = Polytope(problem)
        self.rng = np.random.default_rng(seed)
        self.warnings: set[str] = set()
        term = problem.risk.terms[0]
        assert not isinstance(term, Drawdown)
        self.term = term
        if isinstance(term, Quadratic):  # it has no scenarios, so one of zeros stands in
            self.returns: Floats = np.zeros((1, problem.size))
            self.probabilities: Floats = np.ones(1)
        else:
            self.returns = term.returns
            self.probabilities = term.chances
        self.mean = self.probabilities @ self.returns if file is None else file.mean
        self.in_memory: Batches = lambda: [(self.returns, self.probabilities)]

    def risk(self, x: Floats) -> float:
        """The exact risk of a portfolio, over every scenario."""
        if self.file is None or isinstance(self.term, Quadratic):
            return self.term.value(x)
        return exact_risk(self.term, self.file.batches, self.mean, x)

    def value_at_risk_and_deviation(self, v: Floats) -> tuple[float, float]:
        """The value at risk and the standard deviation of a point's losses on the scenarios in memory."""
        losses = -(self.returns @ (self.region.weights(v) - self.term.benchmark))
        deviation = max(float(losses.std()), 1e-3 * self.problem.risk.scale)
        return sorted_quantile(losses, self.probabilities, 1 - tail_share(self.term)), deviation

    def draw(self, count: int) -> tuple[Floats, Ints]:
        """Scenarios, and `count` random picks among them that follow their probabilities."""
        if self.file is not None:
            pool = self.file.sample(self.rng)
            return pool, self.rng.permutation(max(count, len(pool)))[:count] % len(pool)
        # Evenly spaced picks give each scenario its due count, which is less noisy than independent ones.
        marks = (np.arange(count) + self.rng.random()) / count
        picks = np.minimum(np.searchsorted(np.cumsum(self.probabilities), marks), len(self.probabilities) - 1)
        return self.returns, self.rng.permutation(picks)

"""What both methods work on."""

import numpy as np

from distbb.data.spec.streaming import Batches, ScenarioFile
from distbb.engines.first_order.region import Polytope
from distbb.engines.first_order.risks import exact_risk, sorted_quantile, tail_share
from distbb.problem import Floats, Ints, Problem
from distbb.problem.primitives import Drawdown, Quadratic


class Setting:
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
        self.returns, self.chances = (
            (np.zeros((1, problem.size)), np.ones(1)) if isinstance(term, Quadratic) else (term.returns, term.chances)
        )
        self.mean = self.chances @ self.returns if file is None else file.mean
        self.in_memory: Batches = lambda: [(self.returns, self.chances)]

    def risk(self, x: Floats) -> float:
        """Exact, over every scenario."""
        if self.file is None or isinstance(self.term, Quadratic):
            return self.term.value(x)
        return exact_risk(self.term, self.file.batches, self.mean, x)

    def tail_and_spread(self, v: Floats) -> tuple[float, float]:
        """The value at risk and the standard deviation of a point's losses on the scenarios in memory."""
        losses = -(self.returns @ (self.region.weights(v) - self.term.benchmark))
        spread = max(float(losses.std()), 1e-3 * self.problem.risk.scale)
        return sorted_quantile(losses, self.chances, 1 - tail_share(self.term)), spread

    def draw(self, count: int) -> tuple[Floats, Ints]:
        """Scenarios, and `count` random picks among them that follow their probabilities."""
        if self.file is not None:
            pool = self.file.sample(self.rng)
            return pool, self.rng.permutation(max(count, len(pool)))[:count] % len(pool)
        # Evenly spaced picks give each scenario its due count, which is less noisy than independent ones.
        marks = (np.arange(count) + self.rng.random()) / count
        picks = np.minimum(np.searchsorted(np.cumsum(self.chances), marks), len(self.chances) - 1)
        return self.returns, self.rng.permutation(picks)

"""The best portfolio so far, and the tolerance within which a bound proves it."""

import math
from typing import Any, NamedTuple

import numpy as np

from distbb.common import work
from distbb.problem import Floats, Problem, Result, Status, build_result, loss, violations
from distbb.problem.tolerances import DUST

ABSOLUTE_GAP = 1e-10  # of the problem's scale: what proves an optimum of zero
SMALLEST_GAP = 1e-9  # relative: rounding allows no tighter proof
_SCORING_SECONDS = 5e-5


class Portfolio(NamedTuple):
    """Weights that have passed the check, with their loss."""

    loss: float
    weights: Floats
    source: str  # what found it: "tree", "dca", "swap", "start", ...


class BestKnown:
    """The best of some portfolios that were checked elsewhere. A hub prunes with it, and needs no problem for that."""

    def __init__(self, gap: float, absolute_gap: float) -> None:
        self.gap = gap
        self.absolute_gap = absolute_gap
        self.best: Portfolio | None = None

    @property
    def loss(self) -> float:
        """Of the best portfolio; inf until there is one."""
        return np.inf if self.best is None else self.best.loss

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this is closed."""
        loss = self.loss
        return loss - max(self.gap * abs(loss), self.absolute_gap) if math.isfinite(loss) else loss

    def gap_to(self, bound: float) -> float:
        """The relative gap, which is at most `gap` when the bound reaches the cutoff."""
        if not math.isfinite(self.loss):
            return np.inf if self.loss > 0 else 0.0
        return max(self.loss - bound, 0.0) / max(abs(self.loss), self.absolute_gap / self.gap)

    def take(self, portfolio: Portfolio) -> bool:
        """Keep it if it is better."""
        if not portfolio.loss < self.loss:
            return False
        self.best = portfolio
        return True


class Incumbent(BestKnown):
    """Accepts a portfolio only after checking it against the original problem."""

    def __init__(self, problem: Problem, gap: float) -> None:
        super().__init__(max(gap, SMALLEST_GAP), ABSOLUTE_GAP * problem.loss_scale)
        self.problem = problem

    def take(self, portfolio: Portfolio) -> bool:
        """Keep it if it is feasible and better, whatever loss it claims."""
        return self.offer(portfolio.weights, portfolio.source)

    def offer(self, weights: Floats, source: str) -> bool:
        """Keep the weights if they are feasible and better."""
        weights = np.where(np.abs(weights) < DUST, 0.0, weights)
        value = loss(self.problem, weights)
        work.spend(_SCORING_SECONDS)
        if not value < self.loss or violations(self.problem, weights):
            return False
        self.best = Portfolio(value, weights, source)
        return True

    def adopt(self, other: "Incumbent", source: str) -> bool:
        """Take the other's portfolio if it is better. It is checked again unless both have the same problem."""
        if other.best is None:
            return False
        if other.problem is not self.problem:
            return self.offer(other.best.weights, source)
        if not other.best.loss < self.loss:
            return False
        self.best = other.best._replace(source=source)
        return True

    def result(self, status: Status, bound: float, **others: Any) -> Result:
        """`bound` is in loss units."""
        return build_result(self.problem, status, self.best and self.best.weights, bound, self.gap_to(bound), **others)

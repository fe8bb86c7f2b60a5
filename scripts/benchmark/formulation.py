"""A problem as a model for a general solver."""

import math

from distbb.problem import Problem
from scripts.benchmark.algebra import ONE, ZERO, Expression, Model, dot, total
from scripts.benchmark.mandate import Mandate
from scripts.benchmark.positions import CannotStateError, Positions
from scripts.benchmark.risks import LINEAR_RISKS, risk_pieces

OBJECTIVE_SCALE = 100.0  # an optimum can be a hundredth of one asset's risk; this brings it to 1 or more


class Formulation:
    """The big-M model or, with `cones`, the perspective model. Rows and objective are scaled to be near 1."""

    def __init__(self, stated: Problem, cones: bool = False, squares: bool = False) -> None:
        problem = Mandate(stated)
        self.problem = problem
        self.model = Model()
        self.positions = Positions(problem, self.model)
        self._is_ratio = problem.objective == "max-sharpe"
        if self._is_ratio and (problem.risk in LINEAR_RISKS or problem.max_risk is not None or problem.risk_caps):
            raise CannotStateError("a Sharpe ratio with a linear risk or a cap on risk")
        has_variance = "variance" in (problem.risk, *(capped.risk for capped in problem.risk_caps))
        if cones and not (has_variance and self.positions.has_flags):
            raise CannotStateError("the perspective form needs a variance and flags")
        if problem.min_yearly_return is not None or problem.max_yearly_volatility is not None:
            raise CannotStateError("limits in yearly units")
        pieces = risk_pieces(self.positions, problem, cones, squares)
        for capped in problem.risk_caps:
            for piece in risk_pieces(self.positions, capped, cones, squares):
                self.model.at_most(piece, capped.max_risk / capped.risk_scale * ONE)
        if problem.max_risk is not None:
            for piece in pieces:
                self.model.at_most(piece, problem.max_risk / problem.risk_scale * self.positions.unit)
        gains = self._net_returns()
        self._limit_return(gains)
        self.model.objective = OBJECTIVE_SCALE * self._loss(pieces, gains)

    def objective_from(self, value: float) -> float:
        """A value of the model's objective in the user's units and sense."""
        p = self.problem
        value = value / OBJECTIVE_SCALE
        if self._is_ratio:
            return p.loss_scale / math.sqrt(value) if value > 0 else math.inf
        return p.sense * p.loss_scale * value

    def gap_for(self, gap: float) -> float:
        """The model's gap that proves `gap` on the user's objective. A ratio's model minimises its inverse square."""
        return 1 - 1 / (1 + gap) ** 2 if self._is_ratio else gap

    def _net_returns(self) -> list[Expression]:
        """One for each mean and benchmark, in units of the largest mean. The worst counts."""
        p = self.problem
        x = self.positions.weights
        unit = self.positions.unit
        if p.objective == "min-risk" and p.min_return is None and p.target_return is None:
            return []
        interest = (p.risk_free_rate or 0.0) * (unit - total(x))
        shared = interest - self.positions.costs
        gains = []
        for view in p.markets:
            for mean in view.means:
                active_return = dot(mean, x) - float(mean @ view.benchmark) * unit
                gains.append((1 / p.return_scale) * (active_return + shared))
        return gains

    def _limit_return(self, gains: list[Expression]) -> None:
        p = self.problem
        unit = (1 / self.problem.return_scale) * self.positions.unit
        if p.target_return is not None:
            if len(gains) > 1 or p.has_proportional_costs or p.step_costs:
                raise CannotStateError("an exact return with costs or several means")
            self.model.equal(gains[0], p.target_return * unit)
        if p.min_return is not None:
            for gain in gains:
                self.model.at_most(p.min_return * unit, gain)

    def _loss(self, pieces: list[Expression], gains: list[Expression]) -> Expression:
        p = self.problem
        if self._is_ratio:  # fix the excess return, and let the size of the portfolio vary
            hurdle = (p.risk_free_rate or 0.0) / p.return_scale * self.positions.unit
            for gain in gains:
                self.model.at_most(ONE, gain - hurdle)
        if p.objective in ("min-risk", "max-sharpe"):
            return self._largest(pieces)
        risk = ZERO if p.objective == "max-return" else self._largest(pieces)
        shortfall = self._largest([-1 * gain for gain in gains])
        return (1 / p.loss_scale) * (p.risk_aversion * p.risk_scale * risk + p.return_scale * shortfall)

    def _largest(self, pieces: list[Expression]) -> Expression:
        if len(pieces) == 1:
            return pieces[0]
        largest = self.model.variable(-math.inf)
        for piece in pieces:
            self.model.at_most(piece, largest)
        return largest

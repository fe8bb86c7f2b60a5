"""Maximum Sharpe ratio, by branching on the excess return e.

If risk - price·e >= b for all portfolios with e in [low, high], their squared ratio is at most e²/(b + price·e), which
is convex in e and so largest at an end. The price makes that limit equal at both ends when it meets the incumbent's.

With a risk of degree 1 the ratio is at most e/(b + price·e), and the price is one over the incumbent's ratio, as in
Dinkelbach's method. A node then closes whatever its interval, which only keeps the bound finite and near.
"""

from dataclasses import replace

import numpy as np

from distbb.engines.highs.model.goals.plain import Goal, Interval, NodeProgram
from distbb.engines.highs.model.program import GAIN, RISK, Program
from distbb.problem import Floats, net_return
from distbb.problem.primitives import Ratio

_CLEARANCE = 1e-12  # a bound of exactly zero would allow any ratio at no excess


class Sharpe(Goal):
    """Excess returns are in units of `return_scale`, and ratios in units of `loss_scale`."""

    def take(self, program: Program) -> None:
        """Receive the finished rows, and read the range of the excess return from them."""
        self.program = program
        assert isinstance(self.problem.objective, Ratio)
        self._hurdle = self.problem.objective.hurdle / self.problem.return_scale
        self._degree = self.problem.objective.degree
        self.interval = max(program.low[GAIN] - self._hurdle, 0.0), program.high[GAIN] - self._hurdle

    def node_program(self, interval: Interval | None, cutoff: float) -> NodeProgram:
        """Minimises risk - price·e, at the price that suits the interval and the cutoff."""
        assert interval is not None
        low, high = interval
        scale = self.problem.loss_scale
        ratio = -cutoff / scale if cutoff < 0 else 1.0
        price = (low + high) / ratio**2 if self._degree == 2 else 1 / ratio
        root = 1 / self._degree

        def to_loss(bound: float) -> float:
            least = [(excess, bound + price * (excess + self._hurdle)) for excess in interval]
            return -scale * max(excess / floor**root if floor > 0 else np.inf for excess, floor in least)

        height = -low * high / ratio**2 if self._degree == 2 else _CLEARANCE * price * high
        closing = height - price * self._hurdle if cutoff < 0 else np.inf
        return NodeProgram(self._priced(price, interval), to_loss, closing)

    def program_near(self, x: Floats) -> Program:
        """Prices the return so that the objective is tangent to the ratio at x."""
        problem = self.problem
        assert self.interval is not None
        excess = net_return(problem, x) / problem.return_scale - self._hurdle
        return self._priced(
            self._degree * max(problem.risk.value(x), 0) / problem.risk.scale / max(excess, 1e-3), self.interval
        )

    def _priced(self, price: float, interval: Interval) -> Program:
        cost = np.zeros_like(self.program.cost)
        low = self.program.low.copy()
        high = self.program.high.copy()
        cost[RISK] = 1.0
        cost[GAIN] = -price
        low[GAIN], high[GAIN] = np.add(interval, self._hurdle)
        return replace(self.program, cost=cost, low=low, high=high)

    def position(self, extras: Floats) -> float:
        """The solution's excess return."""
        return float(extras[GAIN]) - self._hurdle

    def error(self, interval: Interval, node: NodeProgram, position: float) -> float:
        """How far the chord of e² over the interval lowers the objective at this e. With degree 1 it is a guide."""
        low, high = interval
        span = max(low + high, 1e-300)
        error = -node.program.cost[GAIN] * (position - low) * (high - position) / span
        return error if self._degree == 2 else error * (high - low) / span

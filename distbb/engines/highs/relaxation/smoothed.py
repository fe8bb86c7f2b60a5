"""Scenario risks over so many scenarios that they are all but smooth. Newton's method then beats the simplex method.

Only the search for multipliers is smoothed. Each tangent lies under the true risk, so the bounds are exact.
"""

from dataclasses import replace

import numpy as np

from distbb.engines.highs.model.program import RISK, Program
from distbb.engines.highs.model.tails import Falls, ScenarioLosses
from distbb.problem import Floats, Ints

from .contract import EXACT, Answer, Request
from .linear import LinearRelaxation
from .quadratic import QuadraticRelaxation

FEWEST_SMOOTHED = 15_000  # scenarios
_BAND = 400  # scenarios around the level that count in part
_PRECISION = 1e-5  # the smoothed risk is not known any better


def suits(program: Program) -> bool:
    """Whether there are enough scenarios to smooth, and no drawdown."""
    is_long = any(len(tail.weights) >= FEWEST_SMOOTHED for tail in program.tails)
    return is_long and not any(isinstance(tail, Falls) for tail in program.tails)


class SmoothedTail:
    """A scenario's chance rises from 0 to its weight along a short ramp around the level, in place of a step."""

    def __init__(self, tail: ScenarioLosses) -> None:
        self._tail = tail
        self.diagonal = np.zeros(len(tail.centre))
        self._at = np.zeros(0)

    def remainder(self, x: Floats) -> tuple[float, Floats]:
        """The value and slopes at x of a line under the true risk."""
        self._look_at(x)
        constant, slopes = self._tail.line_under(1.0, self._chances, self._near)
        return constant + float(slopes @ x), slopes

    def hessian(self, x: Floats, assets: Ints) -> Floats:
        """The density of losses at the level, times the covariance of the returns there."""
        self._look_at(x)
        weights = self._tail.weights[self._near]
        gains = self._tail.gains(self._near, assets)
        if self._tail.has_level:
            gains -= (gains @ weights / max(weights.sum(), 1e-300))[:, None]
        return (gains * weights) @ gains.T / self._span

    def _look_at(self, x: Floats) -> None:
        if np.array_equal(x, self._at):
            return
        tail = self._tail
        losses = self._tail.losses(x)
        excess = losses - tail.level(losses)
        distances = np.abs(excess)
        count = min(3 * _BAND, len(losses) - 1)
        self._at = x.copy()
        self._near = np.argpartition(distances, count)[:count]
        self._span = max(2 * float(distances[self._near].max()), 1e-3)  # all losses may be equal
        self._chances = tail.weights * np.clip(0.5 + excess / (self._span / 3), 0, 1)
        ramp = self._near[np.abs(excess[self._near]) < self._span / 6]
        if tail.has_level and tail.weights[ramp].any():  # move the level, so that the chances sum to 1
            excess += (1 - self._chances.sum()) * self._span / 3 / tail.weights[ramp].sum()
            self._chances = tail.weights * np.clip(0.5 + excess / (self._span / 3), 0, 1)


class SmoothedRelaxation:
    """The LP finishes from Newton's point where a portfolio is wanted exactly, or where Newton failed."""

    def __init__(self, most_held: int) -> None:
        self._most_held = most_held
        self._quadratic = QuadraticRelaxation()
        self._linear = LinearRelaxation()

    def solve(self, program: Program, request: Request) -> Answer:
        """Treat each tail as a curve, and fall back on the LP."""
        high = program.high.copy()
        start = request.start
        high[RISK] = high[RISK] if program.is_capped else np.inf
        curves = tuple(map(SmoothedTail, program.tails))
        caps = np.array([tail.cap for tail in program.tails])
        smooth = replace(program, curves=curves, caps=caps, tails=(), high=high)
        if start is not None and len(start.blend) != len(smooth.curves):
            start = start._replace(blend=np.full(len(smooth.curves), (program.cost[RISK] or 1) / len(smooth.curves)))
        rough = self._quadratic.solve(
            smooth, request._replace(start=start, precision=max(request.precision, _PRECISION))
        )
        if rough.is_late or rough.bound >= request.cutoff:
            return rough
        is_exact = request.precision == EXACT and request.tilt is None
        if rough.point is not None and not (is_exact and np.count_nonzero(rough.point.x) <= self._most_held):
            return rough
        exact = self._linear.solve(program, request._replace(start=rough.point or start))
        return exact._replace(bound=max(exact.bound, rough.bound))

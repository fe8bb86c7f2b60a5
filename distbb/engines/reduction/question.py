"""Asks for a better portfolio as a plain trade-off. docs/mathematics.md derives it.

At each net return r, a portfolio beats the cutoff only if its risk is at most some g(r). Over an interval of returns a
straight line, ceiling + price·r, lies above g. So if risk - price·r is above the ceiling, none in the interval does.
"""

from math import inf
from typing import NamedTuple

from distbb.problem import Floats, Problem, net_return
from distbb.problem.primitives import Ratio, ReturnLimit, TradeOff
from distbb.problem.tolerances import MARGIN
from distbb.search import Incumbent

_MARGIN = 1e-9  # relative: a portfolio exactly at the cap must stay under the ceiling
_ONCE_ANSWERED = 1e-3  # the gap: the search is then done again in any case

Interval = tuple[float, float]


class Question(NamedTuple):
    """Is there a portfolio with a return in [low, high] whose risk - price·return is under the ceiling?"""

    low: float
    high: float
    price: float
    ceiling: float


class Answers(Incumbent):
    """Keeps the best portfolio under a ceiling. Until there is one, the ceiling is the cutoff."""

    def __init__(self, trade_off: Problem, ceiling: float) -> None:
        super().__init__(trade_off, _ONCE_ANSWERED)
        self._ceiling = ceiling

    @property
    def loss(self) -> float:
        """The value to beat. Until there is an answer, it is just above the ceiling."""
        return self.best.loss if self.best else self._ceiling + _MARGIN * abs(self._ceiling) + self.absolute_gap / 100

    @property
    def cutoff(self) -> float:
        """The bound that closes a node. Until there is an answer, it is the ceiling."""
        return super().cutoff if self.best else self._ceiling


class RiskReturnPlane:
    """The objective and the cap, in the plane of return and risk."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.objective = problem.objective
        self.cap = problem.most_risk + _MARGIN * abs(problem.most_risk)
        self.hurdle = self.objective.hurdle if isinstance(self.objective, Ratio) else 0.0
        self.least_risk = 0.0  # that any portfolio has, as far as is known; only a ratio reads it
        top = min(abs(gain.coefficients).max() * problem.leverage + gain.constant for gain in problem.gains)
        top += problem.most_rebate
        # With a cap and both terms, g bends down, and a line misses it beyond the interval. Only pieces take those.
        is_bent = bool(problem.risk_caps and self.objective.risk_weight and self.objective.return_weight)
        self._keeps_ceilings = problem.has_linear_return or (is_bent and problem.has_exact_return)
        low, high = problem.return_range
        self.whole = (
            max(low, self.hurdle if isinstance(self.objective, Ratio) else -inf),
            min(high, float(top) + MARGIN * problem.return_scale),
        )

    def trade_off(self, price: float, low: float = -inf, high: float = inf) -> Problem:
        """Minimise risk - price·return, with no cap. A ceiling on a return that is not linear may be left out."""
        problem = self.problem
        least, most = self.problem.return_range
        # An equation would change what the diagonal is valid for.
        high = max(high, low + _MARGIN * problem.return_scale)
        low = max(low, least)
        high = most if high >= self.whole[1] or not self._keeps_ceilings else high
        limits = (ReturnLimit("return", low, high),) if low > -inf or high < inf else ()
        return problem.with_goal(TradeOff("trade-off", 1.0, price), limits)

    def most_risk(self, gain: float, cutoff: float) -> float:
        """g: the largest risk that could beat the cutoff at this return."""
        objective = self.objective
        if isinstance(objective, Ratio):
            return min(self.cap, ((self.hurdle - gain) / cutoff) ** objective.degree if cutoff < 0 else inf)
        earned = objective.return_weight and objective.return_weight * gain
        return min(self.cap, (cutoff + earned) / objective.risk_weight if objective.risk_weight else inf)

    def kink(self, cutoff: float) -> float:
        """The return from which the cap limits the risk, and not the objective."""
        objective = self.objective
        if isinstance(objective, Ratio):
            return self.hurdle - cutoff * objective.size(self.cap) if cutoff < 0 else -inf
        return (objective.risk_weight * self.cap - cutoff) / objective.return_weight if objective.return_weight else inf

    def ask(self, interval: Interval, cutoff: float) -> Question:
        """The line is parallel to g's chord. As g is convex on each side of its kink, three points set its height."""
        low, high = interval
        objective = self.objective
        if isinstance(objective, TradeOff) and objective.return_weight:
            low = max(low, -cutoff / objective.return_weight)  # a risk is never negative
        at_low = self.most_risk(low, cutoff)
        at_high = self.most_risk(high, cutoff)
        if low >= high or at_low == at_high or cutoff == inf:
            return Question(low, high, 0.0, self.most_risk(high, cutoff))
        price = (at_high - at_low) / (high - low)
        kink = min(max(self.kink(cutoff), low), high)
        ceiling = max(self.most_risk(gain, cutoff) - price * gain for gain in (low, kink, high))
        return Question(low, high, price, ceiling)

    def slack(self, question: Question, gain: float, cutoff: float) -> float:
        """How far the line lies above g at this return."""
        if not question.price:
            return 0.0
        gain = min(max(gain, question.low), question.high)
        return question.ceiling + question.price * gain - self.most_risk(gain, cutoff)

    def least_loss(self, question: Question, level: float, slope: float) -> float:
        """A bound on the loss in the question's interval, given that risk ≥ level + slope·return there.

        Along that line the loss is least at an end: it is linear for a trade-off, and the squared ratio is convex.
        For a ratio, the line bends where it meets the least risk.
        """
        if level == inf:
            return inf
        high = min(question.high, (self.cap - level) / slope) if slope > 0 else question.high
        if high < question.low or (not slope and level > self.cap):
            return inf
        ends = [(level + (slope and slope * gain), gain) for gain in (question.low, high)]
        if level == -inf:
            return -inf
        if isinstance(self.objective, Ratio):
            if slope > 0 and question.low < (crossing := (self.least_risk - level) / slope) < high:
                ends.append((self.least_risk, crossing))
            ends = [(max(risk, self.least_risk), gain) for risk, gain in ends]
            if min(ends)[0] <= 0:
                return -inf
        return min(self.objective.loss(risk, gain) for risk, gain in ends if gain > -inf)

    def position(self, x: Floats) -> tuple[float, float]:
        """A portfolio's net return and its risk."""
        return net_return(self.problem, x), self.problem.risk.value(x)

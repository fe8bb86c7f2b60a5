"""The best weights on one discrete choice, by a search over the price of return."""

from collections.abc import Callable
from math import inf, log
from typing import Any

from distbb.engines.kernel.engine import KernelEngine
from distbb.engines.reduction.question import RiskReturnPlane
from distbb.problem import Floats, Problem
from distbb.problem.primitives import Ratio
from distbb.search import ROOT, Incumbent, decode

_MOST_SOLVES = 30
_LEAP = 6.0  # of the price, while the best one is not bracketed
_DEAREST = 1e6  # times the first price: at that, only the return counts
_SETTLED = 1e-8
_MOST_AIMS = 6
_USUAL_COST = 0.005  # of the scale of returns, as a first guess
_NEAR_PRICE = 0.02


class Polisher:
    """Risk and return both rise with the price. The best price is where the cap is reached, or the objective's own."""

    def __init__(self, goal: RiskReturnPlane, kernel_for: Callable[[Problem], KernelEngine[Any]]) -> None:
        self._goal = goal
        self._kernel_for = kernel_for
        self._first = self.price = 0.1 * goal.problem.risk.scale / goal.problem.return_scale
        self._is_linear_ratio = isinstance(goal.objective, Ratio) and goal.objective.degree == 1
        self._knows_least_risk = False

    def polish(self, weights: Floats, incumbent: Incumbent, source: str) -> None:
        """Offer these weights, and then the best ones on the same positions, by a search over the price."""
        goal = self._goal
        incumbent.offer(weights, source)
        if not goal.objective.return_weight:
            return
        if self._is_linear_ratio and not self._knows_least_risk:
            self._find_least_risk()
        price = self.price
        low = 0.0
        high = inf
        tried: list[tuple[float, float, float]] = []  # price, return and risk
        for _ in range(_MOST_SOLVES):
            x = self._kernel_for(goal.trade_off(price)).best_near(weights)
            if x is None:
                return
            gain, risk = goal.position(x)
            if risk <= goal.cap and incumbent.offer(x, source):
                self.price = min(max(price, self._first / _DEAREST), self._first * _DEAREST)
            tried.append((price, gain, risk))
            is_too_high = risk > goal.cap or price > self._own_price(gain, risk)
            low, high = (low, price) if is_too_high else (price, high)
            wanted = self._own_price(gain, risk) if self._is_linear_ratio else self._predict(tried)
            if abs(wanted - price) < _SETTLED * price and risk <= goal.cap:
                return
            if low > _DEAREST * self._first or high < self._first / _DEAREST:
                return
            if not low < wanted < high or not price / _LEAP**2 < wanted < price * _LEAP**2:
                wanted = low * _LEAP if high == inf else max((low * high) ** 0.5, high / _LEAP)
            price = wanted

    def price_at_cap(self) -> float:
        """The price at which the root's relaxation reaches the cap, or the objective's own if that is lower.

        The risk grows roughly with a power of the price.
        """
        goal = self._goal
        price = goal.cap / (_USUAL_COST * goal.problem.return_scale)
        power = 1.5
        last = None
        for _ in range(_MOST_AIMS):
            relaxed = self._kernel_for(goal.trade_off(price)).relax(decode(goal.problem, ROOT))
            if relaxed is None or not relaxed.is_solved:
                break
            gain, least_risk = goal.position(relaxed.weights)
            risk = max(relaxed.bound + price * gain, least_risk, goal.cap / _LEAP**2)
            if last is not None:
                power = min(max(log(risk / last[1]) / log(price / last[0]), 0.5), 3.0)
            last = price, risk
            price *= min((goal.cap / risk) ** (1 / power), _LEAP)
            price = min(price, self._own_price(gain, risk))
            if abs(price / last[0] - 1) < _NEAR_PRICE:
                break
        return price

    def _find_least_risk(self) -> None:
        """Such a ratio has one question for all returns. Without a floor under the risk, it gives no finite bound."""
        goal = self._goal
        relaxed = self._kernel_for(goal.trade_off(0.0)).relax(decode(goal.problem, ROOT))
        if relaxed is not None and relaxed.bound < inf:
            goal.least_risk = max(relaxed.bound, 0.0)
        self._knows_least_risk = True

    def _own_price(self, gain: float, risk: float) -> float:
        """What the objective would pay in risk for a unit of return."""
        goal = self._goal
        objective = self._goal.objective
        if isinstance(objective, Ratio):
            return objective.degree * risk / (gain - goal.hurdle) if gain > goal.hurdle else inf
        return objective.return_weight / objective.risk_weight if objective.risk_weight else inf

    def _predict(self, tried: list[tuple[float, float, float]]) -> float:
        """While the same limits bind, the return is m + 2k·price and the risk is v + k·price², for some m, v and k."""
        cap = self._goal.problem.most_risk
        price, gain, risk = tried[-1]
        growth = (gain - tried[-2][1]) / (2 * (price - tried[-2][0])) if len(tried) > 1 and price != tried[-2][0] else 0
        if growth <= 0:
            return min(self._own_price(gain, risk), price * cap / risk if len(tried) == 1 and risk else inf)
        least_risk = risk - growth * price**2
        at_cap = (max(cap - least_risk, 0.0) / growth) ** 0.5
        return min(at_cap, self._own_price(gain - 2 * growth * price, max(least_risk, 0.0)))

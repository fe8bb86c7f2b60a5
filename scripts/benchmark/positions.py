"""Weights, their flags and trades, with the rules on them, in the textbook big-M form."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from distbb.problem import Floats
from scripts.benchmark.algebra import ONE, ZERO, Expression, Model, dot, total
from scripts.benchmark.mandate import Mandate

# The Sharpe ratio needs a big M on its scale. This one assumes that the best portfolio's excess
# return is at least a twentieth of the largest mean.
LARGEST_SHARPE_SCALE = 20.0
DUST = 1e-6  # solvers' feasibility tolerance


class CannotStateError(Exception):
    """This form does not apply to the problem."""


class Side(NamedTuple):
    """The long or the short part of one position."""

    size: Expression
    flag: Expression


class Positions:
    """Every constant is a multiple of `unit`. That is 1, but a variable where a ratio is maximised."""

    def __init__(self, problem: Mandate, model: Model) -> None:
        self.problem = problem
        self.model = model
        self._is_scaled = problem.objective == "max-sharpe"
        self.unit = model.variable(0, LARGEST_SHARPE_SCALE) if self._is_scaled else ONE
        self.has_flags = _needs_flags(problem)
        self.sides: list[list[Side]] = []
        self.weights = [self._weight(i) for i in range(problem.size)]
        self._add_budget()
        self._add_limits()
        self._add_limits_on_each()
        self._add_trading_rules()

    def read(self, values: dict[str, float]) -> Floats:
        """The solver's weights, without what its tolerances let through."""
        x = np.array([weight.value(values) for weight in self.weights]) / self.unit.value(values)
        held = np.array([total(side.flag for side in sides).value(values) > 0.5 for sides in self.sides])
        x = np.where(held & (np.abs(x) > DUST), x, 0.0)
        invested = np.abs(x).sum() if self.problem.budget == "gross" else x.sum()
        if self.problem.budget_range == (1, 1) and abs(invested - 1) < 100 * DUST and not self.problem.holdings.any():
            x /= invested
        step = self.problem.lot_step
        holdings = self.problem.holdings
        x = np.where((step > 0) & (x != 0), holdings + step * np.round((x - holdings) / (step + (step == 0))), x)
        return np.where((np.abs(x - self.problem.holdings) < DUST) & (x != 0), self.problem.holdings, x)

    @cached_property
    def trades(self) -> list[tuple[Expression, Expression]]:
        """Each asset's purchase and sale."""
        return [self._trade(i, weight) for i, weight in enumerate(self.weights)]

    @cached_property
    def costs(self) -> Expression:
        p = self.problem
        if p.objective == "revision":
            return self._self_financed_costs()
        proportional = self._proportional_costs(self.trades) if p.has_proportional_costs else ZERO
        fees = total(self._step_fee(bought + sold) for bought, sold in self.trades) if p.step_costs else ZERO
        return proportional + fees

    def _weight(self, i: int) -> Expression:
        p = self.problem
        model = self.model
        long = self._side(p.min_weight[i], p.max_weight[i])
        if not p.max_short[i]:
            self.sides.append([long])
            return long.size
        short = self._side(p.min_short[i], p.max_short[i])
        self.sides.append([long, short])
        if self.has_flags:
            model.at_most(long.flag + short.flag, ONE)
        return model.named(long.size - short.size)

    def _side(self, low: float, high: float) -> Side:
        model = self.model
        most = LARGEST_SHARPE_SCALE if self._is_scaled else 1.0
        size = model.variable(0, most * high)
        flag = model.binary() if self.has_flags else ONE
        if self._is_scaled:
            model.at_most(size, high * self.unit)
        if self.has_flags:
            model.at_most(size, most * high * flag)
        if low:
            model.at_most(low * (self.unit - most * (ONE - flag)), size)
        return Side(size, flag)

    def _add_budget(self) -> None:
        p = self.problem
        sizes = (side.size for sides in self.sides for side in sides)
        invested = total(sizes if p.budget == "gross" else self.weights)
        self._limit(invested, *p.budget_range)
        if p.max_cash is not None:
            self._limit(invested + self.costs, -np.inf, p.budget_range[1])

    def _limit(self, level: Expression, low: float, high: float) -> None:
        if low == high:
            self.model.equal(level, low * self.unit)
            return
        if low > -np.inf:
            self.model.at_most(low * self.unit, level)
        if high < np.inf:
            self.model.at_most(level, high * self.unit)

    def _add_limits(self) -> None:
        p = self.problem
        model = self.model
        self._limit_count(range(p.size), p.min_assets, p.max_assets)
        for group in p.groups:
            self._limit_count(group.members.tolist(), group.min_assets, group.max_assets)
            self._limit(total(self.weights[i] for i in group.members), group.min_weight, group.max_weight)
        for coefficients, low, high, least, most in p.exposures:
            self._limit_count(np.flatnonzero(coefficients).tolist(), least, most)
            self._limit(dot(coefficients, self.weights), low, high)
        if p.max_leverage is not None:
            self._limit(total(side.size for sides in self.sides for side in sides), -np.inf, p.max_leverage)
        if p.max_turnover is not None:
            model.at_most(total(bought + sold for bought, sold in self.trades), p.max_turnover * self.unit)

    def _add_limits_on_each(self) -> None:
        p = self.problem
        model = self.model
        large = []
        for i, weight in enumerate(self.weights):
            self._limit(weight, p.lowest[i], p.highest[i])
            if p.required[i]:
                model.equal(total(side.flag for side in self.sides[i]), ONE)
            if p.large_position is not None:
                is_large = self._flag()
                counted = model.variable()
                cap = p.max_weight[i]
                model.at_most(weight, p.large_position * ONE + (cap - p.large_position) * is_large)
                model.at_most(weight - p.large_position * (ONE - is_large), counted)
                large.append(counted)
        if large:
            self._limit(total(large), -np.inf, p.max_large_total)

    def _add_trading_rules(self) -> None:
        p = self.problem
        model = self.model
        flags = []
        for i in range(p.size) if p.max_trades is not None or p.min_trade.any() else ():
            rooms = p.max_weight[i] - p.holdings[i], p.holdings[i] + p.max_short[i]
            own = [(size, self._flag(), room) for size, room in zip(self.trades[i], rooms, strict=True) if room > 0]
            for size, flag, room in own:
                model.at_most(size, room * flag)
                model.at_most(p.min_trade[i] * flag, size)
            for size in (size for size, room in zip(self.trades[i], rooms, strict=True) if room <= 0):
                model.at_most(size, ZERO)
            flags.append(total(flag for _, flag, _ in own))
            model.at_most(flags[-1], ONE)
        if p.max_trades is not None:
            model.at_most(total(flags), p.max_trades * ONE)
        for i in np.flatnonzero(p.lot_step):
            self._add_lots(int(i))

    def _add_lots(self, i: int) -> None:
        """A position that is closed is no whole number of lots from its holding, unless the holding is one itself."""
        p = self.problem
        step = self.problem.lot_step[i]
        if self._is_scaled:
            raise CannotStateError("lots under a Sharpe ratio")
        odd = p.holdings[i] - step * round(p.holdings[i] / step)
        lots = self.model.integer(np.floor(-p.max_short[i] / step) - 1, np.ceil(p.max_weight[i] / step) + 1)
        self.model.equal(
            self.weights[i],
            step * lots + (odd if abs(odd) > 1e-9 else 0.0) * total(side.flag for side in self.sides[i]),
        )

    def _flag(self) -> Expression:
        if self._is_scaled:
            raise CannotStateError("limits on trades or large positions under a Sharpe ratio")
        return self.model.binary()

    def _limit_count(self, assets: range | list[int], least: int, most: int | None) -> None:
        count = total(side.flag for i in assets for side in self.sides[i])
        if least == most and self.has_flags:
            self.model.equal(count, least * ONE)
            return
        if least:
            self.model.at_most(least * ONE, count)
        if most is not None and most < len(assets):
            self.model.at_most(count, most * ONE)

    def _trade(self, i: int, target: Expression) -> tuple[Expression, Expression]:
        held = self.problem.holdings[i]
        if not held and not self.problem.max_short[i]:
            return target, ZERO
        bought = self.model.variable()
        sold = self.model.variable()
        self.model.equal(target, held * self.unit + bought - sold)
        return bought, sold

    def _proportional_costs(self, trades: list[tuple[Expression, Expression]]) -> Expression:
        purchases, sales = zip(*trades, strict=True)
        return dot(self.problem.buy_cost, purchases) + dot(self.problem.sell_cost, sales)

    def _step_fee(self, size: Expression) -> Expression:
        up_to, fees = np.array(self.problem.step_costs).T / self.problem.capital
        if self._is_scaled or (np.diff(fees) < 0).any():
            raise CannotStateError("step costs that fall, or under a Sharpe ratio")
        steps = [self.model.binary() for _ in fees]
        self.model.at_most(total(steps), ONE)
        self.model.at_most(size, dot(up_to, steps))
        return dot(fees, steps)

    def _self_financed_costs(self) -> Expression:
        """Bilinear: the weights divide what is left after paying."""
        p = self.problem
        model = self.model
        largest_trades = np.maximum(p.max_weight, p.max_short) + np.abs(p.holdings)
        paid = model.variable(0, min(1.0, float(np.maximum(p.buy_cost, p.sell_cost) @ largest_trades)))
        trades = [self._trade(i, model.named(weight - paid @ weight)) for i, weight in enumerate(self.weights)]
        model.equal((1 / p.return_scale) * paid, (1 / p.return_scale) * self._proportional_costs(trades))
        return paid


def _needs_flags(p: Mandate) -> bool:
    has_counts = (
        p.min_assets or p.max_assets < p.size or any(g.min_assets or g.max_assets is not None for g in p.groups)
    )
    has_counts = has_counts or any(own.min_assets or own.max_assets is not None for own in p.exposures)
    return bool(
        has_counts
        or p.lot_step.any()
        or p.min_weight.any()
        or (p.has_shorts and (p.min_short.any() or p.budget == "gross"))
    )

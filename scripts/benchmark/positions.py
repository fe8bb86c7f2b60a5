"""Weights, their flags and trades, with the rules on them, in the textbook big-M form."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from distbb.problem import Floats
from scripts.benchmark.algebra import ONE, ZERO, Expression, Model, dot, total
from scripts.benchmark.mandate import Exposure, Group, Mandate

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
        p = self.problem
        x = np.array([weight.value(values) for weight in self.weights]) / self.unit.value(values)
        is_held = np.array([self._held(i).value(values) > 0.5 for i in range(p.size)])
        x = np.where(is_held & (np.abs(x) > DUST), x, 0.0)

        invested = np.abs(x).sum() if p.budget == "gross" else x.sum()
        if p.budget_range == (1, 1) and abs(invested - 1) < 100 * DUST and not p.holdings.any():
            x /= invested

        has_lots = p.lot_step > 0
        lots = np.round((x - p.holdings) / np.where(has_lots, p.lot_step, 1.0))
        x = np.where(has_lots & (x != 0), p.holdings + p.lot_step * lots, x)

        is_untraded = (np.abs(x - p.holdings) < DUST) & (x != 0)
        return np.where(is_untraded, p.holdings, x)

    @cached_property
    def trades(self) -> list[tuple[Expression, Expression]]:
        """Each asset's purchase and sale."""
        return [self._trade(i, weight) for i, weight in enumerate(self.weights)]

    @cached_property
    def costs(self) -> Expression:
        """What the trades cost, as a share of the capital."""
        p = self.problem
        if p.objective == "revision":
            return self._self_financed_costs()
        proportional = self._proportional_costs(self.trades) if p.has_proportional_costs else ZERO
        fees = total(self._step_fee(bought + sold) for bought, sold in self.trades) if p.step_costs else ZERO
        return proportional + fees

    def _held(self, i: int) -> Expression:
        """1 if the asset has a position, long or short."""
        return total(side.flag for side in self.sides[i])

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
                model.equal(self._held(i), ONE)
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
        if p.max_trades is not None or p.min_trade.any():
            traded = [self._flag_trade(i) for i in range(p.size)]
            if p.max_trades is not None:
                self.model.at_most(total(traded), p.max_trades * ONE)
        for i in np.flatnonzero(p.lot_step):
            self._add_lots(int(i))

    def _flag_trade(self, i: int) -> Expression:
        """1 if the asset is bought or sold, and then by `min_trade` or more."""
        p = self.problem
        model = self.model
        bought, sold = self.trades[i]
        room_to_buy = p.max_weight[i] - p.holdings[i]
        room_to_sell = p.holdings[i] + p.max_short[i]
        directions = [(bought, room_to_buy), (sold, room_to_sell)]
        flags = []
        for size, room in directions:
            if room > 0:
                flag = self._flag()
                model.at_most(size, room * flag)
                model.at_most(p.min_trade[i] * flag, size)
                flags.append(flag)
        for size, room in directions:
            if room <= 0:
                model.at_most(size, ZERO)
        is_traded = total(flags)
        model.at_most(is_traded, ONE)
        return is_traded

    def _add_lots(self, i: int) -> None:
        """A position that is closed is no whole number of lots from its holding, unless the holding is one itself."""
        p = self.problem
        step = self.problem.lot_step[i]
        if self._is_scaled:
            raise CannotStateError("lots under a Sharpe ratio")
        odd = p.holdings[i] - step * round(p.holdings[i] / step)
        if abs(odd) <= 1e-9:
            odd = 0.0
        fewest = np.floor(-p.max_short[i] / step) - 1
        most = np.ceil(p.max_weight[i] / step) + 1
        lots = self.model.integer(fewest, most)
        self.model.equal(self.weights[i], step * lots + odd * self._held(i))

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
        largest_cost = float(np.maximum(p.buy_cost, p.sell_cost) @ largest_trades)
        paid = model.variable(0, min(1.0, largest_cost))
        trades = [self._trade(i, model.named(weight - paid @ weight)) for i, weight in enumerate(self.weights)]
        model.equal((1 / p.return_scale) * paid, (1 / p.return_scale) * self._proportional_costs(trades))
        return paid


def _needs_flags(p: Mandate) -> bool:
    limits_count = p.min_assets or p.max_assets < p.size
    classes: list[Group | Exposure] = [*p.groups, *p.exposures]
    limits_class_count = any(own.min_assets or own.max_assets is not None for own in classes)
    shorts_need_flags = p.has_shorts and (p.min_short.any() or p.budget == "gross")
    return bool(limits_count or limits_class_count or shorts_need_flags or p.lot_step.any() or p.min_weight.any())

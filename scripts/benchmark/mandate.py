"""A problem's keys as attributes, read without its primitives, so that a model built here is a second opinion."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distbb.problem import Floats, Ints, Problem, RelativeMarket, Statement
from distbb.problem.risks import measured_risk


class Group(NamedTuple):
    """Limits on the weight and the number of positions in one class of assets."""

    name: str
    members: Ints
    min_weight: float = -math.inf
    max_weight: float = math.inf
    min_assets: int = 0
    max_assets: int | None = None


class Exposure(NamedTuple):
    """low ≤ coefficients·x ≤ high, and limits on the positions whose coefficient is not zero."""

    coefficients: Floats
    low: float
    high: float
    min_assets: int
    max_assets: int | None


def _exposures(stated: Statement, limit: dict[str, Any]) -> Iterator[Exposure]:
    if "of" in limit:
        columns = [stated.numbers[limit["of"]]]
    else:
        cells = np.array(stated.columns[limit["by"]])
        columns = [1.0 * (cells == value) for value in limit.get("only", sorted(set(cells)))]
    for column in columns:
        is_active = limit.get("active", False)
        levels = {float(column @ view.benchmark) * is_active for view in stated.markets}
        for level in levels:
            low = level + limit.get("min", -math.inf)
            high = level + limit.get("max", math.inf)
            yield Exposure(column, low, high, limit.get("min_assets", 0), limit.get("max_assets"))


def _unlimited_where_empty(limits: Floats) -> Floats:
    return np.nan_to_num(limits, nan=np.inf)


class Mandate:
    """Every key by its name, beside the few figures that the models derive from them."""

    # An entry of risk_limits replaces these keys with its own.
    risk: str
    confidence: float
    max_risk: Any

    def __init__(self, problem: Problem) -> None:
        stated = problem.stated
        self._values = stated.values
        self.markets = stated.markets
        self.probabilities = stated.probabilities
        self.size = len(stated.names)
        self.sense = 1 if self.objective == "min-risk" else -1
        self.risk_scale = problem.risk.scale
        self.return_scale = problem.return_scale
        self.loss_scale = problem.loss_scale
        self.min_assets = stated["assets"] or stated["min_assets"] or 0
        self.max_assets = min(stated["assets"] or stated["max_assets"] or self.size, self.size)
        self.downside_target = stated["downside_target"] or 0.0
        self.has_cash = self.risk_free_rate is not None and self.objective != "max-sharpe"
        self.has_shorts = bool(self.max_short.any())
        self.has_proportional_costs = bool(self.buy_cost.any() or self.sell_cost.any())
        labels = np.array([label.casefold() for label in stated.columns.get("group", ())])
        groups = (stated["groups"] or {}).items()
        self.groups = [Group(name, np.flatnonzero(labels == name.casefold()), **limits) for name, limits in groups]
        self.capital = stated["capital"] or 1.0
        self.lot_step = np.nan_to_num(self.lot_size * stated.numbers.get("price", 0.0) / self.capital)
        self.max_cash = stated["max_cash"]
        if self.max_cash is None and self.lot_size.any() and not self.has_cash:
            self.max_cash = 0.01
        self.max_buy = _unlimited_where_empty(stated["max_buy"])
        self.max_sell = _unlimited_where_empty(stated["max_sell"])
        band = _unlimited_where_empty(stated["max_active_weight"])
        self.lowest = self.holdings - self.max_sell
        self.highest = self.holdings + self.max_buy
        for view in self.markets:
            self.lowest = np.maximum(self.lowest, view.benchmark - band)
            self.highest = np.minimum(self.highest, view.benchmark + band)
        self.required = np.isin(stated.names, stated["required"] or ())
        self.exposures = [exposure for limit in stated["limits"] or () for exposure in _exposures(stated, limit)]
        limits = zip(stated["risk_limits"] or (), stated.limit_markets, strict=False)
        self.risk_caps = [self._measuring(problem, limit, markets) for limit, markets in limits]

    @property
    def budget_range(self) -> tuple[float, float]:
        """The least and the most that the weights may sum to."""
        most_cash = self.max_cash
        if most_cash is None:
            most_cash = math.inf if self.has_cash else 0.0
        most_borrowed = self.max_borrow if self.has_cash else 0.0
        return self.net_exposure - most_cash, self.net_exposure + most_borrowed

    def _measuring(self, problem: Problem, limit: dict[str, Any], markets: tuple[RelativeMarket, ...]) -> "Mandate":
        """The mandate whose own risk and max_risk are those of this entry."""
        other = Mandate.__new__(Mandate)
        vars(other).update(vars(self))
        other.risk = limit["risk"]
        other.confidence = limit.get("confidence", 0.95)
        other.markets = markets or self.markets
        other.max_risk = limit["max"]
        values = self._values | {"risk": other.risk, "confidence": other.confidence}
        stated = replace(problem.stated, markets=other.markets, values=values)
        other.risk_scale = measured_risk(stated).scale
        return other

    def __getattr__(self, key: str) -> Any:
        return self._values[key]

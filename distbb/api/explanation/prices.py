"""What each binding limit costs: the objective's gain for each unit of loosening, with the choice of assets kept."""

from typing import NamedTuple

import numpy as np

from distbb.api.explanation.multipliers import OBJECTIVE, Conditions, Question
from distbb.api.explanation.sides import closed_sides, jumps, loosened_sides, side_slopes
from distbb.api.explanation.subgradients import TIE, Subgradients, WorstCase, worst_cases
from distbb.problem import Floats, Problem, loss, net_return
from distbb.problem.keys import PER_ASSET_KEYS
from distbb.problem.primitives import MinCost, Ratio, SelfFinanced, Shown, SoftRow

_BINDS = 1e-6  # of a row's level, or of the scale of returns
_CAP_BINDS = 1e-5  # of a cap on risk


class Price(NamedTuple):
    """The gain in the objective for each of the user's units by which one end of a limit moves outwards."""

    gain: float
    end: str  # min or max


class _Asked(NamedTuple):
    """An end of a limit that binds."""

    limit: tuple[str, int]
    end: str
    question: Question
    unit: float  # of the answer, in the objective's gain for each of the user's units


def limit_prices(problem: Problem, x: Floats, worst: list[WorstCase]) -> dict[tuple[str, int], Price]:
    """By each limit's name and its place among those of that name. `worst` are the cases of the problem's own risk.

    Whole lots leave no weight free to follow a limit, and self-financed costs move all of them at once. Neither has
    prices.
    """
    if problem.grid is not None or (isinstance(problem.objective, SelfFinanced) and problem.costs):
        return {}
    pricing = _Pricing(problem, x, worst)
    answers = pricing.conditions.answers([asked.question for asked in pricing.asked]) if pricing.asked else None
    if answers is None:
        return {}
    prices: dict[tuple[str, int], Price] = {}
    for (limit, end, _, unit), answer in zip(pricing.asked, answers, strict=True):
        if np.isfinite(unit) and (limit not in prices or answer * unit > prices[limit].gain):
            prices[limit] = Price(float(answer * unit), end)
    return prices


class _Pricing:
    """States the conditions of optimality at x, and a question for each limit that binds there."""

    def __init__(self, problem: Problem, x: Floats, worst: list[WorstCase]) -> None:
        self._problem = problem
        self._x = x
        self._worst = worst
        self._names: list[str] = []
        self.asked: list[_Asked] = []
        self._closers = np.sum([closed_sides(domain, x) for domain in problem.domains], axis=0)
        for total in problem.totals:
            self._closers = self._closers + jumps(total, x)
        self.conditions = Conditions(self._closers == 0)
        self._cost_slopes = sum((side_slopes(cost.total, x) for cost in problem.costs), np.zeros((2, len(x))))
        self._scale = self._add_objective()
        self._add_rows()
        for row in problem.soft_rows:
            self._add_soft_row(row)
        self._add_domains()
        self._add_return_limits()
        self._add_risk_caps()

    def _add_objective(self) -> float:
        """Returns the size of its slopes, by which they are divided."""
        problem = self._problem
        goal = problem.objective
        risk_weight = goal.risk_weight
        return_weight = goal.return_weight
        if isinstance(goal, Ratio):
            risk = problem.risk.value(self._x)
            risk_weight = -loss(problem, self._x) / (goal.degree * risk)
            return_weight = 1 / goal.size(risk)
        return_size = np.abs(self._cost_slopes).mean() + (0.0 if isinstance(goal, MinCost) else problem.return_scale)
        scale = risk_weight * _size(self._worst[0].slopes.middle) + return_weight * return_size
        scale = max(float(scale), 1e-6 * problem.loss_scale)
        if risk_weight:
            self._add_worst(OBJECTIVE, [case.slopes for case in self._worst], risk_weight / scale)
        if isinstance(goal, MinCost):
            self.conditions.add(OBJECTIVE, self._cost_slopes / scale)
        elif return_weight:
            self._add_lost_return(OBJECTIVE, return_weight / scale)
        return scale

    def _add_worst(self, multiplier: int, cases: list[Subgradients], factor: float) -> None:
        """Add the slopes of the largest of some convex functions. Those that tie share the multiplier."""
        conditions = self.conditions
        shares = [multiplier]
        if len(cases) > 1:
            shares = [conditions.multiplier() for _ in cases]
            conditions.relate(dict.fromkeys(shares, 1.0) | {multiplier: -1.0}, is_exact=True)
        for share, case in zip(shares, cases, strict=True):
            conditions.add(share, factor * case.base)
            weights = [conditions.multiplier() for _ in case.planes]
            for weight, plane in zip(weights, case.planes, strict=True):
                conditions.add(weight, factor * plane)
            for planes, amount, is_exact in case.mixes:
                conditions.relate({weights[plane]: 1.0 for plane in planes} | {share: -amount}, is_exact)

    def _add_lost_return(self, multiplier: int, factor: float) -> None:
        """Add the slopes of minus the net return."""
        gains = self._problem.gains
        values = np.array([gain.value(self._x) for gain in gains])
        worst = np.flatnonzero(values <= values.min() + TIE * self._problem.return_scale)
        self._add_worst(multiplier, [Subgradients.smooth(-gains[place].coefficients) for place in worst], factor)
        self.conditions.add(multiplier, factor * self._cost_slopes)

    def _limit(self, name: str) -> tuple[str, int]:
        self._names.append(name)
        return name, self._names.count(name) - 1

    def _ask(self, limit: tuple[str, int], ends: list[str], unit: float) -> tuple[int, float]:
        """A multiplier for a limit that is at these ends, and the sign with which its level's slopes count."""
        multiplier = self.conditions.multiplier(is_signed=len(ends) == 2)
        for end, sign in zip(ends, (1.0, -1.0), strict=False):
            self.asked.append(_Asked(limit, end, Question(multiplier, sign), self._scale * unit))
        return multiplier, 1.0 if ends[0] == "max" else -1.0

    def _add_rows(self) -> None:
        for row in self._problem.rows:
            slopes = side_slopes(row.total, self._x)
            if row.total.has_jumps and not slopes.any():
                continue  # a count: it moves only with the choice of assets
            limit = self._limit(row.name)
            if ends := _ends(row.total.value(self._x), row.low, row.high, _BINDS):
                multiplier, sign = self._ask(limit, ends, _per_unit(row.shown, row.high))
                self.conditions.add(multiplier, sign * slopes)

    def _add_soft_row(self, row: SoftRow) -> None:
        """Its multiplier is the penalty where it is passed, and at most that where it is just met."""
        limit = self._limit(f"{row.name}, soft")
        for end in _ends(row.total.value(self._x), row.low, row.high, _BINDS):
            multiplier, sign = self._ask(limit, [end], _per_unit(row.shown, row.high))
            self.conditions.add(multiplier, sign * row.total.coefficients)
            is_passed = row.excess(self._x) > _BINDS
            self.conditions.relate({multiplier: 1.0, OBJECTIVE: -row.price / self._scale}, is_exact=is_passed)

    def _add_domains(self) -> None:
        """A limit on each asset is loosened for all of them at once."""
        for domain in self._problem.domains:
            if domain.gauge is not None and domain.name in PER_ASSET_KEYS:
                limit = self._limit(domain.name)
                sides = loosened_sides(domain.gauge, self._x) & closed_sides(domain, self._x)
                if sides.any():
                    question = Question(sides=sides & (self._closers == 1))
                    self.asked.append(_Asked(limit, "min" if domain.gauge.is_floor else "max", question, self._scale))

    def _add_return_limits(self) -> None:
        size = self._problem.return_scale
        for bounds in self._problem.return_limits:
            limit = self._limit(bounds.name)
            if ends := _ends(net_return(self._problem, self._x), bounds.low, bounds.high, _BINDS * size):
                multiplier, sign = self._ask(limit, ends, _per_unit(bounds.shown, bounds.low) / size)
                self._add_lost_return(multiplier, -sign / size)

    def _add_risk_caps(self) -> None:
        for cap in self._problem.risk_caps:
            limit = self._limit(cap.name)
            if _ends((cap.risk or self._problem.risk).value(self._x), -np.inf, cap.high, _CAP_BINDS * abs(cap.high)):
                cases = [case.slopes for case in (self._worst if cap.risk is None else worst_cases(cap.risk, self._x))]
                size = _size(cases[0].middle) or 1.0
                multiplier, _ = self._ask(limit, ["max"], _per_unit(cap.shown, cap.high) / size)
                self._add_worst(multiplier, cases, 1 / size)


def _size(slopes: Floats) -> float:
    return float(np.abs(slopes).max())


def _ends(level: float, low: float, high: float, tolerance: float) -> list[str]:
    """Those of a limit that this level is at, or beyond."""
    return [end for end, room in (("max", high - level), ("min", level - low)) if room <= tolerance]


def _per_unit(shown: Shown, level: float) -> float:
    """How far a limit at this level moves when the user's figure for it moves by one."""
    if shown.power == 1:
        return 1 / shown.factor
    return max(shown.factor * level, 0.0) ** (1 - shown.power) / (shown.power * shown.factor)

"""Figures that are far from the scale of the data: yearly ones taken per period, and percent taken as fractions."""

from collections.abc import Iterator

import numpy as np

from distbb.data import Settings
from distbb.problem import Problem
from distbb.problem.primitives import Risk

_HIGH = 0.9  # the quantile of the assets that counts as high, since the very highest may be a flaw of the data
_MOST_LEVERAGE = 2.0  # that is allowed for. With shorts the limits often leave far more than is ever used.
_HIGH_YEARLY_RATE = 0.2
_HIGH_TRADING_COST = 0.03
_PER_PERIOD_RISKS = {"variance": "variance", "semivariance": "semivariance", "mad": "MAD", "cvar": "CVaR"}


def doubts_of_scale(problem: Problem, keys: Settings) -> Iterator[str]:
    """A warning for each such figure, which says what to write instead."""
    yield from _risk_caps(problem)
    yield from _returns(problem, keys)
    yield from _rates(problem)
    yield from _trading_costs(problem)
    yield from _weights(problem)


def _risk_caps(problem: Problem) -> Iterator[str]:
    for cap in problem.risk_caps:
        if cap.name == "max_yearly_volatility":
            continue
        risk = cap.risk or problem.risk
        usual = _risk_of_a_risky_asset(risk)
        if usual > 0 and cap.high > usual * (2 * _leverage(problem)) ** risk.degree:
            what = f"{_PER_PERIOD_RISKS[risk.name]} per period" if risk.name in _PER_PERIOD_RISKS else risk.name
            yield (
                f"{cap.name} = {cap.high:g} is a {what}. That is {cap.high / usual:,.0f} times that of a risky asset "
                f"held alone ({usual:.3g}), so it will hardly bind. {_advice_on_cap(problem, risk, cap.high)}"
            )


def _risk_of_a_risky_asset(risk: Risk) -> float:
    variances = risk.terms[0].variances()
    alone = np.zeros(len(variances))
    alone[np.argsort(variances)[int(_HIGH * len(variances))]] = 1
    return risk.value(alone)


def _leverage(problem: Problem) -> float:
    return float(np.clip(problem.leverage, 1, max(_MOST_LEVERAGE, abs(problem.stated["net_exposure"]))))


def _advice_on_cap(problem: Problem, risk: Risk, cap: float) -> str:
    periods = problem.stated["periods_per_year"]
    meant = _as_fraction(cap)
    if cap >= 1 and risk.degree == 1:
        return f"It is a fraction: write {cap:g}% as {meant:g}."
    if risk.name == "variance":
        yearly_key = f"max_yearly_volatility = {meant:g}"
        if periods is None:
            return f"For a yearly figure, set {yearly_key} and periods_per_year."
        same = f"For a yearly volatility or tracking error of {100 * meant:g}%, write {meant**2 / periods:.3g}"
        # Under a benchmark the yearly key caps the tracking error, which a further cap may not be about.
        is_other_risk = problem.stated.has_benchmark and risk is not problem.risk
        return f"{same}." if is_other_risk else f"{same}, or set {yearly_key}."
    if risk.name not in _PER_PERIOD_RISKS or not periods:
        return "Check its unit."
    yearly = "semideviation" if risk.degree == 2 else "figure"
    return f"A yearly {yearly} of {100 * meant:g}% is about {(meant / periods**0.5) ** risk.degree:.3g}."


def _as_fraction(figure: float) -> float:
    return figure / 100 if abs(figure) >= 1 else figure


def _per_period(problem: Problem, figure: float) -> str:
    periods = problem.stated["periods_per_year"]
    meant = _as_fraction(figure)
    same = f"{meant / periods:.3g}" if periods else f"{meant:g} divided by the periods in a year"
    return f"For {100 * meant:g}% a year, write {same}"


def _returns(problem: Problem, keys: Settings) -> Iterator[str]:
    for name in ("min_return", "target_return", "downside_target"):
        figure = keys[name]
        if not figure or (name == "downside_target" and figure < 0):  # a loss may be as large as any one period's
            continue
        sizes = np.abs(problem.stated.markets[0].means)
        far = min(2 * sizes.max(), 10 * np.quantile(sizes, _HIGH, method="higher")) * _leverage(problem)
        if abs(figure) > far > 0:
            yearly_key = "" if name == "downside_target" else f", or set min_yearly_return = {_as_fraction(figure):g}"
            yield (
                f"{name} = {figure:g} is per period, and a typical asset's mean return is of size "
                f"{np.median(sizes):.3g}. {_per_period(problem, figure)}{yearly_key}."
            )


def _rates(problem: Problem) -> Iterator[str]:
    """Some stocks are dear to borrow, so the typical rate counts."""
    stated = problem.stated
    periods = stated["periods_per_year"]
    fees = stated["borrow_cost"][stated["max_short"] > 0]
    rates = {"risk_free_rate": stated["risk_free_rate"], "borrow_cost": float(np.median(fees)) if fees.size else None}
    for name, rate in rates.items():
        if not rate:
            continue
        if not periods and abs(rate) > problem.return_scale:
            yield f"{name} = {rate:g} is per period, and beyond every asset's mean. {_per_period(problem, rate)}."
        elif periods and abs(rate) * periods > _HIGH_YEARLY_RATE:
            yield f"{name} = {rate:g} is per period: {rate * periods:,.0%} a year. {_per_period(problem, rate)}."


def _trading_costs(problem: Problem) -> Iterator[str]:
    for name in ("buy_cost", "sell_cost"):
        costs = problem.stated[name]
        if costs.max() > _HIGH_TRADING_COST and (cost := float(np.median(costs))) > _HIGH_TRADING_COST:
            yield f"{name} = {cost:g} takes {100 * cost:g}% of each trade. For {cost:g}%, write {cost / 100:g}."


def _weights(problem: Problem) -> Iterator[str]:
    """Caps on shares of the capital that no portfolio could reach."""
    stated = problem.stated
    caps = {name: stated[name] for name in ("max_turnover", "max_cash", "max_large_total")}
    caps |= {name: np.fmin.reduce(stated[name]) for name in ("max_active_weight", "max_buy", "max_sell")}
    caps |= {f"groups.{name}.max_weight": group.get("max_weight") for name, group in (stated["groups"] or {}).items()}
    caps |= {f"The max by {limit['by']}": limit.get("max") for limit in stated["limits"] or () if "by" in limit}
    for name, cap in caps.items():
        if cap is not None and cap > 2 and cap > 2 * max(problem.leverage, np.abs(problem.holdings).sum()):
            yield f"{name} ({cap:g}) limits nothing. Weights are fractions: write {cap:g}% as {cap / 100:g}."

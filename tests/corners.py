"""Plants a portfolio in round figures, and sets rules so that it meets each exactly.

Random limits never coincide, but those that users type do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbb.problem import Problem, build_problem, net_return, restated
from distbb.problem.costs import borrowing, impact, proportional, steps, taxes
from distbb.problem.rules import (
    active_weights,
    budget,
    concentration,
    counts,
    exposures,
    groups,
    leverage,
    lots,
    required,
    returns,
    risk_cap,
    sizes,
    trades,
    turnover,
    yearly,
)
from tests import oracle
from tests.problems import AS_OF, make_problem, random_lots, random_returns, with_risk_limits

CAPITAL = 1000.0
VOLUME = 5000.0
RISKS = ["variance", "variance", "variance", "cvar", "mad", "semivariance", "max-drawdown", "cdar"]
DRIFTS = [3e-8, 7e-8, 2e-7, 5e-7, 2e-6]  # yesterday's answer is very near a round figure


class Corner(NamedTuple):
    """The planted weights, and the problem with the rules that are set so far."""

    x: np.ndarray
    problem: Problem
    rng: np.random.Generator

    @property
    def trade(self):
        return typed(self.x - self.problem.holdings)

    @property
    def floors(self):
        """Those that a lower limit on a count needs."""
        return dict(min_weight=self.x[self.x > 0].min(), min_short=max(-self.x.min(), 0.0))

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]


def typed(value):
    return np.round(value, 12)


def _counts(c):
    held = np.count_nonzero(c.x)
    return c.one_of(dict(max_assets=held), dict(assets=held, **c.floors), dict(min_assets=held, **c.floors))


def _sizes(c):
    each = np.where(c.x > 0, c.x, 0.1)
    return c.one_of(c.floors, dict(max_weight=c.x.max()), dict(min_weight=each, max_weight=each))


def _groups(c):
    members = np.array(c.problem.stated.columns["group"]) == "A"
    weight = float(typed(c.x[members].sum()))
    held = int(np.count_nonzero(c.x[members]))
    limits = c.one_of(
        dict(min_weight=weight), dict(max_weight=weight, max_assets=held), dict(min_assets=held, max_assets=held)
    )
    return dict(groups={"A": limits}, **c.floors)


def _exposures(c):
    sectors = np.array(c.problem.stated.columns["sector"])
    totals = [float(typed(c.x[sectors == name].sum())) for name in np.unique(sectors)]
    most_held = max(int(np.count_nonzero(c.x[sectors == name])) for name in sectors)
    beta = float(typed(c.problem.stated.numbers["beta"] @ c.x))
    limit = c.one_of(
        dict(by="sector", min=min(totals), max=max(totals)),
        dict(by="sector", max_assets=most_held),
        dict(of="beta", min=beta),
        dict(of="beta", min=beta, max=beta),
    )
    is_soft = "max_assets" not in limit and c.rng.random() < 0.3
    return dict(limits=[dict(limit, penalty=0.01) if is_soft else limit])


def _impact(c):
    most = np.abs(c.trade).max() * CAPITAL / VOLUME
    return c.one_of(dict(impact_cost=0.01), dict(capital=CAPITAL, max_participation=float(typed(most))))


def _taxes(c):
    """The budget of gains is used up, and no asset that is not bought may be."""
    if c.x.min() < 0:
        return {}
    stated = c.problem.stated
    keys = dict(as_of=str(AS_OF), capital=CAPITAL, long_term_tax=0.2, short_term_tax=0.4, horizon=10.0)
    keys["lot_order"] = c.one_of("least-tax", "hifo", "fifo", "lifo")
    keys["lots"] = random_lots(c.rng, c.problem.holdings, stated.numbers["price"], CAPITAL)
    keys["wash_days"] = 1
    keys["recent_losses"] = tuple((asset, AS_OF.toordinal()) for asset in np.flatnonzero(c.trade <= 0))
    gain = oracle.realised(oracle.Account(_with_keys(c.problem, keys)), c.x)[0]
    return keys | c.one_of({}, dict(max_gain=float(typed(gain * CAPITAL))))


def _returns(c):
    is_refused = c.problem.stated["impact_cost"].any()
    return {"min_return" if is_refused else c.one_of("min_return", "target_return"): net_return(c.problem, c.x)}


def _trades(c):
    made = np.abs(c.trade[np.abs(c.trade) > 1e-7])
    least = made.min() if len(made) and np.array_equal(c.trade, c.trade.round(2)) else 0.0
    most = dict(max_buy=max(c.trade.max(), 0.0), max_sell=max(-c.trade.min(), 0.0))
    return c.one_of(dict(max_trades=len(made)), dict(min_trade=least), most, dict(min_trade=least, **most))


def _lots(c):
    is_whole = np.array_equal(c.trade, c.trade.round(2)) and not c.problem.costs
    return dict(lot_size=1, capital=CAPITAL, max_cash=c.one_of(0.0, 0.01)) if is_whole else {}


def _concentration(c):
    large = c.rng.choice(c.x[c.x > 0])
    return dict(large_position=min(large, 1.0), max_large_total=float(typed(c.x[c.x > min(large, 1.0)].sum())))


def _steps(c):
    size = float(typed(c.rng.choice(np.abs(c.trade).round(2)) * CAPITAL))
    return dict(capital=CAPITAL, step_costs=[(size or 50.0, 0.1), (3 * CAPITAL, 0.3)])


def _yearly(c):
    stated = c.problem.stated
    active = c.x - stated.markets[0].benchmark
    volatility = (52 * stated.markets[0].covariances[0].quadratic(active)) ** 0.5
    return c.one_of(
        dict(min_yearly_return=52 * oracle.net_return(oracle.Account(c.problem), c.x, 52)),
        dict(max_yearly_volatility=volatility),
    )


def _risk_caps(c):
    name = c.one_of(*RISKS)
    limit = dict(risk=name, active=True, max=restated(c.problem, risk=name).risk.value(c.x))
    return c.one_of(dict(max_risk=c.problem.risk.value(c.x)), dict(risk_limits=(limit,)))


# For each entry of the registry, its keys at the levels of the planted portfolio. Costs come before what they affect.
TIGHT = {
    proportional.ProportionalCostKeys: lambda c: dict(buy_cost=0.001, sell_cost=0.002),
    steps.StepCostKeys: _steps,
    impact.ImpactKeys: _impact,
    borrowing.BorrowingKeys: lambda c: dict(borrow_cost=0.001),
    taxes.TaxKeys: _taxes,
    budget.BudgetKeys: lambda c: {} if c.problem.costs else c.one_of(dict(max_cash=0.0), dict(risk_free_rate=0.001)),
    counts.CountKeys: _counts,
    sizes.SizeKeys: _sizes,
    leverage.LeverageKeys: lambda c: dict(max_leverage=typed(np.abs(c.x).sum())),
    active_weights.ActiveWeightKeys: lambda c: dict(
        max_active_weight=typed(np.abs(c.x - c.problem.stated.markets[0].benchmark).max())
    ),
    concentration.ConcentrationKeys: _concentration,
    required.RequiredKeys: lambda c: dict(required=[c.problem.names[c.x.argmax()]], **c.floors),
    groups.GroupKeys: _groups,
    exposures.ExposureKeys: _exposures,
    turnover.TurnoverKeys: lambda c: dict(max_turnover=typed(np.abs(c.trade).sum())),
    trades.TradeKeys: _trades,
    lots.LotKeys: _lots,
    returns.ReturnKeys: _returns,
    risk_cap.RiskCapKeys: _risk_caps,
    yearly.YearlyKeys: _yearly,
}


def round_weights(rng, size, has_short=False):
    """In tenths or twentieths."""
    parts = rng.choice([10, 20])
    held = rng.permutation(size)[: rng.integers(1, size + 1)]
    x = np.zeros(size)
    short = rng.integers(1, 4) if has_short and len(held) > 1 else 0
    longs = held[1:] if short else held
    x[longs] = 1 + rng.multinomial(parts + short - len(longs), np.full(len(longs), 1 / len(longs)))
    x[held[0]] -= short
    return typed(x / parts)


def plant(seed):
    """A problem, and weights that meet its rules exactly. Some have one asset, and some have equal assets."""
    rng = np.random.default_rng([17, seed])
    size = rng.choice([1, 2, 4, 4, 5, 5, 6, 6])
    history = random_returns(seed, size, 40)
    if rng.random() < 0.15:
        history[:, 1:] = history[:, :1] if rng.random() < 0.3 else history[:, :-1]
        history[:, -1] = history[:, 0]
    x = round_weights(rng, size, rng.random() < 0.15)
    holdings = round_weights(rng, size)
    if rng.random() < 0.3 and np.count_nonzero(holdings) > 1:
        drifting = rng.choice(np.flatnonzero(holdings), 2, replace=False)
        holdings[drifting] = typed(holdings[drifting] + rng.choice(DRIFTS) * np.array([1, -1]))
    labels = tuple(rng.permutation(np.resize(["A", "B", "C"], size)).tolist())
    problem = make_problem(
        history,
        benchmark=x if rng.random() < 0.3 else round_weights(rng, size),
        columns={"sector": labels, "group": labels},
        numbers={
            "beta": rng.integers(5, 16, size) / 10,
            "price": rng.choice([10.0, 25.0, 50.0], size),
            "daily_volume": np.full(size, VOLUME),
        },
        holdings=holdings,
        risk=rng.choice(RISKS),
        objective=rng.choice(["min-risk", "utility", "max-return", "min-cost"]),
        max_weight=max(x.max(), 1.0),
        max_short=max(-x.min(), 0.0),
        periods_per_year=52,
    )
    chosen = rng.permutation(len(TIGHT))[: rng.integers(2, 8)]
    for number, rule in enumerate(TIGHT.values()):
        if number in chosen:
            problem = _with_keys(problem, rule(Corner(x, problem, rng)))
    return problem, x


def _with_keys(problem, keys):
    if "risk_limits" in keys:
        return with_risk_limits(problem, *keys["risk_limits"])
    stated = problem.stated
    if "lots" in keys:
        stated = replace(stated, lots=keys["lots"])
        keys = {name: value for name, value in keys.items() if name != "lots"}
    if "max_yearly_volatility" in keys:
        own = () if stated["risk"] == "variance" else stated.markets
        stated = replace(stated, limit_markets=(*stated.limit_markets, own))
    return build_problem(replace(stated, values=stated.values | keys))

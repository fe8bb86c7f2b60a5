"""What the keys mean, written again from docs/mandates.md. It shares no code with the product's scoring or checks."""

from dataclasses import replace
from datetime import date

import numpy as np

from scripts.benchmark.mandate import Mandate

TOLERANCE = 1e-7


class Account(Mandate):
    """A mandate that also knows its tax lots, its soft limits and its assets' volumes."""

    def __init__(self, problem):
        stated = problem.stated
        limits = stated["limits"] or ()
        strict = [
            {key: limit[key] for key in limit.keys() - {"min", "max"}} if "penalty" in limit else limit
            for limit in limits
        ]
        super().__init__(_with_limits(problem, strict))
        self.soft = [
            (limit["penalty"], *exposure[:3])
            for limit in limits
            if "penalty" in limit
            for exposure in Mandate(_with_limits(problem, [limit])).exposures
        ]
        self.queues = []
        if stated.lots is not None:
            self.queues = [self._queue(stated, asset) for asset in range(self.size)]
            self.lowest = np.maximum(self.lowest, self.holdings - [sum(lot[0] for lot in own) for own in self.queues])
        for asset, day in self.recent_losses or ():
            if self._is_recent(day):
                self.highest[asset] = min(self.highest[asset], self.holdings[asset])
        if self.max_participation is not None:
            most = self.max_participation * stated.numbers["daily_volume"] / self.capital
            self.lowest = np.maximum(self.lowest, self.holdings - most)
            self.highest = np.minimum(self.highest, self.holdings + most)

    def _is_recent(self, day):
        return self.wash_days and date.fromisoformat(self.as_of).toordinal() - day <= self.wash_days

    def _queue(self, stated, asset):
        """The weight, and the gain and tax on each unit, of each lot that may be sold, in order."""
        today, price, lots = date.fromisoformat(self.as_of), stated.numbers["price"][asset], []
        for own, shares, basis, day in zip(*vars(stated.lots).values(), strict=True):
            bought, gain = date.fromordinal(day), 1 - basis / price
            is_long = (bought.year + 1, bought.month, bought.day) < (today.year, today.month, today.day)
            tax = gain * (self.long_term_tax if is_long else self.short_term_tax)
            lots += [(shares * price / self.capital, gain, tax, day)] * bool(own == asset)
        column, sign = {"least-tax": (2, 1), "hifo": (1, 1), "fifo": (3, 1), "lifo": (3, -1)}[self.lot_order]
        queue = []
        for lot in sorted(lots, key=lambda lot: sign * lot[column]):
            if lot[1] >= 0 or not any(self._is_recent(other[3]) for other in lots if other is not lot):
                queue.append(lot[:3])
            elif column == 3:
                break
        return queue


def _with_limits(problem, limits):
    return replace(problem, stated=replace(problem.stated, values=problem.stated.values | {"limits": limits}))


def dense(covariance):
    common = covariance.matrix if covariance.loadings is None else covariance.loadings @ covariance.loadings.T
    return common + np.diag(covariance.specific)


def risk(p, x):
    """`p` is a `Mandate`."""
    return max(_risk_against(p, market, x) for market in p.markets)


def _risk_against(p, market, x):
    active = x - market.benchmark
    if p.risk == "variance":
        return max(max(active @ dense(covariance) @ active, 0) for covariance in market.covariances) + p.ridge * x @ x
    series = market.returns @ active

    def mean(values):
        return np.average(values, weights=p.probabilities)

    def tail_mean(losses):
        return min(level + mean(np.maximum(losses - level, 0)) / (1 - p.confidence) for level in losses)

    def falls():
        return np.array(
            [max(0, *(-series[start : end + 1].sum() for start in range(end + 1))) for end in range(len(series))]
        )

    return {
        "max-drawdown": lambda: falls().max(),
        "cdar": lambda: tail_mean(falls()),
        "semivariance": lambda: mean(np.minimum(series - p.downside_target, 0) ** 2),
        "mad": lambda: mean(abs(series - mean(series))),
        "cvar": lambda: tail_mean(-series),
    }[p.risk]()


def costs(p, x):
    def proportional(trades):
        return np.where(trades > 0, p.buy_cost * trades, -p.sell_cost * trades).sum()

    if p.objective == "revision":
        paid = 0.0
        for _ in range(30):
            paid = proportional((1 - paid) * x - p.holdings)
        return paid
    amounts = [size * p.capital for size in abs(x - p.holdings) if size > 1e-7 and p.step_costs]
    fees = [next((fee for up_to, fee in p.step_costs if a <= up_to + 1e-6 * p.capital), np.inf) for a in amounts]
    impact = p.impact_cost @ abs(x - p.holdings) ** p.impact_power
    return proportional(x - p.holdings) + sum(fees) / p.capital + impact


def realised(p, x):
    """The gain and the tax."""
    total = np.zeros(2)
    for queue, left in zip(vars(p).get("queues", ()), p.holdings - x, strict=False):
        for weight, *rates in queue:
            total += np.multiply(rates, min(max(left, 0), weight))
            left -= weight
    return total


def charges(p, x, horizon=1):
    return (costs(p, x) + realised(p, x)[1]) / (p.horizon or horizon) + p.borrow_cost @ np.maximum(-x, 0)


def net_return(p, x, horizon=1):
    worst = min(mean @ (x - market.benchmark) for market in p.markets for mean in market.means)
    return worst + (p.risk_free_rate or 0) * (1 - x.sum()) - charges(p, x, horizon)


def loss(p, x):
    soft = vars(p).get("soft", ())
    return _goal(p, x) + sum(price * max(low - column @ x, column @ x - high, 0) for price, column, low, high in soft)


def _goal(p, x):
    return {
        "min-cost": lambda: p.risk_aversion * risk(p, x) + charges(p, x),
        "min-risk": lambda: risk(p, x),
        "max-return": lambda: -net_return(p, x),
        "utility": lambda: p.risk_aversion * risk(p, x) - net_return(p, x),
        "revision": lambda: p.risk_aversion * risk(p, x) - net_return(p, x),
        "max-sharpe": lambda: (
            ((p.risk_free_rate or 0) - net_return(p, x)) / risk(p, x) ** (0.5 if "variance" in p.risk else 1)
        ),
    }[p.objective]()


def violations(p, x):
    tol, held, gain = TOLERANCE, x != 0, net_return(p, x)
    invested = abs(x).sum() if p.budget == "gross" else x.sum()
    trades, in_lots = abs(x - p.holdings), held & (p.lot_step > 0)
    lots = trades[in_lots] / p.lot_step[in_lots]
    is_met = {
        "budget": p.budget_range[0] - tol <= invested <= p.budget_range[1] + tol,
        "costs from cash": p.max_cash is None or invested + costs(p, x) <= p.budget_range[1] + tol,
        "bands, purchases and sales": ((x >= p.lowest - tol) & (x <= p.highest + tol)).all(),
        "required": held[p.required].all(),
        "max_large_total": p.large_position is None or x[x > p.large_position + tol].sum() <= p.max_large_total + tol,
        "max_trades": p.max_trades is None or (trades > tol).sum() <= p.max_trades,
        "min_trade": (trades >= p.min_trade - tol)[trades > tol].all(),
        "lot_size": (abs(lots - lots.round()) < 1e-6).all(),
        "risk_limits": all(
            risk(capped, x) <= capped.max_risk + 10 * tol * abs(capped.max_risk) for capped in p.risk_caps
        ),
        "limits": all(
            low - tol <= column @ x <= high + tol
            and least <= held[column != 0].sum() <= (p.size if most is None else most)
            for column, low, high, least, most in p.exposures
        ),
        "min_weight": (x >= p.min_weight - tol)[x > 0].all(),
        "max_weight": (x <= p.max_weight + tol).all(),
        "min_short": (-x >= p.min_short - tol)[x < 0].all(),
        "max_short": (-x <= p.max_short + tol).all(),
        "assets": p.min_assets <= held.sum() <= p.max_assets,
        "max_turnover": p.max_turnover is None or abs(x - p.holdings).sum() <= p.max_turnover + tol,
        "max_leverage": p.max_leverage is None or abs(x).sum() <= p.max_leverage + tol,
        "step_costs": costs(p, x) < np.inf,
        "min_return": p.min_return is None or gain >= p.min_return - tol * p.return_scale,
        "target_return": p.target_return is None or abs(gain - p.target_return) <= tol * p.return_scale,
        "max_gain": p.max_gain is None or realised(p, x)[0] <= p.max_gain / p.capital + tol,
        "min_yearly_return": p.min_yearly_return is None
        or net_return(p, x, p.periods_per_year) >= p.min_yearly_return / p.periods_per_year - tol * p.return_scale,
        "risk_free_rate": p.objective != "max-sharpe" or gain > (p.risk_free_rate or 0),
        "max_risk": p.max_risk is None
        or risk(p, x) <= p.max_risk + max(10 * tol * abs(p.max_risk), 1e-12 * p.risk_scale),
    }
    for name, members, least, most, fewest, most_held in p.groups:
        is_in_count = fewest <= held[members].sum() <= (p.size if most_held is None else most_held)
        is_met[f"group {name}"] = is_in_count and least - tol <= x[members].sum() <= most + tol
    return [name for name, is_fine in is_met.items() if not is_fine]

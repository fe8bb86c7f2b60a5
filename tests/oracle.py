"""What the keys mean, written again from docs/models.md. It shares no code with the product's scoring or checks."""

import numpy as np

TOLERANCE = 1e-7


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
    return proportional(x - p.holdings) + sum(fees) / p.capital


def net_return(p, x):
    worst = min(mean @ (x - market.benchmark) for market in p.markets for mean in market.means)
    return worst + (p.risk_free_rate or 0) * (1 - x.sum()) - costs(p, x)


def loss(p, x):
    return {
        "min-risk": lambda: risk(p, x),
        "max-return": lambda: -net_return(p, x),
        "utility": lambda: p.risk_aversion * risk(p, x) - net_return(p, x),
        "revision": lambda: p.risk_aversion * risk(p, x) - net_return(p, x),
        "max-sharpe": lambda: ((p.risk_free_rate or 0) - net_return(p, x)) / np.sqrt(risk(p, x)),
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
        "risk_free_rate": p.objective != "max-sharpe" or gain > (p.risk_free_rate or 0),
        "max_risk": p.max_risk is None
        or risk(p, x) <= p.max_risk + max(10 * tol * abs(p.max_risk), 1e-12 * p.risk_scale),
    }
    for name, members, least, most, fewest, most_held in p.groups:
        is_in_count = fewest <= held[members].sum() <= (p.size if most_held is None else most_held)
        is_met[f"group {name}"] = is_in_count and least - tol <= x[members].sum() <= most + tol
    return [name for name, is_fine in is_met.items() if not is_fine]

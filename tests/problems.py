"""Small problems built straight from arrays."""

from dataclasses import replace
from datetime import date

import numpy as np

from distbb.problem import Covariance, RelativeMarket, Statement, build_problem
from distbb.problem.statement import TaxLots

AS_OF = date(2024, 6, 14)


def random_returns(seed, assets, periods=60):
    rng = np.random.default_rng(seed)
    market = rng.normal(0, 0.02, (periods, 1)) * rng.uniform(0.5, 1.5, assets)
    return market + rng.normal(0, 1, (periods, assets)) * rng.uniform(0.01, 0.04, assets) + rng.uniform(0, 0.01, assets)


def random_lots(rng, holdings, prices, capital):
    """One or two for each holding, in round parts of it. About half stand at a loss, and some are new."""
    assets = np.repeat(np.arange(len(holdings)), (holdings > 0) * rng.integers(1, 3, len(holdings)))
    shares = (holdings * capital / prices)[assets] / np.bincount(assets)[assets]
    basis = prices[assets] * rng.choice([0.5, 0.8, 0.95, 1.0, 1.05, 1.2, 1.6], len(assets))
    return TaxLots(assets, shares, basis, AS_OF.toordinal() - rng.choice([5, 20, 90, 200, 400, 900], len(assets)))


def make_problem(
    returns,
    benchmark=None,
    covariance=None,
    groups=(),
    names=None,
    probabilities=None,
    columns=None,
    numbers=None,
    lots=None,
    **keys,
):
    """`groups` are disjoint `Group`s."""
    n = returns.shape[1]
    covariance = covariance or Covariance.from_matrix(np.atleast_2d(np.cov(returns.T, bias=True)))
    benchmark = np.zeros(n) if benchmark is None else benchmark
    market = RelativeMarket(benchmark, returns.mean(0)[None], (covariance,), returns)
    labels = tuple(next((group.name for group in groups if asset in group.members), "") for asset in range(n))
    keys["groups"] = {group.name: dict(zip(group._fields[2:], group[2:], strict=True)) for group in groups}
    keys["holdings"] = np.full(n, keys.get("holdings", 0.0))
    names = names or tuple(f"A{i + 1}" for i in range(n))
    return build_problem(
        Statement(names, (market,), keys, {"group": labels, **(columns or {})}, probabilities, numbers or {}, lots=lots)
    )


def with_risk_limits(problem, *limits):
    """On the problem's first market, which must have both returns and a covariance."""
    market = problem.stated.markets[0]
    markets = tuple((replace(market, benchmark=market.benchmark * limit.get("active", False)),) for limit in limits)
    values = problem.stated.values | {"risk_limits": limits}
    return build_problem(replace(problem.stated, values=values, limit_markets=markets))


def on_markets(problem, markets):
    return build_problem(replace(problem.stated, markets=markets))

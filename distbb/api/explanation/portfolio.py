"""Adds to a result what explains its portfolio."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from distbb.api.explanation.prices import limit_prices
from distbb.api.explanation.risk_shares import risk_shares
from distbb.api.explanation.subgradients import worst_cases
from distbb.problem import Floats, Problem, Result
from distbb.problem.levels import Limit, portfolio_limits
from distbb.problem.result import finite
from distbb.problem.result.records import Before, ExplainedLimit
from distbb.problem.scoring import net_return, objective
from distbb.problem.tax_lots import sale_queue
from distbb.problem.yearly_figures import yearly_figures


def explain_portfolio(problem: Problem, result: Result) -> Result:
    """The result, with the account before its trades, the shares of its risk and the prices of its limits."""
    x = np.array([result.weights.get(name, 0.0) for name in problem.names])
    worst = worst_cases(problem.risk, x)
    shares = risk_shares(problem, x, worst[0])
    prices = limit_prices(problem, x, worst)
    has_holdings = bool(problem.holdings.any())
    earlier = dict(_numbered(portfolio_limits(problem, problem.holdings))) if has_holdings else {}
    limits = []
    for name, limit in _numbered(result.limits):
        before = finite(earlier[name]["level"]) if name in earlier else None
        gain, end = prices[name] if limit["binds"] and name in prices else (None, None)
        limits.append(ExplainedLimit(**limit, before=before, price=finite(gain), loosen=end))
    return replace(
        result,
        limits=tuple(limits),
        capital=finite(problem.stated["capital"]),
        before=_before(problem, problem.holdings) if has_holdings else None,
        risk_shares=shares.by_asset,
        factor_shares=shares.by_factor,
        specific_share=shares.specific,
    )


def _numbered(limits: Iterable[Limit]) -> Iterator[tuple[tuple[str, int], Limit]]:
    """Each limit by its name and its place among those of that name, such as one for each benchmark."""
    seen: Counter[str] = Counter()
    for limit in limits:
        yield (limit["name"], seen[limit["name"]]), limit
        seen[limit["name"]] += 1


def _before(problem: Problem, holdings: Floats) -> Before:
    return Before(
        objective=finite(objective(problem, holdings)),
        risk=finite(problem.risk.value(holdings)),
        expected_return=finite(net_return(problem, holdings)),
        yearly=yearly_figures(problem, holdings),
        assets=int(np.count_nonzero(holdings)),
        deferred_tax=_deferred_tax(problem),
    )


def _deferred_tax(problem: Problem) -> float | None:
    """What selling every lot today would cost, were there no rule against wash sales."""
    stated = problem.stated
    if stated.lots is None:
        return None
    queue = sale_queue(replace(stated, values=stated.values | {"wash_days": 0}))
    return float(queue.weights @ queue.tax_rates) * stated["capital"]

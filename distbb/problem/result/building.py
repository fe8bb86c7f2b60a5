"""From a problem and a portfolio to a result."""

import math
from typing import Any

from distbb.common.text import listing
from distbb.errors import UnsupportedError
from distbb.problem import scoring
from distbb.problem.arrays import Floats
from distbb.problem.cost_parts import cost_parts
from distbb.problem.levels import portfolio_limits
from distbb.problem.orders import portfolio_orders
from distbb.problem.primitives import SelfFinanced
from distbb.problem.problem import Problem
from distbb.problem.result.records import ExplainedLimit
from distbb.problem.result.solve import Result
from distbb.problem.result.status import Status
from distbb.problem.tax_lots import lots_to_sell
from distbb.problem.yearly_figures import yearly_figures

_RATIOS = {"variance": "Sharpe ratio", "semivariance": "Sortino ratio", "max-drawdown": "Calmar ratio"}


def finite(value: float | None) -> float | None:
    """A plain float, or None for what JSON cannot hold."""
    return float(value) if value is not None and math.isfinite(value) else None


def build_result(
    problem: Problem, status: Status, weights: Floats | None, bound: float | None, gap: float | None, **others: Any
) -> Result:
    """Score `weights` on the problem. `bound` is in loss units, and the problem's warnings come first."""
    others["warnings"] = tuple(dict.fromkeys((*problem.warnings, *others.get("warnings", ()))))
    others["periods_per_year"] = problem.stated["periods_per_year"]
    others["risk_measure"] = problem.risk.name
    others["has_benchmark"] = problem.stated.has_benchmark
    others["bound"] = None if bound is None else finite(problem.sense * bound + 0.0)
    if weights is None:
        return Result(Status(status), **others)
    if scoring.loss(problem, weights) == -math.inf:
        held = listing([problem.names[asset] for asset in weights.nonzero()[0]])
        ratio = _RATIOS.get(problem.risk.name, f"ratio of return to {problem.risk.name}")
        raise UnsupportedError(
            f"The {ratio} has no maximum: a portfolio of {held} beats the hurdle and has no {problem.risk.name} "
            "in this data. Use more periods, raise risk_free_rate or downside_target, or choose the objective utility."
        )
    paid = scoring.costs(problem, weights)
    kept = 1 - scoring.self_financed_costs(problem, weights) if isinstance(problem.objective, SelfFinanced) else 1.0
    return Result(
        Status(status),
        objective=finite(scoring.objective(problem, weights)),
        gap=finite(gap),
        weights={problem.names[i]: float(weights[i]) for i in weights.nonzero()[0]},
        risk=finite(problem.risk.value(weights)),
        expected_return=finite(scoring.net_return(problem, weights)),
        costs=finite(paid),
        orders=tuple(portfolio_orders(problem, weights, kept)),
        limits=tuple(ExplainedLimit(**limit) for limit in portfolio_limits(problem, weights)),
        yearly=yearly_figures(problem, weights),
        lots=tuple(lots_to_sell(problem.stated, weights)),
        cost_parts=tuple(cost_parts(problem, weights)),
        **others,
    )

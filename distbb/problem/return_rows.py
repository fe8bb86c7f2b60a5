"""A limit on the net return as rows, for where the objective's own return is another."""

from collections.abc import Iterator
from dataclasses import replace

from distbb.problem.arrays import np
from distbb.problem.primitives import MinCost, ReturnLimit, Row, Sum, Total, TradeOff, Weighted
from distbb.problem.problem import Problem


def return_rows(problem: Problem, limit: ReturnLimit) -> Iterator[Row]:
    """One for each of the expected returns, in units of `return_scale`."""
    unit = problem.return_scale
    spread = problem.horizon / (limit.horizon or problem.horizon)
    factors = [-(spread if cost.is_one_off else 1.0) / unit for cost in problem.costs]
    shown = limit.shown._replace(factor=limit.shown.factor * unit)
    for gain in problem.gains:
        total: Total = Weighted(gain.coefficients / unit, gain.constant / unit)
        if problem.costs:
            total = Sum((total, *(cost.total for cost in problem.costs)), (1.0, *factors))
        yield Row(limit.name, total, limit.low / unit, limit.high / unit, shown=shown)


def as_trade_off(problem: Problem) -> Problem:
    """For the engines, min-cost is a utility whose expected returns are zero. Any other problem stays itself."""
    goal = problem.objective
    if not isinstance(goal, MinCost):
        return problem
    return replace(
        problem,
        objective=TradeOff(goal.name, goal.risk_weight, float(bool(problem.costs) or not goal.risk_weight)),
        gains=(Weighted(np.zeros(problem.size)),),
        rows=(*problem.rows, *(row for limit in problem.return_limits for row in return_rows(problem, limit))),
        return_limits=(),
    )

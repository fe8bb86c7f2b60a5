"""Combinations that no engine solves. They are refused by name, never solved as something else."""

from collections.abc import Iterator

from distbb.problem.arrays import np
from distbb.problem.checking import violations
from distbb.problem.primitives import Distance, Power, Ratio, SelfFinanced
from distbb.problem.problem import Problem

_RISKLESS = 1e-14  # of a typical risk


def refusals(problem: Problem) -> Iterator[str]:
    """Why this combination of objective, risk and rules cannot be solved. Nothing if it can."""
    if not np.isfinite(problem.leverage):
        yield "An unlimited max_short or max_borrow is not supported: give a large number, such as 100."
    for limit in problem.return_limits:
        if limit.high < np.inf and len(problem.gains) > 1:
            yield f"{limit.name} is not supported with several return_scenarios or benchmarks: use min_return."
        if limit.high < np.inf and isinstance(problem.objective, SelfFinanced):
            yield f"The objective revision is not supported with {limit.name}: use min_return."
        if limit.high < np.inf and any(isinstance(cost.total, Power) for cost in problem.costs):
            yield f"{limit.name} is not supported with impact_cost: use min_return."
    if isinstance(problem.objective, SelfFinanced):
        yield from _unaffordable(problem)
    if isinstance(problem.objective, Ratio):
        yield from _without_best_ratio(problem)


def _unaffordable(problem: Problem) -> Iterator[str]:
    for place, (name, total, kind) in enumerate(problem.costs):
        if place or kind != "trading" or not isinstance(total, Distance):
            yield f"The objective revision is not supported with {name}: use buy_cost and sell_cost, or utility."
        elif max(total.up.max(), total.down.max()) * max(problem.leverage, np.abs(total.origin).sum()) >= 0.9:
            yield "The objective revision needs costs that leave some capital: lower buy_cost, sell_cost or max_short."


def _without_best_ratio(problem: Problem) -> Iterator[str]:
    risk = problem.risk
    if problem.soft_rows:
        yield "The objective max-sharpe is not supported with a penalty in limits: drop the penalty, or use utility."
    for asset in np.flatnonzero(risk.terms[0].variances() <= _RISKLESS * risk.scale ** (2 / risk.degree)):
        alone = np.eye(1, problem.size, int(asset))[0]
        if risk.value(alone) <= _RISKLESS * risk.scale and not violations(problem, alone):
            yield (
                f"The objective max-sharpe has no maximum: {problem.names[asset]} has no risk and beats the hurdle. "
                "Drop that asset and give its return as risk_free_rate."
            )

"""The costs, return and objective of any weights."""

from math import inf

from distbb.problem.arrays import Floats
from distbb.problem.primitives import Cost, MinCost, SelfFinanced, Shortfall
from distbb.problem.problem import Problem

_MOST_ROUNDS = 200  # self-financed costs are a contraction, so far fewer reach their fixed point


def costs(problem: Problem, x: Floats) -> float:
    """What the return of one period pays, as a share of capital."""
    if isinstance(problem.objective, SelfFinanced):
        return self_financed_costs(problem, x) / problem.horizon
    return sum((cost.total.value(x) for cost in problem.costs), 0.0)


def paid_in_full(problem: Problem, cost: Cost, x: Floats) -> float:
    """One of the problem's costs before it is spread over the horizon."""
    if isinstance(problem.objective, SelfFinanced):
        return cost.total.value((1 - self_financed_costs(problem, x)) * x)
    return cost.total.value(x) * (problem.horizon if cost.is_one_off else 1.0)


def self_financed_costs(problem: Problem, x: Floats) -> float:
    """Costs that shrink the capital solve paid = cost((1 - paid)·x)."""
    paid = 0.0
    for _ in range(_MOST_ROUNDS):
        previous = paid
        paid = sum((cost.total.value((1 - previous) * x) for cost in problem.costs), 0.0)
        if paid == previous:
            break
    return paid


def net_return(problem: Problem, x: Floats) -> float:
    """The worst of the expected returns, less the costs."""
    return min(gain.value(x) for gain in problem.gains) - costs(problem, x)


def loss(problem: Problem, x: Floats) -> float:
    """What the search minimises."""
    goal = problem.objective
    risk = problem.risk.value(x) if goal.risk_weight else 0.0
    gain = 0.0
    if goal.return_weight:
        gain = -costs(problem, x) if isinstance(goal, MinCost) else net_return(problem, x)
    return goal.loss(risk, gain) + penalties(problem, x)


def penalties(problem: Problem, x: Floats) -> float:
    """What the loss pays for passing soft limits."""
    return sum((row.price * row.excess(x) for row in problem.soft_rows), 0.0)


def least_loss(problem: Problem) -> float:
    """What no loss is under, whatever the weights: zero for a risk that is never negative."""
    term = problem.risk.terms[0]
    may_be_negative = isinstance(term, Shortfall) and not term.is_centred
    return -inf if problem.objective.return_weight or may_be_negative else 0.0


def objective(problem: Problem, x: Floats) -> float:
    """In the user's units and sense."""
    return problem.sense * loss(problem, x) + 0.0

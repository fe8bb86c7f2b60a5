"""The costs, return and objective of any weights."""

from math import inf

from distbb.problem.arrays import Floats
from distbb.problem.primitives import SelfFinanced, Shortfall
from distbb.problem.problem import Problem

_MOST_ROUNDS = 200  # self-financed costs are a contraction, so far fewer reach their fixed point


def costs(problem: Problem, x: Floats) -> float:
    """As a share of capital. Where they shrink the capital, they solve paid = cost((1 - paid)·x)."""
    paid = 0.0
    for _ in range(_MOST_ROUNDS if isinstance(problem.objective, SelfFinanced) else 1):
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
    risk = problem.risk.value(x) if problem.objective.risk_weight else 0.0
    return problem.objective.loss(risk, net_return(problem, x) if problem.objective.return_weight else 0.0)


def least_loss(problem: Problem) -> float:
    """What no loss is under, whatever the weights: zero for a risk that is never negative."""
    term = problem.risk.terms[0]
    may_be_negative = isinstance(term, Shortfall) and not term.is_centred
    return -inf if problem.objective.return_weight or may_be_negative else 0.0


def objective(problem: Problem, x: Floats) -> float:
    """In the user's units and sense."""
    return problem.sense * loss(problem, x) + 0.0

"""What a portfolio pays, kind by kind."""

from collections.abc import Iterator

from typing_extensions import TypedDict

from distbb.problem.arrays import Floats
from distbb.problem.problem import Problem
from distbb.problem.scoring import paid_in_full


class CostPart(TypedDict):
    """Borrowing is that of one period. The other kinds are paid once, and given in full whatever the horizon."""

    kind: str  # trading, fees, impact, borrowing or tax
    share: float  # of the capital
    money: float | None  # None where the capital is unknown


def cost_parts(problem: Problem, x: Floats) -> Iterator[CostPart]:
    """One for each kind that the problem has. A cost that forbids these weights is left out."""
    capital = problem.stated["capital"]
    for cost in problem.costs:
        share = paid_in_full(problem, cost, x)
        if share < float("inf"):
            yield CostPart(kind=cost.kind, share=share, money=share * capital if capital else None)

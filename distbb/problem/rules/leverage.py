"""Σ|x| ≤ max_leverage."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.primitives import Row
from distbb.problem.rule import MARGIN, Key, Problem, Rule, Statement
from distbb.problem.rules.budget import budget_of, gross_exposure


class LeverageKeys(TypedDict, total=False):
    """The limit on gross exposure."""

    max_leverage: Annotated[float | None, Key("Sum of the sizes of all positions, at most. 130/30 is 1.6.", low=0)]


def _primitives(stated: Statement) -> Iterator[Row]:
    if stated["max_leverage"] is not None:
        yield Row("max_leverage", gross_exposure(stated), high=stated["max_leverage"])


def _conflicts(problem: Problem) -> Iterator[str]:
    row = problem.row("max_leverage")
    if row is None:
        return
    needed = budget_of(problem).low
    if row.high < needed - MARGIN:
        yield f"max_leverage is {row.high:.6g}, but investing the budget takes at least {needed:.6g}."


RULE = Rule("Limits", _primitives, conflicts=_conflicts)

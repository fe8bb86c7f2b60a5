"""Σ|x - holdings| ≤ max_turnover."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.arrays import np
from distbb.problem.primitives import Distance, Row
from distbb.problem.rule import MARGIN, Key, Problem, Rule, Statement
from distbb.problem.rules.budget import budget_of


class TurnoverKeys(TypedDict, total=False):
    """The limit on all trades together."""

    max_turnover: Annotated[float | None, Key("Sum of the sizes of all trades, at most.", low=0)]


def _primitives(stated: Statement) -> Iterator[Row]:
    if stated["max_turnover"] is not None:
        yield Row("max_turnover", Distance.plain(stated["holdings"]), high=stated["max_turnover"])


def _conflicts(problem: Problem) -> Iterator[str]:
    row = problem.row("max_turnover")
    if row is not None and isinstance(row.total, Distance):
        sizes = np.sort(np.abs(row.total.origin))
        most_held = problem.count_range[1]
        sold = float(sizes[: problem.size - most_held].sum())
        needed = sold + max(budget_of(problem).low - (sizes.sum() - sold), 0)
        if needed > row.high + MARGIN:
            yield (
                f"Investing the budget in at most {most_held} assets takes a turnover of at least {needed:.6g} "
                f"from the holdings, above the max_turnover of {row.high:.6g}."
            )


RULE = Rule("Trading", _primitives, conflicts=_conflicts)

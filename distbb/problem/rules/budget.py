"""Σx = net_exposure, or Σ|x| under a gross budget. With cash the sum may be less, or more by what may be borrowed.

Under max_cash it may fall short by that much, and the costs are paid from what is left.
"""

from collections.abc import Iterator
from math import inf
from typing import Annotated, Literal

from typing_extensions import TypedDict

from distbb.errors import UnsupportedError
from distbb.problem.arrays import np
from distbb.problem.primitives import Distance, Row, Total, Weighted
from distbb.problem.rule import MARGIN, Key, Problem, Rule, Statement, Values

_CASH_FOR_LOTS = 0.01  # whole lots hardly ever add up to the budget


def has_cash(values: Values) -> bool:
    """Whether capital may be lent at the risk-free rate."""
    return values["risk_free_rate"] is not None and values["objective"] != "max-sharpe"


_NO_CASH = "without cash, which needs risk_free_rate and an objective other than max-sharpe"


class BudgetKeys(TypedDict, total=False):
    """How much of the capital is invested."""

    budget: Annotated[
        Literal["net", "gross"] | None, Key("net: the weights sum to net_exposure. gross: their sizes do.")
    ]
    net_exposure: Annotated[float | None, Key("What the weights sum to. 0 is dollar neutral.", 1.0)]
    max_cash: Annotated[
        float | None,
        Key("The weights may fall short by this much, and costs are paid from it. With lot_size: 0.01.", low=0),
    ]
    risk_free_rate: Annotated[
        float | None, Key("Allows cash at this rate per period. With max-sharpe, only the hurdle.")
    ]
    max_borrow: Annotated[
        float | None,
        Key(
            "Cash that may be borrowed, as a share of capital.",
            0.0,
            low=0,
            idle=(_NO_CASH, lambda values: not has_cash(values)),
        ),
    ]


def gross_exposure(stated: Statement) -> Total:
    """Σ|x|, which without shorts is the simpler Σx."""
    size = len(stated.names)
    return Distance.plain(np.zeros(size)) if stated["max_short"].any() else Weighted(np.ones(size))


def budget_of(problem: Problem) -> Row:
    """The row on the sum of the weights, which every problem has."""
    return next(row for row in problem.rows if row.name == "budget")


def _primitives(stated: Statement) -> Iterator[Row]:
    invested = gross_exposure(stated) if stated["budget"] == "gross" else Weighted(np.ones(len(stated.names)))
    exposure = stated["net_exposure"]
    cash = stated["max_cash"]
    is_lent = has_cash(stated.values)
    has_lots = stated["lot_size"].any()
    if cash is None and has_lots and not is_lent:
        cash = _CASH_FOR_LOTS
    if (cash is not None or has_lots) and stated["objective"] == "revision":
        key = "lot_size" if has_lots else "max_cash"
        raise UnsupportedError(f"The objective revision is not supported with {key}: use utility, and max_cash.")
    if cash is not None:
        low = exposure - cash
    elif is_lent:
        low = -inf
    else:
        low = exposure
    high = exposure + is_lent * stated["max_borrow"]
    yield Row("budget", invested, low, high, f"budget = {stated['budget']}")
    if cash is not None:
        yield Row("costs from cash", invested, high=high, key="max_cash", pays_costs=True)


def _conflicts(problem: Problem) -> Iterator[str]:
    budget = budget_of(problem)
    long = problem.long
    short = problem.short
    least_held, most_held = problem.count_range
    is_gross = isinstance(budget.total, Distance)
    most = np.cumsum(np.sort(np.maximum(long.cap, short.cap * is_gross))[::-1][:most_held])
    if most.max(initial=0) < budget.low - MARGIN:
        yield (
            f"{most_held} assets at max_weight add up to {most.max(initial=0):.6g}, short of the budget of "
            f"{budget.low:.6g}: raise max_weight or max_assets."
        )
    if problem.has_shorts and not is_gross:
        return
    least = np.cumsum(np.sort(np.minimum(*(np.where(cap > 0, floor, inf) for floor, cap in (long, short)))))
    fewest = max(least_held, int(np.searchsorted(most, budget.low - MARGIN)) + 1 if budget.low > 0 else 0)
    if 0 < fewest <= problem.size and inf > least[fewest - 1] > budget.high + MARGIN:
        cause = "min_assets asks for" if fewest == least_held else "max_weight makes the budget take"
        yield (
            f"{cause} at least {fewest} assets, which at min_weight add up to {least[fewest - 1]:.6g}, "
            f"above the budget of {budget.high:.6g}: lower min_weight."
        )


RULE = Rule("Limits", _primitives, conflicts=_conflicts)

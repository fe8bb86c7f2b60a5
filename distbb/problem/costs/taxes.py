"""The tax on what sales realise, a budget for gains, and the rule against wash sales."""

import datetime
from collections.abc import Iterator
from math import inf
from typing import Annotated, Any, Literal

from typing_extensions import TypedDict

from distbb.errors import InputError
from distbb.problem.arrays import np
from distbb.problem.checking import violations
from distbb.problem.key import Source
from distbb.problem.least_gain import least_gain
from distbb.problem.primitives import Cells, Cost, Domain, Gauge, Row, Shown
from distbb.problem.rule import Key, Problem, Rule, Statement, Values
from distbb.problem.tax_lots import SaleQueue, is_recent, sale_queue
from distbb.problem.values import quoted


def _day(key: Key, value: Any) -> str:
    try:
        day = datetime.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        day = None
    if day is None or day.year < 1600:
        raise InputError(f"{key.name} must be a date such as 2024-12-31, not {quoted(value)}.")
    return day.isoformat()


class TaxKeys(TypedDict, total=False):
    """With any of these keys, `holdings` has a row for each tax lot."""

    as_of: Annotated[
        datetime.date | str | None, Key("The day of the trades. Default: the last date of the prices.", parse=_day)
    ]
    long_term_tax: Annotated[
        float | None,
        Key("Tax rate on the gain of a lot held for over a year. A loss earns it back.", 0.0, low=0, high=1),
    ]
    short_term_tax: Annotated[float | None, Key("Tax rate on the gain of any other lot.", 0.0, low=0, high=1)]
    lot_order: Annotated[Literal["least-tax", "hifo", "fifo", "lifo"] | None, Key("Which lots a sale takes first.")]
    max_gain: Annotated[float | None, Key("Net realised gain, in money, at most.")]
    wash_days: Annotated[int | None, Key("Avoid wash sales within this many days. The US rule is 30.", 0, low=0)]
    recent_losses: Annotated[
        Source,
        Key(
            "Table of the asset and date of each recent sale at a loss.",
            table=True,
            idle=("without wash_days", lambda values: not values["wash_days"]),
        ),
    ]


def _primitives(stated: Statement) -> Iterator[Cost | Domain | Row]:
    holdings = stated["holdings"]
    yield from _barred_purchases(stated)
    if stated.lots is None:
        if (stated["max_gain"] or 0) < 0:
            raise InputError("A max_gain below 0 asks for a loss, but holdings has no tax lots to sell.")
        return
    queue = sale_queue(stated)
    yield from _limits_on_sales(stated, queue)
    if queue.tax_rates.any():
        yield Cost("tax", queue.total(holdings, queue.tax_rates), "tax")
    if stated["max_gain"] is not None:
        capital = stated["capital"]
        gains = queue.total(holdings, queue.gain_rates)
        yield Row("max_gain", gains, high=stated["max_gain"] / capital, shown=Shown("number", capital))


def _barred_purchases(stated: Statement) -> Iterator[Domain]:
    """The statement's `recent_losses` are pairs of an asset's place and the day of its sale."""
    most = np.full(len(stated.names), inf)
    for asset, day in stated["recent_losses"] or ():
        if is_recent(stated, day):
            most[asset] = 0.0
    if (most < inf).any():
        holdings = stated["holdings"]
        yield Domain("recent_losses", Cells.around(holdings, (-inf, most)), Gauge(most, False, 1, holdings))


def _limits_on_sales(stated: Statement, queue: SaleQueue) -> Iterator[Domain]:
    """Only lots are sold, and not those whose sale would be a wash sale."""
    assert stated.lots is not None
    holdings = stated["holdings"]
    size = len(holdings)
    if stated["max_short"].any():
        yield Domain("tax lots", Cells.of((0.0, inf)), Gauge(np.zeros(size), direction=-1))
    has_blocked = np.bincount(queue.assets, minlength=size) < np.bincount(stated.lots.assets, minlength=size)
    if has_blocked.any():
        most = np.where(has_blocked, np.bincount(queue.assets, queue.weights, size), inf)
        yield Domain("wash_days", Cells.around(holdings, (-most, inf)), Gauge(most, False, -1, holdings))


def _doubts(values: Values) -> Iterator[str]:
    is_taxed = values["long_term_tax"] or values["short_term_tax"]
    if is_taxed and values["horizon"] is None and values["objective"] != "min-risk":
        yield "Without horizon, the return of one period pays the whole tax. Set it to the periods of holding."
    if is_taxed and values["max_short"]:
        yield "max_short has no effect in an account of tax lots, which holds no short positions."


def _conflicts(problem: Problem) -> Iterator[str]:
    gains = problem.row("max_gain")
    invested = problem.row("costs from cash") or problem.row("budget")
    if gains is None or invested is None or not violations(problem, problem.holdings):
        return
    least = least_gain(problem, gains, invested)
    if least > gains.high:
        yield (
            f"max_gain is {gains.shown(gains.high):,.2f}, but the sales that the cash and the other limits call for "
            f"realise at least {gains.shown(least):,.2f}."
        )


RULE = Rule("Taxes", _primitives, _doubts, _conflicts)

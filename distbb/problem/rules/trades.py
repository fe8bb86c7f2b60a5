"""Limits on the number of trades, and on the size of each. A trade is x - holdings."""

from collections.abc import Iterator
from math import inf
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.arrays import np
from distbb.problem.primitives import COUNT, Cells, Changes, Domain, Gauge, Row
from distbb.problem.rule import ByAsset, Key, Rule, Statement


class TradeKeys(TypedDict, total=False):
    """How many trades there are, and how large each is."""

    max_trades: Annotated[int | None, Key("Number of assets whose weight changes, at most.", low=0)]
    min_trade: Annotated[
        float | ByAsset | None, Key("A trade is zero or at least this large.", 0.0, low=0, per_asset=True)
    ]
    max_buy: Annotated[
        float | ByAsset | None, Key("Largest purchase of each asset. 0 forbids any.", low=0, per_asset=True)
    ]
    max_sell: Annotated[
        float | ByAsset | None, Key("Largest sale of each asset. 0 forbids any.", low=0, per_asset=True)
    ]


def _primitives(stated: Statement) -> Iterator[Row | Domain]:
    holdings = stated["holdings"]
    least = stated["min_trade"]
    if stated["max_trades"] is not None and stated["max_trades"] < len(holdings):
        yield Row("max_trades", Changes(holdings), high=stated["max_trades"], shown=COUNT)
    if least.any():
        is_free = least == 0  # then the middle cell is everything, and the others are empty
        start = np.where(is_free, inf, least)
        spread = np.where(is_free, inf, 0.0)
        far = np.where(is_free, -inf, inf)
        cells = Cells.around(holdings, (-far, -start), (-spread, spread), (start, far))
        yield Domain("min_trade", cells, Gauge(least, True, 0, holdings))
    for key, direction in (("max_buy", 1), ("max_sell", -1)):
        most = np.nan_to_num(stated[key], nan=inf)
        if (most < inf).any():
            cells = Cells.around(holdings, (-inf, most) if direction > 0 else (-most, inf))
            yield Domain(key, cells, Gauge(most, False, direction, holdings))


RULE = Rule("Trading", _primitives)

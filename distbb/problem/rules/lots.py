"""Each trade is a whole number of lots, or closes the position."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.common.text import listing
from distbb.errors import InputError
from distbb.problem.arrays import np
from distbb.problem.primitives import LotGrid
from distbb.problem.rule import ByAsset, Key, Rule, Statement


class LotKeys(TypedDict, total=False):
    """What turns a lot of shares into a step in weight."""

    lot_size: Annotated[
        float | ByAsset | None,
        Key("Trade whole lots of this many shares. Needs capital and prices.", 0.0, low=0, per_asset=True),
    ]
    capital: Annotated[
        float | None,
        Key("The portfolio's value in money. Default: that of holdings in shares, and cash.", low=0, strict=True),
    ]


def _primitives(stated: Statement) -> Iterator[LotGrid]:
    lots = stated["lot_size"]
    if not lots.any():
        return
    if stated["capital"] is None:
        raise InputError("lot_size needs capital, the portfolio's value in money. Set it, or give holdings in shares.")
    prices = stated.numbers.get("price", np.full(len(lots), np.nan))
    unpriced = np.flatnonzero((lots > 0) & ~(prices > 0))
    if unpriced.size:
        raise InputError(
            f"lot_size needs a price for {listing([stated.names[asset] for asset in unpriced])}. "
            "Add a column price to asset_table, or give a history of prices."
        )
    steps = np.where(lots > 0, lots * prices / stated["capital"], 0.0)
    yield LotGrid("lot_size", stated["holdings"], steps)


RULE = Rule("Trading", _primitives)

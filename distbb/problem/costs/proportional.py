"""Σ buy_cost·max(x - holdings, 0) + sell_cost·max(holdings - x, 0)."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.primitives import Cost, Distance
from distbb.problem.rule import ByAsset, Key, Rule, Statement


class ProportionalCostKeys(TypedDict, total=False):
    """Costs in proportion to each trade."""

    buy_cost: Annotated[
        float | ByAsset | None, Key("Cost of buying, as a share of the trade.", 0.0, low=0, high=1, per_asset=True)
    ]
    sell_cost: Annotated[
        float | ByAsset | None, Key("Cost of selling, as a share of the trade.", 0.0, low=0, high=1, per_asset=True)
    ]


def _primitives(stated: Statement) -> Iterator[Cost]:
    if stated["buy_cost"].any() or stated["sell_cost"].any():
        yield Cost("buy_cost and sell_cost", Distance(stated["holdings"], stated["buy_cost"], stated["sell_cost"]))


RULE = Rule("Trading", _primitives)

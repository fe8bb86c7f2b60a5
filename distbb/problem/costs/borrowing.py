"""Σ borrow_cost·max(-x, 0), in every period."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.arrays import np
from distbb.problem.primitives import Cost, Distance
from distbb.problem.rule import ByAsset, Key, Rule, Statement


class BorrowingKeys(TypedDict, total=False):
    """The fee for the shares that a short position borrows."""

    borrow_cost: Annotated[
        float | ByAsset | None,
        Key("Cost per period of a short position, as a share of it.", 0.0, low=0, high=1, per_asset=True),
    ]


def _primitives(stated: Statement) -> Iterator[Cost]:
    rates = stated["borrow_cost"] * (stated["max_short"] > 0)
    if rates.any():
        zeros = np.zeros(len(rates))
        yield Cost("borrow_cost", Distance(zeros, zeros, rates), "borrowing")


RULE = Rule("Trading", _primitives)

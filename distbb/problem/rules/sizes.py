"""A position is zero, or its size lies between the least and the greatest of its side."""

from collections.abc import Iterator
from math import inf
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.primitives import Cells, Domain, Gauge
from distbb.problem.rule import ByAsset, Key, Rule, Statement, Values


class SizeKeys(TypedDict, total=False):
    """The buy-in threshold and the cap of each side."""

    min_weight: Annotated[
        float | ByAsset | None,
        Key(
            "Smallest long position. It forces no asset in: see required.",
            0.0,
            low=0,
            per_asset=True,
            at_most=("max_weight",),
        ),
    ]
    max_weight: Annotated[float | ByAsset | None, Key("Largest long position.", 1.0, low=0, per_asset=True)]
    min_short: Annotated[
        float | ByAsset | None,
        Key("Size of the smallest short position.", 0.0, low=0, per_asset=True, at_most=("max_short",)),
    ]
    max_short: Annotated[
        float | ByAsset | None,
        Key("Size of the largest short position, each. max_leverage limits their total.", 0.0, low=0, per_asset=True),
    ]


def _primitives(stated: Statement) -> Iterator[Domain]:
    least, most, least_short, most_short = (stated[key] for key in SizeKeys.__annotations__)
    if least.any():
        yield Domain("min_weight", Cells.of((-inf, 0), (least, inf)), Gauge(least, is_floor=True))
    yield Domain("max_weight", Cells.of((-inf, most)), Gauge(most) if (most != 1).any() or most_short.any() else None)
    if least_short.any():
        yield Domain("min_short", Cells.of((-inf, -least_short), (0, inf)), Gauge(least_short, True, direction=-1))
    yield Domain(
        "max_short", Cells.of((-most_short, inf)), Gauge(most_short, direction=-1) if most_short.any() else None
    )


def _doubts(values: Values) -> Iterator[str]:
    if values["max_weight"] > 1 and not (values["max_short"] or values["max_borrow"] or values["net_exposure"] > 1):
        yield f"max_weight ({values['max_weight']:g}) limits nothing. Weights are fractions: write 5% as 0.05."


RULE = Rule("Limits", _primitives, _doubts)

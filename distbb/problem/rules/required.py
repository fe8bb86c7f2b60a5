"""Assets that must be held, long or short."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Annotated

from typing_extensions import TypedDict

from distbb.common.names import Names
from distbb.common.text import listing
from distbb.errors import InputError
from distbb.problem.arrays import np
from distbb.problem.primitives import Cells, Domain, Gauge
from distbb.problem.rule import Key, Rule, Statement
from distbb.problem.tolerances import TOLERANCE
from distbb.problem.values import checked_names

_SMALLEST = 2 * TOLERANCE  # with a smaller floor, a weight of zero would count as within it


class RequiredKeys(TypedDict, total=False):
    """The assets that may not be left out."""

    required: Annotated[
        str | Sequence[str] | None,
        Key("Assets that must be held. A column of asset_table may add more.", many=True, parse=checked_names),
    ]


def _primitives(stated: Statement) -> Iterator[Domain]:
    if not stated["required"]:
        return
    names = Names(stated.names)
    is_required = np.zeros(len(stated.names), bool)
    for entry in stated["required"]:
        for name in [entry] if names.find(entry) is not None else map(str.strip, entry.split(",")):
            asset = names.find(name)
            if asset is None:
                raise InputError(f"required: the data has no asset {name!r}, or it was left out.")
            is_required[asset] = True
    for least, most in (("min_weight", "max_weight"), ("min_short", "max_short")):
        specks = np.flatnonzero(is_required & (stated[least] == 0) & (stated[most] > 0))
        if specks.size:
            raise InputError(
                f"required needs {least} > 0 for {listing([stated.names[asset] for asset in specks])}: otherwise a "
                f"position of any tiny size would do. Set {least}, for example to 0.01."
            )
    short = np.maximum(stated["min_short"], _SMALLEST)
    long = np.maximum(stated["min_weight"], _SMALLEST)
    free_below = np.where(is_required, -short, inf)  # for the others, the first cell is everything and the second empty
    cells = Cells.of((-inf, free_below), (np.where(is_required, long, inf), np.where(is_required, inf, -inf)))
    yield Domain("required", cells, Gauge(is_required * stated["min_weight"], is_floor=True))


RULE = Rule("Limits", _primitives)

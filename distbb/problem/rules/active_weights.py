"""|x - benchmark| ≤ max_active_weight for every asset, held or not."""

from collections.abc import Iterator
from math import inf
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.arrays import np
from distbb.problem.primitives import Cells, Domain, Gauge
from distbb.problem.rule import ByAsset, Key, Rule, Statement


class ActiveWeightKeys(TypedDict, total=False):
    """A band around each of the benchmark's weights."""

    max_active_weight: Annotated[
        float | ByAsset | None, Key("Distance of each weight from the benchmark's, at most.", low=0, per_asset=True)
    ]


def _primitives(stated: Statement) -> Iterator[Domain]:
    band = np.nan_to_num(stated["max_active_weight"], nan=inf)
    if not (band < inf).any():
        return
    for weights in stated.benchmark_weights("max_active_weight"):
        yield Domain("max_active_weight", Cells.around(weights, (-band, band)), Gauge(band, False, 0, weights))


RULE = Rule("Limits", _primitives)

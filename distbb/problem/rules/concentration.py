"""The positions above large_position sum to at most max_large_total, as in the 5/10/40 rule of UCITS."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.errors import InputError
from distbb.problem.primitives import LargeWeights, Row
from distbb.problem.rule import Key, Rule, Statement


class ConcentrationKeys(TypedDict, total=False):
    """What makes a position large, and how much such positions may weigh."""

    large_position: Annotated[
        float | None, Key("Long positions above this count towards max_large_total.", low=0, high=1)
    ]
    max_large_total: Annotated[float | None, Key("Sum of the large positions, at most. UCITS has 0.4.", low=0)]


def _primitives(stated: Statement) -> Iterator[Row]:
    threshold = stated["large_position"]
    most = stated["max_large_total"]
    if (threshold is None) != (most is None):
        raise InputError(
            "large_position and max_large_total go together. 5/10/40 is 0.05 and 0.4, with max_weight 0.1."
        )
    if most is not None:
        yield Row("max_large_total", LargeWeights(threshold), high=most)


RULE = Rule("Limits", _primitives)

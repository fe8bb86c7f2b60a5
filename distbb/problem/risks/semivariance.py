"""Semivariance: the mean squared shortfall of the return below downside_target."""

from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.key import Key
from distbb.problem.primitives import SquaredShortfall
from distbb.problem.risks.measure import Measure, scenarios


class SemivarianceKeys(TypedDict, total=False):
    """The return below which a period counts as a shortfall."""

    downside_target: Annotated[
        float | None, Key("Semivariance counts shortfall below this. Default: the return asked for.")
    ]


MEASURE = Measure(
    lambda stated, market: SquaredShortfall(*scenarios(stated, market), stated["downside_target"] or 0.0),
    reads=("downside_target",),
)

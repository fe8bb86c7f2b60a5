"""Conditional value at risk: the mean of the worst 1 - confidence share of the losses."""

from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.key import Key
from distbb.problem.primitives import Shortfall
from distbb.problem.risks.measure import Measure, scenarios


class CvarKeys(TypedDict, total=False):
    """How far into the tail a CVaR or a conditional drawdown looks."""

    confidence: Annotated[float | None, Key("Confidence level of CVaR and CDaR.", 0.95, low=0, high=1, strict=True)]


MEASURE = Measure(
    lambda stated, market: Shortfall(*scenarios(stated, market), 1 / (1 - stated["confidence"]), is_centred=False),
    reads=("confidence",),
    may_be_negative=True,
)

"""Variance: (x - benchmark)'Q(x - benchmark) + ridge·x'x."""

from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.key import Key
from distbb.problem.primitives import Quadratic
from distbb.problem.risks.measure import Measure


class VarianceKeys(TypedDict, total=False):
    """The keys that only the variance reads."""

    ridge: Annotated[float | None, Key("Adds ridge times the sum of squared weights to the variance.", 0.0, low=0)]


MEASURE = Measure(
    lambda stated, market: Quadratic(market.benchmark, market.covariances, stated["ridge"]),
    reads=("ridge", "covariance", "risk_scenarios"),
)

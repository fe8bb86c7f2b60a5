"""The records in which a result explains itself."""

from typing_extensions import TypedDict

from distbb.problem.levels import Limit


class ExplainedLimit(Limit, total=False):
    """A limit as a finished solve gives it. The points of a frontier and older results have none of these fields."""

    before: float | None  # the level of the holdings
    price: float | None  # the objective's gain for each unit of loosening, with the choice of assets kept
    loosen: str | None  # the end that the price is for: min or max


class Before(TypedDict):
    """The figures of the holdings, if nothing were traded."""

    objective: float | None
    risk: float | None
    expected_return: float | None
    yearly: dict[str, float]
    assets: int
    deferred_tax: float | None  # in money: the tax if every lot were sold

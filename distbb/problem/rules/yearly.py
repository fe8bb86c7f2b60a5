"""min_return, and a cap on the variance, in yearly units. Means and variances grow in proportion to time."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.errors import InputError
from distbb.problem.primitives import ReturnLimit, RiskCap, Shown
from distbb.problem.rule import Key, Rule, Statement, Values
from distbb.problem.rules.risk_cap import further_cap


class YearlyKeys(TypedDict, total=False):
    """The length of a year, and the limits that are stated in years."""

    periods_per_year: Annotated[
        float | None, Key("For yearly figures. Default: read from the dates, if they are regular.", low=0, strict=True)
    ]
    min_yearly_return: Annotated[float | None, Key("Net return a year, at least; over the benchmark, if there is one.")]
    max_yearly_volatility: Annotated[
        float | None, Key("Yearly volatility, at most; with a benchmark, the tracking error.", low=0)
    ]


def _periods(stated: Statement, key: str) -> float:
    if stated["periods_per_year"] is None:
        raise InputError(f"{key} needs periods_per_year, since the data has no regular dates. Days are 252, weeks 52.")
    return stated["periods_per_year"]


def _primitives(stated: Statement) -> Iterator[ReturnLimit | RiskCap]:
    least = stated["min_yearly_return"]
    if least is not None:
        periods = _periods(stated, "min_yearly_return")
        horizon = None if stated["objective"] == "revision" else stated["horizon"] or periods
        yield ReturnLimit("min_yearly_return", least / periods, shown=Shown("share", periods), horizon=horizon)
    most = stated["max_yearly_volatility"]
    if most is not None:
        periods = _periods(stated, "max_yearly_volatility")
        shown = Shown("share", periods, 0.5)
        yield further_cap(stated, -1, "max_yearly_volatility", most**2 / periods, shown, risk="variance")


def _doubts(values: Values) -> Iterator[str]:
    if values["objective"] == "revision" and values["min_yearly_return"] is not None and values["horizon"] is None:
        yield "Under revision, min_yearly_return charges the costs in every period unless you set horizon."
    for key in ("min_yearly_return", "max_yearly_volatility"):
        if (values[key] or 0) > 1:
            yield f"{key} is {values[key]:.0%}. It is a fraction: write 8% as 0.08."


RULE = Rule("Limits", _primitives, _doubts)

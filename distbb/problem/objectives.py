"""The objectives by name."""

from collections.abc import Callable
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.key import Key, Values
from distbb.problem.primitives import MinCost, Objective, Ratio, Risk, SelfFinanced, TradeOff

OBJECTIVES: dict[str, Callable[[str, Values, Risk], Objective]] = {
    "min-risk": lambda name, values, risk: TradeOff(name, return_weight=0.0),
    "max-return": lambda name, values, risk: TradeOff(name, risk_weight=0.0),
    "utility": lambda name, values, risk: TradeOff(name, values["risk_aversion"]),
    "max-sharpe": lambda name, values, risk: Ratio(name, values["risk_free_rate"] or 0.0, risk.degree),
    "revision": lambda name, values, risk: SelfFinanced(name, values["risk_aversion"]),
    "min-cost": lambda name, values, risk: MinCost(name, values["risk_aversion"]),
}
_NO_UTILITY = (
    "unless objective is utility, min-cost or revision",
    lambda values: values["objective"] not in ("utility", "min-cost", "revision"),
)


class ObjectiveKeys(TypedDict, total=False):
    """What is to be minimised or maximised."""

    objective: Annotated[str | None, Key("What to optimise.", choices=tuple(OBJECTIVES))]
    risk_aversion: Annotated[
        float | None,
        Key("Weight of risk in the utility, min-cost and revision objectives.", 1.0, low=0, idle=_NO_UTILITY),
    ]
    horizon: Annotated[
        float | None,
        Key(
            "Periods over which one-off costs and tax are spread. Default: 1, or a year in yearly figures.",
            low=0,
            strict=True,
        ),
    ]

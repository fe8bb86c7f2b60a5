"""The objectives by name."""

from collections.abc import Callable
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.key import Key, Values
from distbb.problem.primitives import Objective, Ratio, SelfFinanced, TradeOff

OBJECTIVES: dict[str, Callable[[str, Values], Objective]] = {
    "min-risk": lambda name, values: TradeOff(name, return_weight=0.0),
    "max-return": lambda name, values: TradeOff(name, risk_weight=0.0),
    "utility": lambda name, values: TradeOff(name, values["risk_aversion"]),
    "max-sharpe": lambda name, values: Ratio(name, values["risk_free_rate"] or 0.0),
    "revision": lambda name, values: SelfFinanced(name, values["risk_aversion"]),
}
_NO_UTILITY = (
    "unless objective is utility or revision",
    lambda values: values["objective"] not in ("utility", "revision"),
)


class ObjectiveKeys(TypedDict, total=False):
    """What is to be minimised or maximised."""

    objective: Annotated[str | None, Key("What to optimise.", choices=tuple(OBJECTIVES))]
    risk_aversion: Annotated[
        float | None, Key("Weight of risk in the utility and revision objectives.", 1.0, low=0, idle=_NO_UTILITY)
    ]

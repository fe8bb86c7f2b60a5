"""Caps on risk: max_risk on the problem's own, and risk_limits on any."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from typing_extensions import TypedDict

from distbb.errors import InputError
from distbb.problem.primitives import RiskCap, Shown
from distbb.problem.risks import RISKS, measured_risk
from distbb.problem.rule import Key, Rule, Statement, Values

CONFIDENCE = 0.95
_FIELDS = {
    "risk": Key(choices=tuple(RISKS)),
    "max": Key(type=float),
    "active": Key(type=bool),
    "benchmark": Key(table=True, is_benchmark=True),
    "confidence": Key(type=float, low=0, high=1, strict=True),
}


def _check(title: str, limit: Values) -> None:
    if not {"risk", "max"} <= limit.keys():
        raise InputError(f'{title} needs both risk and max, such as risk = "cvar" and max = 0.02.')
    if limit.get("active") and "benchmark" in limit:
        raise InputError(f"{title} has both active, which is the problem's benchmark, and a benchmark. Drop one.")
    if "confidence" in limit and "confidence" not in RISKS[limit["risk"]].reads:
        raise InputError(f"{title}: {limit['risk']} takes no confidence. Drop it.")
    _refuse_negative(f"{title}: max", limit["max"], limit["risk"])


class RiskCapKeys(TypedDict, total=False):
    """Limits on risk per period."""

    max_risk: Annotated[float | None, Key("Risk per period, at most.")]
    risk_limits: Annotated[
        Sequence[Mapping[str, Any]] | None,
        Key(
            "Caps on any risks, such as '{risk = \"cvar\", max = 0.02}'.",
            many=True,
            entries=_FIELDS,
            check_entry=_check,
        ),
    ]


def _refuse_negative(key: str, cap: float, risk: str) -> None:
    if cap < 0 and not RISKS[risk].may_be_negative:
        raise InputError(f"{key} must be at least 0, since {risk} is never negative.")


def further_cap(stated: Statement, number: int, name: str, high: float, shown: Shown, **values: Any) -> RiskCap:
    """A cap on the risk that `values` name, in the markets that the statement holds at this place."""
    markets = stated.limit_markets[number]
    risk = measured_risk(replace(stated, markets=markets, values=stated.values | values)) if markets else None
    return RiskCap(name, high, risk, shown)


def _primitives(stated: Statement) -> Iterator[RiskCap]:
    if stated["max_risk"] is not None:
        _refuse_negative("max_risk", stated["max_risk"], stated["risk"])
        yield RiskCap("max_risk", stated["max_risk"])
    for number, limit in enumerate(stated["risk_limits"] or ()):
        is_relative = limit.get("active") or "benchmark" in limit
        name = f"risk limit {number + 1} ({'active ' if is_relative else ''}{limit['risk']})"
        measure = {"risk": limit["risk"], "confidence": limit.get("confidence", CONFIDENCE)}
        yield further_cap(stated, number, name, limit["max"], Shown("number"), **measure)


RULE = Rule("Limits", _primitives)

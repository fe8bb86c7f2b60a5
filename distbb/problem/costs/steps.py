"""A trade pays the fee of the first step that covers it. No trade pays nothing, and none may pass the last step."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any

from typing_extensions import TypedDict

from distbb.errors import InputError
from distbb.problem.arrays import np
from distbb.problem.primitives import Cost, Steps
from distbb.problem.rule import Key, Rule, Statement
from distbb.problem.values import checked_number, inline_toml, quoted


def _parse(key: Key, value: Any) -> tuple[tuple[float, float], ...]:
    rows = inline_toml(key, value)
    up_to = Key(name="step_costs: up_to", type=float, low=0, strict=True)
    fee = Key(name="step_costs: fee", type=float, low=0)
    try:
        pairs = [(size, price) for size, price in rows]
    except (TypeError, ValueError):
        raise InputError(f"step_costs must be a list of [up_to, fee] pairs, not {quoted(value)}.") from None
    steps = tuple((checked_number(up_to, size), checked_number(fee, price)) for size, price in pairs)
    if any(low >= high for (low, _), (high, _) in pairwise(steps)):
        raise InputError("step_costs must be listed by rising up_to, with no size twice.")
    return steps


class StepCostKeys(TypedDict, total=False):
    """Fees that jump with the size of a trade."""

    step_costs: Annotated[
        Sequence[Sequence[float]] | None,
        Key("Fees by trade size, in the money of capital, such as '[[2, 0.02], [4, 0.04]]'.", parse=_parse),
    ]


def _primitives(stated: Statement) -> Iterator[Cost]:
    if stated["step_costs"]:
        ends, fees = np.array(stated["step_costs"]).T / (stated["capital"] or 1.0)
        yield Cost("step_costs", Steps(stated["holdings"], ends, fees), "fees")


RULE = Rule("Trading", _primitives)

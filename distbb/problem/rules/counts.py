"""Limits on the number of positions, long or short."""

from collections.abc import Iterator
from math import inf
from typing import Annotated

from typing_extensions import TypedDict

from distbb.common.text import listing
from distbb.errors import InputError
from distbb.problem.arrays import Mask, np
from distbb.problem.primitives import COUNT, Count, Row
from distbb.problem.rule import Key, Problem, Rule, Statement, Values

_BESIDE_ASSETS = "beside assets", lambda values: values["assets"] is not None


class CountKeys(TypedDict, total=False):
    """How many positions the portfolio holds."""

    assets: Annotated[
        int | None,
        Key("Number of positions, exactly.", low=1, at_most=("max_assets",), replaces=("min_assets", "max_assets")),
    ]
    min_assets: Annotated[
        int | None,
        Key(
            "Number of positions, at least.",
            low=0,
            at_most=("max_assets", "assets"),
            replaces=("assets",),
            idle=_BESIDE_ASSETS,
        ),
    ]
    max_assets: Annotated[
        int | None, Key("Number of positions, at most.", low=1, replaces=("assets",), idle=_BESIDE_ASSETS)
    ]


def count_rows(stated: Statement, name: str, members: Mask, limits: Values, prefix: str = "") -> Iterator[Row]:
    """The row for `assets`, `min_assets` and `max_assets` in `limits`, unless they limit nothing.

    A lower limit needs thresholds: otherwise a position too small to see would count, and no optimum would exist.
    """
    exact = limits.get("assets")
    least = exact or limits.get("min_assets") or 0
    most = exact or limits.get("max_assets")
    if exact:
        key = prefix + "assets"
    elif least:
        key = prefix + "min_assets"
    else:
        key = prefix + "max_assets"
    for low, high in (("min_weight", "max_weight"), ("min_short", "max_short")):
        specks = np.flatnonzero(members & (stated[low] == 0) & (stated[high] > 0))
        if least and specks.size:
            whose = "" if len(specks) == members.sum() else f" for {listing([stated.names[i] for i in specks])}"
            raise InputError(
                f"{key} is a lower limit on the count, which needs {low} > 0{whose}: otherwise a position of "
                f"any tiny size would count. Set {low}, for example to 0.01, or limit only max_assets."
            )
    most = len(members) if most is None else min(most, len(members))
    if least or most < members.sum():
        yield Row(name, Count(members), least or -inf, most, key, COUNT)


def _primitives(stated: Statement) -> Iterator[Row]:
    return count_rows(stated, "assets", np.ones(len(stated.names), bool), stated.values)


def _conflicts(problem: Problem) -> Iterator[str]:
    least, most = problem.count_range
    holdable = min(int(np.count_nonzero(problem.long.cap + problem.short.cap)), most)
    if least > holdable:
        yield f"At least {least} assets are asked for, but only {holdable} can be held."


RULE = Rule("Limits", _primitives, conflicts=_conflicts)

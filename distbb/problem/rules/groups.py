"""Limits on the net weight and the number of positions of each group that the asset table names."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Annotated, Any

from typing_extensions import TypedDict

from distbb.common.names import Names
from distbb.common.text import listing, suggestion
from distbb.errors import InputError
from distbb.problem.arrays import np
from distbb.problem.primitives import Count, Row, Weighted
from distbb.problem.rule import MARGIN, Key, Problem, Rule, Statement, Values
from distbb.problem.rules.budget import budget_of
from distbb.problem.rules.counts import count_rows
from distbb.problem.values import checked_number, inline_toml

_LIMITS = {"min_weight": float, "max_weight": float, "min_assets": int, "max_assets": int}


def _parse(key: Key, value: Any) -> dict[str, dict[str, float]]:
    groups = inline_toml(key, value)
    if not isinstance(groups, Mapping) or not all(isinstance(limits, Mapping) for limits in groups.values()):
        raise InputError("groups must give each group its limits: a line [groups.Tech], then max_weight = 0.3.")
    return {str(name): _checked_limits(str(name), limits) for name, limits in groups.items()}


def _checked_limits(group: str, given: Values) -> dict[str, float]:
    limits = {}
    for name, value in given.items():
        if name not in _LIMITS:
            raise InputError(
                f"groups.{group} has the unknown key {name!r}.{suggestion(str(name), _LIMITS)} A group takes "
                f"{', '.join(_LIMITS)}; in a problem file, other keys go above the first [groups] line."
            )
        key = Key(name=f"groups.{group}.{name}", type=_LIMITS[name], low=0 if _LIMITS[name] is int else -inf)
        limits[name] = checked_number(key, value)
    for low, high in (("min_weight", "max_weight"), ("min_assets", "max_assets")):
        if limits.get(low, -inf) > limits.get(high, inf):
            raise InputError(f"groups.{group}: {low} ({limits[low]:g}) is above {high} ({limits[high]:g}). Lower it.")
    return limits


class GroupKeys(TypedDict, total=False):
    """Limits on the groups of the asset table's column `group`."""

    groups: Annotated[
        Mapping[str, Mapping[str, float]] | None,
        Key("Limits by group, such as '{Tech = {max_weight = 0.3}}'.", parse=_parse),
    ]


def _primitives(stated: Statement) -> Iterator[Row]:
    groups = stated["groups"]
    if not groups:
        return
    if "group" not in stated.columns:
        raise InputError("groups needs an asset_table with a column named group. Add one.")
    places = np.array(list(map(Names(list(groups)).find, stated.columns["group"])))
    for place, (name, limits) in enumerate(groups.items()):
        members = places == place
        if not members.any():
            known = sorted(set(stated.columns["group"]) - {""})
            hint = suggestion(name, known) or f" Its groups are {listing(known, 12)}."
            raise InputError(f"groups.{name}: asset_table puts no asset of the data in that group.{hint}")
        yield from count_rows(stated, f"group {name}", members, limits, f"groups.{name}.")
        ends = (limits.get("min_weight", -inf), limits.get("max_weight", inf))
        if ends != (-inf, inf):
            yield Row(f"group {name}", Weighted(1.0 * members), *ends, f"groups.{name}")


def _conflicts(problem: Problem) -> Iterator[str]:
    rows = [row for row in problem.rows if row.key.startswith("groups.")]
    caps = problem.long.cap
    most_held = problem.count_range[1]
    budget = budget_of(problem)
    reaches = {}
    counts = {}
    floor = 0.0
    needed = 0
    is_grouped = np.zeros(problem.size, bool)
    for name, total, low, high, *_ in rows:  # a group's count comes before its weight
        assert isinstance(total, Count | Weighted)
        members = total.members if isinstance(total, Count) else total.coefficients != 0
        title = name[0].upper() + name[1:]
        if isinstance(total, Count):
            counts[name] = int(min(high, most_held, members.sum()))
            needed += int(max(low, 0))
            if low > counts[name]:
                yield f"{title} has a min_assets of {low}, but can hold only {counts[name]}."
        reaches[name] = most = float(np.sort(caps[members])[::-1][: counts.get(name, most_held)].sum())
        if isinstance(total, Weighted):
            reaches[name] = min(most, high)
            floor += max(low, 0)
            if low > most + MARGIN:
                yield f"{title} has a min_weight of {low:.6g}, but can reach only {most:.6g}."
        is_grouped |= members
    if needed > most_held:
        yield f"The groups' min_assets add up to {needed}, above the max_assets of {most_held}."
    if rows and not problem.has_shorts:
        if floor > budget.high + MARGIN:
            yield f"The groups' min_weight add up to {floor:.6g}, above the budget of {budget.high:.6g}."
        reach = sum(reaches.values()) + caps[~is_grouped].sum()
        if reach < budget.low - MARGIN:
            yield f"The groups' limits allow weights of only {reach:.6g}, short of the budget of {budget.low:.6g}."


RULE = Rule("Limits", _primitives, conflicts=_conflicts)

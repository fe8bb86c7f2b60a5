"""Limits on a weighted sum of the weights, or on the weight and the count of each class of a classification."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Annotated, Any

from typing_extensions import TypedDict

from distbb.common.names import Names, folded
from distbb.common.text import listing, suggestion
from distbb.errors import InputError
from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import Row, Shown, SoftRow, Weighted
from distbb.problem.rule import Key, Rule, Statement, Values
from distbb.problem.rules.counts import count_rows
from distbb.problem.values import checked_names

_FIELDS = {
    "by": Key(),
    "of": Key(),
    "only": Key(parse=checked_names),
    "active": Key(type=bool),
    "min": Key(type=float),
    "max": Key(type=float),
    "min_assets": Key(type=int, low=0),
    "max_assets": Key(type=int, low=0),
    "penalty": Key(type=float, low=0),
}


def _check(title: str, limit: Values) -> None:
    if ("by" in limit) == ("of" in limit):
        raise InputError(f'{title} needs either by, such as by = "sector", or of, such as of = "beta".')
    if "only" in limit and not (limit["only"] and "by" in limit):
        raise InputError(f"{title}: only lists some values of the column that by names.")
    if not limit.keys() & {"min", "max", "min_assets", "max_assets"}:
        raise InputError(f"{title} limits nothing. Give it min, max, min_assets or max_assets.")
    if "penalty" in limit and not limit.keys() & {"min", "max"}:
        raise InputError(f"{title}: penalty is the price of passing min or max, and it has neither. Counts are strict.")
    for low, high in (("min", "max"), ("min_assets", "max_assets")):
        if limit.get(low, -inf) > limit.get(high, inf):
            raise InputError(f"{title}: {low} ({limit[low]:g}) is above {high} ({limit[high]:g}). Lower it.")


class ExposureKeys(TypedDict, total=False):
    """Limits on columns of the asset table, and on factors."""

    limits: Annotated[
        Sequence[Mapping[str, Any]] | None,
        Key(
            "Limits by class or on a weighted sum, such as '{by = \"sector\", max = 0.3}'.",
            many=True,
            entries=_FIELDS,
            check_entry=_check,
        ),
    ]


def _primitives(stated: Statement) -> Iterator[Row | SoftRow]:
    for limit in stated["limits"] or ():
        sums = _classes(stated, limit) if "by" in limit else [_weighted(stated, limit["of"])]
        for name, coefficients in sums:
            yield from count_rows(stated, name, coefficients != 0, limit, f"limits on {name}: ")
            if "min" in limit or "max" in limit:
                yield from _rows(stated, name, coefficients, limit)


def _rows(stated: Statement, name: str, coefficients: Floats, limit: Values) -> Iterator[Row | SoftRow]:
    """Scaled so that the largest coefficient is 1, whatever the column's units."""
    unit = float(np.abs(coefficients).max()) or 1.0
    low = limit.get("min", -inf) / unit
    high = limit.get("max", inf) / unit
    shown = Shown("share" if "by" in limit else "number", unit)
    constants = [0.0]
    if limit.get("active"):
        benchmarks = stated.benchmark_weights(f"The active limit on {name}")
        constants = [-float(coefficients @ benchmark) / unit for benchmark in benchmarks]
        name = f"active {name}"
    for constant in constants:
        total = Weighted(coefficients / unit, constant)
        if "penalty" in limit:
            yield SoftRow(name, total, low, high, limit["penalty"] * unit, shown)
        else:
            yield Row(name, total, low, high, shown=shown)


def _weighted(stated: Statement, column: str) -> tuple[str, Floats]:
    if column not in stated.numbers:
        raise InputError(f"limits: there is no column of numbers, and no factor, named {column!r}.")
    unknown = np.flatnonzero(np.isnan(stated.numbers[column]))
    if unknown.size:
        names = listing([stated.names[asset] for asset in unknown])
        raise InputError(f"limits: {column} has no value for {names}. Fill it in, or leave those out with exclude.")
    return column, stated.numbers[column]


def _classes(stated: Statement, limit: Values) -> Iterator[tuple[str, Floats]]:
    """Spellings that differ only in case are one class. The assets with an empty cell are a class too."""
    column = limit["by"]
    if column not in stated.columns:
        raise InputError(f"limits: asset_table has no column {column!r}.")
    spellings: dict[str, str] = {}
    cells = np.array([spellings.setdefault(folded(cell), cell) for cell in stated.columns[column]])
    known = sorted(spellings.values())
    for wanted in limit.get("only", known):
        place = Names(known).find(wanted)
        if place is None:
            hint = suggestion(wanted, known) or f" It has {listing(known, 12)}."
            raise InputError(f"limits: no asset of the data has the {column} {wanted!r}.{hint}")
        yield f"{column} {known[place] or '(empty)'}", 1.0 * (cells == known[place])


RULE = Rule("Limits", _primitives)

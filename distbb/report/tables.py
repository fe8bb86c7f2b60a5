"""Results as Arrow and pandas tables, and as a notebook shows them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from distbb.common.text import percent
from distbb.errors import DistbbError, InputError
from distbb.problem import Result
from distbb.report import summary
from distbb.report.markup import table, tag

if TYPE_CHECKING:
    import pyarrow as pa

_TEXT = "string"
_NUMBER = "float64"
_COLUMNS = {
    "weights": {"asset": _TEXT, "weight": _NUMBER},
    "orders": {"asset": _TEXT, "side": _TEXT}
    | dict.fromkeys(("weight_before", "weight_after", "shares", "price", "value"), _NUMBER),
    "limits": {"name": _TEXT, "min": _NUMBER, "max": _NUMBER, "level": _NUMBER, "binds": "bool", "unit": _TEXT},
}


def result_table(result: Result, part: str) -> "pa.Table":
    import pyarrow as pa

    if part not in _COLUMNS:
        raise InputError(f"a result has the tables {', '.join(_COLUMNS)}; not {part!r}")
    weights = [{"asset": asset, "weight": weight} for asset, weight in summary.largest_first(result.weights)]
    return pa.Table.from_pylist(
        weights if part == "weights" else list(getattr(result, part)), pa.schema(_COLUMNS[part])
    )


def rows_table(rows: Sequence[Mapping[str, Any]]) -> "pa.Table":
    import pyarrow as pa

    return pa.Table.from_pylist(list(rows))


def as_pandas(found: "pa.Table") -> Any:
    """Indexed by its first column."""
    try:
        return found.to_pandas().set_index(found.column_names[0])
    except ImportError:
        raise DistbbError("to_pandas needs pandas. Install it, or use to_arrow") from None


def result_html(result: Result) -> str:
    weights = [(name, percent(weight)) for name, weight in summary.largest_first(result.weights)]
    tables = (
        [table(("Figure", "Value"), summary.figures(result)), table(("Asset", "Weight"), weights)] if weights else []
    )
    if summary.has_own_orders(result):
        tables.append(table(*summary.orders_table(result)))
    warnings = (tag("p", f"Warning: {warning}") for warning in result.warnings)
    beside = tag("div", *tables, style="display:flex;flex-wrap:wrap;gap:2em;align-items:start")
    return tag("div", tag("p", tag("b", summary.verdict(result))), beside, *warnings)

"""Results as Arrow and pandas tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from distbb.errors import DistbbError, InputError
from distbb.problem.result.tables import largest_first

if TYPE_CHECKING:
    import pyarrow as pa

_TEXT = "string"
_NUMBER = "float64"
_COLUMNS = {
    "weights": {"asset": _TEXT, "weight": _NUMBER},
    "orders": {"asset": _TEXT, "side": _TEXT}
    | dict.fromkeys(("weight_before", "weight_after", "shares", "price", "value"), _NUMBER),
    "limits": {"name": _TEXT, "min": _NUMBER, "max": _NUMBER, "level": _NUMBER, "binds": "bool", "unit": _TEXT}
    | {"before": _NUMBER, "price": _NUMBER, "loosen": _TEXT},
    "lots": {"asset": _TEXT, "acquired": _TEXT}
    | dict.fromkeys(("basis", "shares", "price", "gain"), _NUMBER)
    | {"term": _TEXT, "tax": _NUMBER},
    "cost_parts": {"kind": _TEXT, "share": _NUMBER, "money": _NUMBER},
    "risk_shares": {"asset": _TEXT, "share": _NUMBER},
    "factor_shares": {"factor": _TEXT, "share": _NUMBER},
}


def result_table(part: str, result: Any) -> "pa.Table":
    """One part of a result, whose columns keep their types even when it is empty."""
    import pyarrow as pa

    if part not in _COLUMNS:
        raise InputError(f"a result has the tables {', '.join(_COLUMNS)}; not {part!r}")
    rows = getattr(result, part)
    if isinstance(rows, dict):
        rows = [dict(zip(_COLUMNS[part], pair, strict=True)) for pair in largest_first(rows)]
    return pa.Table.from_pylist(list(rows), pa.schema(_COLUMNS[part]))


def rows_table(rows: Sequence[Mapping[str, Any]]) -> "pa.Table":
    """An Arrow table with the columns of the first row."""
    import pyarrow as pa

    return pa.Table.from_pylist(list(rows))


def as_pandas(found: "pa.Table") -> Any:
    """The table as a DataFrame, indexed by its first column."""
    try:
        return found.to_pandas().set_index(found.column_names[0])
    except ImportError:
        raise DistbbError("to_pandas needs pandas. Install it, or use to_arrow") from None

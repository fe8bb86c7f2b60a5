"""Checks the fields of a stored result, which anyone may have edited."""

import sys
from types import GenericAlias
from typing import Any

from distbb.problem.cost_parts import CostPart
from distbb.problem.orders import Order
from distbb.problem.result.records import Before, ExplainedLimit
from distbb.problem.result.status import Status
from distbb.problem.tax_lots import LotSale

_RECORDS: dict[str, Any] = {"orders": Order, "limits": ExplainedLimit, "lots": LotSale, "cost_parts": CostPart}
_MAY_BE_NULL = (
    *("objective", "bound", "gap", "risk", "expected_return", "costs", "gap_tolerance", "periods_per_year"),
    *("capital", "specific_share"),
)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def _is_record(record: object, shape: Any) -> bool:
    if not isinstance(record, dict) or not shape.__required_keys__ <= record.keys():
        return False
    types = shape.__annotations__
    return all(_is_of_type(value, types[name]) for name, value in record.items() if name in types)


def _are_figures(value: object) -> bool:
    return isinstance(value, dict) and all(map(_is_number, value.values()))


def _is_of_type(value: object, kind: Any) -> bool:
    """JSON does not tell a whole number from a float."""
    if isinstance(kind, GenericAlias):  # a dict of figures
        return _are_figures(value)
    return isinstance(value, kind) or (isinstance(0.0, kind) and _is_number(value))


def is_valid_field(name: str, value: object) -> bool:
    """Whether a result's field of that name can hold this value."""
    if name == "status":
        return value in list(Status)
    if name in ("weights", "dca", "yearly", "risk_shares", "factor_shares"):
        return _are_figures(value)
    if name == "before":
        return value is None or _is_record(value, Before)
    if name in _RECORDS:
        return isinstance(value, list | tuple) and all(_is_record(record, _RECORDS[name]) for record in value)
    if name in ("warnings", "conflict"):
        return isinstance(value, list | tuple) and all(isinstance(line, str) for line in value)
    if name in ("dominated", "has_benchmark"):
        return isinstance(value, bool)
    if name in ("engine", "message", "risk_measure"):
        return isinstance(value, str)
    return _is_number(value) or (value is None and name in _MAY_BE_NULL)

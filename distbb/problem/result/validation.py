"""Checks the fields of a stored result, which anyone may have edited."""

import sys
from typing import Any

from distbb.problem.cost_parts import CostPart
from distbb.problem.levels import Limit
from distbb.problem.orders import Order
from distbb.problem.result.status import Status
from distbb.problem.tax_lots import LotSale

_RECORDS = {"orders": Order, "limits": Limit, "lots": LotSale, "cost_parts": CostPart}
_MAY_BE_NULL = ("objective", "bound", "gap", "risk", "expected_return", "costs", "gap_tolerance", "periods_per_year")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def _is_record(record: object, types: dict[str, Any]) -> bool:
    if not isinstance(record, dict):
        return False
    return all(name in record and _is_of_type(record[name], kind) for name, kind in types.items())


def _is_of_type(value: object, kind: Any) -> bool:
    """JSON does not tell a whole number from a float."""
    return isinstance(value, kind) or (kind not in (str, bool) and _is_number(value))


def is_valid_field(name: str, value: object) -> bool:
    """Whether a result's field of that name can hold this value."""
    if name == "status":
        return value in list(Status)
    if name in ("weights", "dca", "yearly"):
        return isinstance(value, dict) and all(map(_is_number, value.values()))
    if name in _RECORDS:
        keys = _RECORDS[name].__annotations__
        return isinstance(value, list | tuple) and all(_is_record(record, keys) for record in value)
    if name in ("warnings", "conflict"):
        return isinstance(value, list | tuple) and all(isinstance(line, str) for line in value)
    if name == "dominated":
        return isinstance(value, bool)
    if name in ("engine", "message"):
        return isinstance(value, str)
    return _is_number(value) or (value is None and name in _MAY_BE_NULL)

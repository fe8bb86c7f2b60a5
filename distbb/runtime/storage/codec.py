"""Statements and options as JSON plus raw arrays. Decoding builds only the types listed here.

Records are stored by field name, so a field added later must have a default for older checkpoints to open.
"""

import dataclasses
from typing import Any

import numpy as np

from distbb.errors import InputError
from distbb.problem import Covariance, RelativeMarket, SearchOptions, Statement
from distbb.problem.statement import Past, TaxLots
from distbb.runtime.storage.migration import VERSION_1, with_first_meanings
from distbb.search import Portfolio, SearchState

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Statement, Past, TaxLots, RelativeMarket, Covariance, SearchOptions, SearchState, Portfolio)
}
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, list, frozenset)}


def encode(value: Any, arrays: list[bytes], places: dict[int, Any] | None = None) -> Any:
    """The value as JSON. Its arrays are appended to `arrays`, once each even if several markets share them."""
    places = {} if places is None else places
    kind = type(value).__name__
    if isinstance(value, np.ndarray):
        if id(value) not in places:
            places[id(value)] = {"type": "array", "at": len(arrays), "dtype": value.dtype.str, "shape": value.shape}
            arrays.append(value.tobytes())
        return places[id(value)]
    if isinstance(value, bytes):
        arrays.append(value)
        return {"type": "bytes", "at": len(arrays) - 1}
    if kind in _RECORDS or kind == "dict":
        items = value
        if kind != "dict":
            items = {name: getattr(value, name) for name in _field_names(type(value))}
        return {"type": kind, "fields": {name: encode(item, arrays, places) for name, item in items.items()}}
    if kind in _COLLECTIONS:
        return {"type": kind, "items": [encode(item, arrays, places) for item in value]}
    return value.item() if isinstance(value, np.generic) else value


def decode(stored: Any, arrays: list[bytes]) -> Any:
    """The inverse of `encode`."""
    if not isinstance(stored, dict):
        return stored
    kind = stored["type"]
    if kind == "array":
        return np.frombuffer(arrays[stored["at"]], stored["dtype"]).reshape(stored["shape"]).copy()
    if kind == "bytes":
        return arrays[stored["at"]]
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](decode(item, arrays) for item in stored["items"])
    fields = {name: decode(item, arrays) for name, item in stored["fields"].items()}
    if kind in VERSION_1:
        return VERSION_1[kind](**fields)
    if kind == "dict":
        return fields
    if unknown := fields.keys() - _field_names(_RECORDS[kind]):
        raise InputError(f"the checkpoint comes from a newer distbb, which has {', '.join(sorted(unknown))}. Upgrade.")
    if kind == "Statement":
        fields["values"] = with_first_meanings(fields["values"])
    return _RECORDS[kind](**fields)


def _field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else list(kind._fields)

"""Whether a checkpoint is that of a given problem."""

import dataclasses
from typing import Any

import numpy as np

from distbb.problem import Problem
from distbb.runtime.storage.codec import decode, encode

_ROUNDING = 1e-12  # another machine may estimate the same market with other last digits


def is_same_problem(first: Problem, second: Problem) -> bool:
    """Whether they state the same data and rules, wherever their files lie."""
    return _is_same(_as_stored(first), _as_stored(second))


def _as_stored(problem: Problem) -> Any:
    arrays: list[bytes] = []
    return decode(encode(problem.stated, arrays), arrays)


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray | float) or isinstance(second, np.ndarray | float):
        return _is_same_array(np.asarray(first), np.asarray(second))
    if type(first) is not type(second):
        return False
    if dataclasses.is_dataclass(first):
        names = [field.name for field in dataclasses.fields(first)]
        return all(_is_same(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_is_same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_is_same, first, second))
    return bool(first == second)


def _is_same_array(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return first.tolist() == second.tolist()
    largest = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return np.allclose(first, second, rtol=0.0, atol=_ROUNDING * largest, equal_nan=True)

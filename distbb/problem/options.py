"""How to search, as opposed to what to solve."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typing_extensions import TypedDict

from distbb.errors import InputError
from distbb.problem.key import Key, declared
from distbb.problem.values import checked_number, checked_text, checked_value, quoted

ENGINES = ("auto", "compiled", "semidefinite", "highs")
TREE_METHODS = ("bb-dca", "bb")
FIRST_ORDER_METHODS = ("mirror-descent", "projected-gradient")
TECHNIQUES = ("perspective", "tuning", "fixing", "enumeration", "semidefinite", "swap")


def _workers(key: Key, value: Any) -> float | str:
    if isinstance(value, str) and value != "auto" and not value.isdecimal():
        raise InputError(f"workers must be auto, 0 (never start Ray) or a number of Ray workers, not {quoted(value)}.")
    return "auto" if str(value) == "auto" else checked_number(replace(key, type=int), value)


def _address(key: Key, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"address must be the HOST:PORT of a Ray cluster, not {quoted(value)}.")
    return value.strip()


def _folder(key: Key, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"out must be the path of a folder, not {quoted(value)}.")
    return Path(value).expanduser()


def _techniques(key: Key, value: Any) -> frozenset[str]:
    entries = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return frozenset(checked_text(key, part) for entry in entries for part in str(entry).split(","))


@dataclass(frozen=True)
class SearchOptions:
    """How to search and when to stop. None of them changes the problem."""

    workers: Annotated[
        int | Literal["auto"],
        Key("0 never starts Ray. auto starts it for a long search.", low=0, parse=_workers, placeholder="auto|N"),
    ] = "auto"
    address: Annotated[str | None, Key("Use this Ray cluster.", parse=_address, placeholder="HOST:PORT")] = None
    engine: Annotated[str, Key("auto takes the fastest that solves the problem.", choices=ENGINES)] = "auto"
    method: Annotated[
        str, Key("Only bb-dca and bb prove their answer.", choices=(*TREE_METHODS, "dca", *FIRST_ORDER_METHODS))
    ] = "bb-dca"
    gap: Annotated[float, Key("The relative gap that counts as proof.", low=0, high=1 - 1e-9)] = 1e-4
    time_limit: Annotated[
        float | None,
        Key("Stop then, with the best portfolio so far and its gap.", low=0, strict=True, placeholder="SECONDS"),
    ] = None
    node_limit: Annotated[int | None, Key("Stop after this many nodes.", low=1, high=2**62)] = None
    seed: Annotated[int, Key("Seed of the random choices.", low=0, high=2**32 - 1)] = 0
    out: Annotated[Path | None, Key("Save the run in this folder.", parse=_folder, placeholder="DIR")] = None
    checkpoint_seconds: Annotated[
        float, Key("Time between checkpoints in the run folder.", low=0, strict=True, placeholder="SECONDS")
    ] = 30.0
    pool_megabytes: Annotated[
        float, Key("Memory for open nodes. Near it the search goes depth-first.", low=0, strict=True, placeholder="MB")
    ] = 256.0
    without: Annotated[
        frozenset[str], Key("Switch off a technique, to measure it.", choices=TECHNIQUES, many=True, parse=_techniques)
    ] = frozenset()
    max_workers: Annotated[
        int | None, Key("With workers auto: the most to use, and to ask a cluster's autoscaler for.", low=1)
    ] = None


class SearchKeys(TypedDict, total=False):
    """The types in which a caller may give the options. A test holds its names to those above."""

    workers: int | Literal["auto"] | None
    address: str | None
    engine: str | None
    method: str | None
    gap: float | None
    time_limit: float | None
    node_limit: int | None
    seed: int | None
    out: str | os.PathLike[str] | None
    checkpoint_seconds: float | None
    pool_megabytes: float | None
    without: str | Iterable[str] | None
    max_workers: int | None


OPTIONS = declared(SearchOptions, "Search")


def search_options(**given: Any) -> SearchOptions:
    """An option that is None keeps its default."""
    checked = {name: checked_value(OPTIONS[name], value) for name, value in given.items() if value is not None}
    options = SearchOptions(**checked)
    if options.address is not None and options.workers == 0:
        raise InputError("address names a Ray cluster, but workers is 0, which never uses Ray: drop one of them")
    if options.max_workers is not None and options.workers != "auto":
        raise InputError("max_workers limits workers auto, but workers is a fixed number: drop one of them")
    return options

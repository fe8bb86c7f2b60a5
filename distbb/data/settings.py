"""The keys and search options of one run, gathered once from its problem file and its caller."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from distbb.data.files import read_text
from distbb.data.journal import Journal
from distbb.errors import InputError
from distbb.problem import SearchOptions
from distbb.problem.keys import KEYS
from distbb.problem.options import OPTIONS, search_options
from distbb.problem.values import checked_value, hint_on_key, source_of


@dataclass(frozen=True)
class Settings:
    """Checked values by key. A key that was not given reads as its default."""

    data: Any = None
    given: dict[str, Any] = field(default_factory=dict)
    options: SearchOptions = field(default_factory=SearchOptions)
    journal: Journal = field(default_factory=Journal)  # of reading the problem file

    def __getitem__(self, name: str) -> Any:
        return self.given.get(name, KEYS[name].default)

    def changed(self, name: str) -> bool:
        """Whether the key was given a value other than its default."""
        return name in self.given and (KEYS[name].default is None or self.given[name] != KEYS[name].default)

    @property
    def benchmarks(self) -> tuple[Any, ...]:
        """The benchmarks, or (None,) if there are none. Naming the index's column is enough to track it."""
        if self["benchmark"]:
            return self["benchmark"]
        return (None,) if self["index_column"] is None else ("index",)

    @property
    def tracks_index(self) -> bool:
        """Whether the index is a benchmark of the problem, or of one of its risk limits."""
        others = (benchmark for limit in self["risk_limits"] or () for benchmark in limit.get("benchmark", ()))
        return any(map(is_index, (*self.benchmarks, *others)))

    def tracking(self, series: Any) -> "Settings":
        """These settings with the word "index" wherever that table is a benchmark."""

        def is_series(benchmark: Any) -> bool:
            return benchmark is series or (isinstance(benchmark, Path) and benchmark == series)

        def renamed(keys: dict[str, Any]) -> dict[str, Any]:
            if "benchmark" not in keys:
                return keys
            benchmarks = tuple("index" if is_series(benchmark) else benchmark for benchmark in keys["benchmark"])
            return keys | {"benchmark": benchmarks}

        given = dict(renamed(self.given))
        if self["risk_limits"]:
            given["risk_limits"] = tuple(map(renamed, self["risk_limits"]))
        return replace(self, given=given)

    def without(self, name: str) -> "Settings":
        """Settings that hold the given keys but that one, and no data or search options."""
        return Settings(given={other: value for other, value in self.given.items() if other != name})

    def only(self, *names: str) -> "Settings":
        """Settings that hold only those of the given keys, and no data or search options."""
        return Settings(given={name: self.given[name] for name in names if name in self.given})


def is_index(benchmark: Any) -> bool:
    """Whether a benchmark is the word "index". It may also be an array, which == would not compare."""
    return isinstance(benchmark, str) and benchmark == "index"


def gather_settings(data: Any, keys: Mapping[str, Any]) -> Settings:
    """Check the keys, and lay them over those of a problem file. A key set to None counts as not given."""
    if data is None:
        raise InputError("data is missing. Give a table of prices or returns, or a problem file.")
    data = source_of("data", data, Path())
    if isinstance(data, tuple) and [len(getattr(part, "shape", ())) for part in data] == [1, 2]:
        means, data = data
        keys = {"data_kind": "covariance", **keys, "means": means}
    search = {name: value for name, value in keys.items() if name in OPTIONS and value is not None}
    given = _checked(keys, Path())
    journal = Journal()
    if not (isinstance(data, Path) and data.suffix.lower() == ".toml"):
        return Settings(data, given, search_options(**search))
    source, in_file, search_in_file = _read_problem_file(data, given.get("encoding"), journal)
    for name in given:
        for rival in KEYS[name].replaces:
            if in_file.pop(rival, None) is not None and rival not in given:
                journal.warn(f"{name} replaces {rival} of {data.name}.")
    return Settings(source, in_file | given, search_options(**search_in_file | search), journal)


def _checked(keys: Mapping[str, Any], folder: Path, also_known: tuple[str, ...] = ()) -> dict[str, Any]:
    for name in keys:
        if name not in KEYS and name not in OPTIONS:
            known = [other for other in (*KEYS, *OPTIONS, *also_known) if other != name]
            hint = hint_on_key(name, known) or " `distbb solve --help` lists the keys."
            raise InputError(f"Unknown key {name!r}.{hint}")
    stated = {name: value for name, value in keys.items() if name in KEYS and value is not None}
    return {name: checked_value(KEYS[name], value, folder) for name, value in stated.items()}


def _read_problem_file(path: Path, encoding: str | None, journal: Journal) -> tuple[Path, dict, dict]:
    """Its data, its checked keys and its search options."""
    try:
        keys = tomllib.loads(read_text(path, journal, encoding))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in quotes and / in paths."
        ) from None
    search_keys = {name: keys.pop(name) for name in OPTIONS if name in keys}
    data = keys.pop("data", None)
    try:
        given = _checked(keys, path.parent, also_known=("data",))
        if not isinstance(data, str) or data.lower().endswith(".toml"):
            raise InputError('data must name the data file, as in data = "prices.csv".')
        if "out" in search_keys:
            search_keys["out"] = source_of("out", search_keys["out"], path.parent)
        return source_of("data", data, path.parent), given, search_keys
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

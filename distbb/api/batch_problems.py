"""From what the user lists as a batch to entries that any worker can solve."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from distbb.data import Journal, Settings, gather_settings
from distbb.data.spec.load import load_settings
from distbb.data.spec.shelf import SHARED_OPTIONS, OnShelf, Shelf, digest, without_paths
from distbb.data.spec.sources import ReadSource
from distbb.errors import DistbbError, InputError
from distbb.problem import Problem, SearchOptions
from distbb.problem.result.batch import Failure

if TYPE_CHECKING:
    from distbb.data.book.reading import Account


class Entry(NamedTuple):
    """One problem of a batch as it travels to a worker, or why it could not be read."""

    name: str
    fingerprint: str  # changes with the problem's keys and files
    options: SearchOptions
    problem: "Settings | Problem | Account | None"
    failure: Failure | None = None
    old_fingerprint: str = ""  # as folders of earlier releases have it, where it also changed when data was shared

    def load(self, sources: Mapping[str, ReadSource]) -> Problem:
        """Build the problem, taking the data that it shares with others from `sources`."""
        if isinstance(self.problem, Problem):
            return self.problem
        assert isinstance(self.problem, Settings)
        data = self.problem.data
        if isinstance(data, OnShelf):
            data = sources[data.digest]
        return load_settings(replace(self.problem, data=data)).problem


class Work(NamedTuple):
    """A batch that is ready to run."""

    names: list[str]
    entries: Iterable[Entry]
    load: Callable[[Entry], Problem]  # it travels to each machine once, with the data that the entries share
    is_book: bool = False  # the entries are accounts
    inputs: tuple[Path, ...] = ()  # files that no table of results may replace

    @classmethod
    def of_problems(cls, names: Iterable[str], entries: Iterable[Entry], sources: Mapping[str, ReadSource]) -> "Work":
        """A batch of separate problems, which share at most their data."""
        return cls(list(names), entries, partial(Entry.load, sources=sources))


def failure_of(error: Exception) -> Failure:
    """The message and the exit code that `distbb solve` would give for this error."""
    if isinstance(error, DistbbError):
        return Failure(str(error), error.exit_code)
    return Failure(f"{type(error).__name__}: {error}", 1)


def is_batch(data: Any) -> bool:
    """Whether it lists problems, and is not a table."""
    items = list(data.values()) if type(data) is dict else data
    if not isinstance(items, list | tuple) or not items:
        return False
    return all(map(_is_problem, items))


def _is_problem(item: Any) -> bool:
    if isinstance(item, dict):
        return "data" in item
    return isinstance(item, str | os.PathLike) and Path(item).suffix == ".toml"


def is_one_input(problems: Any) -> bool:
    """Whether it is a single file or table, and no collection of problems."""
    return isinstance(problems, str | os.PathLike) or hasattr(problems, "shape") or not isinstance(problems, Iterable)


def named_problems(problems: Any) -> dict[str, Any]:
    """A file is named by its stem or, where stems repeat, by its path. Any other problem has its number."""
    if is_one_input(problems):
        raise InputError(
            "problems must be a list of problem files or of dicts of keys, or a dict of those by name. "
            "One problem is a batch only if its holdings have a column named account"
        )
    if isinstance(problems, Mapping):
        names = list(map(str, problems))
        items = list(problems.values())
    else:
        items = list(problems)
        names = _default_names(items)
    if not items:
        raise InputError("the batch has no problems")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"the batch lists {repeated[0]} twice")
    return dict(zip(names, items, strict=True))


def _default_names(items: list[Any]) -> list[str]:
    paths = [Path(item) if isinstance(item, str | os.PathLike) else None for item in items]
    stems = Counter(path.stem for path in paths if path)
    names = []
    for place, path in enumerate(paths, 1):
        if path is None:
            names.append(str(place))
        elif stems[path.stem] == 1:
            names.append(path.stem)
        else:
            names.append(str(path))
    return names


def gather_entries(
    problems: Mapping[str, Any], keys: Mapping[str, Any]
) -> tuple[Iterator[Entry], dict[str, ReadSource]]:
    """The entries, whose own files are read as they are drawn, and the data that they share.

    `keys` override a problem file, and a dict's own keys override `keys`.
    """
    common = {name: value for name, value in keys.items() if name not in SHARED_OPTIONS}
    gather_settings(Path("any.csv"), common)  # a fault in these is not that of one problem
    gathered: dict[str, Settings | Failure] = {}
    for name, problem in problems.items():
        try:
            gathered[name] = settings_of(problem, common)
        except InputError as error:
            gathered[name] = failure_of(error)
    shelf = Shelf(settings for settings in gathered.values() if isinstance(settings, Settings))
    return (_entry(name, settings, shelf) for name, settings in gathered.items()), shelf.sources


def settings_of(problem: Any, keys: Mapping[str, Any]) -> Settings:
    """Those of one listed problem: a file, a table, or a dict of keys that includes `data`."""
    own = dict(problem) if isinstance(problem, Mapping) else {"data": problem}
    return gather_settings(own.pop("data", None), {**keys, **own})


def _entry(name: str, settings: Settings | Failure, shelf: Shelf) -> Entry:
    if isinstance(settings, Failure):
        return Entry(name, "", SearchOptions(), None, settings)
    options = replace(settings.options, workers=0, max_workers=None, address=None, out=None)
    try:
        portable = shelf.portable(settings)
        keys = without_paths(dict(sorted(portable.given.items())))
        fingerprint = digest((shelf.content(settings, portable), keys))
        old_fingerprint = digest((without_paths(portable.data), keys))
    except Exception as error:  # also a value that cannot travel
        return Entry(name, "", options, None, failure_of(error))
    portable = replace(portable, journal=Journal(warnings=settings.journal.warnings))
    return Entry(name, fingerprint, options, portable, old_fingerprint=old_fingerprint)

"""Reads and checks what is submitted, and stores it as a job's work."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from distbb.api.batch_accounts import book_work, find_book
from distbb.api.batch_problems import failure_of, gather_entries, is_batch, is_one_input, named_problems
from distbb.api.frontier import Levels, load_frontier
from distbb.api.solving import Voice, load_aloud, with_start
from distbb.common.text import counted
from distbb.data import Settings, gather_settings
from distbb.data.spec.shelf import SHARED_OPTIONS
from distbb.errors import InputError
from distbb.problem import SearchOptions, loss
from distbb.problem.options import search_options
from distbb.runtime.jobs.folder import CHECKPOINT, TASK
from distbb.runtime.run import begin
from distbb.runtime.storage.book import stored_book
from distbb.runtime.storage.checkpoint import write_checkpoint
from distbb.runtime.storage.task import StoredTask, write_task
from distbb.search import Portfolio

KINDS = ("solve", "frontier", "batch")


class Submission(NamedTuple):
    """What was asked for, before any data is read."""

    kind: str
    input: str
    options: SearchOptions
    subject: Any  # the settings, or a batch's problems and keys
    levels: Levels
    initial: Any

    @property
    def record(self) -> dict[str, Any]:
        """What the list of jobs shows of it."""
        return {"kind": self.kind, "input": self.input}

    def store(self, folder: Path, voice: Voice) -> Path:
        """Read the data, write the job's work to one file in `folder`, and return that file."""
        options = _portable(self.options)
        if self.kind == "solve":
            _store_solve(folder, self.subject, self.initial, options, voice)
            return folder / CHECKPOINT
        if self.kind == "frontier":
            problem, levels, starts, _ = load_frontier(self.subject, self.levels, voice, self.initial)
            task = StoredTask({"": problem}, options, {"levels": levels._asdict(), "starts": starts})
        else:
            problems, keys = self.subject
            task = _batch_task(problems, keys, options, voice)
        write_task(folder / TASK, task)
        return folder / TASK


def submission(data: Any, keys: Mapping[str, Any], kind: str | None, levels: Levels, initial: Any) -> Submission:
    """Decide which kind of job is meant, and refuse arguments that do not fit it."""
    has_levels = any(part is not None for part in levels[:3]) or levels.exact
    kind = kind or _implied_kind(data, keys, has_levels)
    if kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if has_levels and kind != "frontier":
        raise InputError(f"points, returns, asset_counts and exact are for a frontier, not a {kind}")
    if kind != "batch":
        settings = gather_settings(data, keys)
        return Submission(kind, _input_name(data), settings.options, settings, levels, initial)
    if initial is not None:
        raise InputError("initial is one portfolio, so it cannot start a batch")
    options = search_options(**{name: keys.get(name) for name in SHARED_OPTIONS})
    if is_one_input(data):
        return Submission(kind, _input_name(data), options, (data, keys), levels, None)
    problems = named_problems(data)
    return Submission(kind, counted(len(problems), "problem"), options, (problems, keys), levels, None)


def _input_name(data: Any) -> str:
    return Path(data).name if isinstance(data, str | os.PathLike) else "a table"


def _implied_kind(data: Any, keys: Mapping[str, Any], has_levels: bool) -> str:
    if is_batch(data):
        return "batch"
    if has_levels:
        return "frontier"
    return "solve" if gather_settings(data, keys)["accounts"] is None else "batch"


def _portable(options: SearchOptions) -> SearchOptions:
    return replace(options, address=None, out=None)


def _store_solve(folder: Path, settings: Settings, initial: Any, options: SearchOptions, voice: Voice) -> None:
    loaded, _ = load_aloud(settings, voice)
    problem, start = with_start(loaded.problem, initial, options, voice)
    portfolio = None if start is None else Portfolio(loss(problem, start), start, "start")
    write_checkpoint(folder, begin(problem, options, portfolio))


def _batch_task(problems: Any, keys: Mapping[str, Any], options: SearchOptions, voice: Voice) -> StoredTask:
    book = find_book(problems, keys)
    if book is not None:
        book_work(book, voice)  # so that a fault in the market is found before the job is sent
        return StoredTask({}, options, {"book": stored_book(book)})
    entries, sources = gather_entries(named_problems(problems), keys)
    loaded = {}
    listed = []
    for entry in entries:
        failure = entry.failure
        if failure is None:
            try:
                loaded[entry.name] = entry.load(sources)
            except InputError as error:
                failure = failure_of(error)
        stored_failure = None if failure is None else tuple(failure)
        listed.append((entry.name, entry.fingerprint, entry.options, stored_failure))
    return StoredTask(loaded, options, {"entries": listed})

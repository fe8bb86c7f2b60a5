"""Many problems over the workers, one to a worker at a time."""

import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from distbb.api.batch_problems import SHARED_OPTIONS, Entry, failure_of, gather_entries, named_problems
from distbb.api.conflicts import explained
from distbb.api.solving import Keywords, Voice, check_callback
from distbb.api.sweep import in_this_process, solve_step
from distbb.common.files import sole_use
from distbb.common.threads import one_blas_thread
from distbb.data.spec.sources import ReadSource
from distbb.errors import DistbbError, InputError
from distbb.problem import Result, SearchOptions, Status
from distbb.problem.options import search_options
from distbb.problem.result.batch import Batch, Failure, stored_outcome
from distbb.report.batch import clear_tables, read_batch_log, save_tables
from distbb.report.folder import BATCH_FILES, BATCH_LOG
from distbb.runtime.fanout import map_tasks

Count = Callable[[int, int], None]  # is told how many problems are done, and of how many


class Finished(NamedTuple):
    """What a worker sends back for one problem."""

    name: str
    outcome: Result | Failure
    line: str  # for the log; the worker writes it out, so that the driver keeps up
    is_stopped: bool = False


def batch(problems: Any, *, progress: Count | None = None, overwrite: bool = False, **keys: Unpack[Keywords]) -> Batch:
    """Solve many problems, such as accounts or dates, over the workers. One that fails does not stop the rest.

    `problems` is a list, or a dict by name. Each is a problem file, or a dict of keys that includes `data`.
    `keys` apply to them all, and limits to each one. `progress` is called with the number done and the total.
    With `out`, a second call skips the problems that are done and have not changed, unless it is to `overwrite`.
    """
    check_callback(progress)
    return solve_batch(problems, keys, Voice(), progress or (lambda done, total: None), overwrite)


def solve_batch(problems: Any, keys: Mapping[str, Any], voice: Voice, progress: Count, overwrite: bool) -> Batch:
    """Read the problems and solve them, for `distbb.batch` and the command alike."""
    named = named_problems(problems)
    options = search_options(**{name: keys.get(name) for name in SHARED_OPTIONS})
    entries, sources = gather_entries(named, keys)
    for note in dict.fromkeys(note for source in sources.values() for note in source.journal.notes):
        voice.announce(note)
    return run_batch(list(named), entries, sources, options, voice, progress, overwrite)


def run_batch(
    names: Sequence[str],
    entries: Iterable[Entry],
    sources: Mapping[str, ReadSource],
    options: SearchOptions,
    voice: Voice,
    progress: Count,
    overwrite: bool = False,
) -> Batch:
    """Solve the entries that `out` does not have yet, and save the tables. Ctrl-C keeps what is done."""
    began = time.perf_counter()
    out = options.out
    skipped: list[str] = []
    outcomes: dict[str, Result | Failure] = {}

    def to_do() -> Iterator[Entry]:
        for entry in entries:
            if _is_done(entry, earlier.get(entry.name)):
                outcomes[entry.name] = earlier[entry.name]["outcome"]
                skipped.append(entry.name)
            else:
                yield entry

    with ExitStack() as stack:
        earlier = {} if out is None else _take_folder(out, overwrite, stack)
        work = partial(_solve, sources)
        count = len(names) - len(earlier)
        answers = map_tasks(work, to_do(), options, voice.announce, count=count, on_crash=_crashed)
        with suppress(KeyboardInterrupt), closing(answers):
            for _, solved in answers:
                outcomes[solved.name] = solved.outcome
                if out is not None:
                    with suppress(OSError), (out / BATCH_LOG).open("a") as log:  # the tables will fail too, and say so
                        log.write(solved.line)
                progress(len(outcomes), len(names))
                if solved.is_stopped:
                    break
        in_order = {name: outcomes.get(name) or Result(Status.INTERRUPTED) for name in names}
        done = Batch.of(in_order, len(skipped), time.perf_counter() - began)
        if out is not None:
            try:
                save_tables(out, done)
            except DistbbError as error:
                voice.fail(f"The tables were not saved: {error}.")
    return done


def _take_folder(out: Path, overwrite: bool, stack: ExitStack) -> dict[str, dict[str, Any]]:
    """Returns what an earlier batch left there."""
    strangers = [name for name in BATCH_FILES if os.path.lexists(out / name)]
    if strangers and BATCH_LOG not in strangers and not overwrite:
        raise InputError(f"out: {out} holds a {strangers[0]} of no batch; name another folder, or add --overwrite")
    stack.enter_context(sole_use(out))
    try:
        earlier = {} if overwrite else read_batch_log(out)
        with (out / BATCH_LOG).open("w" if overwrite else "a") as log:
            is_cut_short = log.tell() > 0 and not (out / BATCH_LOG).read_bytes().endswith(b"\n")
            if is_cut_short:
                log.write("\n")
        clear_tables(out)
    except OSError as error:
        raise InputError(f"out: cannot write to {out}: {error.strerror}") from error
    return earlier


def _effort(options: SearchOptions) -> list[Any]:
    return [options.method, options.engine, options.gap, options.time_limit, options.node_limit, options.seed]


def _is_done(entry: Entry, earlier: dict[str, Any] | None) -> bool:
    """The same problem, with a proof that is good enough, or with a search that would only be repeated."""
    if earlier is None or isinstance(earlier["outcome"], Failure):
        return False
    result = earlier["outcome"]
    is_within_gap = result.status == Status.OPTIMAL and result.gap <= entry.options.gap
    is_proved = is_within_gap or result.status == Status.INFEASIBLE
    is_repeat = result.status != Status.INTERRUPTED and earlier.get("effort") == _effort(entry.options)
    return earlier.get("fingerprint") == entry.fingerprint and (is_proved or is_repeat)


def _solved(entry: Entry, outcome: Result | Failure, is_stopped: bool = False) -> Finished:
    stored = {"problem": entry.name, "fingerprint": entry.fingerprint, "effort": _effort(entry.options)}
    return Finished(entry.name, outcome, json.dumps(stored | stored_outcome(outcome)) + "\n", is_stopped)


def _solve(sources: Mapping[str, ReadSource], entry: Entry) -> Finished:
    if entry.failure is not None:
        return _solved(entry, entry.failure)
    try:
        with one_blas_thread():  # idle threads would spin through the search, on the other workers' cores
            problem = entry.load(sources)
            options = in_this_process(entry.options)
        result, is_stopped = solve_step(problem, options)
        return _solved(entry, explained(problem, result, options), is_stopped)
    except Exception as error:
        return _solved(entry, failure_of(error))


def _crashed(entry: Entry, error: DistbbError) -> Finished:
    return _solved(entry, failure_of(error))

"""Many problems over the workers, one to a worker at a time."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any, NamedTuple, Unpack

from distbb.api.batch_accounts import book_work, find_book
from distbb.api.batch_ledger import Ledger, effort_of
from distbb.api.batch_problems import Entry, Work, failure_of, gather_entries, is_one_input, named_problems
from distbb.api.conflicts import explained
from distbb.api.explanation.portfolio import explain_portfolio
from distbb.api.solving import Keywords, Voice, check_callback
from distbb.api.sweep import in_this_process, solve_step
from distbb.common.threads import one_blas_thread
from distbb.data.spec.shelf import SHARED_OPTIONS
from distbb.errors import DistbbError
from distbb.problem import Problem, Result, SearchOptions, Status
from distbb.problem.all_cash import with_reason_for_cash
from distbb.problem.options import TREE_METHODS, search_options
from distbb.problem.result.batch import Batch, Failure, PackedResult
from distbb.report.batch import BatchFolder, LogEntry, table_rows
from distbb.runtime.fanout import map_tasks
from distbb.runtime.interrupts import stop_requests

Count = Callable[[int, int], None]  # is told how many problems are done, and of how many


class Finished(NamedTuple):
    """What a worker sends back for one problem. It packs the result and writes out its rows, so the driver keeps up."""

    entry: LogEntry
    rows: tuple[bytes, ...] = ()  # for each of the folder's tables
    is_stopped: bool = False


def batch(problems: Any, *, progress: Count | None = None, overwrite: bool = False, **keys: Unpack[Keywords]) -> Batch:
    """Solve many problems, such as accounts or dates, over the workers. One that fails does not stop the rest.

    `problems` is a list, or a dict by name. Each is a problem file, or a dict of keys that includes `data`.
    It may also be one problem file or table whose `holdings` have a column `account`: that is solved for each account.
    `keys` apply to them all, and limits to each one. `progress` is called with the number done and the total.
    With `out`, a second call skips the problems that are done and have not changed, unless it is to `overwrite`.
    """
    check_callback(progress)
    return solve_batch(problems, keys, Voice(), progress or (lambda done, total: None), overwrite)


def solve_batch(problems: Any, keys: Mapping[str, Any], voice: Voice, progress: Count, overwrite: bool) -> Batch:
    """Read the problems and solve them, for `distbb.batch` and the command alike."""
    options = search_options(**{name: keys.get(name) for name in SHARED_OPTIONS})
    if not is_one_input(problems):
        problems = named_problems(problems)
    book = find_book(problems, keys)
    if book is not None:
        return run_batch(book_work(book, voice), options, voice, progress, overwrite)
    named = named_problems(problems)
    entries, sources = gather_entries(named, keys)
    for note in dict.fromkeys(note for source in sources.values() for note in source.journal.notes):
        voice.announce(note)
    return run_batch(Work.of_problems(named, entries, sources), options, voice, progress, overwrite)


def run_batch(work: Work, options: SearchOptions, voice: Voice, progress: Count, overwrite: bool = False) -> Batch:
    """Solve the entries that `out` does not have yet, and save the tables. Ctrl-C and SIGTERM keep what is done."""
    began = time.perf_counter()
    with ExitStack() as stack:
        folder = None if options.out is None else BatchFolder(options.out, work.is_book)
        # A book's entries are light, so all are known beforehand. Other problems read their files as they are drawn.
        entries = list(work.entries) if work.is_book else work.entries
        wanted = {entry.fingerprint for entry in entries} if work.is_book else None
        earlier = [] if folder is None else folder.take(overwrite, work.inputs, wanted, stack)
        ledger = Ledger(folder, earlier, work.is_book)
        stop = stack.enter_context(stop_requests())
        unseen = iter(entries)
        solve = partial(_solve, work.load, folder is not None)
        count = len(work.names) - ledger.known
        to_do = filter(ledger.is_to_do, unseen)
        answers = map_tasks(
            solve,
            to_do,
            options,
            voice.announce,
            count=count,
            on_crash=_crashed,
            may_queue=True,
            is_search=_is_search,
        )
        with suppress(KeyboardInterrupt), closing(answers):
            for _, solved in answers:
                ledger.add(solved.entry, solved.rows)
                if not solved.is_stopped:
                    progress(len(ledger.outcomes), len(work.names))
                elif not stop.is_set():
                    break
        if ledger.known:
            with suppress(KeyboardInterrupt):
                for entry in unseen:  # the run was stopped before it came to these
                    ledger.is_to_do(entry)
        unsolved = PackedResult.of(Result(Status.INTERRUPTED))
        outcomes = ledger.answers()
        in_order = {name: outcomes.get(name, unsolved) for name in work.names}
        done = Batch.of(in_order, ledger.skipped, time.perf_counter() - began, work.is_book)
        if ledger.known and ledger.seen < len(work.names):
            voice.fail("The tables are still those of the earlier run. Run the batch again to bring them up to date.")
        elif folder is not None:
            try:
                folder.save_tables(done)
            except DistbbError as error:
                voice.fail(f"The tables were not saved: {error}.")
    return done


def _is_search(entry: Entry) -> bool:
    return entry.options.method in TREE_METHODS


def _logged(entry: Entry, outcome: PackedResult | Failure) -> LogEntry:
    return LogEntry(entry.name, entry.fingerprint, effort_of(entry.options), outcome)


def _solve(load: Callable[[Entry], Problem], wants_rows: bool, entry: Entry) -> Finished:
    if entry.failure is not None:
        return Finished(_logged(entry, entry.failure))
    try:
        with one_blas_thread():  # idle threads would spin through the search, on the other workers' cores
            problem = load(entry)
            options = in_this_process(entry.options)
        result, is_stopped = solve_step(problem, options)
        result = explained(problem, result, options)
        if result.objective is not None:
            with one_blas_thread():
                result = explain_portfolio(problem, with_reason_for_cash(problem, result))
        rows = table_rows(entry.name, result) if wants_rows else ()
        return Finished(_logged(entry, PackedResult.of(result)), rows, is_stopped)
    except Exception as error:
        return Finished(_logged(entry, failure_of(error)))


def _crashed(entry: Entry, error: DistbbError) -> Finished:
    return Finished(_logged(entry, failure_of(error)))

"""Does a job's work in its folder, from wherever that was left. The job's keeper reads what this prints."""

import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from distbb.api.batch import run_batch
from distbb.api.batch_accounts import book_work
from distbb.api.batch_problems import Entry, Work
from distbb.api.frontier import Levels, sweep_levels
from distbb.api.solving import Voice, saved, solve_problem, with_explanation
from distbb.errors import ClusterError
from distbb.problem import FrontierPoint, SearchOptions, Status
from distbb.problem.options import TREE_METHODS
from distbb.problem.result.batch import Failure
from distbb.runtime.jobs.folder import SITTING, TASK, JobFolder
from distbb.runtime.jobs.keeper import STOPPED, WORTH_A_RESTART
from distbb.runtime.jobs.log import ERROR, NOTE, PROGRESS, RESULT, log_line
from distbb.runtime.run import resume_search
from distbb.runtime.storage.book import restored_book
from distbb.runtime.storage.checkpoint import read_checkpoint
from distbb.runtime.storage.task import StoredTask, read_task

LONGEST_SILENCE_SECONDS = 10.0
_LEVELS = "levels.json"  # where a frontier's points lie
_POINTS = "points.jsonl"  # a frontier adds each point as it is solved


def _log(kind: str, content: Any) -> None:
    with suppress(BrokenPipeError):  # the keeper has died, and the checkpoint still matters
        print(log_line(kind, content), end="", flush=True)


def _note(text: str) -> None:
    _log(NOTE, text)


_VOICE = Voice(_note, lambda text: _note(f"Warning: {text}"), _note)


class _ProgressLog:
    """Thins out as a run grows long."""

    def __init__(self) -> None:
        self._started = self._next = time.monotonic()

    def __call__(self, figures: dict[str, Any], is_last: bool = False) -> None:
        now = time.monotonic()
        if now >= self._next or is_last:
            self._next = now + min((now - self._started) / 20, LONGEST_SILENCE_SECONDS)
            _log(PROGRESS, {"seconds": now - self._started, **figures})


def _stop_as_by_ctrl_c() -> threading.Event:
    """Once, on SIGTERM or when standard input closes. Ray and the keeper both ask."""
    is_stopped = threading.Event()
    first = threading.Lock()

    def stop(*_: object) -> None:
        if first.acquire(blocking=False):
            is_stopped.set()
            os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # Ray blocks it in all that it starts
    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=lambda: stop(os.read(sys.stdin.fileno(), 1)), daemon=True).start()
    return is_stopped


def drive(job_id: str) -> int:
    """Do the job's work, log its answer, and return the exit code for its keeper."""
    folder = JobFolder(job_id)
    try:
        is_stopped = _stop_as_by_ctrl_c()
        work = {"solve": _solve, "frontier": _frontier, "batch": _batch}[folder.record["kind"]]
        answer = work(folder)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except KeyboardInterrupt:
        return STOPPED
    except ClusterError as error:
        _log(ERROR, str(error).partition("\n")[0])
        return WORTH_A_RESTART
    _log(RESULT, answer)
    return STOPPED if is_stopped.is_set() and answer.get("status") != Status.OPTIMAL else 0


def _on_this_cluster(folder: JobFolder, options: SearchOptions) -> SearchOptions:
    changes = (folder.sitting or {}).get("changes", {})
    options = replace(options, **changes, out=folder.path)
    return replace(options, address=None if options.workers == 0 else os.environ["RAY_ADDRESS"])


def _solve(folder: JobFolder) -> dict[str, Any]:
    """A restart gets what is left of the limits. A job that someone resumes has only those that they give."""
    checkpoint = read_checkpoint(folder.path)
    sitting = folder.sitting or {}
    progress = _ProgressLog()
    problem = checkpoint.problem
    state = checkpoint.state
    options = checkpoint.options
    if sitting.get("is_resumed"):
        options = replace(options, time_limit=None, node_limit=None)
    options = _on_this_cluster(folder, options)
    if "ends" not in sitting:
        last_second = state.seconds + options.time_limit if options.time_limit else options.time_limit
        last_node = state.nodes + options.node_limit if options.node_limit else options.node_limit
        sitting["ends"] = [last_second, last_node]
        folder.write(SITTING, sitting)
    last_second, last_node = sitting["ends"]
    seconds_left = max(last_second - state.seconds, 1e-3) if last_second else last_second
    nodes_left = max(last_node - state.nodes, 1) if last_node else last_node
    options = replace(options, time_limit=seconds_left, node_limit=nodes_left)
    callbacks: dict[str, Any] = {"progress": lambda figures: progress(asdict(figures)), "announce": _note}
    if options.method in TREE_METHODS and state.seconds:
        result = resume_search(checkpoint, options, **callbacks)
    else:
        start = None if state.portfolio is None else state.portfolio.weights
        result = solve_problem(problem, options, start=start, **callbacks)
    return saved(folder.path, problem, with_explanation(problem, result, options), _VOICE).to_dict()


def _frontier(folder: JobFolder) -> dict[str, Any]:
    task = read_task(folder.path / TASK)
    progress = _ProgressLog()
    path = folder.path / _POINTS
    known = []
    lines = path.read_bytes().splitlines() if path.exists() else []
    for line in lines:
        with suppress(ValueError):  # cut short
            known.append(FrontierPoint.from_dict(json.loads(line)))

    def keep(point: FrontierPoint) -> None:
        known.append(point)
        with suppress(OSError), path.open("a") as file:
            file.write(f"\n{json.dumps(point.to_dict())}")
        done = {point.level for point in known if point.status != Status.INTERRUPTED}
        progress({"done": len(done)}, is_last=True)

    (problem,) = task.problems.values()
    options = _on_this_cluster(folder, task.options)
    wanted = Levels(**task.details["levels"])
    earlier = folder.read(_LEVELS)
    if wanted.points is not None and earlier:  # a new search for the ends could move them
        wanted = wanted._replace(points=None, returns=earlier["levels"])

    def fix(levels: list[float]) -> None:
        folder.write(_LEVELS, {"levels": levels})

    return sweep_levels(problem, wanted, options, _VOICE, task.details["starts"], keep, tuple(known), fix).to_dict()


def _batch(folder: JobFolder) -> dict[str, Any]:
    task = read_task(folder.path / TASK)
    progress = _ProgressLog()
    is_book = "book" in task.details
    work = _accounts(folder, task) if is_book else _problems(folder, task)

    def count(done: int, total: int) -> None:
        progress({"done": done, "total": total}, done == total)

    done = run_batch(work, _on_this_cluster(folder, task.options), _VOICE, count)
    if not is_book:
        return done.to_dict()
    # The whole results of a book are too many for a line of the log. A client fetches them from the folder.
    return {"accounts": done.rows(), "skipped": done.skipped, "wall_seconds": done.wall_seconds}


def _accounts(folder: JobFolder, task: StoredTask) -> Work:
    work = book_work(restored_book(task.details.pop("book")), _VOICE)
    changes = (folder.sitting or {}).get("changes", {})
    entries = (entry._replace(options=replace(entry.options, **changes)) for entry in work.entries)
    return work._replace(entries=entries)


def _problems(folder: JobFolder, task: StoredTask) -> Work:
    entries = []
    for name, fingerprint, own_options, stored_failure in task.details["entries"]:
        failure = Failure(*stored_failure) if stored_failure else None
        entries.append(
            Entry(name, fingerprint, _on_this_cluster(folder, own_options), task.problems.get(name), failure)
        )
    return Work.of_problems([entry.name for entry in entries], entries, {})

"""Runs each job in a forked process of its own, pinned to a core, and kills it if it ignores its limit."""

import multiprocessing
import os
import signal
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from pathlib import Path

from scripts.benchmark.records import Record
from scripts.benchmark.solvers import run

SETUP_SECONDS = 120.0  # to load the case and build the model
GRACE_SECONDS = 1.0
GRACE_SHARE = 0.1


class _Child:
    def __init__(self, job: Record, case: Path, core: int) -> None:
        self.job = job
        self._core = core
        self._folder = tempfile.TemporaryDirectory(prefix="distbb-benchmark-")
        self.pipe, their_end = multiprocessing.Pipe(duplex=False)
        self._process = multiprocessing.get_context("fork").Process(target=self._work, args=(case, their_end))
        self._process.start()
        their_end.close()
        self.deadline = time.monotonic() + SETUP_SECONDS
        self._is_solving = False

    def _work(self, case: Path, pipe: Connection) -> None:
        os.setsid()  # Ctrl-C is for the parent: a run cut short must not be recorded
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {self._core})
        record = run(self.job, case, Path(self._folder.name), lambda: pipe.send(None))  # None: the solve has begun
        pipe.send(record)

    def poll(self) -> Record | None:
        """The record, once there is one."""
        if not self.pipe.poll():
            if time.monotonic() < self.deadline:
                return None
            if self._is_solving:
                return replace(self.job, status="killed", note="it ran past its limit")
            return replace(self.job, status="failed", note="the model took too long to build")
        try:
            record = self.pipe.recv()
        except EOFError:
            self._process.join()
            return replace(self.job, status="failed", note=f"its process ended with code {self._process.exitcode}")
        self.deadline = time.monotonic() + self.job.time_limit * (1 + GRACE_SHARE) + GRACE_SECONDS
        self._is_solving = True
        return record

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        self._folder.cleanup()


def usable_cores() -> list[int]:
    """The numbers of the cores that a run may be pinned to."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def run_jobs(jobs: Iterable[tuple[Record, Path]], cores: list[int]) -> Iterator[Record]:
    """One job at a time on each core. Yields records as the jobs end."""
    waiting = iter(jobs)
    children = dict[int, _Child]()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while True:
            for core in cores:
                if core not in children and (job := next(waiting, None)):
                    children[core] = _Child(*job, core)
            if not children:
                return
            soonest = min(child.deadline for child in children.values())
            pipes = [child.pipe for child in children.values()]
            wait(pipes, timeout=max(0.0, soonest - time.monotonic()))
            for core, child in list(children.items()):
                if record := child.poll():
                    children.pop(core).close()
                    yield record
    finally:
        signal.signal(signal.SIGTERM, previous)
        for child in children.values():
            child.close()

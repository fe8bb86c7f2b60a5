"""Watches a search: reports progress, and keeps the trace and the checkpoint."""

import math
from collections.abc import Callable
from dataclasses import replace

from distbb.problem import Progress
from distbb.problem.result import finite
from distbb.runtime.storage.checkpoint import Checkpoint, write_checkpoint
from distbb.runtime.storage.trace import RESOLUTION, Trace
from distbb.search import Incumbent, Portfolio
from distbb.search.ledger import Ledger
from distbb.search.messages import Work

PROGRESS_SECONDS = 0.25

Announce = Callable[[str], None]
ShowProgress = Callable[[Progress], None]


class Monitor:
    """Takes the seconds of this sitting, and adds those before the checkpoint that it began from."""

    def __init__(
        self,
        ledger: Ledger[Incumbent],
        begun: Checkpoint,
        progress: ShowProgress | None = None,
        announce: Announce | None = None,
    ) -> None:
        self._ledger = ledger
        self._begun = begun
        self._options = begun.options
        self._show = progress
        self.announce: Announce = announce or (lambda text: None)
        self.warnings: list[str] = []
        self.busy_seconds = 0.0
        self.engine = begun.engine
        self._earlier = begun.state.seconds
        self._sense = begun.problem.sense
        self._trace: Trace | None = None
        self._next_report = 0.0
        self._next_sample = 0.0
        self._next_save = math.inf
        if begun.options.out is not None:
            self._trace = Trace.read(begun.options.out, self._earlier) if self._earlier else Trace()
            best = ledger.incumbent.best
            if best is not None and not self._earlier:
                self._trace.add_incumbent(0.0, self._sense * best.loss, best.source, 0)

    def record_work(self, seconds: float, worker: int, work: Work) -> None:
        """Add what a worker has just done to the trace."""
        self.busy_seconds += work.seconds
        if self._trace is not None:
            self._trace.add_work(self._earlier + seconds, worker, work.seconds, work.nodes)

    def record_incumbent(self, seconds: float, worker: int, found: Portfolio) -> None:
        """Add a new best portfolio to the trace."""
        if self._trace is not None:
            self._trace.add_incumbent(self._earlier + seconds, self._sense * found.loss, found.source, worker)

    def tick(self, seconds: float, workers: int) -> None:
        """Sample, show and save whatever is due."""
        if self._trace is not None and seconds > self._next_sample:
            self._next_sample = seconds * (1 + RESOLUTION) + 1e-3
            self._trace.add_progress(self._progress(seconds, workers))
        if self._show is not None and seconds > self._next_report:
            self._next_report = seconds + PROGRESS_SECONDS
            self._show(self._progress(seconds, workers))
        if seconds >= self._next_save:
            self.save(seconds)

    def finish(self, seconds: float, workers: int) -> None:
        """End the trace, and save the last checkpoint."""
        if self._trace is not None:
            self._trace.add_progress(self._progress(seconds, workers))
        self.save(seconds)

    def show(self, seconds: float, workers: int) -> None:
        """Report progress now, due or not."""
        if self._show is not None:
            self._show(self._progress(seconds, workers))

    def checkpoint(self, seconds: float) -> Checkpoint:
        """The search as it stands."""
        return replace(self._begun, engine=self.engine, state=self._ledger.state(self._earlier + seconds))

    def save(self, seconds: float) -> None:
        """A failed write costs neither the search nor the last checkpoint."""
        folder = self._options.out
        if folder is None or self._trace is None:
            return
        self._next_save = seconds + self._options.checkpoint_seconds
        try:
            write_checkpoint(folder, self.checkpoint(seconds))
            self._trace.write(folder)
        except OSError as error:
            warning = f"Could not save to {folder}: {error.strerror or error}. Any earlier checkpoint there is intact."
            if warning not in self.warnings:
                self.warnings.append(warning)
                self.announce(warning)

    def _progress(self, seconds: float, workers: int) -> Progress:
        search = self._ledger
        bound = search.bound
        incumbent = search.incumbent
        return Progress(
            self._earlier + seconds,
            finite(self._sense * incumbent.loss),
            finite(self._sense * bound),
            finite(incumbent.gap_to(bound)),
            search.nodes,
            search.open_nodes,
            workers,
        )

"""Which answer counts for each problem of a batch: an earlier run's, or this one's."""

from collections.abc import Iterable, Sequence
from typing import Any

from distbb.api.batch_problems import Entry
from distbb.problem import SearchOptions, Status
from distbb.problem.result.batch import Failure, PackedResult
from distbb.report.batch import BatchFolder, LogEntry


def effort_of(options: SearchOptions) -> list[Any]:
    """The options that decide whether a second search could end otherwise."""
    return [options.method, options.engine, options.gap, options.time_limit, options.node_limit, options.seed]


class Ledger:
    """Matches problems with earlier results by content, since a name can change with the list or the folder."""

    def __init__(self, folder: BatchFolder | None, earlier: Iterable[LogEntry], is_book: bool) -> None:
        self.outcomes: dict[str, PackedResult | Failure] = {}
        self.seen = 0
        self.skipped = 0
        self._folder = folder
        self._is_book = is_book
        self._earlier: dict[tuple[str, str], dict[str, LogEntry]] = {}  # by content, and then by name
        self._standing: dict[str, LogEntry] = {}  # earlier results that hold, of problems that are solved again
        for logged in earlier:
            if not isinstance(logged.outcome, Failure):
                self._earlier.setdefault(self._content(logged), {})[logged.name] = logged

    @property
    def known(self) -> int:
        """How many different problems have an earlier result."""
        return len(self._earlier)

    def is_to_do(self, entry: Entry) -> bool:
        """Look the problem up, once. An earlier result that is not enough still stands until there is a new one."""
        by_name = self._earlier.get(self._content(entry)) or self._earlier.get((entry.old_fingerprint, ""), {})
        earlier = by_name.get(entry.name) or next(reversed(by_name.values()), None)
        is_done = earlier is not None and _is_enough(earlier, entry.options)
        if earlier is not None and is_done:
            self.outcomes[entry.name] = earlier.outcome
            self.skipped += 1
        elif earlier is not None:
            self._standing[entry.name] = earlier
        self.seen += 1
        return not is_done

    def add(self, solved: LogEntry, rows: Sequence[bytes]) -> None:
        """Take a new outcome, unless it is of a search that was stopped before it beat the earlier one."""
        standing = self._standing.get(solved.name)
        if standing is not None and _falls_short(solved.outcome, standing.outcome):
            self.outcomes[solved.name] = standing.outcome
            return
        self.outcomes[solved.name] = solved.outcome
        if self._folder is not None:
            self._folder.add(solved, rows)

    def answers(self) -> dict[str, PackedResult | Failure]:
        """The outcome of each problem that has one, from whichever run."""
        return {name: logged.outcome for name, logged in self._standing.items()} | self.outcomes

    def _content(self, entry: Entry | LogEntry) -> tuple[str, str]:
        """An account's result is its own, even if another holds the same."""
        return entry.fingerprint, entry.name if self._is_book else ""


def _is_enough(earlier: LogEntry, options: SearchOptions) -> bool:
    """It has a proof that is good enough, or its search would only be repeated."""
    assert isinstance(earlier.outcome, PackedResult)
    status = earlier.outcome.cells["status"]
    is_within_gap = status == Status.OPTIMAL and earlier.outcome.cells["gap"] <= options.gap
    is_repeat = status != Status.INTERRUPTED and earlier.effort == effort_of(options)
    return is_within_gap or status == Status.INFEASIBLE or is_repeat


def _falls_short(new: PackedResult | Failure, earlier: PackedResult | Failure) -> bool:
    if isinstance(new, Failure) or isinstance(earlier, Failure) or new.cells["status"] != Status.INTERRUPTED:
        return False
    objective = new.cells["objective"]
    to_beat = earlier.cells["objective"]
    if objective is None or to_beat is None:
        return objective is None
    bound = new.cells["bound"] if earlier.cells["bound"] is None else earlier.cells["bound"]
    # Whether the objective is to rise or to fall, the better portfolio lies nearer to a bound.
    return bound is None or abs(objective - bound) >= abs(to_beat - bound)

"""A job's log, from which all that is known about it follows."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

# The kinds of entry.
BEGUN = "distbb-begun"
PROGRESS = "distbb-progress"
RESULT = "distbb-result"
ERROR = "distbb-error"
NOTE = "distbb-note"
ENDED = "distbb-ended"
ANSWER = "distbb-answer"
_KINDS = (BEGUN, PROGRESS, RESULT, ERROR, NOTE, ENDED, ANSWER)

ACTIVE = ("pending", "running")
LOST = "its processes or the cluster's head died"
_FIGURES = ("status", "objective", "bound", "gap", "nodes", "workers", "done", "total")


def log_line(kind: str, content: Any) -> str:
    """One line of JSON, so that no name or message can pass for another entry."""
    return f"{kind} {json.dumps(content)}\n"


def is_log_file(path: Path) -> bool:
    """Whether the file begins with an entry of a job's log."""
    try:
        with path.open(errors="replace") as file:
            return file.readline(100).partition(" ")[0] in _KINDS
    except OSError:
        return False


def parse_log(text: str) -> list[tuple[str, Any]]:
    """The entries in order. Lines that are not ours count as notes, unless they came before the job began."""
    entries: list[tuple[str, Any]] = []
    for line in text.split("\n"):
        kind, _, content = line.partition(" ")
        if kind not in _KINDS:
            if line.strip():
                entries.append((NOTE, line))
            continue
        try:
            entries.append((kind, json.loads(content)))
        except ValueError:
            continue  # still being written
    first = next((place for place, (kind, _) in enumerate(entries) if kind == BEGUN), 0)
    return entries[first:]


@dataclass(frozen=True)
class JobStatus:
    """A job's state and its latest figures. Those that it does not have are None."""

    job: str
    input: str
    kind: str  # solve, frontier or batch
    state: str  # pending, running, succeeded, stopped, failed, or lost until it is resumed
    status: str | None = None  # of a solve's result
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    nodes: int | None = None
    workers: int | None = None
    seconds: float | None = None
    done: int | None = None  # of a frontier's points or a batch's problems
    total: int | None = None
    error: str | None = None  # what happened, if it failed or was lost

    def to_dict(self) -> dict[str, Any]:
        """As `distbb jobs status --json` prints it."""
        return asdict(self)


@dataclass(frozen=True)
class JobLog:
    """A job's state and the entries of its log, as pairs of kind and content."""

    id: str
    input: str
    kind: str
    state: str
    entries: list[tuple[str, Any]]
    message: str = ""  # Ray's, for a job that failed before it could say why

    def latest(self, kind: str) -> Any:
        """The content of the last entry of this kind.

        Progress carries over from before a resume. So does the result, if the job was stopped before it had another.
        """
        carries_over = kind == PROGRESS or (kind == RESULT and self.latest(ENDED) == "stopped")
        for entry, content in reversed(self.entries):
            if entry == kind:
                return content
            if entry == BEGUN and not carries_over:
                break
        return None

    @property
    def has_begun(self) -> bool:
        """Whether a keeper has taken the job up, so that it is safe in its folder."""
        return self.latest(BEGUN) is not None

    @property
    def failure(self) -> str:
        """The best account of why the job has no result."""
        if self.state == "lost":
            return f"{LOST}. `distbb jobs resume {self.id}` goes on from its checkpoint"
        return self.latest(ERROR) or self.latest(NOTE) or self.message

    @property
    def status(self) -> JobStatus:
        """The summary that users see."""
        latest = self.latest(RESULT) or {}
        if "status" not in latest:  # only a solve's result has these figures
            latest = self.latest(PROGRESS) or {}
        figures: dict[str, Any] = {name: latest.get(name) for name in _FIGURES}
        return JobStatus(
            self.id,
            self.input,
            self.kind,
            self.state,
            **figures,
            seconds=latest.get("solve_seconds", latest.get("seconds")),
            error=self.failure if self.state in ("failed", "lost") else None,
        )

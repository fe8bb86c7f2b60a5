"""A job's folder on the head, which outlasts Ray. It is also the job's run folder."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from distbb.common.files import replacing
from distbb.errors import InputError
from distbb.runtime.cluster.nodes import home
from distbb.runtime.jobs.log import ENDED, JobLog, log_line, parse_log

FORMAT_VERSION = 1
CHECKPOINT = "checkpoint.arrow"  # the work of a solve
TASK = "task.arrow"  # the work of a frontier or a batch
RECORD = "job.json"
LOG = "log.txt"
SITTING = "sitting.json"
LOCK = "job.lock"


def checked_id(job_id: str) -> str:
    """It becomes the name of a folder, and part of a command."""
    if not isinstance(job_id, str) or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", job_id, re.ASCII):
        raise InputError(f"{job_id!r} is not the name of a job; `distbb jobs list` shows those that there are")
    return job_id


class JobFolder:
    """Reads, writes and locks the files of one job."""

    def __init__(self, job_id: str) -> None:
        self.id = job_id
        self.path = home() / "jobs" / checked_id(job_id)

    @property
    def exists(self) -> bool:
        """Whether the job's work has arrived."""
        return (self.path / RECORD).is_file() or (self.path / CHECKPOINT).is_file()

    @property
    def record(self) -> dict[str, Any]:
        """What was submitted. The first release kept only a checkpoint."""
        return self.read(RECORD) or {"kind": "solve", "input": "", "submitted": self.path.stat().st_mtime}

    @property
    def sitting(self) -> dict[str, Any] | None:
        """The limits and the restarts since the job was submitted or resumed. None once it has ended."""
        return self.read(SITTING)

    def write(self, name: str, content: dict[str, Any]) -> None:
        """Replace one of its JSON files in one step."""
        with replacing(self.path / name) as file:
            file.write(json.dumps({"format_version": FORMAT_VERSION, **content}).encode())

    def log_text(self) -> str:
        """All that the job has logged so far."""
        return (self.path / LOG).read_text(errors="replace") if (self.path / LOG).exists() else ""

    def log(self) -> JobLog:
        """The parsed log. If that shows no end, the job's state follows from the lock and the sitting."""
        if self.is_held:
            unfinished = "running"
        elif self.sitting:
            unfinished = "lost"
        else:
            unfinished = "stopped"
        record = self.record
        entries = parse_log(self.log_text())
        ended = JobLog(self.id, "", "", "", entries).latest(ENDED)
        return JobLog(self.id, record["input"], record["kind"], ended or unfinished, entries)

    def end_if_lost(self) -> bool:
        """Mark a lost job as stopped, so that no head has it go on. False if some process is working on it."""
        import fcntl

        with (self.path / LOCK).open("ab") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            if self.sitting is not None:
                (self.path / SITTING).unlink()
                with (self.path / LOG).open("a", encoding="utf-8") as log:
                    log.write("\n" + log_line(ENDED, "stopped"))  # the last line may have been cut short
        return True

    @contextmanager
    def held(self) -> Iterator[BinaryIO]:
        """Waits for any other holder. A child that is given the file holds the lock too."""
        import fcntl

        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / LOCK).open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield file

    @property
    def is_held(self) -> bool:
        """Whether a keeper or a driver holds the lock, which means that the job is running."""
        import fcntl

        try:
            with (self.path / LOCK).open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def read(self, name: str) -> dict[str, Any] | None:
        """One of its JSON files, or None if that is missing or damaged."""
        with suppress(OSError, ValueError):
            return json.loads((self.path / name).read_bytes())
        return None


def _folders(paths: Iterator[Path]) -> Iterator[JobFolder]:
    for path in paths:
        with suppress(InputError):  # something else that lies there
            yield JobFolder(path.name)


def all_jobs() -> list[JobFolder]:
    """Oldest first."""
    found = (folder for folder in _folders((home() / "jobs").glob("*")) if folder.exists)
    return sorted(found, key=lambda folder: folder.record["submitted"])


def unfinished_jobs() -> list[JobFolder]:
    """Those that are running or lost."""
    return list(_folders(path.parent for path in (home() / "jobs").glob(f"*/{SITTING}")))


def lost_jobs() -> list[str]:
    """The names of the unfinished jobs that no process is working on."""
    return [folder.id for folder in unfinished_jobs() if not folder.is_held]

"""Questions about the jobs' folders, answered on the head. Ray's Jobs API has no way to read a file."""

import base64
import shutil
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import psutil

from distbb.errors import InputError
from distbb.runtime.jobs.folder import JobFolder, all_jobs, lost_jobs

CHUNK_BYTES = 2**26
QUESTION_PREFIX = "distbb-question-"


def _statuses() -> list[dict[str, Any]]:
    return [folder.log().status.to_dict() for folder in all_jobs()]


def _log(job_id: str) -> dict[str, Any] | None:
    folder = JobFolder(job_id)
    return asdict(folder.log()) if folder.exists else None


def _files(job_id: str, names: list[str], offset: int) -> dict[str, Any]:
    """The sizes of those that exist, and a chunk of their contents laid end to end."""
    folder = JobFolder(job_id).path
    chunk = b""
    sizes = {path.name: path.stat().st_size for path in sorted(folder.glob("*")) if path.name in names}
    for name, size in sizes.items():
        with (folder / name).open("rb") as file:
            file.seek(min(offset, size))
            chunk += file.read(CHUNK_BYTES - len(chunk))
            offset = max(offset - size, 0)
    return {"sizes": sizes, "chunk": base64.b64encode(chunk).decode()}


def _forget(questions: list[str]) -> None:
    """Delete Ray's logs of these questions, which outlast their runs. They lie beside this question's own."""
    for file in psutil.Process().open_files():
        own_log = Path(file.path)
        if file.fd == 1 and QUESTION_PREFIX in own_log.name:
            for log in own_log.parent.glob(f"*{QUESTION_PREFIX}*"):
                if any(question in log.name for question in questions):
                    log.unlink(missing_ok=True)


def _end(job_id: str) -> bool | None:
    """Whether the job is now at rest. None if it never reached its folder."""
    folder = JobFolder(job_id)
    return folder.end_if_lost() if folder.exists else None


def _remove(job_id: str) -> None:
    folder = JobFolder(job_id)
    if folder.is_held:
        raise InputError(f"job {job_id} is running. Stop it first")
    shutil.rmtree(folder.path, ignore_errors=True)


QUESTIONS: dict[str, Callable[..., Any]] = {
    "statuses": _statuses,
    "log": _log,
    "files": _files,
    "lost": lost_jobs,
    "forget": _forget,
    "end": _end,
    "remove": _remove,
}

"""The process that Ray runs for a job. It keeps the log, and starts the job's driver again if that dies."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from distbb.common.children import python_environment
from distbb.errors import ClusterError, InputError
from distbb.runtime.cluster.addresses import parse_address, reach
from distbb.runtime.cluster.environment import read_token
from distbb.runtime.jobs.folder import LOG, RECORD, SITTING, JobFolder
from distbb.runtime.jobs.log import BEGUN, ENDED, ERROR, LOST, NOTE, log_line

PROGRAM = "distbb.cli.job_process"
MOST_RESTARTS = 3

# The driver's exit codes, beside those of errors.
STOPPED = 74
WORTH_A_RESTART = 75


class Keeper:
    """Sees one job through to its end, holding the lock on its folder meanwhile."""

    def __init__(self, job_id: str) -> None:
        self._folder = JobFolder(job_id)
        self._is_stopping = False
        self._driver: subprocess.Popen[bytes] | None = None
        signal.signal(signal.SIGTERM, self._stop)

    def begin(self, store_work: Callable[[Path], dict[str, Any]]) -> int:
        """`store_work` fills the folder and gives the job's record. Each of these methods returns an exit code."""
        if self._folder.exists:
            raise InputError(f"there is a job named {self._folder.id} already. Choose another name")
        with self._folder.held() as lock:
            self._folder.write(RECORD, {**store_work(self._folder.path), "submitted": time.time()})
            self._folder.write(SITTING, {"restarts": 0, "changes": {}})
            self._say(BEGUN, f"This job is kept on the head, in {self._folder.path}.")
            return self._keep(lock.fileno())

    def resume(self, changes: dict[str, Any] | None) -> int:
        """With these changes of its options. None means that nobody asked: it was lost, and revives by itself."""
        if not self._folder.exists:
            raise InputError(f"job {self._folder.id} has no checkpoint, since it never began. Submit it again")
        with self._folder.held() as lock:
            earlier = self._folder.log_text()
            if changes is None and self._folder.sitting is None:  # another keeper has seen it through
                print(earlier, end="", flush=True)
                return 0
            self._say(BEGUN, "Going on from the checkpoint.", earlier)
            if changes is not None:
                self._folder.write(SITTING, {"restarts": 0, "changes": changes, "is_resumed": True})
            elif not self._may_restart(LOST):
                return self._end("failed", 1)
            return self._keep(lock.fileno())

    def _keep(self, lock: int) -> int:
        while True:
            code = self._drive(lock)
            if code == STOPPED or (self._is_stopping and code != 0):
                return self._end("stopped", 0)
            if code >= 0 and code != WORTH_A_RESTART:
                return self._end("failed" if code else "succeeded", code)
            if not _is_head_alive():
                return 1  # the job stays unfinished, for the next head
            cause = "its workers failed" if code > 0 else _killed_by(-code)
            if not self._may_restart(cause):
                return self._end("failed", 1)

    def _drive(self, lock: int) -> int:
        """The driver stops when its standard input closes, so it also ends if this process is killed."""
        environment = python_environment()
        environment.pop("RAY_JOB_CONFIG_JSON_ENV_VAR", None)  # or each worker would fetch the job's packages
        environment.setdefault("RAY_AUTH_MODE", "token" if read_token() else "disabled")
        if self._is_stopping:
            return STOPPED
        with subprocess.Popen(
            [sys.executable, "-m", PROGRAM, "drive", self._folder.id],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self._folder.path,
            env=environment,
            pass_fds=[lock],
        ) as self._driver:
            for line in self._driver.stdout or ():
                self._write(line.decode(errors="replace").rstrip("\n") + "\n")
        return self._driver.returncode

    def _may_restart(self, cause: str) -> bool:
        sitting = self._folder.sitting or {"restarts": 0, "changes": {}}
        restarts = sitting["restarts"] + 1
        if restarts > MOST_RESTARTS:
            advice = f"`distbb jobs resume {self._folder.id}` goes on from its checkpoint"
            self._say(ERROR, f"the job was cut off {restarts} times. The last time, {cause}. {advice}")
            return False
        self._folder.write(SITTING, {**sitting, "restarts": restarts})
        self._say(
            NOTE, f"The job was cut off: {cause}. It goes on from its checkpoint ({restarts} of {MOST_RESTARTS})."
        )
        return True

    def _stop(self, *_: object) -> None:
        self._is_stopping = True
        if self._driver is not None and self._driver.stdin is not None:
            self._driver.stdin.close()

    def _end(self, state: str, code: int) -> int:
        (self._folder.path / SITTING).unlink(missing_ok=True)
        self._say(ENDED, state)
        return code

    def _say(self, kind: str, content: Any, earlier: str = "") -> None:
        self._write(log_line(kind, content), earlier)

    def _write(self, line: str, earlier: str = "") -> None:
        """To the folder and to Ray's log, which starts with all that came `earlier`. Either may be on a full disk."""
        mended = "\n" if earlier and not earlier.endswith("\n") else ""
        with suppress(OSError), (self._folder.path / LOG).open("a", encoding="utf-8") as file:
            file.write(mended + line)
        with suppress(OSError):
            print(earlier + mended + line, end="", flush=True)


def _killed_by(number: int) -> str:
    hint = ", as happens when memory runs out" if number == signal.SIGKILL else ""
    return f"its driver was ended by {signal.Signals(number).name}{hint}"


def _is_head_alive() -> bool:
    try:
        return bool(reach(parse_address(os.environ["RAY_ADDRESS"]), expect_ray=True))
    except ClusterError:
        return False

"""Ends the processes that we started, and no others."""

import ctypes
import os
import sys
import time
from contextlib import suppress

import psutil

_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """Become the parent of any descendant that loses its own, so that `end_own_session` leaves not even a zombie."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_own_session() -> None:
    """Kill all that this process started, and collect the dead."""
    end_session(os.getpid())
    deadline = time.monotonic() + 0.5  # a killed process can be collected only when its last thread has gone
    with suppress(ChildProcessError):
        while time.monotonic() < deadline:
            if os.waitpid(-1, os.WNOHANG)[0] == 0:
                time.sleep(0.005)


def end_session(leader: int, seconds: float = 5.0) -> None:
    """Kill a process that was started in a new session, with all that it started, except the caller.

    Orphans keep their session, and children that left it are still descendants, so both are followed.
    """
    deadline = time.monotonic() + seconds
    doomed: set[psutil.Process] = set()
    while time.monotonic() < deadline:
        doomed = {process for process in doomed | _members(leader) if _is_alive(process) and process.pid != os.getpid()}
        if not doomed:
            return
        for process in doomed:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


def _members(leader: int) -> set[psutil.Process]:
    members = set()
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid and os.getsid(pid) == leader:
                members.add(psutil.Process(pid))
    with suppress(psutil.Error):
        members.update(psutil.Process(leader).children(recursive=True))
    return members


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False

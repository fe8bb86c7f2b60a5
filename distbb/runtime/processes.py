"""Ends the processes that we started, and no others."""

import os
import time
from contextlib import suppress

import psutil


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

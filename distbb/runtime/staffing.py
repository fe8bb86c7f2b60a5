"""When to bring in Ray, and when to work in this process."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from distbb.errors import ClusterError
from distbb.problem import SearchOptions

RAY_START_SECONDS = 3.0  # work that ends sooner would be over before Ray's workers could help
LONGEST_WAIT_SECONDS = 30.0  # for a local Ray, before this process begins without it
_NODES_FOR_A_CORE = 4


def count_cores(root: Path = Path("/")) -> int:
    """The cores that this process may use, within the quotas of its control groups."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups(root):
        quota = _quota(group)
        if quota > 0:
            cores = min(cores, math.ceil(quota))
    return cores


def _control_groups(root: Path) -> Iterator[Path]:
    """Ours and those above it, in either version's layout. A container sees its own at the top."""
    try:
        own = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        own = []
    paths = {Path(path.lstrip("/")) for _, kinds, path in own if not kinds or "cpu" in kinds.split(",")} | {Path()}
    for mount in ("", "cpu", "cpu,cpuacct"):
        yield from (root / "sys/fs/cgroup" / mount / part for path in paths for part in (path, *path.parents))


def _quota(group: Path) -> float:
    """In cores. Not positive if there is none."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no such file, or a quota of "max"
            quota, period = " ".join((group / name).read_text() for name in names).split()
            return int(quota) / int(period)
    return 0.0


def useful_cores(open_nodes: int, busy_seconds: float) -> int:
    """Each needs some nodes. A machine is slow to come, so a search earns a core with each second of work."""
    return max(1, min(open_nodes // _NODES_FOR_A_CORE, 1 + int(busy_seconds)))


class Staffing:
    """Decides for one run when Ray is worth starting, and whether to work without it meanwhile."""

    def __init__(self, options: SearchOptions) -> None:
        self.workers = None if options.workers == "auto" else options.workers
        self.needs_ray = self.workers != 0 and (self.workers is not None or options.address is not None)
        self._time_limit = math.inf if options.time_limit is None else options.time_limit
        self._may_hire = self.workers != 0
        self._is_local = options.address is None

    def is_due(self, seconds: float) -> bool:
        """Whether the time has come to ask `should_hire`."""
        return self._may_hire and (self.needs_ray or seconds >= RAY_START_SECONDS)

    def should_hire(self, seconds: float) -> bool:
        """True once, when the time has come to start Ray."""
        if not self.is_due(seconds):
            return False
        self._may_hire = False
        return self.needs_ray or (count_cores() > 1 and self._time_limit - seconds > 2 * RAY_START_SECONDS)

    def works_here(self, seconds: float) -> bool:
        """Whether to work in this process while there is no worker. A time limit must not pass in waiting."""
        is_overdue = self._is_local and seconds >= LONGEST_WAIT_SECONDS
        return not self.needs_ray or is_overdue or seconds >= self._time_limit / 2

    def do_without(self, failure: str) -> None:
        """Ray has failed. A run that was meant for a cluster cannot go on here."""
        if not self._is_local:
            raise ClusterError(failure)
        self.needs_ray = False

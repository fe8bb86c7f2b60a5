"""One run as one line of JSON."""

import json
import os
import platform
import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Record:
    """One solver on one case. Before the run it is the job, with only what was asked filled in."""

    case: str  # folder/name
    solver: str
    time_limit: float
    tolerance: float = 1e-4  # the relative gap that was asked for
    # optimal, time-limit, local, infeasible, killed (it ignored its limit), failed, too-large or not-applicable
    status: str = "failed"
    seconds: float | None = None
    objective: float | None = None  # of the returned weights, by distbb's scoring
    bound: float | None = None
    sense: int = 1  # -1 if the objective is maximised
    nodes: int | None = None
    note: str = ""
    version: str = ""
    hardware: str = ""

    @property
    def ran_out(self) -> bool:
        """The time limit ended the run, whether or not the solver obeyed it."""
        return self.status in ("time-limit", "killed")

    @property
    def gap(self) -> float | None:
        """The distance from the objective to the bound, as a share of the objective."""
        if not self.objective or self.bound is None:
            return None
        return max(0.0, self.sense * (self.objective - self.bound)) / abs(self.objective)

    def covers(self, job: "Record") -> bool:
        """Running `job` would tell nothing new."""
        return self.tolerance == job.tolerance and (not self.ran_out or self.time_limit >= job.time_limit)


def case_name(path: Path) -> str:
    """What records and tables call a problem file: its folder, which is its family, and its own name."""
    return f"{path.resolve().parent.name}/{path.stem}"


def append_record(path: Path, record: Record) -> None:
    """Save a run at the end of the results file."""
    with path.open("a") as file:
        file.write(json.dumps(asdict(record)) + "\n")


def read_records(paths: Iterable[Path]) -> dict[tuple[str, str], Record]:
    """By case and solver. A later line replaces an earlier one."""
    records = {}
    for path in paths:
        for number, line in enumerate(path.read_text().splitlines(), 1):
            try:
                record = Record(**json.loads(line))
            except (ValueError, TypeError):
                print(f"{path}, line {number}: not a record, skipped", file=sys.stderr)
                continue
            records[record.case, record.solver] = record
    return records


def describe_hardware() -> str:
    """This machine in one line, to be kept with every time measured on it."""
    memory = psutil.virtual_memory().total / 2**30
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GB, {system}"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text().splitlines():
            if "model name" in line:
                return line.split(":")[1].strip()
    return platform.machine()

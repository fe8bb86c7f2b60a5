"""Detached runs on a cluster, for programs."""

import math
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from distbb.errors import ClusterError, DistbbError, InfeasibleError
from distbb.problem import Result, Status
from distbb.problem.options import search_options
from distbb.problem.result.batch import Batch, Failure, PackedResult
from distbb.problem.result.frontier import Frontier
from distbb.report.batch import read_batch_log
from distbb.report.folder import BATCH_LOG, CHECKPOINT, LOTS, RUN_FILES, check_folder, claim_folder, write_file
from distbb.runtime.jobs.client import Jobs, connect
from distbb.runtime.jobs.folder import LOG
from distbb.runtime.jobs.log import ACTIVE, RESULT, JobLog, JobStatus, is_log_file, log_line

if TYPE_CHECKING:
    from distbb.api.job_work import Submission
    from distbb.api.solving import Keywords, Voice

Answer = Result | Frontier | Batch


def submit(
    data: Any,
    *,
    kind: Literal["solve", "frontier", "batch"] | None = None,
    points: int | None = None,
    returns: Iterable[float] | None = None,
    asset_counts: Iterable[int] | None = None,
    exact: bool = False,
    initial: Any = None,
    overwrite: bool = False,
    **keys: "Unpack[Keywords]",
) -> "Job":
    """Send a solve, a frontier or a batch to the cluster at `address`, and return once it has begun.

    The arguments are those of `solve`, `frontier` or `batch`, and they show which `kind` is meant. The data is read
    here and travels with the job. With `out`, the job's `result` also saves its files there.
    """
    from distbb.api.frontier import Levels
    from distbb.api.job_work import submission
    from distbb.api.solving import Voice

    given = dict(keys)
    address = search_options(address=given.pop("address", None)).address
    asked = submission(data, given, kind, Levels(points, returns, asset_counts, exact), initial)
    address = address or asked.options.address
    job = Job(send(connect(address), asked, Voice(), overwrite), address)
    job._out = asked.options.out
    job._overwrite = overwrite
    return job


def send(jobs: Jobs, asked: "Submission", voice: "Voice", overwrite: bool) -> str:
    """Read the data, upload it and start the job. Returns the job's name."""
    if asked.options.out is not None:
        check_folder(asked.options.out, overwrite)
    assert jobs.head  # so that a cluster that is down is found before the data is read
    with tempfile.TemporaryDirectory(prefix="distbb-") as folder:
        return jobs.submit(asked.store(Path(folder), voice), asked.record)


class Job:
    """A job on the cluster at `address`, by default the one that this machine is in. Any process may follow it."""

    def __init__(self, id: str, address: str | None = None) -> None:
        self.id = id
        self.address = address
        self._out: Path | None = None  # as given to `submit`
        self._overwrite = False

    def __repr__(self) -> str:
        return f"Job({self.id!r}, address={self.address!r})"

    def status(self) -> JobStatus:
        """Its state and its latest figures, without waiting."""
        return connect(self.address).get(self.id).status

    def result(
        self, timeout: float | None = None, *, out: str | os.PathLike[str] | None = None, overwrite: bool = False
    ) -> Any:
        """Wait for the job to end, and return its `Result`, `Frontier` or `Batch`. `out` saves its files too.

        Raises TimeoutError if it is still running after `timeout` seconds, InfeasibleError as `solve` does, and
        ClusterError if it ended with no result.
        """
        if out is None:
            folder = self._out
            overwrite = self._overwrite
        else:
            folder = Path(out)
        jobs = connect(self.address)
        job = jobs.wait(self.id, math.inf if timeout is None else timeout)
        if job.state in ACTIVE:
            raise TimeoutError(f"job {self.id} is still {job.state} after {timeout:g} s")
        if folder is not None:
            fetch_files(jobs, job, folder, overwrite)
            if folder == self._out:
                self._overwrite = True  # the files there are now its own
        answer = answer_of(jobs, job, folder)
        if isinstance(answer, Result) and answer.status == Status.INFEASIBLE:
            raise InfeasibleError(answer.message)
        return answer

    def stop(self) -> JobStatus:
        """Stop it. Its best portfolio and true gap become its result, and its checkpoint stays."""
        return connect(self.address).stop(self.id).status

    def resume(
        self,
        *,
        workers: int | Literal["auto"] | None = None,
        max_workers: int | None = None,
        time_limit: float | None = None,
        node_limit: int | None = None,
    ) -> JobStatus:
        """Go on from the checkpoint. A solve then has only the limits given here."""
        given = dict(workers=workers, max_workers=max_workers, time_limit=time_limit, node_limit=node_limit)
        return connect(self.address).resume(self.id, checked_changes(given)).status


def checked_changes(given: dict[str, Any]) -> dict[str, Any]:
    """The options that a resumed job is to change. Either limit on workers replaces both."""
    checked = search_options(**given)
    names = {name for name, value in given.items() if value is not None}
    if names & {"workers", "max_workers"}:
        names |= {"workers", "max_workers"}
    return {name: getattr(checked, name) for name in names}


def answer_of(jobs: Jobs, job: JobLog, fetched: Path | None) -> Answer:
    """The result, frontier or batch of a job that has ended. Raises ClusterError if it has none.

    `fetched` is a copy of the job's folder, if there is one.
    """
    stored = job.latest(RESULT)
    if stored is not None:
        if "accounts" in stored:
            return _book_of(jobs, job, stored, fetched)
        if "problems" in stored:
            return Batch.from_dict(stored)
        if "sweep" in stored:
            return Frontier.from_dict(stored)
        return Result.from_dict(stored)
    if job.state == "stopped":
        raise ClusterError(f"job {job.id} stopped with no result. `distbb jobs resume {job.id}` goes on")
    raise ClusterError(f"job {job.id} has no result: {job.failure}")


def _book_of(jobs: Jobs, job: JobLog, summary: dict[str, Any], fetched: Path | None) -> Batch:
    """The job's log has a row for each account, and its folder the whole results."""
    with tempfile.TemporaryDirectory(prefix="distbb-") as scratch:
        if fetched is None:
            jobs.fetch(job.id, [BATCH_LOG], Path(scratch))
        entries = read_batch_log(fetched or Path(scratch))
    outcomes: dict[str, Result | PackedResult | Failure] = {}
    for row in summary["accounts"]:
        name = row["account"]
        if row["status"] == Status.INTERRUPTED and row["objective"] is None:  # the folder may have an older entry
            outcomes[name] = Result(Status.INTERRUPTED)
        elif name in entries:
            outcomes[name] = entries[name].outcome
        else:
            outcomes[name] = Failure(f"its result is missing from {BATCH_LOG} in the folder of job {job.id}", 1)
    return Batch.of(outcomes, summary["skipped"], summary["wall_seconds"], is_book=True)


def fetch_files(jobs: Jobs, job: JobLog, out: Path, overwrite: bool) -> list[str]:
    """The run folder as it is on the head. Of a job with no result, only the checkpoint and the log."""
    claim_folder(out, overwrite)
    names = [name for name in RUN_FILES if "previous" not in name] if job.latest(RESULT) else [CHECKPOINT]
    answer = job.latest(RESULT) or {}
    is_taken = os.path.lexists(out / LOTS)  # one that is still there is the user's own
    try:
        fetched = jobs.fetch(job.id, [*names, LOTS] if answer and not is_taken else names, out)
    except OSError as error:
        raise DistbbError(f"cannot write to {out}: {error.strerror}") from error
    if not os.path.lexists(out / LOG) or is_log_file(out / LOG):  # users give that name to files of their own too
        # From the entries in hand, since the file on the head may grow while it is fetched.
        write_file(out / LOG, "".join(log_line(*entry) for entry in job.entries))
    if is_taken and (answer.get("lots") or "accounts" in answer):
        raise DistbbError(f"{out / LOTS} is a file of yours, so the lots to sell were not saved; name another folder")
    return fetched

"""`distbb jobs`."""

import math
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distbb.cli.cluster import HeadAddress
from distbb.cli.flags import Json, Overwrite, with_flags
from distbb.cli.output import print_json, print_table, say, show_result
from distbb.cli.progress import describe
from distbb.common.text import counted, number, percent, printable
from distbb.errors import ClusterError, DistbbError
from distbb.problem import Progress, Result
from distbb.problem.result.solve import verdict
from distbb.report.folder import check_folder
from distbb.runtime.jobs.log import ACTIVE, ENDED, PROGRESS, RESULT, JobLog, JobStatus

if TYPE_CHECKING:
    from distbb.runtime.jobs.client import Jobs

JobId = Annotated[str, typer.Argument(metavar="JOB", help="The name that `distbb submit` printed.")]
FOLLOW_SECONDS = 1.0


def list_jobs(address: HeadAddress = None, as_json: Json = False) -> None:
    """Show every job, oldest first, also those from before the head was last started."""
    show_jobs(_jobs(address).all(), as_json)


def status(job_id: JobId, address: HeadAddress = None, as_json: Json = False) -> None:
    """Show a job's state and its latest incumbent, bound and gap."""
    _show_one(_jobs(address).get(job_id), as_json)


def logs(
    job_id: JobId,
    address: HeadAddress = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until the job ends.")] = False,
) -> None:
    """Print a job's progress and messages."""
    jobs = _jobs(address)
    shown = 0
    while True:
        job = jobs.get(job_id)
        if job.has_begun or job.state not in ACTIVE:  # until then, the lines are Ray's
            for kind, content in job.entries[shown:]:
                print(printable(_log_text(job, kind, content)), flush=True)
            shown = max(shown, len(job.entries))
        if job.state not in ACTIVE or not follow:
            return
        time.sleep(FOLLOW_SECONDS)


def stop(job_id: JobId, address: HeadAddress = None, as_json: Json = False) -> None:
    """Stop a job. Its best portfolio and true gap become its result, and its checkpoint stays."""
    _show_one(_jobs(address).stop(job_id), as_json)


@with_flags(search=("workers", "max_workers", "time_limit", "node_limit"))
def resume(
    search: dict[str, Any],
    job_id: Annotated[str | None, typer.Argument(metavar="[JOB]", help="Default: every job that is lost.")] = None,
    address: HeadAddress = None,
    as_json: Json = False,
) -> None:
    """Have a job go on from its checkpoint. A solve then has only the limits given here."""
    from distbb.api.jobs import checked_changes

    changes = checked_changes(search)
    jobs = _jobs(address)
    if job_id is None:
        show_jobs([jobs.get(revived).status for revived in jobs.revive(changes)], as_json)
    else:
        _show_one(jobs.resume(job_id, changes), as_json)


def remove(job_id: JobId, address: HeadAddress = None) -> None:
    """Delete a job that has ended, with its result and its checkpoint."""
    _jobs(address).remove(job_id)
    say(f"Removed {job_id}.")


def result(
    job_id: JobId,
    address: HeadAddress = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the job to end.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Fetch its run folder, checkpoint too.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Print a job's answer. The exit codes are those of `solve`, `frontier` or `batch`."""
    from distbb.api.jobs import answer_of
    from distbb.cli.batch import show_batch
    from distbb.cli.frontier import show_frontier
    from distbb.problem.result.batch import Batch

    if out is not None:
        check_folder(out, overwrite)
    jobs = _jobs(address)
    job = jobs.wait(job_id, math.inf if wait else 0.0, lambda job: job.latest(RESULT) is not None)
    if job.state in ACTIVE and job.latest(RESULT) is None:
        raise ClusterError(
            f"job {job.id} is still {job.state}. Add --wait, or `distbb jobs stop` it for its best so far"
        )
    has_failed = out is not None and not _fetched(jobs, job, out, overwrite)
    answer = answer_of(jobs, job, None if has_failed else out)
    if isinstance(answer, Batch):
        show_batch(answer, as_json, has_failed)
    for warning in answer.warnings:
        say(f"Warning: {warning}")
    if isinstance(answer, Result):
        show_result(answer, as_json, has_failed)
    show_frontier(answer, as_json, has_failed)


def _fetched(jobs: "Jobs", job: JobLog, out: Path, overwrite: bool) -> bool:
    from distbb.api.jobs import fetch_files

    try:
        if fetch_files(jobs, job, out, overwrite) and job.latest(RESULT) is None:
            say(f"Fetched its checkpoint: `distbb resume {shlex.quote(str(out))}` goes on here.")
    except DistbbError as error:
        say(f"Error: the job's files were not saved: {error}")
        return False
    return True


def _jobs(address: str | None) -> "Jobs":
    from distbb.runtime.jobs.client import connect

    return connect(address)


def _show_one(job: JobLog, as_json: bool) -> None:
    if as_json:
        print_json(job.status.to_dict())
        return
    show_jobs([job.status], as_json)
    if job.status.error:
        say(f"What happened: {job.status.error}")


def show_jobs(statuses: list[JobStatus], as_json: bool) -> None:
    """Print a row for each job."""
    if as_json:
        print_json({"jobs": [status.to_dict() for status in statuses]})
        return
    headers = ("Job", "Input", "State", "Incumbent", "Bound", "Gap", "Nodes", "Workers", "Seconds")
    rows = []
    for job in statuses:
        state = job.state if job.state == "stopped" else job.status or job.state
        if job.done is not None:
            state += f", {job.done:,} done"
        proof = number(job.objective), number(job.bound), percent(job.gap)
        rows.append(
            (job.job, job.input, state, *proof, f"{job.nodes or 0:,}", job.workers or 0, f"{job.seconds or 0:.1f}")
        )
    print_table(headers, rows)


def _log_text(job: JobLog, kind: str, content: Any) -> str:
    if kind == PROGRESS and job.kind == "solve" and "done" not in content:
        return describe(Progress(**content))
    if kind == PROGRESS:
        unit = "problem" if "total" in content else "point"
        return f"{content['seconds']:.1f} s  {counted(content['done'], unit)} done"
    if kind == RESULT:
        return verdict(Result.from_dict(content)) if "status" in content else "The result is ready."
    return f"The job has {content}." if kind == ENDED else str(content)

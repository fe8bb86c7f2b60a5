"""`distbb submit`, and `distbb jobs run`, which does the same from within a job of Ray's."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from distbb.cli.cluster import HeadAddress
from distbb.cli.flags import Initial, Json, Overwrite, Quiet, with_flags
from distbb.cli.frontier import AssetCounts, Exact, Points, Returns, levels
from distbb.cli.jobs import result
from distbb.cli.output import print_json, stdout_reserved
from distbb.cli.progress import Display
from distbb.errors import DistbbError, InputError
from distbb.problem.options import OPTIONS

Inputs = Annotated[list[Path], typer.Argument(metavar="INPUT...", help="A data or problem file. Several are a batch.")]
Kind = Annotated[
    Literal["solve", "frontier", "batch"] | None, typer.Option(help="Default: what the inputs and flags show.")
]


@with_flags(search=[name for name in OPTIONS if name != "address"])
def submit(
    sources: Inputs,
    keys: dict[str, Any],
    search: dict[str, Any],
    address: HeadAddress = None,
    kind: Kind = None,
    points: Points = None,
    returns: Returns = None,
    exact: Exact = False,
    asset_counts: AssetCounts = None,
    initial: Initial = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Send a solve, a frontier or a batch to a cluster, print the job's name and return.

    The data is read here and travels with the job. With --out, wait for the job and act as `jobs result` does.
    """
    from distbb.api.job_work import submission
    from distbb.api.jobs import send
    from distbb.runtime.jobs.client import connect

    with stdout_reserved(), Display(quiet) as display:
        data, kind_of_job = _subject(sources, kind)
        asked = submission(data, keys | search, kind_of_job, levels(points, returns, asset_counts, exact), initial)
        address = address or asked.options.address
        jobs = connect(address)
        job_id = send(jobs, asked, display.voice, overwrite)
        display.announce(f"Sent as {job_id}. Follow it with `distbb jobs status {job_id}`.")
    if asked.options.out is not None:
        result(job_id, address, True, asked.options.out, overwrite, as_json)
    elif as_json:
        print_json(jobs.get(job_id).status.to_dict())
    else:
        print(job_id)


def _subject(sources: list[Path], kind: str | None) -> tuple[Any, str | None]:
    """The job's data and its kind. Several inputs are a batch."""
    if len(sources) > 1 and kind not in (None, "batch"):
        raise InputError(f"a {kind} takes one input, and {len(sources)} were given")
    if len(sources) > 1 or kind == "batch":
        return sources, "batch"
    return sources[0], kind


@with_flags(search=[name for name in OPTIONS if name not in ("address", "out")])
def run(
    sources: Inputs,
    keys: dict[str, Any],
    search: dict[str, Any],
    kind: Kind = None,
    points: Points = None,
    returns: Returns = None,
    exact: Exact = False,
    asset_counts: AssetCounts = None,
    initial: Initial = None,
) -> None:
    """The entry point for a job that is sent straight to Ray's Jobs API, as from another language."""
    from distbb.api.job_work import submission
    from distbb.runtime.jobs.keeper import Keeper
    from distbb.runtime.jobs.log import ERROR, log_line

    ray_config = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    job_id = ray_config.get("metadata", {}).get("job_submission_id")
    if job_id is None:
        raise InputError("`distbb jobs run` is for the entry point of a Ray job. From a shell, use `distbb submit`")
    try:
        data, kind_of_job = _subject(sources, kind)
        asked = submission(data, keys | search, kind_of_job, levels(points, returns, asset_counts, exact), initial)

        def store(folder: Path) -> dict[str, Any]:
            asked.store(folder, Display().voice)
            return asked.record

        code = Keeper(job_id).begin(store)
    except DistbbError as error:
        print(log_line(ERROR, str(error)), end="")
        code = error.exit_code
    raise typer.Exit(code)

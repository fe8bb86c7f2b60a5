"""The command line."""

import csv
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from scripts.benchmark.comparing import Results
from scripts.benchmark.records import Record, append_record, describe_hardware, read_records
from scripts.benchmark.tables import render

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

SOLVERS_HELP = """Comma-separated. distbb; peers (cplex, cplex-cone, scip, scip-cone, highs); ablations (no-dca,
no-perspective, no-tuning, no-fixing, no-enumeration, no-semidefinite, no-swap, highs-engine);
local (dca, dca-no-swap)."""


@app.command()
def run(
    cases: Annotated[list[Path], typer.Argument(exists=True, help="Problem files, or folders of them.")],
    results: Annotated[
        Path, typer.Option(dir_okay=False, help="JSON-lines file to add to. What it holds is not redone.")
    ],
    solvers: Annotated[str, typer.Option(help=SOLVERS_HELP)] = "distbb,peers",
    time_limit: Annotated[float, typer.Option(min=0.01, help="Seconds for each run.")] = 60.0,
    gap: Annotated[float, typer.Option(min=0, max=0.5, help="Relative gap, the same for all.")] = 1e-4,
    jobs: Annotated[int, typer.Option(min=1, help="Runs at a time, each pinned to its own core.")] = 1,
    again: Annotated[bool, typer.Option("--again", help="Redo runs that the file already holds.")] = False,
) -> None:
    """Run solvers on cases. A time-out is redone if the limit is now longer."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # before NumPy loads
    from scripts.benchmark.running import run_jobs, usable_cores
    from scripts.benchmark.solvers import SOLVERS

    if jobs > len(usable_cores()):
        raise typer.BadParameter(f"only {len(usable_cores())} cores are free to use", param_hint="--jobs")
    versions = _installed(solvers)
    hardware = describe_hardware()
    results.touch()
    done = {} if again else read_records([results])
    work = []
    for path in (file for case in cases for file in (sorted(case.rglob("*.toml")) if case.is_dir() else [case])):
        for name, version in versions.items():
            case = f"{path.resolve().parent.name}/{path.stem}"
            job = Record(case, name, time_limit, gap, version=version, hardware=hardware)
            if (case, name) not in done or not done[case, name].covers(job):
                work.append((job, path))
    for name in dict.fromkeys(job.solver for job, _ in work):
        SOLVERS[name].warm_up()
    for count, record in enumerate(run_jobs(work, usable_cores()[-jobs:]), 1):
        append_record(results, record)
        print(f"{count}/{len(work)} {_describe(record)}", file=sys.stderr)


@app.command()
def tables(
    results: Annotated[
        list[Path], typer.Argument(exists=True, dir_okay=False, help="Later runs replace earlier ones.")
    ],
    reference: Annotated[
        Path | None, typer.Option(exists=True, help="CSV with columns case and best: objectives known from elsewhere.")
    ] = None,
    out: Annotated[Path | None, typer.Option(exists=True, help="A folder for runs.csv and proved.svg.")] = None,
) -> None:
    """Print a summary and the losses as Markdown."""
    from scripts.benchmark.publishing import as_csv, proved_against_time

    rows = csv.DictReader(reference.read_text().splitlines() if reference else [])
    known = {row["case"]: float(row["best"]) for row in rows if row["best"]}
    judged = Results(read_records(results).values(), known)
    print(render(judged), end="")
    if out is not None:
        (out / "runs.csv").write_text(as_csv(judged))
        (out / "proved.svg").write_text(proved_against_time(judged))


def _installed(solvers: str) -> dict[str, str]:
    """The version of each named solver that is installed."""
    from scripts.benchmark.solvers import GROUPS, SOLVERS, installed_version

    versions = {}
    for name in (name for word in solvers.split(",") for name in GROUPS.get(word, [word])):
        if name not in SOLVERS:
            raise typer.BadParameter(f"{name!r} is none of {', '.join([*SOLVERS, *GROUPS])}", param_hint="--solvers")
        if version := installed_version(name):
            versions[name] = version
        else:
            print(f"Skipping {name}: pip install {SOLVERS[name].package}", file=sys.stderr)
    return versions


def _describe(record: Record) -> str:
    figures = {"seconds": record.seconds, "objective": record.objective, "gap": record.gap, "nodes": record.nodes}
    shown = " ".join(f"{name}={value:.7g}" for name, value in figures.items() if value is not None)
    return f"{record.case} {record.solver}: {record.status} {shown} {record.note}".rstrip()


if __name__ == "__main__":
    app()

"""The command line."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from scripts.benchmark.comparing import Results
from scripts.benchmark.records import Record, append_record, case_name, describe_hardware, read_records
from scripts.benchmark.tables import render, render_suite

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

SOLVERS_HELP = """Comma-separated. distbb; peers (cplex, cplex-cone, scip, scip-cone, highs); ablations (no-dca,
no-perspective, no-tuning, no-fixing, no-enumeration, no-semidefinite, no-swap, highs-engine);
local (dca, dca-no-swap)."""

Solvers = Annotated[str, typer.Option(help=SOLVERS_HELP)]
TimeLimit = Annotated[float, typer.Option(min=0.01, help="Seconds for each run.")]
Gap = Annotated[float, typer.Option(min=0, max=0.5, help="Relative gap, the same for all.")]
Jobs = Annotated[int, typer.Option(min=1, help="Runs at a time, each pinned to its own core.")]


@app.callback()
def use_one_thread() -> None:
    """Compare distbb with general solvers."""
    # NumPy reads these as it loads, which is why the commands import it late.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


@app.command()
def suite(
    names: Annotated[list[str] | None, typer.Argument(help="Families or cases. Default: all.")] = None,
    solvers: Solvers = "distbb,peers",
    time_limit: TimeLimit = 10.0,
    gap: Gap = 1e-4,
    jobs: Jobs = 1,
    out: Annotated[
        Path | None, typer.Option(file_okay=False, help="A new folder, to keep the cases and runs.jsonl in.")
    ] = None,
) -> None:
    """Generate the seeded suite, solve it, check the answers and print the tables.

    The exit code is 1 if a run of distbb failed.
    """
    from scripts.benchmark.solvers import SOLVERS
    from scripts.benchmark.suite import chosen_cases, write_suite

    try:
        cases = chosen_cases(names or [])
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="NAMES") from error
    if out is not None and out.exists() and any(out.iterdir()):
        raise typer.BadParameter(f"{out} is not empty", param_hint="--out")
    cores = _cores(jobs)
    versions = _installed(solvers)
    if not versions:
        raise typer.BadParameter("none of them is installed", param_hint="--solvers")
    ours = [name for name in versions if SOLVERS[name].package == "distbb"]
    if ours:
        _compile_kernels()

    with tempfile.TemporaryDirectory(prefix="distbb-suite-") as scratch:
        folder = out or Path(scratch)
        paths = write_suite(folder, cases)
        results = folder / "runs.jsonl"
        _carry_out(_plan(paths, versions, time_limit, gap), cores, results)
        judged = Results(read_records([results]).values())

    print(render_suite(judged), end="")
    if any(record.status == "failed" and record.solver in ours for record in judged.records.values()):
        raise typer.Exit(1)


@app.command()
def run(
    cases: Annotated[list[Path], typer.Argument(exists=True, help="Problem files, or folders of them.")],
    results: Annotated[
        Path, typer.Option(dir_okay=False, help="JSON-lines file to add to. What it holds is not redone.")
    ],
    solvers: Solvers = "distbb,peers",
    time_limit: TimeLimit = 60.0,
    gap: Gap = 1e-4,
    jobs: Jobs = 1,
    again: Annotated[bool, typer.Option("--again", help="Redo runs that the file already holds.")] = False,
) -> None:
    """Run solvers on cases. A time-out is redone if the limit is now longer."""
    cores = _cores(jobs)
    versions = _installed(solvers)
    results.touch()
    done = {} if again else read_records([results])
    work = []
    for job, path in _plan(_problem_files(cases), versions, time_limit, gap):
        earlier = done.get((job.case, job.solver))
        if earlier is None or not earlier.covers(job):
            work.append((job, path))
    _carry_out(work, cores, results)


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


@app.command()
def accounts(
    count: Annotated[int, typer.Argument(min=1, help="Accounts of about 1,000 tax lots, among 500 stocks.")] = 1000,
    workers: Annotated[int, typer.Option(min=0, help="Ray workers. With 0, the driver solves them itself.")] = 0,
    gap: Gap = 1e-3,
    time_limit: TimeLimit = 10.0,
) -> None:
    """Generate a book of taxable accounts, rebalance it, and print the rate and the driver's peak memory."""
    from scripts.benchmark.accounts import measure_book, write_book

    _compile_kernels()
    with tempfile.TemporaryDirectory(prefix="distbb-book-") as scratch:
        problem = write_book(Path(scratch), count)
        print(measure_book(problem, workers, gap, time_limit).table(), end="")


@app.command()
def batches(
    count: Annotated[int, typer.Argument(min=10, help="Problems on the price file, and half of the windows.")] = 300,
    workers: Annotated[int, typer.Option(min=1, help="Ray workers, and the cores of the cluster.")] = 2,
    repeats: Annotated[int, typer.Option(min=1, help="Runs of each, of which the median ratio is shown.")] = 5,
) -> None:
    """Time batches of quick problems, on a cluster of their own, against a plain loop."""
    from scripts.benchmark.batches import batches_table, median_run, write_forms
    from scripts.own_cluster import own_cluster

    _compile_kernels()
    with tempfile.TemporaryDirectory(prefix="distbb-") as scratch, own_cluster(Path(scratch, "home"), workers) as head:
        runs = [median_run(form, head, workers, repeats) for form in write_forms(Path(scratch), count)]
    print(batches_table(runs), end="")


def _problem_files(cases: list[Path]) -> list[Path]:
    paths = []
    for case in cases:
        paths += sorted(case.rglob("*.toml")) if case.is_dir() else [case]
    return paths


def _cores(jobs: int) -> list[int]:
    from scripts.benchmark.running import usable_cores

    cores = usable_cores()
    if jobs > len(cores):
        raise typer.BadParameter(f"only {len(cores)} cores are free to use", param_hint="--jobs")
    return cores[-jobs:]


def _compile_kernels() -> None:
    """Now, so that no run shares its core with the compiler."""
    subprocess.run([sys.executable, "-m", "distbb", "compile"], stdout=sys.stderr, check=True)


def _plan(paths: list[Path], versions: dict[str, str], time_limit: float, gap: float) -> list[tuple[Record, Path]]:
    """A job for each solver on each problem file."""
    hardware = describe_hardware()
    work = []
    for path in paths:
        for name, version in versions.items():
            job = Record(case_name(path), name, time_limit, gap, version=version, hardware=hardware)
            work.append((job, path))
    return work


def _carry_out(work: list[tuple[Record, Path]], cores: list[int], results: Path) -> None:
    """Each record is saved as its run ends, so Ctrl-C loses only the runs under way."""
    from scripts.benchmark.running import run_jobs
    from scripts.benchmark.solvers import SOLVERS

    for name in dict.fromkeys(job.solver for job, _ in work):
        SOLVERS[name].warm_up()
    for count, record in enumerate(run_jobs(work, cores), 1):
        append_record(results, record)
        print(f"{count}/{len(work)} {_describe(record)}", file=sys.stderr)


def _installed(solvers: str) -> dict[str, str]:
    """The version of each named solver that is installed."""
    from scripts.benchmark.solvers import GROUPS, SOLVERS, installed_version

    names: list[str] = []
    for word in solvers.split(","):
        names += GROUPS.get(word, [word])
    versions = {}
    for name in names:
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

"""`distbb batch`."""

import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from distbb.cli.flags import Json, Quiet, with_flags
from distbb.cli.output import NO_PORTFOLIO, print_json, print_table, say, stdout_reserved
from distbb.cli.progress import Display
from distbb.common.text import counted, number, percent
from distbb.errors import InfeasibleError
from distbb.problem import Status
from distbb.problem.options import OPTIONS

if TYPE_CHECKING:
    from distbb.problem.result.batch import Batch


@with_flags(search=[name for name in OPTIONS if name != "checkpoint_seconds"])
def batch(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Problem files, or data files.")],
    keys: dict[str, Any],
    search: dict[str, Any],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Solve again what --out has already.")] = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Solve many problems over the workers, with one table of results.

    Flags apply to every problem, and limits to each one. A second run with the same --out skips those that are done.
    The exit code is that which `solve` would give the first problem that has no portfolio.
    """
    from distbb.api.batch import solve_batch

    began = time.perf_counter()

    def progress(done: int, total: int) -> None:
        seconds = time.perf_counter() - began
        display.status(f"{seconds:.1f} s  {done:,} of {counted(total, 'problem')} done", seconds)

    with stdout_reserved(), Display(quiet) as display:
        done = solve_batch(files, keys | search, display.voice, progress, overwrite)
    show_batch(done, as_json, display.has_failed)


def show_batch(done: "Batch", as_json: bool, has_failed: bool) -> NoReturn:
    """Print the batch, and exit with the code of its first problem that has no portfolio."""
    rows = done.rows()
    if as_json:
        print_json(done.to_dict())
    else:
        cells = [
            (row["problem"], row["status"], number(row["objective"]), percent(row["gap"]), row["assets"] or "")
            for row in rows
        ]
        print_table(("Problem", "Status", "Objective", "Gap", "Assets"), cells)
        statuses = Counter(row["status"] for row in rows)
        tally = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        skipped = f" {done.skipped:,} were done before." if done.skipped else ""
        print(f"\n{tally}, in {done.wall_seconds:.1f} s.{skipped}", flush=True)
    warnings = Counter(text for result in done.results.values() for text in result.warnings)
    for warning, count in warnings.items():
        say(f"Warning, for {counted(count, 'problem')}: {warning}")
    lacking = [row for row in rows if row["objective"] is None]
    for row in lacking:
        if row["message"]:
            say(f"{row['problem']}: {row['message']}")
    if not lacking:
        raise typer.Exit(int(has_failed))
    first = lacking[0]
    if first["problem"] in done.errors:
        raise typer.Exit(done.errors[first["problem"]].exit_code)
    raise typer.Exit(InfeasibleError.exit_code if first["status"] == Status.INFEASIBLE else NO_PORTFOLIO)

"""`distbb batch`."""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from distbb.cli.flags import Json, Quiet, with_flags
from distbb.cli.output import NO_PORTFOLIO, print_table, say, stdout_reserved
from distbb.cli.progress import Display
from distbb.common.text import counted, number, percent
from distbb.errors import InfeasibleError
from distbb.problem import Status
from distbb.problem.options import OPTIONS

if TYPE_CHECKING:
    from distbb.problem.result.batch import Batch

LISTED = 30  # accounts of a book, and its warnings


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

    One problem whose holdings have a column `account` is solved for each account.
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
        sys.stdout.writelines(done.json_pieces())
        print(flush=True)
    else:
        _print_rows(done, rows)
    warnings = done.warnings().most_common()
    for warning, count in warnings[: LISTED if done.is_book else None]:
        say(f"Warning, for {counted(count, done.label)}: {warning}")
    if done.is_book and len(warnings) > LISTED:
        say(f"The table of results has {counted(len(warnings) - LISTED, 'more warning')}.")
    lacking = [row for row in rows if row["objective"] is None]
    for row in lacking:
        if row["message"]:
            say(f"{row[done.label]}: {row['message']}")
    if not lacking:
        raise typer.Exit(int(has_failed))
    first = lacking[0]
    if first[done.label] in done.errors:
        raise typer.Exit(done.errors[first[done.label]].exit_code)
    raise typer.Exit(InfeasibleError.exit_code if first["status"] == Status.INFEASIBLE else NO_PORTFOLIO)


def _print_rows(done: "Batch", rows: list[dict[str, Any]]) -> None:
    if done.is_book:
        _print_accounts(rows)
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


def _print_accounts(rows: list[dict[str, Any]]) -> None:
    """A large book would fill the terminal, so it shows the accounts without a proof first, and then the totals."""
    from distbb.report.batch_page import batch_figures, problems_table

    listed = rows if len(rows) <= LISTED else sorted(rows, key=lambda row: row["status"] == Status.OPTIMAL)[:LISTED]
    print_table(*problems_table(listed))
    if len(rows) > LISTED:
        print(f"and {len(rows) - LISTED:,} more")
    print()
    figures = batch_figures(rows)
    width = max(len(label) for label, _ in figures)
    for label, value in figures:
        print(f"{label:<{width}} {value}")

"""`distbb frontier`."""

import re
import time
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from distbb.cli.flags import Initial, Input, Json, Overwrite, Quiet, with_flags
from distbb.cli.output import NO_PORTFOLIO, print_json, print_table, say, stdout_reserved
from distbb.cli.progress import Display
from distbb.common.text import counted, number, percent
from distbb.data import gather_settings
from distbb.errors import InputError
from distbb.problem import FrontierPoint
from distbb.problem.result.frontier import Frontier
from distbb.report.folder import REPORT

if TYPE_CHECKING:
    from distbb.api.frontier import Levels

Points = Annotated[int | None, typer.Option(metavar="N", help="Evenly spaced returns. Default: 20.")]
Returns = Annotated[str | None, typer.Option(metavar="LIST", help="These returns, such as 0.002,0.003.")]
Exact = Annotated[bool, typer.Option("--exact", help="Meet each return exactly, not at least.")]
AssetCounts = Annotated[
    str | None, typer.Option(metavar="LIST", help="Sweep the limit on assets instead, such as 2-10,15,20.")
]


@with_flags(
    search=(
        "workers",
        "max_workers",
        "address",
        "engine",
        "method",
        "gap",
        "time_limit",
        "node_limit",
        "seed",
        "out",
        "without",
    )
)
def frontier(
    source: Input,
    points: Points = None,
    returns: Returns = None,
    exact: Exact = False,
    asset_counts: AssetCounts = None,
    *,
    keys: dict[str, Any],
    search: dict[str, Any],
    initial: Initial = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Trace the efficient frontier under your rules.

    --time-limit, --node-limit and --gap apply to each point. --out saves the points and draws them.
    """
    from distbb.api.frontier import trace_frontier

    wanted = levels(points, returns, asset_counts, exact)
    began = time.perf_counter()
    solved = count(1)

    def progress(point: FrontierPoint) -> None:
        seconds = time.perf_counter() - began
        latest = f"latest at {number(point.level)}, gap {percent(point.gap)}"
        display.status(f"{seconds:.1f} s  {counted(next(solved), 'point')} done, {latest}", seconds)

    try:
        with stdout_reserved(), Display(quiet) as display:
            settings = gather_settings(source, keys | search)
            voice = display.voice
            traced = trace_frontier(settings, wanted, voice, initial=initial, progress=progress, overwrite=overwrite)
    except KeyboardInterrupt:
        say("Interrupted before the first point.")
        raise typer.Exit(NO_PORTFOLIO) from None
    if not display.has_failed:
        out = settings.options.out
        display.announce("Add --out DIR for a chart." if out is None else f"Chart: {out / REPORT}")
    show_frontier(traced, as_json, display.has_failed)


def levels(points: int | None, returns: str | None, asset_counts: str | None, exact: bool) -> "Levels":
    """Parse the flags that say where the points lie."""
    from distbb.api.frontier import Levels

    listed = None if returns is None else _returns(returns)
    counts = None if asset_counts is None else _counts(asset_counts)
    return Levels(points, listed, counts, exact)


def show_frontier(traced: Frontier, as_json: bool, has_failed: bool) -> NoReturn:
    """Print the frontier and exit with the code that goes with it."""
    from distbb.report.frontier import frontier_table, frontier_verdict

    if as_json:
        print_json(traced.to_dict())
    else:
        print_table(*frontier_table(traced))
        print(f"\n{frontier_verdict(traced)}, in {traced.wall_seconds:.1f} s.", flush=True)
    has_portfolio = any(point.objective is not None for point in traced.points)
    raise typer.Exit(int(has_failed) if has_portfolio else NO_PORTFOLIO)


def _returns(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--returns must be numbers with commas between, such as 0.002,0.003, not {text!r}") from None


def _counts(text: str) -> Iterator[int]:
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,9})(?:(?:-|:|\.\.)(\d{1,9}))?\s*", part)
        if span is None or int(span[2] or span[1]) < int(span[1]):
            raise InputError(f"--asset-counts must be counts and rising ranges, such as 2-10,15,20, not {text!r}")
        yield from range(int(span[1]), int(span[2] or span[1]) + 1)

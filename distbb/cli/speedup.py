"""`distbb speedup`."""

import os
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distbb.cli.flags import Input, Json, Overwrite, Quiet, with_flags
from distbb.cli.output import print_json, print_table, stdout_reserved
from distbb.cli.progress import Display
from distbb.data import gather_settings
from distbb.errors import DistbbError, InfeasibleError, InputError
from distbb.problem.options import TREE_METHODS
from distbb.report.folder import write_file, write_json

if TYPE_CHECKING:
    from distbb.runtime.speedup.study import Study, StudyRow

JSON_FILE = "speedup.json"
PARQUET_FILE = "speedup.parquet"
PLOT_FILE = "speedup.svg"
FILES = (JSON_FILE, PARQUET_FILE, PLOT_FILE)
MOST_WORKERS = 16384


@with_flags(search=("address", "engine", "method", "gap", "time_limit", "seed", "without"))
def speedup(
    source: Input,
    keys: dict[str, Any],
    search: dict[str, Any],
    workers: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="Worker counts to measure; 0 is no Ray. Default: 1,2.")
    ] = None,
    replay: Annotated[
        str | None,
        typer.Option(metavar="N,N,...", help="Counts of real workers that sleep through a recording of the search."),
    ] = None,
    simulate: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="Worker counts to project on a virtual clock.")
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, metavar="N", help="Runs at each count; the median is shown.")] = 3,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save JSON, Parquet and a plot here.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Measure what more workers buy, or project it for more cores than there are."""
    from distbb.api.solving import Voice, load_aloud
    from distbb.engines.choice import choose_engine
    from distbb.problem import plain_reason
    from distbb.runtime.speedup.study import study_speedup, summarise

    projected = _counts("simulate", simulate, least=1)
    replayed = _counts("replay", replay, least=1)
    measured = _counts("workers", workers, least=0)
    if not (measured or replayed or projected):
        measured = [1, 2]
    if out is not None:
        _claim(out, overwrite)
    with stdout_reserved(), Display(quiet) as display:
        settings = gather_settings(source, keys | search)
        options = settings.options
        if options.method not in TREE_METHODS:
            raise InputError(f"method: {options.method} runs on one core; speedup needs bb-dca or bb")
        loaded, _ = load_aloud(settings, Voice(display.announce, display.warn))
        problem = loaded.problem
        choose_engine(problem, options)
        if reason := plain_reason(problem):
            raise InfeasibleError(reason)
        options = replace(options, out=None)
        study = study_speedup(problem, options, measured, replayed, projected, repeats, display.announce)
        for warning in study.warnings:
            display.warn(warning)
    rows = summarise(study.timings)
    if not rows:
        raise DistbbError("no run was finished")
    if as_json:
        print_json(_document(study, rows))
    else:
        _print(study, rows)
    if out is not None:
        _save(out, study, rows)


def _counts(flag: str, text: str | None, least: int) -> list[int]:
    parts = [] if text is None else [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and len(part) < 9 and least <= int(part) <= MOST_WORKERS for part in parts):
        raise InputError(f"--{flag} takes numbers from {least} to {MOST_WORKERS}, such as 1,2,4, not {text!r}")
    return [int(part) for part in parts]


def _claim(out: Path, overwrite: bool) -> None:
    earlier = [name for name in FILES if os.path.lexists(out / name)]
    if earlier and not overwrite:
        raise InputError(f"out: {out} already holds {earlier[0]}; name another folder, or add --overwrite")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"out: cannot make the folder {out}: {error.strerror}") from error


def _document(study: "Study", rows: list["StudyRow"]) -> dict[str, Any]:
    return {
        "format_version": 1,
        "rows": [row._asdict() for row in rows],
        "ray_start_seconds": study.ray_start_seconds,
        "message_seconds": None if study.costs is None else study.costs._asdict(),
        "warnings": study.warnings,
    }


def _print(study: "Study", rows: list["StudyRow"]) -> None:
    from distbb.runtime.speedup.study import LABELS, PROJECTED, REPLAYED, WORKERS_ON_A_MACHINE

    headers = ("Kind", "Workers", "Seconds", "Speedup", "Efficiency", "Nodes", "Extra nodes", "Idle", "Driver load")
    cells = [
        (
            LABELS[row.kind],
            row.workers or "in-process",
            f"{row.seconds:.3f}",
            f"{row.speedup:.2f}",
            f"{row.efficiency:.0%}",
            f"{row.nodes:,}",
            f"{row.extra_nodes:+.0%}",
            f"{row.idle_share:.0%}",
            f"{row.driver_load:.0%}",
            "-" if row.startup_seconds is None else f"{row.startup_seconds:.1f} s",
        )
        for row in rows
    ]
    print_table((*headers, "Start-up"), cells)
    print(f"\nTimes leave out start-up: {study.ray_start_seconds:.1f} s for Ray, and the last column for its workers.")
    kinds = {row.kind for row in rows}
    if REPLAYED in kinds:
        print(
            "Replayed rows are real workers and real messages, but the workers sleep through a recording of the "
            "search. One worker's time is the recording's."
        )
    if study.costs is not None and PROJECTED in kinds:
        print(
            f"Simulated rows are not a measurement: {'the recording' if REPLAYED in kinds else 'the real search'} on a "
            f"virtual clock, with up to {WORKERS_ON_A_MACHINE} workers on a machine. A round trip takes "
            f"{1000 * study.costs.round_trip:.2f} ms from the driver to a hub, and {1000 * study.costs.local:.2f} ms "
            "from there to a worker, as timed here."
        )


def _save(out: Path, study: "Study", rows: list["StudyRow"]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    write_json(out / JSON_FILE, _document(study, rows))
    write_file(out / PLOT_FILE, _plot(rows))
    table = pa.Table.from_pylist([row._asdict() for row in rows], metadata={"format_version": "1"})
    parquet = BytesIO()
    pq.write_table(table, parquet)
    write_file(out / PARQUET_FILE, parquet.getvalue())


def _plot(rows: list["StudyRow"]) -> str:
    from distbb.common.charts import GREY, Series, line_chart
    from distbb.runtime.speedup.study import LABELS

    counts = sorted({max(row.workers, 1) for row in rows})
    series = [Series("ideal", counts, counts, "dashed", GREY)]
    for kind, label in LABELS.items():
        if chosen := [row for row in rows if row.kind == kind and row.workers]:
            series.append(Series(label, [row.workers for row in chosen], [row.speedup for row in chosen]))
    return line_chart(series, "Workers", "Speedup", log=counts[-1] > 16)

"""The files of a run folder that people read."""

import csv
import io
import json
import os
import tempfile
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distbb.common.files import replacing, sole_use
from distbb.common.text import spreadsheet_text
from distbb.errors import DistbbError, InputError
from distbb.problem import Result
from distbb.problem.orders import Order
from distbb.problem.result import FORMAT_VERSION
from distbb.problem.tax_lots import LotSale

if TYPE_CHECKING:
    from distbb.problem import Problem

RESULT = "result.json"
WEIGHTS = "weights.csv"
PORTFOLIO = "portfolio.json"
REPORT = "report.html"
ORDERS = "orders.csv"
LOTS = "lots.csv"
TRACE = "trace.parquet"
CHECKPOINT = "checkpoint.arrow"
FRONTIER_JSON = "frontier.json"
FRONTIER_CSV = "frontier.csv"
FRONTIER_WEIGHTS = "frontier-weights.csv"
BATCH_LOG = "results.jsonl"
BATCH_CSV = "results.csv"
BATCH_WEIGHTS = "results-weights.csv"
BATCH_ORDERS = "results-orders.csv"
BATCH_LOTS = "results-lots.csv"

SOLVE_FILES = (RESULT, WEIGHTS, ORDERS, PORTFOLIO, REPORT, TRACE, CHECKPOINT, "checkpoint.previous.arrow")
FRONTIER_FILES = (FRONTIER_JSON, FRONTIER_CSV, FRONTIER_WEIGHTS)
BATCH_FILES = (BATCH_LOG, BATCH_CSV, BATCH_WEIGHTS, BATCH_ORDERS, BATCH_LOTS)
RUN_FILES = (*SOLVE_FILES, *FRONTIER_FILES, *BATCH_FILES)


def check_folder(out: Path, overwrite: bool) -> list[Path]:
    """Refuse a folder that holds a run, unless asked to overwrite it. Returns that run's files."""
    if os.path.isfile(out):
        raise InputError(f"out: {out} is a file; name a folder")
    is_batch = os.path.lexists(out / BATCH_LOG)  # otherwise a results.csv is the user's own
    names: tuple[str, ...] = RUN_FILES if is_batch else (*SOLVE_FILES, *FRONTIER_FILES)
    if is_our_lots_file(out / LOTS):
        names = (*names, LOTS)
    earlier = [out / name for name in names if os.path.lexists(out / name)]
    if earlier and not overwrite:
        raise InputError(f"out: {out} already holds {earlier[0].name}; name another folder, or add --overwrite")
    return earlier


def is_our_lots_file(path: Path) -> bool:
    """Users give that name to their holdings too, so only its header tells."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(200).strip().removeprefix("account,") == ",".join(LotSale.__annotations__)
    except OSError:
        return False


def claim_folder(out: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Make the folder ready for a new run. Files that distbb does not write, and the run's `inputs`, are never lost."""
    earlier = check_folder(out, overwrite)
    needed = {path.resolve() for path in inputs}
    if clash := [path for path in earlier if path.resolve() in needed]:
        raise InputError(f"out: this run reads {clash[0]}, so it will not overwrite it; name another folder")
    with sole_use(out):
        try:
            tempfile.TemporaryFile(dir=out).close()
            for path in earlier:
                path.unlink()
        except OSError as error:
            raise InputError(f"out: cannot write to {out}: {error.strerror}") from error


def save_run(out: Path, problem: "Problem | None", result: Result) -> None:
    """Without the problem, a report shows no risk contributions or trades.

    An earlier answer goes first and the new result.json comes last, so that no mix of the two can pass for a whole.
    """
    lots = [LOTS] if is_our_lots_file(out / LOTS) else []
    for name in (RESULT, WEIGHTS, ORDERS, PORTFOLIO, REPORT, *lots):
        try:
            (out / name).unlink(missing_ok=True)
        except OSError as error:
            note = ". The one there is older" if os.path.lexists(out / name) else ""
            raise DistbbError(f"cannot write {out / name}: {error.strerror}{note}") from error
    if result.objective is not None:
        _save_portfolio(out, problem, result)
    has_lots = result.objective is not None and (result.lots or (problem and problem.stated.lots))
    is_taken = os.path.lexists(out / LOTS)
    if has_lots and not is_taken:
        write_csv(out / LOTS, tuple(LotSale.__annotations__), map(lot_cells, result.lots))
    write_json(out / RESULT, result.to_dict())
    if has_lots and is_taken:
        raise DistbbError(f"{out / LOTS} is a file of yours, so the lots to sell are only in {RESULT}")


def lot_cells(sale: LotSale) -> list[object]:
    """A row of lots.csv. Its date is not marked as text, so that a spreadsheet reads it as a date."""
    cells: dict[str, object] = {**sale, "acquired": date.fromisoformat(sale["acquired"])}
    return [cells[name] for name in LotSale.__annotations__]


def _save_portfolio(out: Path, problem: "Problem | None", result: Result) -> None:
    write_csv(out / WEIGHTS, ("asset", "weight"), result.weights.items())
    columns = tuple(Order.__annotations__)
    write_csv(out / ORDERS, columns, ([dict(order)[name] for name in columns] for order in result.orders))
    if problem is not None:
        from distbb.report.positions import describe_portfolio

        write_json(out / PORTFOLIO, {"format_version": FORMAT_VERSION, **describe_portfolio(problem, result)})


def read_result(path: Path) -> Result:
    """Read a result file, or the one in a run folder."""
    path = path / RESULT if path.is_dir() else path
    stored = read_json(path)
    try:
        return Result.from_dict(stored)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_json(path: Path) -> Any:
    """Parse a file. Whatever is wrong with it becomes an InputError that names it."""
    try:
        return json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Readers disagree on which of two equal keys counts, so such a file has no one meaning."""
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} appears twice")
        entries[key] = value
    return entries


def write_json(path: Path, content: object) -> None:
    """Write strict JSON, indented for people to read."""
    write_file(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table that a spreadsheet opens with all its text as text."""
    text = ",".join(header) + "\n" + csv_lines(rows)
    write_file(path, text if text.isascii() else "\ufeff" + text)  # Excel takes UTF-8 only with the mark


def csv_lines(rows: Iterable[Sequence[object]]) -> str:
    """The rows as `write_csv` writes them."""
    buffer = io.StringIO()
    # Quoting all text keeps a semicolon in a name from starting a new cell where that is the list separator.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return buffer.getvalue()


def write_file(path: Path, content: str | bytes) -> None:
    """Replace the file in one step, so that no reader sees half of it."""
    try:
        with replacing(path) as file:
            file.write(content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content)
    except OSError as error:
        raise DistbbError(f"cannot write {path}: {error.strerror}") from error

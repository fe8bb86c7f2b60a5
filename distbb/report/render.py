"""From a run folder to its page."""

from pathlib import Path
from typing import Any

from distbb.errors import InputError
from distbb.problem.result import FORMAT_VERSION
from distbb.problem.result.frontier import Frontier
from distbb.report import folder
from distbb.report.batch import read_batch_rows
from distbb.report.batch_page import batch_page
from distbb.report.frontier import frontier_page
from distbb.report.run_page import run_page
from distbb.report.search_part import Event


def render(run: Path) -> str:
    """The HTML page about the solve, the frontier or the batch that this folder holds."""
    is_batch = not any((run / name).is_file() for name in (folder.RESULT, folder.FRONTIER_JSON))
    if is_batch and (run / folder.BATCH_LOG).is_file():
        return batch_page(read_batch_rows(run))
    if (run / folder.FRONTIER_JSON).is_file():
        return frontier_page(Frontier.from_dict(folder.read_json(run / folder.FRONTIER_JSON)))
    if not (run / folder.RESULT).is_file():
        is_unfinished = (run / folder.CHECKPOINT).is_file()
        fix = "finish it with `distbb resume`" if is_unfinished else "name the folder that --out made"
        raise InputError(f"{run} holds no {folder.RESULT} or {folder.FRONTIER_JSON}: {fix}")
    result = folder.read_result(run)
    portfolio = _read_portfolio(run)
    trace = _read_trace(run)
    try:
        return run_page(result, portfolio, trace)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder.PORTFOLIO} or {folder.TRACE} in {run} is damaged ({error!r}); move it away to report without it"
        ) from error


def _read_portfolio(run: Path) -> dict[str, Any] | None:
    path = run / folder.PORTFOLIO
    if not path.is_file():
        return None
    stored = folder.read_json(path)
    if not isinstance(stored, dict) or stored.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path} is not of format_version {FORMAT_VERSION}, which is what this distbb reads")
    return stored


def _read_trace(run: Path) -> list[Event]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = run / folder.TRACE
    if not path.is_file():
        return []
    try:
        with path.open("rb") as file:
            return pq.ParquetFile(file).read().to_pylist()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read {path} ({error}); move it away to report without it") from error

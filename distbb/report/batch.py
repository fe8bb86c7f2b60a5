"""The files of a batch's folder."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from distbb.problem.orders import Order
from distbb.problem.result.batch import (
    COLUMNS,
    Batch,
    Failure,  # noqa: F401  (users' older pickles of a batch look for it here)
    read_outcome,
)
from distbb.report.folder import BATCH_CSV, BATCH_LOG, BATCH_ORDERS, BATCH_WEIGHTS, write_csv


def read_batch_log(out: Path) -> dict[str, dict[str, Any]]:
    """Each problem's latest entry. A line that was cut short is left out."""
    path = out / BATCH_LOG
    if not path.exists():
        return {}
    entries = {}
    for line in path.read_bytes().splitlines():
        with suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            entries[entry["problem"]] = entry | {"outcome": read_outcome(entry)}
    return entries


def clear_tables(out: Path) -> None:
    """Remove an earlier batch's tables, so that they cannot pass for this one's."""
    for name in (BATCH_CSV, BATCH_WEIGHTS, BATCH_ORDERS):
        (out / name).unlink(missing_ok=True)


def save_tables(out: Path, batch: Batch) -> None:
    """Write the weights, the orders and the summary of all problems as CSV files."""
    results = batch.results.items()
    columns = tuple(Order.__annotations__)
    weights = ((name, *position) for name, result in results for position in result.weights.items())
    write_csv(out / BATCH_WEIGHTS, ("problem", "asset", "weight"), weights)
    orders = ((name, *map(order.get, columns)) for name, result in results for order in result.orders)
    write_csv(out / BATCH_ORDERS, ("problem", *columns), orders)
    write_csv(out / BATCH_CSV, COLUMNS, (list(row.values()) for row in batch.rows()))

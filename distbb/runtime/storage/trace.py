"""The history of a search: bound and incumbent over time, who found what, and how busy each worker was."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from distbb.common.files import replacing
from distbb.problem import Progress
from distbb.runtime.storage.arrays import record_batch

FILE_NAME = "trace.parquet"
SCHEMA = pa.schema(
    {
        "event": pa.string(),
        "seconds": pa.float64(),
        "objective": pa.float64(),
        "bound": pa.float64(),
        "nodes": pa.int64(),
        "open_nodes": pa.int64(),
        "workers": pa.int64(),
        "worker": pa.int64(),
        "source": pa.string(),
        "duration": pa.float64(),
        "busy": pa.float64(),
    },
    metadata={"format_version": "1"},
)
# Rows span this share of the time so far, so their number grows with its logarithm.
RESOLUTION = 0.02


class Trace:
    """Collects the rows of `trace.parquet`, from which the report draws the search."""

    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []
        self._latest_work: dict[int, dict[str, Any]] = {}

    @classmethod
    def read(cls, folder: Path, until: float) -> "Trace":
        """The history up to a checkpoint. It only illustrates a run, so a missing or damaged one starts afresh."""
        import pyarrow.parquet as pq

        trace = cls()
        try:
            rows = pq.ParquetFile(folder / FILE_NAME).read().cast(SCHEMA).to_pylist()
        except (OSError, ValueError, pa.ArrowException):
            return trace
        trace._rows = [row for row in rows if row["seconds"] <= until]
        return trace

    def add_progress(self, progress: Progress) -> None:
        """Note the bound, the incumbent and the counts at one moment."""
        self._rows.append({"event": "progress", **vars(progress)})

    def add_incumbent(self, seconds: float, objective: float, source: str, worker: int) -> None:
        """Note a new best portfolio, and what found it."""
        self._rows.append(dict(event="incumbent", seconds=seconds, objective=objective, source=source, worker=worker))

    def add_work(self, seconds: float, worker: int, busy: float, nodes: int) -> None:
        """Note a finished loan. A worker's loans that are close in time share one row."""
        row = self._latest_work.get(worker)
        if row is None or row["duration"] + seconds - row["seconds"] > RESOLUTION * seconds:
            row = dict(event="work", seconds=seconds, worker=worker, duration=busy, busy=busy, nodes=nodes)
            self._rows.append(row)
            self._latest_work[worker] = row
            return
        row["busy"] += busy
        row["nodes"] += nodes
        row["duration"] = max(row["duration"] + seconds - row["seconds"], row["busy"])
        row["seconds"] = seconds

    def write(self, folder: Path) -> None:
        """Save all rows so far, in time order."""
        import pyarrow.parquet as pq  # 20 ms, which a run that saves nothing is spared

        rows = sorted(self._rows, key=lambda row: row["seconds"])
        columns = [[row.get(name) for row in rows] for name in SCHEMA.names]
        table = pa.Table.from_batches([record_batch(columns, SCHEMA)])
        with replacing(folder / FILE_NAME) as file:
            pq.write_table(table, file)

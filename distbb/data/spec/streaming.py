"""Scenarios read from a Parquet file a batch at a time, as often as needed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distbb.data import Settings
from distbb.data.spec.load import Loaded, load_settings
from distbb.data.tables.words import PROBABILITY, word
from distbb.errors import InputError
from distbb.problem import Covariance, Floats, Problem, build_problem

STREAM_FROM_CELLS = 10_000_000  # a smaller file is simply loaded
SAMPLE_CELLS = 10_000_000
BATCH_CELLS = 500_000
HEAD_ROWS = 2_000
_NEED_THE_WHOLE_TABLE = ("start", "end", "covariance", "risk_scenarios", "return_scenarios", "means")

# Each call goes through all the scenarios: (returns by scenario and asset, probabilities), batch by batch.
Batches = Callable[[], Iterable[tuple[Floats, Floats]]]


class ScenarioFile:
    """Scenarios that stay on disk. Opening the file reads it once, to check every number and find the means."""

    def __init__(self, path: Path, names: tuple[str, ...], probability: str | None) -> None:
        self.path = path
        self.names = names
        self._probability = probability
        self.count = 0
        self._total = 0.0
        sums = np.zeros(len(names))
        for returns, probabilities in self._read():
            self._check(returns, probabilities)
            sums += probabilities @ returns
            self.count += len(returns)
            self._total += float(probabilities.sum())
        if probability is not None and abs(self._total - 1) > 0.01:
            raise InputError(f"The probabilities in {path} sum to {self._total:g}. Scale them to sum to 1.")
        self.mean = sums / self._total

    def batches(self) -> Iterator[tuple[Floats, Floats]]:
        """One pass over the file: returns, and probabilities that sum to 1 over the whole pass."""
        return ((returns, probabilities / self._total) for returns, probabilities in self._read())

    def sample(self, rng: np.random.Generator) -> Floats:
        """Scenarios drawn by their probabilities, one from each stretch of the file, so its order cannot bias them."""
        size = max(1, SAMPLE_CELLS // len(self.names))
        marks = (np.arange(size) + rng.random(size)) / size
        drawn = np.empty((size, len(self.names)))
        filled = 0
        passed = 0.0
        for returns, probabilities in self.batches():
            reached = passed + np.cumsum(probabilities)
            rows = np.searchsorted(reached, marks[filled : np.searchsorted(marks, reached[-1])], "right")
            drawn[filled : filled + len(rows)] = returns[rows]
            filled += len(rows)
            passed = reached[-1]
        return drawn[:filled]

    def covariance(self) -> Covariance:
        """The covariance of all the scenarios, from one pass."""
        matrix = np.zeros((len(self.names), len(self.names)))
        for returns, probabilities in self.batches():
            weighted = (returns - self.mean) * np.sqrt(probabilities)[:, None]
            matrix += weighted.T @ weighted
        return Covariance.from_matrix(matrix)

    def _read(self) -> Iterator[tuple[Floats, Floats]]:
        columns = [*self.names, *filter(None, [self._probability])]
        with _opened(self.path) as file:
            for batch in file.iter_batches(max(1, BATCH_CELLS // len(columns)), columns=columns, use_threads=False):
                values = _numbers(batch)
                probabilities = values[:, -1] if self._probability else np.ones(len(values))
                yield values[:, : len(self.names)], probabilities

    def _check(self, returns: Floats, probabilities: Floats) -> None:
        if not np.isfinite(returns).all():
            row, column = np.argwhere(~np.isfinite(returns))[0]
            raise InputError(
                f"{self.path}, row {self.count + row + 1:,}: {self.names[column]} has no finite return. "
                "A file of this size is streamed, which needs every number. Fill or drop the row."
            )
        if not (probabilities >= 0).all():
            row = self.count + int(np.argmin(probabilities >= 0)) + 1
            raise InputError(f"{self.path}, row {row:,}: the probability is missing or negative.")


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    """A small buffer makes Arrow read page by page, however large the file's row groups are."""
    try:
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 16) as file:
            yield file
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"Cannot read {path} as Parquet: {error}") from error


def _numbers(batch: pa.RecordBatch) -> Floats:
    return np.asarray(batch.to_tensor(null_to_nan=True, row_major=False), dtype=float)


def load_streamed(settings: Settings) -> tuple[Loaded, ScenarioFile | None]:
    """As `load`, but a large Parquet file of returns stays on disk.

    If a file comes back, the problem has the exact means and only a sample of the returns.
    """
    path = settings.data
    head = _head_of_large_file(path)
    if head is None:
        return load_settings(settings), None
    probability = next((name for name in head.schema.names if word(name) in PROBABILITY), None)
    table = pa.Table.from_batches([head]).drop_columns(probability or [])
    if obstacle := _obstacle(table, settings):
        loaded = load_settings(settings)
        return _with_warnings(loaded, [f"{path} was read into memory, not streamed: {obstacle}."]), None
    loaded = load_settings(Settings(table, settings.given))
    file = ScenarioFile(path, loaded.problem.names, probability)
    head_mean = _numbers(head.select(file.names)).mean(axis=0)
    problem = _on_whole_file(loaded.problem, head_mean, file)
    note = f"Streaming {file.count:,} scenarios of {problem.size:,} assets from {path}."
    loaded = Loaded(problem, (note,), (*settings.journal.files, path, *loaded.files))
    loaded = _with_warnings(loaded, settings.journal.warnings)
    if problem.stated.markets[0].covariances:  # the covariance is exact, so the file is not read again
        return loaded, None
    return loaded, file


def _head_of_large_file(path: Any) -> pa.RecordBatch | None:
    if not (isinstance(path, Path) and path.suffix.lower() in (".parquet", ".pq") and path.is_file()):
        return None
    with _opened(path) as file:
        rows = file.metadata.num_rows
        columns = file.metadata.num_columns
        if rows <= HEAD_ROWS or rows * columns < STREAM_FROM_CELLS:
            return None
        return next(file.iter_batches(HEAD_ROWS, use_threads=False))


def _obstacle(head: pa.Table, settings: Settings) -> str:
    """Stream only what the ordinary reader would take just as it stands, judging by the first rows."""
    if needy := [name for name in _NEED_THE_WHOLE_TABLE if settings.changed(name)]:
        return f"{' and '.join(needy)} cannot be applied to a stream"
    try:
        read = load_settings(Settings(head, settings.given | {"risk": "mad"})).problem
        stored = _numbers(head.select(read.names).to_batches()[0])
    except (InputError, KeyError, TypeError):
        return "its first rows are not a table with a column of numbers for each asset"
    if all(np.array_equal(market.returns, stored) for market in read.stated.markets if market.returns is not None):
        return ""
    return "its numbers have to be converted or reordered, and only plain returns can be streamed"


def _on_whole_file(problem: Problem, head_mean: Floats, file: ScenarioFile) -> Problem:
    markets = problem.stated.markets
    means = markets[0].means
    is_estimated = np.isclose(means, head_mean, rtol=1e-9, atol=1e-15)  # the others come from the asset table
    changes: dict[str, Any] = {"means": np.where(is_estimated, file.mean, means)}
    if markets[0].covariances:
        changes["covariances"] = (file.covariance(),)
    else:
        changes["returns"] = file.sample(np.random.default_rng(0))
    markets = tuple(replace(market, **changes) for market in markets)
    return build_problem(replace(problem.stated, markets=markets), problem.warnings)


def _with_warnings(loaded: Loaded, warnings: list[str]) -> Loaded:
    return replace(loaded, problem=replace(loaded.problem, warnings=(*loaded.problem.warnings, *warnings)))

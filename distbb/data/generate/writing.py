"""Writes tables that distbb reads back, whole or not at all."""

import codecs
import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distbb.common.files import replacing
from distbb.common.text import spreadsheet_text
from distbb.errors import InputError
from distbb.problem import Floats

SCENARIO = "scenario"
PROBABILITY = "probability"


def claim_files(paths: Sequence[Path | None], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, files that cannot be written or whose content would be lost."""
    taken = {Path(path).resolve(): "is also an input" for path in inputs}
    for path in filter(None, paths):
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise InputError(f"{path} must end in .csv or .parquet.")
        if path.resolve() in taken:
            raise InputError(f"{path} {taken[path.resolve()]}. Choose another name.")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if not path.parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
        taken[path.resolve()] = "is named twice"


def scenario_table(
    names: Sequence[str], returns: Floats, probabilities: Floats | None = None, first: int = 1
) -> pa.Table:
    """A row a scenario: its number, counted from `first`, its probability if given, and its returns."""
    labels: dict[str, np.ndarray] = {SCENARIO: np.arange(first, first + len(returns))}
    if probabilities is not None:
        labels[PROBABILITY] = probabilities
    return pa.table([*labels.values(), *np.ascontiguousarray(returns.T)], names=[*labels, *names])


def write_tables(path: Path, tables: Iterable[pa.Table]) -> None:
    """Write tables with the same columns one under the other, holding one at a time."""
    write = _write_parquet if path.suffix.lower() == ".parquet" else _write_csv
    try:
        with replacing(path) as file:
            write(file, iter(tables))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _write_parquet(file: BinaryIO, tables: Iterator[pa.Table]) -> None:
    first = next(tables)
    # Returns neither repeat nor compress, and plain pages are the quickest to stream.
    with pq.ParquetWriter(file, first.schema, use_dictionary=False, compression="none") as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _write_csv(file: BinaryIO, tables: Iterator[pa.Table]) -> None:
    first = next(tables)
    writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
    writer.writerow(map(spreadsheet_text, first.column_names))
    for table in chain([first], tables):
        writer.writerows(zip(*(column.to_pylist() for column in table.columns), strict=True))

"""The files of a batch's folder."""

import codecs
import csv
import errno
import json
import math
import os
import tempfile
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from distbb.common.files import replacing, sole_use
from distbb.common.text import from_spreadsheet
from distbb.errors import DistbbError, InputError
from distbb.problem import Result
from distbb.problem.orders import Order
from distbb.problem.result.batch import COLUMNS, WORDS, Batch, Failure, PackedResult, read_outcome
from distbb.problem.tax_lots import LotSale
from distbb.report.batch_page import batch_page
from distbb.report.folder import (
    BATCH_CSV,
    BATCH_FILES,
    BATCH_LOG,
    BATCH_LOTS,
    BATCH_ORDERS,
    BATCH_WEIGHTS,
    FRONTIER_JSON,
    LOTS,
    ORDERS,
    REPORT,
    RESULT,
    csv_lines,
    is_our_lots_file,
    lot_cells,
    write_csv,
    write_file,
)

_BOOK_FILES = (ORDERS, LOTS, REPORT)
_COLUMNS = (("asset", "weight"), tuple(Order.__annotations__), tuple(LotSale.__annotations__))


class LogEntry(NamedTuple):
    """One line of the log: how a problem ended, and what a later run needs to know whether it may skip it."""

    name: str
    fingerprint: str
    effort: list[Any]
    outcome: PackedResult | Failure

    def line(self) -> str:
        """As it stands in the file."""
        head = {"problem": self.name, "fingerprint": self.fingerprint, "effort": self.effort}
        if isinstance(self.outcome, Failure):
            return json.dumps(head | {"error": self.outcome._asdict()}) + "\n"
        return f'{json.dumps(head).removesuffix("}")}, "result": {self.outcome.json()}}}\n'


def read_batch_log(out: Path) -> dict[str, LogEntry]:
    """Each problem's latest entry."""
    return {entry.name: entry for entry in _log_entries(out, None)}


def _log_entries(out: Path, fingerprints: Container[str] | None) -> Iterator[LogEntry]:
    """Those with these fingerprints, oldest first. A line that was cut short is left out."""
    if not (out / BATCH_LOG).exists():
        return
    with (out / BATCH_LOG).open("rb") as log:
        for line in log:
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                head, has_result, _ = line.partition(b', "result": ')
                fingerprint = json.loads(head + b"}" if has_result else head).get("fingerprint")
                if fingerprints is not None and fingerprint not in fingerprints:
                    continue  # as after a change of the market; it is far quicker than reading the result
                stored = json.loads(line)
                found = read_outcome(stored)
                outcome = PackedResult.of(found) if isinstance(found, Result) else found
                yield LogEntry(stored["problem"], fingerprint, stored.get("effort"), outcome)


def read_batch_rows(out: Path) -> list[dict[str, Any]]:
    """The table of results, as `Batch.rows` gave it. A column that an older release did not write is empty."""
    path = out / BATCH_CSV
    if not path.is_file():
        raise InputError(f"the batch in {out} has not ended, so it has no {BATCH_CSV}: run it again to finish it")
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = list(csv.DictReader(file))
        label = "account" if "account" in lines[0] else "problem"
        cells = [{name: _cell(name, line.get(name)) for name in COLUMNS[1:]} for line in lines]
        return [{label: from_spreadsheet(line[label])} | own for line, own in zip(lines, cells, strict=True)]
    except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
        raise InputError(f"cannot read {path} ({error!r:.100}): run the batch again to write it anew") from error


def _cell(column: str, text: str | None) -> str | float | None:
    if column in WORDS:
        return from_spreadsheet(text or "")
    if text and not math.isfinite(float(text)):
        raise ValueError(f"{text} is no figure")
    return float(text) if text else None


def table_rows(name: str, result: Result) -> tuple[bytes, ...]:
    """One problem's lines in the tables of weights, of orders and of lots."""
    weights = ((name, *position) for position in result.weights.items())
    orders = ((name, *map(order.get, Order.__annotations__)) for order in result.orders)
    lots = ((name, *lot_cells(lot)) for lot in result.lots)
    return tuple(csv_lines(rows).encode("utf-8", "backslashreplace") for rows in (weights, orders, lots))


class BatchFolder:
    """Keeps each result as it comes, and at the end writes the tables in the order of the problems.

    Their lines wait in a temporary file, since those of a large book would not fit in memory.
    """

    def __init__(self, out: Path, is_book: bool) -> None:
        self._out = out
        self._is_book = is_book
        self._tables = (BATCH_WEIGHTS, ORDERS, LOTS) if is_book else (BATCH_WEIGHTS, BATCH_ORDERS, BATCH_LOTS)
        self._spans: dict[str, list[tuple[int, int]]] = {}  # by problem: where its lines for each table wait
        self._is_ascii = True
        self._replaced: list[str] = []

    def take(
        self, overwrite: bool, inputs: Iterable[Path], fingerprints: Container[str] | None, stack: ExitStack
    ) -> list[LogEntry]:
        """Lock the folder until `stack` closes, and return what earlier batches logged. Their tables stay for now."""
        out = self._out
        self._replaced = self._replaced_files(overwrite, inputs)
        stack.enter_context(sole_use(out))
        try:
            earlier = [] if overwrite else list(_log_entries(out, fingerprints))
            with (out / BATCH_LOG).open("w+b" if overwrite else "a+b") as log:
                log.seek(max(log.tell() - 1, 0))
                if log.read(1) not in (b"", b"\n"):  # the last line was cut short
                    log.write(b"\n")
            self._waiting = stack.enter_context(tempfile.TemporaryFile(dir=out, buffering=0))  # noqa: SIM115
        except OSError as error:
            raise InputError(f"out: cannot write to {out}: {error.strerror}") from error
        return earlier

    def _replaced_files(self, overwrite: bool, inputs: Iterable[Path]) -> list[str]:
        """Those that this run writes anew. Refuses a folder in which one of them is somebody else's."""
        out = self._out
        has_log = os.path.lexists(out / BATCH_LOG)
        has_solve = os.path.lexists(out / RESULT)
        own = list(BATCH_FILES)
        if self._is_book or (has_log and not has_solve and _first_column(out / ORDERS) == "account"):
            own += _BOOK_FILES
        elif has_log and not has_solve and not os.path.lexists(out / FRONTIER_JSON):
            own.append(REPORT)  # it is about the earlier batch
        if self._is_book:
            own.append(RESULT)  # a solve's result must not stay beside the book's orders
        found = [name for name in own if os.path.lexists(out / name)]
        if LOTS in found and not is_our_lots_file(out / LOTS):  # users give that name to their holdings too
            if self._is_book:
                raise InputError(
                    f"out: {out / LOTS} is a file of yours, and a book writes its own; name another folder"
                )
            found.remove(LOTS)
        strangers = [name for name in found if not has_log or name == RESULT or self._is_foreign_table(name)]
        if strangers and not overwrite:
            raise InputError(f"out: {out} holds a {strangers[0]} of no batch; name another folder, or add --overwrite")
        needed = {path.resolve() for path in inputs}
        if clash := [out / name for name in found if (out / name).resolve() in needed]:
            raise InputError(f"out: this run reads {clash[0]}, so it will not overwrite it; name another folder")
        return found

    def _is_foreign_table(self, name: str) -> bool:
        return name == ORDERS and _first_column(self._out / name) != "account"

    def add(self, entry: LogEntry, rows: Sequence[bytes]) -> None:
        """Log a problem's outcome, and keep its `table_rows`."""
        with suppress(OSError):  # the tables will fail too, and say so
            with (self._out / BATCH_LOG).open("a") as log:
                log.write(entry.line())
            if rows:
                self._keep(entry.name, rows)

    def _keep(self, name: str, rows: Sequence[bytes]) -> None:
        spans = []
        for lines in rows:
            spans.append((self._waiting.seek(0, os.SEEK_END), len(lines)))
            if self._waiting.write(lines) < len(lines):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            self._is_ascii &= lines.isascii()
        self._spans[name] = spans

    def save_tables(self, batch: Batch) -> None:
        """Write the weights, orders, lots and summary as CSV files. None is replaced until all are whole."""
        rows = batch.rows()
        current = {BATCH_LOG, BATCH_CSV}
        try:
            for name in batch.results:
                if name not in self._spans:  # an earlier run solved it
                    self._keep(name, table_rows(name, batch.results[name]))
            with ExitStack() as drafts:
                for place, table in enumerate(self._tables):
                    has_rows = any(spans[place][1] for spans in self._spans.values())
                    if has_rows or table != BATCH_LOTS:
                        file = drafts.enter_context(replacing(self._out / table))
                        file.writelines(self._table(batch, place))
                        file.flush()
                        current.add(table)
                write_csv(self._out / BATCH_CSV, list(rows[0]), (list(row.values()) for row in rows))
            for name in set(self._replaced) - current:  # so that an earlier run's files cannot pass for this one's
                (self._out / name).unlink(missing_ok=True)
        except OSError as error:
            raise DistbbError(f"cannot write to {self._out}: {error.strerror}") from error
        if self._is_book:
            write_file(self._out / REPORT, batch_page(rows))

    def _table(self, batch: Batch, place: int) -> Iterator[bytes]:
        if not self._is_ascii:
            yield codecs.BOM_UTF8  # Excel takes UTF-8 only with the mark
        yield ",".join((batch.label, *_COLUMNS[place])).encode() + b"\n"
        for name in batch.results:
            start, length = self._spans[name][place]
            self._waiting.seek(start)
            yield self._waiting.read(length)


def _first_column(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(20).removeprefix(codecs.BOM_UTF8).partition(b",")[0].decode(errors="replace")
    except OSError:
        return ""

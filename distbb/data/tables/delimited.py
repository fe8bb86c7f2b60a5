"""CSV and its relatives as a grid."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from distbb.data.limits import MAX_CELLS, MAX_COLUMNS, refuse_above
from distbb.data.tables.cells import is_number
from distbb.data.tables.dates import is_date
from distbb.data.tables.grid import Grid, text_columns
from distbb.errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the earlier wins a tie
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SPACED_CELL = re.compile(rb'"[^"\n]*"|[^ \t\n]+')
_STATEMENT = re.compile(r'[^,;\t]+([,;\t])"?Header"?\1')  # its sections have many widths, so no count would do
_HEAD_LINES = 100
_BLOCK_BYTES = 1 << 25  # large, or a wide file falls into millions of small arrays


def read_delimited(content: bytes, source: str, delimiter: str | None) -> Grid:
    """Split text into cells, detecting the delimiter if none is given. It must be UTF-8 with plain line ends."""
    if declared := re.match(rb'"?sep=([!-~\t])"?[,;]*\n', content):
        content = content[declared.end() - 1 :]
        delimiter = delimiter or declared[1].decode()
    is_empty = not content.strip(b"\n\t ,;") if len(content) < 4096 else content.isspace()
    if is_empty:
        raise InputError(f"{source} is empty. Export it again.")
    try:
        delimiter = _checked(delimiter) if delimiter else _detect_delimiter(_head(content))
        usual_decimal = "." if delimiter in ", " else None
        content, delimiter = _regular(content, delimiter)
        width = _usual_width([_split(line, delimiter) for line in _head(content)])[0]
        refuse_above(MAX_COLUMNS, width, "columns", source)
        refuse_above(MAX_CELLS, width * content.count(b"\n"), "cells", source)
        columns, odd_rows = _parse(content, delimiter, width, source)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(f"{source} cannot be read as a table ({error!s:.100}). Check --delimiter.") from None
    overflow = {number: row[width:] for number, row in odd_rows.items() if any(row[width:])}
    ragged = {number: len(row) for number, row in odd_rows.items() if len(row) < width or number in overflow}
    return Grid(source, columns, "line", usual_decimal, ragged, overflow)


def _checked(delimiter: str) -> str:
    character = _DELIMITER_NAMES.get(delimiter.lower(), delimiter)
    if len(character) != 1 or not character.isascii() or character in '"\n\r\0':
        raise InputError(f"delimiter must be one character, or tab, or space; not {delimiter!r}.")
    return character


def _head(content: bytes) -> list[str]:
    lines = (line.decode().rstrip("\n") for line in io.BytesIO(content) if line.strip())
    return list(islice(lines, _HEAD_LINES))


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of cells among the rows that split at all, and how many rows have it."""
    counts = Counter(len(row) for row in rows if len(row) > 1)
    return max(counts.items(), key=lambda item: item[::-1], default=(1, 0))


def _detect_delimiter(lines: list[str]) -> str:
    """The one that cuts the most lines alike, and into the most numbers and dates."""
    if lines and (marked := _STATEMENT.match(lines[0])):
        return marked[1]

    def score(delimiter: str) -> float:
        try:
            rows = [_split(line, delimiter) for line in lines]
        except csv.Error:
            return 0
        width, count = _usual_width(rows)
        cells = [cell.strip() for row in rows if len(row) == width for cell in row[:8]][-200:]
        values = sum(is_number(cell) or is_date(cell) for cell in cells)
        return count * (1 + values / len(cells)) if 5 * count > len(lines) else 0

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if any(scores[delimiter] for delimiter in _DELIMITERS[:-1]):
        scores[" "] /= 2  # names, titles and dates hold spaces too
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _regular(content: bytes, delimiter: str) -> tuple[bytes, str]:
    """Text that a strict parser reads: no runs of spaces as delimiter, and no spaces before an opening quote."""
    if delimiter == " ":
        content = b"\n".join(b"\t".join(_SPACED_CELL.findall(line)) for line in io.BytesIO(content))
        delimiter = "\t"
    elif b' "' in content:
        content = re.sub(b"(" + re.escape(delimiter.encode()) + b') +"', rb'\1"', content)
    if not content.endswith(b"\n"):
        content += b"\n"
    return content, delimiter


def _parse(
    content: bytes, delimiter: str, width: int, source: str
) -> tuple[list[pa.ChunkedArray], dict[int, list[str]]]:
    """The columns, and the cells of each row that has another width."""
    odd_lines: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd_lines[row.number - 1] = row.text
        return "skip"

    names = [str(column) for column in range(width)]
    columns = arrow_csv.read_csv(
        pa.BufferReader(content),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
        arrow_csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
        ),
    ).columns
    odd_rows = {number: _odd_row(text, delimiter, f"{source}, line {number + 1}") for number, text in odd_lines.items()}
    if odd_rows:
        _put_back(columns, odd_rows)
    for place, column in enumerate(columns):
        columns[place] = pc.utf8_trim_whitespace(column)
    return columns, odd_rows


def _odd_row(text: str, delimiter: str, place: str) -> list[str]:
    if "\n" in text.rstrip("\n") and text.count('"') % 2:
        raise InputError(f"{place}: a quotation mark is never closed. Close it or remove it.")
    return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter), [])]


def _put_back(columns: list[pa.ChunkedArray], odd_rows: dict[int, list[str]]) -> None:
    is_odd = np.zeros(len(columns[0]) + len(odd_rows), dtype=bool)
    is_odd[list(odd_rows)] = True
    order = pa.array(np.argsort(np.argsort(is_odd, kind="stable")))
    for place, extra in enumerate(text_columns(list(odd_rows.values()), len(columns))):
        columns[place] = pa.chunked_array([*columns[place].chunks, extra]).take(order)

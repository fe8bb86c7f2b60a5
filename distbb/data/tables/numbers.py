"""Columns as numbers: by Arrow where they are clean, cell by cell where they are not."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbb.data.tables.cells import parse_number
from distbb.data.tables.table import Table, as_floats, is_numeric
from distbb.data.tables.words import unit_of
from distbb.errors import InputError
from distbb.problem import Floats

_LARGEST = 1e30
_FIRST_CELLS = 50
_MARKS = {"point": ".", "comma": ","}
# Where M cannot be a thousands separator, or the other character O must be one.
_PROOF = r"[M]\d{1,2}([^\d.,]|$)|[M]\d{4}|(^|[^\d.,])0?[M]\d|\d{4}[M]\d|[M]\d+[eE%]|[O ']\d{3}[M]|[O]\d{3}[O]"
_PROOFS = {".": _PROOF.replace("M", ".").replace("O", ","), ",": _PROOF.replace("M", ",").replace("O", ".")}
_LETTER_CODE = re.compile(r"\.?[A-Z]")  # CRSP and SAS say so why a value is missing


class Numbers(NamedTuple):
    """The numbers read from some columns of a table."""

    values: Floats  # rows by columns, NaN where missing
    in_percent: list[bool]  # the column had percent signs, and has been divided by 100


def read_numbers(table: Table, columns: Sequence[int], decimal: str, codes: set[str] | None = None) -> Numbers:
    """The columns' numbers as written. With `codes`, a single letter is a missing value, and is added to them."""
    mark = _MARKS.get(decimal) or _decimal_mark(table, columns)
    values = np.empty((len(table.rows), len(columns)), order="F")
    in_percent = [False] * len(columns)
    for place, column in enumerate(columns):
        clean = _clean_numbers(table, column, mark)
        if clean is None:
            values[:, place], in_percent[place] = _typed_numbers(table, column, mark, codes)
        else:
            values[:, place] = clean
        infinite = np.flatnonzero(np.abs(values[:, place]) > _LARGEST)
        if infinite.size:
            raise InputError(f"{table.place(infinite[0], column)}: the value is infinite or absurd. Correct it.")
    return Numbers(values, in_percent)


def read_quantities(table: Table, columns: Sequence[int], decimal: str, title: str | None = None) -> Floats:
    """The columns' numbers, converted from the units that their headers state, or `title` for them all."""
    values, has_signs = read_numbers(table, columns, decimal)
    for place, column in enumerate(columns):
        header = title or table.header[column]
        sizes = np.abs(values[:, place])
        unit = unit_of(header)
        if unit == 1 or has_signs[place]:
            continue
        # A sheet that shows 5% under such a header holds 0.05.
        if unit == 0.01 and table.row_word == "row" and not (sizes > 1).any() and 0 < np.nansum(sizes) < 50:
            raise InputError(
                f"{table.source}: {header!r} could hold percent or fractions. "
                "Write fractions, and take the % out of the header."
            )
        values[:, place] /= round(1 / unit)
    return values


def decimal_of(table: Table, columns: Sequence[int]) -> str:
    """The value of the key `decimal` that the first cells of these columns prove, or else auto."""
    texts = [_body(table, column)[:_FIRST_CELLS] for column in columns if not is_numeric(table.columns[column])]
    proved = [name for name, mark in _MARKS.items() if any(_any_match(cells, _PROOFS[mark]) for cells in texts)]
    return proved[0] if len(proved) == 1 else "auto"


def _body(table: Table, column: int) -> pa.ChunkedArray:
    return table.columns[column][table.rows[0] : table.rows[-1] + 1]


def _any_match(cells: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The first cell that proves a mark settles it; a cell with the other mark is then refused."""
    texts = [column for column in columns if not is_numeric(table.columns[column])]
    for length in (_FIRST_CELLS, len(table.columns[0])):
        for column in texts:
            for mark, proof in _PROOFS.items():
                if _any_match(_body(table, column)[:length], proof):
                    return mark
    commas = [column for column in texts if _any_match(_body(table, column), r"\d,\d")]
    points = [column for column in texts if _any_match(_body(table, column), r"\d\.\d")]
    if not commas and (table.usual_decimal or not points):
        return "."
    # Thousands separators would hardly leave every number between 1,000 and 999,999.
    is_uniform = not any(_any_match(_body(table, column), r"^-?\d+$") for column in commas + points)
    if is_uniform and not table.usual_decimal and not (commas and points):
        return "," if commas else "."
    column = (commas or points)[0]
    row, cell = next((row, cell) for row, cell in enumerate(table.texts(column)) if "," in cell or "." in cell)
    raise InputError(
        f"{table.place(row, column)}: {cell!r} could have a decimal mark or a thousands separator. "
        "Pass --decimal point or --decimal comma."
    )


def _clean_numbers(table: Table, column: int, mark: str) -> Floats | None:
    cells = _body(table, column)
    if mark == "," and not is_numeric(cells):
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    with suppress(pa.ArrowInvalid):
        return as_floats(cells)[table.rows - table.rows[0]]
    return None


def _typed_numbers(table: Table, column: int, mark: str, letters: set[str] | None) -> tuple[Floats, bool]:
    cells, codes = table.coded(column)
    if letters is not None:
        letters.update(filter(_LETTER_CODE.fullmatch, cells))
        cells = ["" if cell in letters else cell for cell in cells]
    numbers = [_quick_number(cell, mark) for cell in cells]

    def refusal(code: int, reason: str) -> InputError:
        return InputError(f"{table.place(int((codes == code).argmax()), column)}: {cells[code][:40]!r} {reason}")

    if None in numbers:
        code = numbers.index(None)
        if parse_number(cells[code], "," if mark == "." else ".") is not None:
            raise refusal(code, f"does not fit the decimal mark {mark!r}. Use one mark throughout, or pass --decimal.")
        raise refusal(code, "is not a number. Correct it.")
    values = np.array(numbers, dtype=float)
    signed = np.array(["%" in cell for cell in cells])
    bare = np.flatnonzero(~signed & (np.abs(values) > 0))
    if signed.any() and bare.size:
        raise refusal(bare[0], "has no percent sign, but others in its column do. Write them all one way.")
    return values[codes], bool(signed.any())


def _quick_number(cell: str, mark: str) -> float | None:
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    return parse_number(cell, mark)

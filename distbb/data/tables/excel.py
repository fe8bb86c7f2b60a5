"""One sheet of a workbook as a grid.

Calamine reads every format, but shows neither number formats nor formulas. So .xlsx, where those matter, has openpyxl.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from distbb.common.text import listing, suggestion
from distbb.data import Journal, Settings
from distbb.data.limits import MAX_CELLS, MAX_SHEET_BYTES, refuse_above
from distbb.data.tables.cells import is_number
from distbb.data.tables.grid import Grid, text_columns
from distbb.data.tables.table import cell_text
from distbb.data.tables.words import word
from distbb.errors import InputError

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
ZIP = b"PK\x03\x04"
_NO_STORED_VALUE = re.compile(rb"(</f>|<f [^>]*/>)(<v ?/>|<v></v>)?</c>")

Rows = list[list[str]]


def read_sheet(content: bytes, source: str, role: str, keys: Settings, journal: Journal) -> Grid:
    """The cells of the sheet that `sheet` names, or else of the only one with a table, or the one named `role`."""
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(ZIP) else []
        refuse_above(MAX_SHEET_BYTES, sum(member.file_size for member in members), "bytes once unpacked", source)
        read = _read_xlsx if any(member.filename.endswith("workbook.xml") for member in members) else _read_other
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            title, rows = read(content, source, role, keys, journal)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged workbook fails in many ways, and a panic in Rust is no Exception
        raise InputError(
            f"{source} cannot be read as an Excel or OpenDocument workbook ({error!s:.100}). Save it as .xlsx."
        ) from None
    width = max(map(len, rows), default=0)
    if width == 0:
        raise InputError(f"{source}: the sheet {title!r} is empty. Name another with --sheet.")
    refuse_above(MAX_CELLS, width * len(rows), "cells", source)
    return Grid(source, [pa.chunked_array([column]) for column in text_columns(rows, width)], "row", ".")


def _read_xlsx(content: bytes, source: str, role: str, keys: Settings, journal: Journal) -> tuple[str, Rows]:
    from openpyxl import load_workbook

    def sheets(has_values: bool) -> dict[str, Any]:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=has_values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        return {sheet.title: sheet for sheet in book.worksheets}

    stored = sheets(has_values=True)
    heads = {name: sheet.iter_rows(max_row=100, values_only=True) for name, sheet in stored.items()}
    title = _choose(heads, source, role, keys)
    rows = [[_text(cell.value, keys["decimal"], cell) for cell in row] for row in stored[title].iter_rows()]
    if any("" in row for row in rows) and _lacks_values(content):
        _name_bare_formulas(rows, sheets(has_values=False)[title], source, journal)
    return title, rows


def _lacks_values(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return any(_NO_STORED_VALUE.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)


def _name_bare_formulas(rows: Rows, with_formulas: Any, source: str, journal: Journal) -> None:
    names: dict[int, str] = {}
    for number, cells in enumerate(with_formulas.iter_rows()):
        for place, cell in enumerate(cells):
            if cell.data_type == "f" and not rows[number][place] and place not in names:
                above = (row[place] for row in reversed(rows[:number]) if place < len(row))
                names[place] = next((text for text in above if text and not is_number(text)), cell.column_letter)
    if names:
        journal.warn(
            f"{source}: the column {listing(list(names.values()))} holds formulas with no stored values, which count "
            "as empty. Open the workbook in a spreadsheet program and save it, or paste values."
        )
        journal.causes.append(journal.warnings[-1])


def _read_other(content: bytes, source: str, role: str, keys: Settings, journal: Journal) -> tuple[str, Rows]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    title = _choose({name: sheet.to_python(nrows=100) for name, sheet in sheets.items()}, source, role, keys)
    return title, [[_text(value, keys["decimal"]) for value in row] for row in sheets[title].to_python(False)]


def _choose(heads: Mapping[str, Iterable[Sequence[Any]]], source: str, role: str, keys: Settings) -> str:
    """The title of the sheet to read. `heads` has the first rows of each sheet."""
    if (sheet := keys["sheet"]) is not None:
        if sheet not in heads:
            raise InputError(f"{source} has no sheet {sheet!r}.{suggestion(sheet, heads)} It has {listing([*heads])}.")
        return sheet
    tables = [title for title, rows in heads.items() if any(_filled_cells(row) > 1 for row in rows)]
    named = [title for title in tables if word(title) == word(role)]
    if role == "holdings" and not named:
        named = [title for title in tables if word(title) in ("positions", "openpositions")]
    if len(tables) > 1 and not named:
        fix = "Choose one with --sheet." if role == "data" else f"Rename the one to use {role!r}."
        raise InputError(f"{source} has tables on several sheets: {listing(tables)}. {fix}")
    return (named or tables or [*heads])[0]


def _filled_cells(row: Sequence[Any]) -> int:
    return len(row) - row.count(None) - row.count("")


def _text(value: Any, decimal: str, cell: Any = None) -> str:
    text = cell_text(value)
    if isinstance(value, int) and cell is not None and set(cell.number_format) == {"0"}:  # a ticker shown as 0700
        return text.zfill(len(cell.number_format))
    if isinstance(value, float):
        if text[-4:-3] == ".":
            text += "0"  # so that 1.234 is never taken for thousands
        return text.replace(".", ",") if decimal == "comma" else text
    return text

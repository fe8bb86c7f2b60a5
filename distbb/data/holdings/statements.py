"""Statements in which each line starts with the name of its section, and then says Header, Data or Total."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from distbb.data.tables.cells import parse_number
from distbb.data.tables.words import word

_POSITIONS = re.compile(r"((long|short) )?(open )?(positions?|holdings)|post|portfolio", re.I)
_NO_POSITIONS = re.compile(r"trade|transa|transfer|performance|mark-to|dividend|action|lent|accrual", re.I)
_OF_A_MOMENT = re.compile(r"^(dat|fecha)|prior|proceeds")
_RATE = "FX rate to base"


class Line(NamedTuple):
    """A row of a file, and its number counted from 0."""

    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Empty beyond the end of a short line."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def text(self) -> str:
        """Its filled cells, with spaces between."""
        return " ".join(filter(None, self.cells))


@dataclass(frozen=True, eq=False)
class Section:
    """One of the tables in a file."""

    title: str
    start: int  # the number of the header's line
    header: list[str]
    lines: list[Line]
    may_hold_positions: bool = True

    def record(self, line: Line) -> dict[str, str]:
        """The line's cells by the words of the header."""
        return dict(zip(map(word, self.header), line.cells, strict=False))


def is_statement(first_lines: list[Line]) -> bool:
    """Whether a file that starts so marks each of its lines."""
    marks = [[cell.lower() for cell in line.cells[:2]] for line in first_lines]
    return any(mark[1:] == ["header"] or mark[:1] == ["bof"] or mark == ["header", "post"] for mark in marks)


def without_frame(cells: list[str]) -> list[str]:
    """No cells for a line that only says where a file, an account or a section begins or ends."""
    return [] if cells[0] in ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF") else cells


def statement_sections(lines: list[Line]) -> list[Section]:
    """The sections without their marks. The open positions get the statement's cash and its exchange rates."""
    sections: list[Section] = []
    totals: list[tuple[Line, dict[str, str]]] = []
    for line in lines:
        name, mark = line.cell(0), line.cell(1).lower()
        if name in ("HEADER", "DATA"):  # a flex query has the mark first
            name, mark = line.cell(1), name.lower()
        content = Line(line.number, line.cells[2:])
        if mark == "header":
            sections.append(Section(name, line.number, content.cells, []))
        elif sections and mark == "data":
            sections[-1].lines.append(content)
        elif sections and mark == "total" and _POSITIONS.fullmatch(name):
            totals.append((line, sections[-1].record(content)))
    sections = [section for section in sections if section.lines]
    positions = [section for section in sections if _POSITIONS.fullmatch(section.title)]
    if not positions:
        return _by_headers(sections)
    others = [replace(section, may_hold_positions=False) for section in sections if section not in positions]
    return _completed(positions, others, _rates_of_totals(totals)) + others


def _by_headers(sections: list[Section]) -> list[Section]:
    """Under names that we do not know. Trades alone never make the account: a statement covers one period."""

    def may_hold_positions(section: Section) -> bool:
        is_dated = any(_OF_A_MOMENT.search(word(name)) for name in section.header)
        return not is_dated and not _NO_POSITIONS.search(section.title)

    return [replace(section, may_hold_positions=may_hold_positions(section)) for section in sections]


def _records(sections: list[Section], title: str) -> list[tuple[int, dict[str, str]]]:
    named = [section for section in sections if word(section.title) == title]
    return [(line.number, section.record(line)) for section in named for line in section.lines]


def _rates_of_totals(totals: list[tuple[Line, dict[str, str]]]) -> dict[tuple[str, str], str]:
    """By the currency and the base. A total in a foreign currency is followed by the same in the base currency."""
    rates = {}
    for (line, local), (following, base) in pairwise(totals):
        amounts = [parse_number(record.get("value", ""), ".") for record in (local, base)]
        pair = local.get("currency", ""), base.get("currency", "")
        if following.number == line.number + 1 and pair[0] != pair[1] and amounts[0] and amounts[1]:
            rates[pair] = repr(amounts[1] / amounts[0])
    return rates


def _completed(positions: list[Section], others: list[Section], implied: dict[tuple[str, str], str]) -> list[Section]:
    facts = {record.get("fieldname"): record.get("fieldvalue") for _, record in _records(others, "accountinformation")}
    held = {section.record(line).get("currency", "") for section in positions for line in section.lines}
    base = facts.get("Base Currency") or next((base for _, base in implied), min(held) if len(held) == 1 else "")
    rates = {currency: rate for (currency, target), rate in implied.items() if target == base}
    for _, record in _records(others, "basecurrencyexchangerate"):
        rates[record.get("currency", "")] = record.get("rate", "")
    rates[base] = "1"
    completed = []
    for section in positions:
        names = list(map(word, section.header))
        if "currency" in names and "fxratetobase" not in names and held != {base}:
            lines = [
                Line(line.number, [rates.get(section.record(line).get("currency", ""), ""), *line.cells])
                for line in section.lines
            ]
            section = replace(section, header=[_RATE, *section.header], lines=lines)
        completed.append(replace(section, title=""))
    for number, amount, currency in _cash(others, base):
        cells = {"Symbol": "Cash", "Value": amount, "Currency": currency}
        if held | {currency} != {base}:
            cells[_RATE] = rates.get(currency, "")
        completed.append(Section("", number, list(cells), [Line(number, list(cells.values()))]))
    return completed


def _cash(sections: list[Section], base: str) -> list[tuple[int, str, str]]:
    """The line, the amount and the currency of the closing cash: its sum in the base currency, or else its parts."""
    parts = [
        (number, record.get("total", ""), record.get("currency", base))
        for number, record in _records(sections, "cashreport")
        if "Ending Cash" in record.values()
    ]
    sums = [(number, amount, base) for number, amount, currency in parts if currency == "Base Currency Summary"]
    among_assets = [
        (number, record.get("currenttotal") or record.get("total", ""), base)
        for number, record in _records(sections, "netassetvalue")
        if record.get("assetclass") == "Cash"
    ]
    return sums or among_assets or parts

"""The frame of a report: a page of parts, each with sections in columns."""

from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import NamedTuple

from distbb.common.markup import Markup, table, tag

# The page runs no script and fetches nothing, and the browser is told to hold it to that.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
UNFOLDED_ROWS = 15  # style.css has this number too
_LEAST_FOLDED = 6  # fewer rows are not worth a click


Cells = dict[str, Sequence[object]]  # a table, by the header of each column


class Card(NamedTuple):
    """A figure for the top of the page, with a remark in small print."""

    label: str
    value: str
    remark: str = ""


def page(title: str, lead: str, is_settled: bool, *content: Markup | None) -> str:
    """A whole HTML document that needs no other file. The title of one that is not settled is marked as a caution."""
    style = Markup(files("distbb.report").joinpath("style.css").read_text(encoding="utf-8"))
    heading = tag("h1", title, class_=None if is_settled else "caution")
    header = tag("header", tag("p", "distbb", class_="brand"), heading, tag("p", lead, class_="note"))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"{tag('title', f'distbb: {title}')}{tag('style', style)}</head>\n"
        f"{tag('body', header, tag('main', *content))}</html>\n"
    )


def cards(figures: Iterable[Card]) -> Markup:
    """The figures side by side."""
    boxes = []
    for label, value, remark in figures:
        boxes.append(tag("div", tag("dt", label), tag("dd", value, tag("small", remark) if remark else None)))
    return tag("dl", *boxes)


def warnings_box(warnings: Sequence[str]) -> Markup | None:
    """The warnings as a list that stands out, or None if there are none."""
    if not warnings:
        return None
    return tag("section", tag("h3", "Warnings"), bullets(warnings), class_="warnings")


def bullets(lines: Iterable[str]) -> Markup:
    """A list with an item for each line."""
    return tag("ul", *(tag("li", line) for line in lines))


def part(title: str, *content: Markup | None) -> Markup | None:
    """Sections under one heading, or None if there are none."""
    return tag("div", tag("h2", title), *content, class_="part") if any(content) else None


def columns(*stacks: Iterable[Markup | None]) -> Markup | None:
    """Stacks of sections, side by side where the page is wide enough. Empty ones take no room."""
    filled = [tag("div", *stack) for stack in map(list, stacks) if any(stack)]
    return tag("div", *filled, class_="columns") if filled else None


def section(title: str, note: str | None, *content: object) -> Markup:
    """One titled box of the page."""
    explanation = tag("p", note, class_="note") if note else None
    return tag("section", tag("h3", title), explanation, *content)


def long_table(
    headers: Sequence[str], rows: Sequence[Sequence[object]], total: Sequence[object] = (), prints_whole: bool = False
) -> Markup:
    """A table whose later rows are folded away. On paper it stays as it is on the screen, unless it `prints_whole`.

    A <details> cannot hold a part of a table, so it stands below, and the style sheet hides the rows while it is shut.
    """
    whole = table(headers, rows, total)
    if len(rows) < UNFOLDED_ROWS + _LEAST_FOLDED:
        return whole
    switch = tag("details", tag("summary", f"{len(rows) - UNFOLDED_ROWS:,} more rows"))
    return tag("div", whole, switch, class_="fold prints-whole" if prints_whole else "fold")


def column_table(cells: Cells) -> Markup:
    """A `long_table` that is given column by column."""
    return long_table(list(cells), list(zip(*cells.values(), strict=True)))

"""HTML and SVG in which every string is escaped unless it was built here."""

from collections.abc import Iterable, Sequence
from html import escape

from distbb.common.text import printable


class Markup(str):
    """Text that is already safe to put in a page."""


def _escaped(content: object) -> str:
    return content if isinstance(content, Markup) else escape(printable(str(content)))


def _attribute(key: str, value: object) -> str:
    name = key.rstrip("_").replace("_", "-")
    if isinstance(value, float):
        value = round(value, 2)
    return f' {name}="{_escaped(value)}"'


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """`class_` stands for `class`, and `text_anchor` for `text-anchor`. What is None is left out."""
    pairs = "".join(_attribute(key, value) for key, value in attributes.items() if value is not None)
    content = "".join(_escaped(child) for child in children if child is not None)
    return Markup(f"<{name}{pairs}>{content}</{name}>")


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], total: Sequence[object] = ()) -> Markup:
    """An HTML table that scrolls if it does not fit. `total` is a last row that stands apart."""
    head = tag("thead", _row("th", headers))
    body = tag("tbody", *(_row("td", row) for row in rows))
    foot = tag("tfoot", _row("td", total)) if total else None
    return tag("div", tag("table", head, body, foot), class_="scroll")


def _row(kind: str, cells: Sequence[object]) -> Markup:
    return tag("tr", *(tag(kind, cell) for cell in cells))

"""The frame of a report: a page of sections."""

from collections.abc import Iterable, Sequence
from importlib.resources import files

from distbb.common.markup import Markup, tag

# The page runs no script and fetches nothing, and the browser is told to hold it to that.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def section(title: str, note: str | None, *content: object, wide: bool = False) -> Markup:
    """One titled box of the page. A `wide` one spans all columns."""
    explanation = None if note is None else tag("p", note, class_="note")
    return tag("section", tag("h2", title), explanation, *content, class_="wide" if wide else None)


def column(*sections: Markup | None) -> Markup | None:
    """The sections one above another, or None if there are none."""
    return tag("div", *sections, class_="column") if any(sections) else None


def page(title: str, lead: str, figures: Iterable[tuple[str, str]], sections: Iterable[Markup | None]) -> str:
    """A whole HTML document that needs no other file."""
    style = Markup(files("distbb.report").joinpath("style.css").read_text(encoding="utf-8"))
    cards = tag("dl", *(tag("div", tag("dt", label), tag("dd", value)) for label, value in figures))
    header = tag("header", tag("p", "distbb", class_="brand"), tag("h1", title), tag("p", lead, class_="note"), cards)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"{tag('title', f'distbb: {title}')}{tag('style', style)}</head>\n"
        f"{tag('body', header, tag('main', *sections))}</html>\n"
    )


def warnings_section(warnings: Sequence[str]) -> Markup | None:
    """The warnings as a list, or None if there are none."""
    if not warnings:
        return None
    items = [tag("li", line) for line in warnings]
    return section("Warnings", None, tag("ul", *items), wide=True)

"""Charts as SVG that needs no script, font or style sheet, so each also stands alone as a file."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from distbb.common.markup import Markup, tag
from distbb.common.text import percent

BLUE = "#2166ac"
ORANGE = "#e08214"
GREEN = "#1b9e77"
RED = "#c0392b"
PURPLE = "#7b52ab"
GREY = "#8794a1"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, GREY)
_INK = "#45515e"
_GRID = "#e6eaee"
_WIDTH = 500  # so that the text can still be read when a phone shrinks it
_HEIGHT = 300
_LINE = 20  # of the legend
# The edges of the plot, inside its labels.
_LEFT = 88
_RIGHT = _WIDTH - 32
_TOP = 12
_BOTTOM = _HEIGHT - 44

Style = Literal["line", "dashed", "steps", "dots", "rings", "line-dots"]


class Series(NamedTuple):
    """One labelled line or set of dots in a chart."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    style: Style = "line-dots"
    colour: str | None = None
    tips: Sequence[str] = ()  # shown on hovering over each dot


class _Axis:
    """Maps values to pixels, over a range that ends on round ticks."""

    def __init__(self, values: Sequence[float], start: float, end: float, base: int | None = None) -> None:
        """With a `base` it is logarithmic."""
        self._transform = math.log2 if base else float
        self._start = start
        self._end = end
        self.ticks = _power_ticks(min(values), max(values), base) if base else _round_ticks(min(values), max(values))
        self._low = self._transform(self.ticks[0])
        self._high = self._transform(self.ticks[-1])
        if all(isinstance(value, int) for value in values):
            self.ticks = [tick for tick in self.ticks if abs(tick - round(tick)) < 1e-9]

    def __call__(self, value: float) -> float:
        share = (self._transform(value) - self._low) / (self._high - self._low)
        return self._start + (self._end - self._start) * share


def _round_ticks(low: float, high: float) -> list[float]:
    if high - low <= 1e-5 * abs(high):
        margin = 0.01 * abs(high) or 1.0
        low -= margin
        high += margin
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * 6 >= high - low)
    return [step * count for count in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def _power_ticks(low: float, high: float, base: int) -> list[float]:
    first = math.floor(math.log2(low) / math.log2(base))
    last = max(math.ceil(math.log2(high) / math.log2(base)), first + 1)
    stride = math.ceil((last - first) / 10)
    return [float(base) ** power for power in range(first, last + stride, stride)]


def _label(text: str, x: float, y: float, anchor: str = "middle", **attributes: object) -> Markup:
    return tag("text", text, x=x, y=y, text_anchor=anchor, fill=_INK, **attributes)


def _tick_text(tick: float) -> str:
    return f"{tick:.7g}"


def _x_axis(axis: _Axis, title: str, bottom: float, text: Callable[[float], str] = _tick_text) -> list[Markup]:
    grid = [tag("line", x1=axis(t), x2=axis(t), y1=_TOP, y2=bottom, stroke=_GRID) for t in axis.ticks]
    label_width = 8 * max(len(text(tick)) for tick in axis.ticks) + 4
    stride = math.ceil(label_width * (len(axis.ticks) - 1) / (_RIGHT - _LEFT)) or 1
    labels = [_label(text(tick), axis(tick), bottom + 18) for tick in axis.ticks[::stride]]
    return [*grid, *labels, _label(title, (_LEFT + _RIGHT) / 2, bottom + 38)]


def _y_axis(axis: _Axis, title: str) -> list[Markup]:
    grid = [tag("line", x1=_LEFT, x2=_RIGHT, y1=axis(t), y2=axis(t), stroke=_GRID) for t in axis.ticks]
    labels = [_label(_tick_text(tick), _LEFT - 6, axis(tick) + 4, "end") for tick in axis.ticks]
    return [*grid, *labels, _label(title, -(_TOP + _BOTTOM) / 2, 11, transform="rotate(-90)")]


def _svg(title: str, height: float, parts: Sequence[Markup]) -> Markup:
    font = {"font_family": "system-ui, Liberation Sans, Helvetica, Arial, sans-serif", "font_size": 12}
    box = f"0 0 {_WIDTH} {height}"
    return tag("svg", *parts, xmlns="http://www.w3.org/2000/svg", viewBox=box, role="img", aria_label=title, **font)


def _marks(series: Series, colour: str, pixels: Sequence[tuple[float, float]]) -> list[Markup]:
    marks = []
    if series.style not in ("dots", "rings"):
        move = "H{:.1f}V{:.1f}" if series.style == "steps" else "L{:.1f} {:.1f}"
        path = "M{:.1f} {:.1f}".format(*pixels[0]) + "".join(move.format(*pixel) for pixel in pixels[1:])
        dashes = "5 4" if series.style == "dashed" else None
        marks.append(tag("path", d=path, fill="none", stroke=colour, stroke_width=2, stroke_dasharray=dashes))
    if series.style in ("dots", "rings", "line-dots"):
        fill = "#fff" if series.style == "rings" else colour
        for index, (x, y) in enumerate(pixels):
            tip = tag("title", series.tips[index]) if series.tips else None
            marks.append(tag("circle", tip, cx=x, cy=y, r=3, fill=fill, stroke=colour, stroke_width=1.5))
    return marks


def line_chart(
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    log: bool = False,
    decades: bool = False,
    x_text: Callable[[float], str] = _tick_text,
) -> Markup:
    """`log` puts both axes on powers of two, and `decades` the x axis on powers of ten. Empty series are omitted."""
    shown = [one for one in series if len(one.x)]
    y_base = 2 if log and shown else None
    x_base = 10 if decades and shown else y_base
    x_axis = _Axis([x for one in shown for x in one.x] or [0.0], _LEFT, _RIGHT, x_base)
    y_axis = _Axis([y for one in shown for y in one.y] or [0.0], _BOTTOM, _TOP, y_base)
    parts = [*_x_axis(x_axis, x_label, _BOTTOM, x_text), *_y_axis(y_axis, y_label)]
    left = float(_LEFT)
    middle = _HEIGHT + _LINE / 2  # of the legend's current line
    for index, one in enumerate(shown):
        colour = one.colour or PALETTE[index % len(PALETTE)]
        parts += _marks(one, colour, [(x_axis(x), y_axis(y)) for x, y in zip(one.x, one.y, strict=True)])
        width = 36 + 7.5 * len(one.label)
        if left > _LEFT and left + width > _WIDTH:
            left = _LEFT
            middle += _LINE
        sample = [(left + 12, middle)] if one.style in ("dots", "rings") else [(left, middle), (left + 16, middle)]
        parts += [*_marks(one._replace(tips=()), colour, sample), _label(one.label, left + 23, middle + 4, "start")]
        left += width
    return _svg(f"{y_label} against {x_label}", middle + _LINE / 2, parts)


def timeline(lanes: dict[str, list[tuple[float, float]]], end: float, x_label: str) -> Markup:
    """One lane of (start, end) spans for each name."""
    pitch = max(min(30.0, 400 / len(lanes)), 0.5)
    bottom = _TOP + pitch * len(lanes)
    axis = _Axis([0.0, end], _LEFT, _RIGHT)
    parts = _x_axis(axis, x_label, bottom)
    for index, (name, spans) in enumerate(lanes.items()):
        top = _TOP + pitch * (index + 0.15)
        boxes = [(axis(start), max(axis(stop) - axis(start), 0.5)) for start, stop in spans]
        outline = "".join(f"M{x:.1f} {top:.1f}h{width:.1f}v{0.7 * pitch:.1f}H{x:.1f}z" for x, width in boxes)
        parts.append(tag("path", tag("title", name), d=outline, fill=BLUE))
        if index % math.ceil(13 / pitch) == 0:
            parts.append(_label(name, _LEFT - 6, top + 0.35 * pitch + 4, "end"))
    return _svg("Worker activity", bottom + 44, parts)


def heat_map(rows: dict[str, list[float]], columns: Sequence[str], x_label: str) -> Markup:
    """A shaded cell for each share that is not zero."""
    width = (_RIGHT - _LEFT) / len(columns)
    pitch = 16
    largest = max((abs(share) for row in rows.values() for share in row), default=1.0)
    parts = []
    for index, (name, row) in enumerate(rows.items()):
        top = 4 + pitch * index
        short_name = name if len(name) <= 9 else f"{name[:8]}…"
        parts.append(_label(short_name, _LEFT - 6, top + pitch / 2 + 4, "end"))
        for column, share in enumerate(row):
            if share:
                box = {"x": _LEFT + width * column, "y": top, "width": 0.94 * width, "height": pitch - 1}
                shade = {"fill": BLUE if share > 0 else RED, "opacity": 0.1 + 0.9 * (abs(share) / largest) ** 0.6}
                parts.append(tag("rect", tag("title", f"{name}: {percent(share)}"), **box, **shade))
    bottom = 4 + pitch * len(rows)
    label_width = 8 * max(map(len, columns)) + 14
    for column in range(0, len(columns), math.ceil(label_width / width)):
        parts.append(_label(columns[column], _LEFT + width * (column + 0.5), bottom + 18))
    return _svg(f"Weights by {x_label}", bottom + 44, [*parts, _label(x_label, (_LEFT + _RIGHT) / 2, bottom + 38)])


def bars(shares: Sequence[float], colour: str) -> list[Markup]:
    """A table cell for each share, on one scale, with negative shares in red to the left of zero."""
    low = min([0.0, *shares])
    high = max([0.0, *shares])
    scale = 100 / ((high - low) or 1.0)

    def cell(share: float) -> Markup:
        place = f"left:{(min(share, 0) - low) * scale:.1f}%;width:{abs(share) * scale:.1f}%"
        bar = tag("span", style=f"{place};background:{RED if share < 0 else colour}")
        return tag("span", tag("span", bar, class_="track"), tag("span", percent(share), class_="value"), class_="bar")

    return [cell(share) for share in shares]

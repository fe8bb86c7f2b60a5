"""The sections of a report about the limits: where the portfolio stands against them, and what they cost."""

import math
from collections.abc import Container
from typing import NamedTuple

from distbb.common.markup import Markup, tag
from distbb.common.text import listing
from distbb.problem import Result
from distbb.problem.result.records import ExplainedLimit
from distbb.problem.result.tables import limit_cell, loosening
from distbb.report.layout import Cells, column_table, long_table, section

_BASIS_POINTS = 1e4


class _Worth(NamedTuple):
    """A yearly figure that a gain in the objective amounts to."""

    title: str
    factor: float  # its change for a gain of one


def limits_section(result: Result, broken_before: Container[str]) -> Markup | None:
    """A row for each rule, with those that bind first. `broken_before` names those that the holdings break."""
    if not result.limits:
        return None
    ordered = sorted(result.limits, key=lambda limit: not limit["binds"])
    cells: Cells = {"Rule": list(map(_rule, ordered))}
    note = "A rule binds where the portfolio is at its limit. Of a limit on each asset, the nearest one is shown."
    if result.before is not None:
        cells["Before"] = [_level_before(limit, broken_before) for limit in ordered]
    if result.before is not None and broken_before:
        note += " The holdings break the rules in red."
    level = "Portfolio" if result.before is None else "After"
    cells[level] = [limit_cell(limit["level"], limit["unit"]) for limit in ordered]
    cells["At least"] = [limit_cell(limit["min"], limit["unit"]) for limit in ordered]
    cells["At most"] = [limit_cell(limit["max"], limit["unit"]) for limit in ordered]
    return section("Limits", note, column_table(cells))


def _rule(limit: ExplainedLimit) -> Markup:
    return tag("span", limit["name"], " ", tag("mark", "binds") if limit["binds"] else None)


def _level_before(limit: ExplainedLimit, broken: Container[str]) -> Markup:
    """Neither test is enough alone: rows may share a name, and another asset's limit may be the one that is shown."""
    level = limit.get("before")
    if level is None:
        return Markup()
    is_below = limit["min"] is not None and level < limit["min"]
    is_above = limit["max"] is not None and level > limit["max"]
    is_broken = (is_below or is_above) and limit["name"].removesuffix(", assets") in broken
    return tag("span", limit_cell(level, limit["unit"]), class_="outside" if is_broken else None)


def prices_section(result: Result, objective: str | None) -> Markup | None:
    """What loosening each binding limit would gain, the largest gain first. `objective` is its name, if known."""
    priced = [limit for limit in result.limits if limit.get("price") is not None]
    if not priced:
        return None
    worth = _worth(result, objective)
    gains = [((limit["price"] or 0.0) * loosening(limit)[0], limit) for limit in priced]
    rows = []
    for gain, limit in sorted(gains, key=lambda pair: -pair[0]):
        row = [limit["name"], loosening(limit)[1], f"{gain:.3g}"]
        rows.append([*row, f"{gain * worth.factor * _BASIS_POINTS:+z,.2f} bp"] if worth else row)
    headers = ["Rule", "Loosened by", "Gain in the objective", *([worth.title] if worth else [])]
    note = "Each gain is the rate for a small step, with the same assets. Other limits may soon bind in its place."
    if unpriced := [limit["name"] for limit in result.limits if limit["binds"] and limit.get("price") is None]:
        note += f" These bind too, but have no such rate: {listing(unpriced)}."
    return section("If one limit were looser", note, long_table(headers, rows))


def _worth(result: Result, objective: str | None) -> _Worth | None:
    periods = result.periods_per_year
    if not periods:
        return None
    if objective in ("utility", "max-return", "min-cost"):  # each is in units of a period's return
        return _Worth("Worth in yearly return", periods)
    name = "tracking_error" if result.has_benchmark else "volatility"
    deviation = result.yearly.get(name)
    # Any other risk, a ridge or a penalty makes the objective something else than the variance.
    if objective == "min-risk" and deviation and math.isclose(deviation**2, periods * (result.objective or 0.0)):
        return _Worth(f"Change in yearly {name.replace('_', ' ')}", -periods / (2 * deviation))
    return None

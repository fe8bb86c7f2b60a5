"""A frontier as a table, a page and the files of its folder."""

from collections import Counter
from pathlib import Path

from distbb.common import charts
from distbb.common.markup import Markup
from distbb.common.text import counted, number, percent
from distbb.problem import FrontierPoint, Status
from distbb.problem.result.frontier import Frontier
from distbb.problem.result.frontier_chart import frontier_chart
from distbb.problem.result.units import Units
from distbb.report import folder
from distbb.report.layout import columns, long_table, page, section, warnings_box

MAPPED_ASSETS = 30
_COLUMNS = ("status", "objective", "bound", "gap", "risk", "expected_return", "costs", "dominated", "nodes")


def frontier_verdict(frontier: Frontier) -> str:
    """How many points ended with each status, in one line."""
    statuses = Counter(point.status for point in frontier.points)
    parts = [
        f"{count} {'proved optimal' if status == Status.OPTIMAL else status}" for status, count in statuses.items()
    ]
    return f"{counted(len(frontier.points), 'point')}: {', '.join(parts)}"


def frontier_table(frontier: Frontier) -> tuple[list[str], list[list[str]]]:
    """The headers and a row of text for each point, for the terminal and the page."""
    by_count = frontier.sweep == "max_assets"
    units = Units.of(frontier.points, frontier.risk_measure)
    figures = []
    if units.periods or not by_count:
        figures += [units.return_title, units.risk_title]
    if by_count:
        figures += ["Objective", "Change"]
    headers = [_level_title(frontier.sweep, units), *figures, "Unconstrained", "Assets", "Gap", "Status"]
    rows = []
    for before, point, free in zip((None, *frontier.points), frontier.points, frontier.unconstrained, strict=False):
        level = number(point.level) if by_count else units.text(units.gain(point.level))
        unconstrained = _unconstrained(free, units, by_count)
        status = _status(frontier, point)
        if point.risk is None or point.expected_return is None:
            blanks = [""] * len(figures)
            rows.append([level, *blanks, unconstrained, "", "", status])
            continue
        cells = {
            units.return_title: units.text(units.gain(point.expected_return)),
            units.risk_title: units.text(units.risk(point.risk)),
            "Objective": number(point.objective),
            "Change": _change(before, point),
        }
        values = [cells[title] for title in figures]
        rows.append([level, *values, unconstrained, str(len(point.weights)), percent(point.gap), status])
    return headers, rows


def _level_title(sweep: str, units: Units) -> str:
    if sweep == "max_assets":
        return "Asset limit"
    level = "floor" if sweep == "min_return" else "target"
    return f"Yearly {level}" if units.periods else f"{level.capitalize()} per period"


def _unconstrained(point: FrontierPoint, units: Units, by_count: bool) -> str:
    if point.objective is None or point.risk is None:
        return number(None)
    text = number(point.objective) if by_count else units.text(units.risk(point.risk))
    return text if point.status == Status.OPTIMAL else f"{text} (not proved)"


def _change(before: FrontierPoint | None, point: FrontierPoint) -> str:
    if before is None or not before.objective or point.objective is None:
        return ""
    return f"{(point.objective - before.objective) / abs(before.objective):+z.2%}"


def _status(frontier: Frontier, point: FrontierPoint) -> str:
    notes = [point.status.value]
    if point.dominated:
        notes.append("no gain" if frontier.sweep == "max_assets" else "dominated")
    elif frontier.sweep == "min_return" and point.expected_return is not None:
        span = frontier.points[-1].level - frontier.points[0].level
        if point.expected_return - point.level > 1e-4 * max(span, abs(point.level)):
            notes.append("above its floor")
    return ", ".join(notes)


def _weight_map(frontier: Frontier) -> Markup:
    totals: dict[str, float] = {}
    for point in frontier.points:
        for name, weight in point.weights.items():
            totals[name] = totals.get(name, 0.0) + abs(weight)
    names = sorted(totals, key=lambda name: -totals[name])[:MAPPED_ASSETS]
    rows = {name: [point.weights.get(name, 0.0) for point in frontier.points] for name in names}
    cut = f" These are the {len(names)} largest of the {len(totals)} assets held." if len(totals) > len(names) else ""
    note = f"Darker is larger; short positions are red.{cut}"
    headers, cells = frontier_table(frontier)
    levels = [row[0] for row in cells]
    chart = charts.heat_map(rows, levels, headers[0])
    return section("Weights", note, chart) if rows else section("Weights", "No point has a portfolio.")


def frontier_page(frontier: Frontier) -> str:
    """The HTML report: the chart, a map of the weights and the table of points."""
    title = "What one more asset buys" if frontier.sweep == "max_assets" else "Efficient frontier"
    gaps = [point.gap for point in frontier.points if point.gap is not None]
    nodes = counted(sum(point.nodes for point in frontier.points), "node")
    lead = f"{frontier_verdict(frontier)} · largest gap {percent(max(gaps, default=None))}"
    chart = frontier_chart(frontier.sweep, frontier.points, frontier.unconstrained, frontier.risk_measure)
    free = "the same problem without counts, thresholds, lots and step fees"
    compared = "objective" if frontier.sweep == "max_assets" else "risk"
    points = long_table(*frontier_table(frontier))
    return page(
        title,
        f"{lead} · {nodes} in {frontier.wall_seconds:.1f} s",
        all(point.status in (Status.OPTIMAL, Status.INFEASIBLE) for point in frontier.points),
        warnings_box(frontier.warnings),
        columns([section("Frontier", f"The line is {free}.", chart)], [_weight_map(frontier)]),
        section("Points", f"Unconstrained is the {compared} of {free}.", points),
    )


def save_frontier(out: Path, frontier: Frontier) -> None:
    """Write the frontier's JSON, its CSV files and its page."""
    folder.write_json(out / folder.FRONTIER_JSON, frontier.to_dict())
    rows = (
        (point.level, *(getattr(point, name) for name in _COLUMNS), len(point.weights), free.objective)
        for point, free in zip(frontier.points, frontier.unconstrained, strict=True)
    )
    folder.write_csv(out / folder.FRONTIER_CSV, (frontier.sweep, *_COLUMNS, "assets", "unconstrained"), rows)
    weights = ((point.level, *position) for point in frontier.points for position in point.weights.items())
    folder.write_csv(out / folder.FRONTIER_WEIGHTS, (frontier.sweep, "asset", "weight"), weights)
    folder.write_file(out / folder.REPORT, frontier_page(frontier))

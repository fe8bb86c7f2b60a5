"""A frontier as a chart."""

from collections.abc import Sequence

from distbb.common import charts
from distbb.common.charts import Series
from distbb.common.markup import Markup
from distbb.common.text import counted, percent
from distbb.problem.result.solve import FrontierPoint
from distbb.problem.result.status import Status
from distbb.problem.result.units import Units


def frontier_chart(
    sweep: str, solved: Sequence[FrontierPoint], unconstrained: Sequence[FrontierPoint], risk: str
) -> Markup:
    """Points are never joined: between two of them the constrained frontier may have a hole."""
    by_count = sweep == "max_assets"
    units = Units.of(solved, risk)
    scale = 100 if units.periods else 1

    def series(label: str, points: Sequence[FrontierPoint], field: str, style: charts.Style, colour: str) -> Series:
        points = [point for point in points if getattr(point, field) is not None and point.expected_return is not None]
        values = [getattr(point, field) for point in points]
        tips = [
            f"return {units.text(units.gain(point.expected_return or 0.0))}, "
            f"risk {units.text(units.risk(point.risk or 0.0))}, "
            f"{counted(len(point.weights), 'asset')}, gap {percent(point.gap)}"
            for point in points
        ]
        if by_count:
            return Series(label, [point.level for point in points], values, style, colour, tips)
        gains = [scale * units.gain(point.expected_return or 0.0) for point in points]
        return Series(label, [scale * units.risk(value) for value in values], gains, style, colour, tips)

    # Along a sweep of returns the axis is the risk. A bound that counts the penalty of a soft limit has no place there.
    field = "objective" if by_count else "risk"
    efficient = [point for point in solved if not point.dominated]
    unproved = [point for point in solved if point.status != Status.OPTIMAL]
    bounded = [point for point in unproved if by_count or point.objective == point.risk]
    dominated = [point for point in solved if point.dominated]
    drawn = [
        series("Unconstrained", unconstrained, field, "line", charts.GREY),
        series("Proved", [p for p in efficient if p.status == Status.OPTIMAL], field, "dots", charts.BLUE),
        series("Not proved", [p for p in efficient if p.status != Status.OPTIMAL], field, "dots", charts.ORANGE),
        series("Bound", bounded, "bound", "rings", charts.ORANGE),
        series("No gain" if by_count else "Dominated", dominated, field, "rings", charts.RED),
    ]
    if by_count:
        return charts.line_chart(drawn, "Limit on the number of assets", "Objective")
    unit = ", %" if units.periods else ""
    return charts.line_chart(drawn, units.risk_title + unit, units.return_title + unit)

"""A frontier's returns and risks as the user would speak of them."""

from collections.abc import Sequence
from typing import NamedTuple

from distbb.common.text import number, percent
from distbb.problem.result.labels import return_label, risk_label
from distbb.problem.result.solve import FrontierPoint

_DEVIATIONS = {"variance": "volatility", "semivariance": "semideviation"}


class Units(NamedTuple):
    """Yearly and in percent where the length of a period is known. Only a squared risk grows in step with time."""

    periods: float | None  # in a year
    measure: str
    is_active: bool  # measured against a benchmark

    @classmethod
    def of(cls, points: Sequence[FrontierPoint], measure: str) -> "Units":
        """The units that suit these points."""
        periods = next((point.periods_per_year for point in points if point.yearly), None)
        return cls(periods, measure, any(point.has_benchmark for point in points))

    @property
    def return_title(self) -> str:
        """The heading of a column or an axis of returns."""
        if not self.periods:
            return return_label(self.is_active)
        return "Yearly active return" if self.is_active else "Yearly return"

    @property
    def risk_title(self) -> str:
        """The heading of a column or an axis of risks."""
        if not self.periods or self.measure not in _DEVIATIONS:
            return risk_label(self.measure, self.is_active)
        if self.is_active:
            return "Yearly tracking error" if self.measure == "variance" else "Yearly active semideviation"
        return f"Yearly {_DEVIATIONS[self.measure]}"

    def gain(self, per_period: float) -> float:
        """A return in these units."""
        return per_period * (self.periods or 1)

    def risk(self, per_period: float) -> float:
        """A risk in these units: a squared risk becomes a yearly deviation."""
        if self.periods and self.measure in _DEVIATIONS:
            return (max(per_period, 0) * self.periods) ** 0.5
        return per_period

    def text(self, value: float) -> str:
        """Format what `gain` or `risk` gave."""
        return percent(value) if self.periods else number(value)

"""What a sweep returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distbb.errors import InputError
from distbb.problem.result.frames import as_pandas, rows_table
from distbb.problem.result.frontier_chart import frontier_chart
from distbb.problem.result.solve import FORMAT_VERSION, FrontierPoint

if TYPE_CHECKING:
    import pyarrow as pa

SWEEPS = ("min_return", "target_return", "max_assets")


@dataclass(frozen=True)
class Frontier:
    """Results by rising level of one key. `unconstrained` has the same levels, solved without the discrete rules."""

    sweep: str
    points: tuple[FrontierPoint, ...]
    unconstrained: tuple[FrontierPoint, ...]
    risk_measure: str = "variance"
    wall_seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The frontier as `--json` prints it."""
        return {
            "format_version": FORMAT_VERSION,
            "sweep": self.sweep,
            "risk_measure": self.risk_measure,
            "points": [point.to_dict() for point in self.points],
            "unconstrained": [point.to_dict() for point in self.unconstrained],
            "wall_seconds": self.wall_seconds,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Frontier":
        """The inverse of `to_dict`."""
        try:
            frontier = cls(
                stored["sweep"],
                tuple(map(FrontierPoint.from_dict, stored["points"])),
                tuple(map(FrontierPoint.from_dict, stored["unconstrained"])),
                str(stored["risk_measure"]),
                float(stored["wall_seconds"]),
                tuple(stored["warnings"]),
            )
        except (KeyError, TypeError) as error:
            raise InputError(f"this is not a distbb frontier: {error} is missing or wrong") from error
        if frontier.sweep not in SWEEPS or len(frontier.points) != len(frontier.unconstrained):
            raise InputError("this is not a distbb frontier: its sweep is unknown, or its two curves differ in length")
        return frontier

    def to_arrow(self) -> "pa.Table":
        """A row for each point."""
        return rows_table(list(map(_row, self.points)))

    def to_pandas(self) -> Any:
        """A DataFrame, indexed by level."""
        return as_pandas(self.to_arrow())

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        return frontier_chart(self.sweep, self.points, self.unconstrained, self.risk_measure)


def _row(point: FrontierPoint) -> dict[str, Any]:
    figures = {name: getattr(point, name) for name in ("objective", "gap", "risk", "expected_return", "dominated")}
    yearly = {
        f"yearly_{name}": point.yearly.get(name) for name in ("return", "volatility", "active_return", "tracking_error")
    }
    return {"level": point.level, "status": point.status.value, **figures, "assets": len(point.weights), **yearly}

"""What a batch returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from distbb.errors import InputError
from distbb.problem.result.frames import as_pandas, rows_table
from distbb.problem.result.solve import FORMAT_VERSION, Result

if TYPE_CHECKING:
    import pyarrow as pa

_FIGURES = ("objective", "bound", "gap", "risk", "expected_return", "costs", "nodes", "solve_seconds")
COLUMNS = ("problem", "status", *_FIGURES, "assets", "trades", "message", "warnings")


class Failure(NamedTuple):
    """Why a problem of a batch has no result."""

    message: str
    exit_code: int  # that `distbb solve` would have had


@dataclass(frozen=True)
class Batch:
    """Each of `names` has a result or an error. An infeasible problem has a result with that status."""

    names: tuple[str, ...]
    results: dict[str, Result]
    errors: dict[str, Failure]
    skipped: int = 0  # results that an earlier run had
    wall_seconds: float = 0.0

    def rows(self) -> list[dict[str, Any]]:
        """The table of results, as `pandas.DataFrame` takes it."""
        return [dict.fromkeys(COLUMNS) | {"problem": name} | self._cells(name) for name in self.names]

    def to_arrow(self) -> "pa.Table":
        """A row for each problem."""
        return rows_table(self.rows())

    def to_pandas(self) -> Any:
        """A DataFrame, indexed by problem."""
        return as_pandas(self.to_arrow())

    def _cells(self, name: str) -> dict[str, Any]:
        if name in self.errors:
            return {"status": "error", "message": self.errors[name].message}
        result = self.results[name]
        words = {"status": result.status.value, "message": result.message, "warnings": " ".join(result.warnings)}
        counts = {"assets": len(result.weights), "trades": len(result.orders)}
        return words | counts | {figure: getattr(result, figure) for figure in _FIGURES}

    def to_dict(self) -> dict[str, Any]:
        """The batch as `--json` prints it."""
        problems = [
            {"problem": name, **stored_outcome(self.results.get(name) or self.errors[name])} for name in self.names
        ]
        return {
            "format_version": FORMAT_VERSION,
            "problems": problems,
            "skipped": self.skipped,
            "wall_seconds": self.wall_seconds,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Batch":
        """The inverse of `to_dict`."""
        try:
            outcomes = {entry["problem"]: read_outcome(entry) for entry in stored["problems"]}
            return cls.of(outcomes, stored["skipped"], stored["wall_seconds"])
        except (KeyError, TypeError) as error:
            raise InputError(f"this is not a distbb batch: {error} is missing or wrong") from error

    @classmethod
    def of(cls, outcomes: Mapping[str, Result | Failure], skipped: int, seconds: float) -> "Batch":
        """Sort each problem's outcome into results and errors."""
        results = {name: found for name, found in outcomes.items() if isinstance(found, Result)}
        errors = {name: found for name, found in outcomes.items() if isinstance(found, Failure)}
        return cls(tuple(outcomes), results, errors, skipped, seconds)


def stored_outcome(outcome: Result | Failure) -> dict[str, Any]:
    """A result or a failure as it stands in JSON."""
    return {"result": outcome.to_dict()} if isinstance(outcome, Result) else {"error": outcome._asdict()}


def read_outcome(entry: Mapping[str, Any]) -> Result | Failure:
    """The inverse of `stored_outcome`."""
    return Result.from_dict(entry["result"]) if "result" in entry else Failure(**entry["error"])

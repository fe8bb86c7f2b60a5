"""What a batch returns."""

import json
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from distbb.errors import InputError
from distbb.problem.result.frames import as_pandas, rows_table
from distbb.problem.result.solve import FORMAT_VERSION, Result, deferred_tax
from distbb.problem.result.tables import trading_costs, turnover

if TYPE_CHECKING:
    import pyarrow as pa

_FIGURES = ("objective", "bound", "gap", "risk", "expected_return", "costs", "nodes", "solve_seconds")
_OF_ACCOUNTS = (
    *("capital", "turnover", "risk_before", "tracking_error_before", "tracking_error"),
    *("trading_costs", "realised_gain", "tax", "deferred_tax_before", "deferred_tax", "limits_passed"),
)
COLUMNS = ("problem", "status", *_FIGURES, "assets", "trades", "message", "warnings", *_OF_ACCOUNTS)
WORDS = ("status", "message", "warnings", "limits_passed")  # the other columns hold numbers
_PASSED = 1e-6  # by this much, or by this share of a limit above 1


class Failure(NamedTuple):
    """Why a problem of a batch has no result."""

    message: str
    exit_code: int  # that `distbb solve` would have had


class PackedResult(NamedTuple):
    """A result as compressed JSON, in a tenth of its memory, with what a table of results shows of it."""

    cells: dict[str, Any]
    warnings: tuple[str, ...]
    content: bytes

    @classmethod
    def of(cls, result: Result) -> "PackedResult":
        """Pack a result."""
        return cls(_result_cells(result), result.warnings, zlib.compress(json.dumps(result.to_dict()).encode(), 1))

    def json(self) -> str:
        """What `Result.to_dict` gave, as text."""
        return zlib.decompress(self.content).decode()

    def unpacked(self) -> Result:
        """The result itself."""
        return Result.from_dict(json.loads(self.json()))


class PackedResults(Mapping[str, Result]):
    """The results of a book by account. Each is unpacked when it is asked for."""

    def __init__(self, packed: dict[str, PackedResult]) -> None:
        self.packed = packed

    def __getitem__(self, name: str) -> Result:
        return self.packed[name].unpacked()

    def __contains__(self, name: object) -> bool:
        return name in self.packed

    def __iter__(self) -> Iterator[str]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)

    def __repr__(self) -> str:
        return f"<the results of {len(self):,} accounts>"


@dataclass(frozen=True)
class Batch:
    """Each of `names` has a result or an error. An infeasible problem has a result with that status."""

    names: tuple[str, ...]
    results: Mapping[str, Result]
    errors: dict[str, Failure]
    skipped: int = 0  # results that an earlier run had
    wall_seconds: float = 0.0
    is_book: bool = False  # the problems are the accounts of one holdings table

    @property
    def label(self) -> str:
        """The first column of its tables."""
        return "account" if self.is_book else "problem"

    def rows(self) -> list[dict[str, Any]]:
        """The table of results, as `pandas.DataFrame` takes it."""
        return [{self.label: name} | dict.fromkeys(COLUMNS[1:]) | self._cells(name) for name in self.names]

    def warnings(self) -> Counter[str]:
        """How many problems have each warning."""
        results = self.results.packed if isinstance(self.results, PackedResults) else self.results
        return Counter(warning for result in results.values() for warning in result.warnings)

    def to_arrow(self) -> "pa.Table":
        """A row for each problem."""
        return rows_table(self.rows())

    def to_pandas(self) -> Any:
        """A DataFrame, indexed by problem or by account."""
        return as_pandas(self.to_arrow())

    def _cells(self, name: str) -> dict[str, Any]:
        if name in self.errors:
            return {"status": "error", "message": self.errors[name].message}
        if isinstance(self.results, PackedResults):
            return self.results.packed[name].cells
        return _result_cells(self.results[name])

    def to_dict(self) -> dict[str, Any]:
        """The batch as `--json` prints it."""
        return json.loads("".join(self.json_pieces()))

    def json_pieces(self) -> Iterator[str]:
        """The same as text, a problem at a time, so that a large book is never in memory as a whole."""
        yield f'{{"format_version": {FORMAT_VERSION}, "problems": ['
        for place, name in enumerate(self.names):
            yield f'{", " if place else ""}{{"problem": {json.dumps(name)}, {self._outcome_json(name)}}}'
        rest = {"skipped": self.skipped, "wall_seconds": self.wall_seconds, "is_book": self.is_book}
        yield f"], {json.dumps(rest).removeprefix('{')}"

    def _outcome_json(self, name: str) -> str:
        if name in self.errors:
            return f'"error": {json.dumps(self.errors[name]._asdict())}'
        if isinstance(self.results, PackedResults):
            return f'"result": {self.results.packed[name].json()}'
        return f'"result": {json.dumps(self.results[name].to_dict(), allow_nan=False)}'

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Batch":
        """The inverse of `to_dict`."""
        try:
            outcomes = {entry["problem"]: read_outcome(entry) for entry in stored["problems"]}
            return cls.of(outcomes, stored["skipped"], stored["wall_seconds"], bool(stored.get("is_book")))
        except (KeyError, TypeError) as error:
            raise InputError(f"this is not a distbb batch: {error} is missing or wrong") from error

    @classmethod
    def of(
        cls,
        outcomes: Mapping[str, Result | PackedResult | Failure],
        skipped: int,
        seconds: float,
        is_book: bool = False,
    ) -> "Batch":
        """Sort each problem's outcome into results and errors. Those of a book are kept packed."""
        errors = {name: found for name, found in outcomes.items() if isinstance(found, Failure)}
        solved = {name: found for name, found in outcomes.items() if not isinstance(found, Failure)}
        results: Mapping[str, Result]
        if is_book:
            results = PackedResults({name: _packed(found) for name, found in solved.items()})
        else:
            results = {name: _unpacked(found) for name, found in solved.items()}
        return cls(tuple(outcomes), results, errors, skipped, seconds, is_book)


def _packed(result: Result | PackedResult) -> PackedResult:
    return PackedResult.of(result) if isinstance(result, Result) else result


def _unpacked(result: Result | PackedResult) -> Result:
    return result if isinstance(result, Result) else result.unpacked()


def _result_cells(result: Result) -> dict[str, Any]:
    cells = {"status": result.status.value, "message": result.message, "warnings": " ".join(result.warnings)}
    counts = {"assets": len(result.weights), "trades": len(result.orders)}
    figures = {figure: getattr(result, figure) for figure in _FIGURES}
    return cells | counts | figures | ({} if result.objective is None else _account_cells(result))


def _account_cells(result: Result) -> dict[str, Any]:
    """Tracking errors are yearly. Costs, gains and taxes are in money."""
    paid = [part["money"] or 0.0 for part in trading_costs(result.cost_parts)]
    cells = {
        "capital": result.capital,
        "turnover": turnover(result.orders),
        "tracking_error": result.yearly.get("tracking_error"),
        "trading_costs": sum(paid, 0.0) if result.capital else None,
        "limits_passed": ", ".join(passed_limits(result)),
    }
    before = result.before
    if before is not None:
        cells |= {"risk_before": before["risk"], "tracking_error_before": before["yearly"].get("tracking_error")}
    if before is not None and before["deferred_tax"] is not None:
        cells |= {
            "realised_gain": sum((lot["gain"] for lot in result.lots), 0.0),
            "tax": sum((lot["tax"] for lot in result.lots), 0.0),
            "deferred_tax_before": before["deferred_tax"],
            "deferred_tax": deferred_tax(result),
        }
    return cells


def passed_limits(result: Result) -> Iterator[str]:
    """The soft limits that the portfolio pays a penalty for."""
    for limit in result.limits:
        level = limit["level"]
        if level is not None and limit["name"].endswith(", soft"):
            slack = _PASSED * max(abs(level), 1.0)
            is_below = limit["min"] is not None and level < limit["min"] - slack
            is_above = limit["max"] is not None and level > limit["max"] + slack
            if is_below or is_above:
                yield limit["name"].removesuffix(", soft")


def read_outcome(entry: Mapping[str, Any]) -> Result | Failure:
    """The result or the failure of one problem, as it stands in JSON."""
    return Result.from_dict(entry["result"]) if "result" in entry else Failure(**entry["error"])

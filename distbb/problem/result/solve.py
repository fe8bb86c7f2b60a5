"""What a solve returns, and the words that the terminal, a notebook and the report all have for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, Self

from distbb.common.markup import table, tag
from distbb.common.text import counted, number, percent
from distbb.errors import InputError
from distbb.problem.cost_parts import CostPart
from distbb.problem.orders import Order
from distbb.problem.result import frames, tables
from distbb.problem.result.labels import return_label, risk_label
from distbb.problem.result.records import Before, ExplainedLimit
from distbb.problem.result.status import Status
from distbb.problem.result.validation import is_valid_field
from distbb.problem.tax_lots import LotSale

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
_LISTS = ("warnings", "conflict", "orders", "limits", "lots", "cost_parts")
Part = Literal["weights", "orders", "limits", "lots", "cost_parts", "risk_shares", "factor_shares"]
_VERDICTS = {
    Status.OPTIMAL: "Proved optimal",
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.NODE_LIMIT: "Stopped at the node limit",
    Status.INTERRUPTED: "Interrupted",
    Status.LOCAL: "Found by a local method",
    Status.INFEASIBLE: "Infeasible",
}
_YEARLY = {
    "tracking_error": "Yearly tracking error",
    "active_return": "Yearly active return",
    "information_ratio": "Yearly information ratio",
    "return": "Yearly return",
    "volatility": "Yearly volatility",
    "sharpe_ratio": "Yearly Sharpe ratio",
}


@dataclass(frozen=True)
class Result:
    """A portfolio and what is proved about it, in the user's units and sense."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    weights: dict[str, float] = field(default_factory=dict)  # non-zero positions only
    risk: float | None = None
    expected_return: float | None = None
    costs: float | None = None
    nodes: int = 0
    solve_seconds: float = 0.0
    wall_seconds: float = 0.0
    workers: int = 0
    engine: str = ""
    dca: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    message: str = ""  # why there is no portfolio, where that is known
    gap_tolerance: float | None = None  # the relative gap that "optimal" was asked to meet
    orders: tuple[Order, ...] = ()
    limits: tuple[ExplainedLimit, ...] = ()  # each rule, and where the portfolio stands against it
    conflict: tuple[str, ...] = ()  # of an infeasible problem: rules that no portfolio meets together
    periods_per_year: float | None = None
    yearly: dict[str, float] = field(default_factory=dict)  # all other figures are per period
    lots: tuple[LotSale, ...] = ()  # the tax lots to sell
    cost_parts: tuple[CostPart, ...] = ()  # each kind of cost in full; `costs` is one period's part of them all
    capital: float | None = None  # in money, where it is known
    before: Before | None = None  # the holdings' own figures
    risk_shares: dict[str, float] = field(default_factory=dict)  # each asset's part of the risk; they sum to 1
    factor_shares: dict[str, float] = field(default_factory=dict)  # with a factor model, each factor's
    specific_share: float | None = None  # and what the factors leave
    risk_measure: str = ""  # what `risk` measures; older results do not say
    has_benchmark: bool = False  # `risk` and `expected_return` are then the active ones

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the later fields."""
        vars(self).update(vars(type(self)(state["status"])) | _implied(state) | state)

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        values = {item.name: _copied(getattr(self, item.name)) for item in fields(self)}
        return {"format_version": FORMAT_VERSION, **values, "status": self.status.value}

    def to_arrow(self, part: Part = "weights") -> "pa.Table":
        """The weights, or one of the lists, as an Arrow table."""
        return frames.result_table(part, self)

    def to_pandas(self, part: Part = "weights") -> Any:
        """A DataFrame, indexed by asset or by rule."""
        return frames.as_pandas(self.to_arrow(part))

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        shown = []
        if self.weights:
            shown.append(table(("Figure", "Value"), figures(self)))
            shown.append(table(*tables.weights_table(self.weights)))
        if tables.has_own_orders(self.orders):
            shown.append(table(*tables.orders_table(self.orders)))
        shown += [table(*found) for found in (before_and_after(self), tables.costs_table(self.cost_parts)) if found[1]]
        side_by_side = tag("div", *shown, style="display:flex;flex-wrap:wrap;gap:2em;align-items:start")
        warnings = [tag("p", f"Warning: {warning}") for warning in self.warnings]
        return tag("div", tag("p", tag("b", verdict(self))), side_by_side, *warnings)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Fields that a later release adds are ignored."""
        if not isinstance(stored, Mapping) or "status" not in stored:
            raise InputError("this is not a distbb result: it has no status")
        if stored.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"the result has format_version {stored.get('format_version')!r}; this distbb reads {FORMAT_VERSION}"
            )
        values = {item.name: stored[item.name] for item in fields(cls) if item.name in stored}
        for name, value in values.items():
            if not is_valid_field(name, value):
                raise InputError(f"the result's {name} is not valid: {value!r:.80}")
        lists = {name: tuple(values.get(name, ())) for name in _LISTS}
        return cls(**{**_implied(values), **values, **lists, "status": Status(values["status"])})


def _implied(stored: Mapping[str, Any]) -> dict[str, Any]:
    """What an older result does not say, but its other fields show."""
    return {"has_benchmark": "tracking_error" in stored.get("yearly", ())}


def _copied(value: Any) -> Any:
    """With lists for tuples. It is several times as quick as `dataclasses.asdict`, which a large batch would feel."""
    if isinstance(value, dict):
        return {name: dict(item) if isinstance(item, dict) else item for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [dict(item) if isinstance(item, dict) else item for item in value]
    return value


@dataclass(frozen=True)
class FrontierPoint(Result):
    """The result at one level of the swept key."""

    level: float = 0.0
    dominated: bool = False  # another point is as good in both respects, and better in one

    @classmethod
    def at(cls, level: float, result: Result) -> "FrontierPoint":
        """Label a result with the level that it was solved at."""
        return cls(**{item.name: getattr(result, item.name) for item in fields(Result)}, level=level)


def verdict(result: Result) -> str:
    """One sentence on how the search ended and what it proved."""
    if result.status == Status.INFEASIBLE:
        return f"Infeasible: {result.message or 'no portfolio meets all the rules together'}"
    if result.objective is None:
        opening = "The local method ended" if result.status == Status.LOCAL else _VERDICTS[result.status]
        reason = f": {result.message}" if result.message else ""
        return f"{opening} with no portfolio{reason}"
    proof = "with no bound on the optimum" if result.gap is None else f"within a gap of {percent(result.gap)}"
    return f"{_VERDICTS[result.status]}, {proof}"


def figures(result: Result) -> list[tuple[str, str]]:
    """The main figures as pairs of label and text, the yearly ones first."""
    shown = _risk_and_return(result, result.yearly, result.risk, result.expected_return)
    values = {"Costs per period": result.costs or None, "Objective": result.objective, "Bound": result.bound}
    return [*shown.items(), *((label, number(value)) for label, value in values.items() if value is not None)]


def _risk_and_return(
    result: Result, yearly: dict[str, float], risk: float | None, gain: float | None
) -> dict[str, str]:
    """Figures of the portfolio or of the holdings as text, under the labels that suit this result."""
    shown = {
        label: f"{yearly[name]:z.2f}" if name.endswith("ratio") else percent(yearly[name])
        for name, label in _YEARLY.items()
        if name in yearly
    }
    if risk is not None:
        shown[risk_label(result.risk_measure, result.has_benchmark)] = number(risk)
    if gain is not None:
        shown[return_label(result.has_benchmark)] = number(gain)
    return shown


def before_and_after(result: Result) -> tables.TextTable:
    """The holdings beside the portfolio. It has no rows where there were no holdings."""
    headers = ("Figure", "Before", "After")
    before = result.before
    if before is None:
        return headers, []
    earlier = _risk_and_return(result, before["yearly"], before["risk"], before["expected_return"])
    later = _risk_and_return(result, result.yearly, result.risk, result.expected_return)
    rows: list[tuple[str, ...]] = [(label, earlier.get(label, ""), text) for label, text in later.items()]
    rows.append(("Objective", number(before["objective"]), number(result.objective)))
    rows.append(("Assets held", f"{before['assets']:,}", f"{len(result.weights):,}"))
    if before["deferred_tax"] is not None:
        rows.append(("Tax if all were sold", tables.money(before["deferred_tax"]), tables.money(deferred_tax(result))))
    return headers, rows


def deferred_tax(result: Result) -> float | None:
    """The tax, in money, on selling every lot that is left after the trades."""
    if result.before is None or result.before["deferred_tax"] is None:
        return None
    return result.before["deferred_tax"] - sum(lot["tax"] for lot in result.lots)


def effort(result: Result) -> str:
    """What the search took, and where it ran."""
    place = f"on {counted(result.workers, 'Ray worker')}" if result.workers else "in one process"
    engine = f", {result.engine} engine" if result.engine else ""
    nodes = f"{counted(result.nodes, 'node')} in " if result.nodes else ""
    return f"{nodes}{result.solve_seconds:.2f} s {place}{engine}"

"""A problem as primitives, and what follows from them. `build.py` makes one."""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import (
    LONG,
    SHORT,
    Cells,
    LotGrid,
    MinCost,
    Objective,
    Pieces,
    Ratio,
    Risk,
    SelfFinanced,
    Sizes,
)
from distbb.problem.primitives.limits import Cost, Domain, ReturnLimit, RiskCap, Row, SoftRow
from distbb.problem.primitives.totals import Count, Distance, Total, Weighted
from distbb.problem.statement import Statement
from distbb.problem.tolerances import MARGIN

_FROM_RULES = {
    "pieces",
    "affine_pieces",
    "long",
    "short",
    "has_shorts",
    "net_range",
    "gross_range",
    "count_range",
    "leverage",
}


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the checker and the engines know of a mandate."""

    stated: Statement  # to store the problem, or to state it anew. No engine reads it.
    objective: Objective
    risk: Risk
    gains: tuple[Weighted, ...]  # the return before costs; the worst counts
    return_scale: float  # the size of a large expected return, for tolerances and scaling
    holdings: Floats
    domains: tuple[Domain, ...]
    grid: LotGrid | None
    rows: tuple[Row, ...]
    return_limits: tuple[ReturnLimit, ...]
    risk_caps: tuple[RiskCap, ...]
    costs: tuple[Cost, ...]  # of one period, but in full where they are self-financed
    warnings: tuple[str, ...] = ()
    soft_rows: tuple[SoftRow, ...] = ()
    horizon: float = 1.0  # the periods over which one-off costs are spread

    @property
    def names(self) -> tuple[str, ...]:
        """Of the assets, in the order of the weights."""
        return self.stated.names

    @property
    def size(self) -> int:
        """The number of assets."""
        return len(self.names)

    @property
    def sense(self) -> int:
        """The user's objective is sense * loss."""
        return -1 if self.objective.return_weight and not isinstance(self.objective, MinCost) else 1

    @cached_property
    def loss_scale(self) -> float:
        """The size of the objective on a typical single asset."""
        return self.objective.scale(self.risk.scale, self.return_scale)

    @cached_property
    def pieces(self) -> Pieces:
        """What the domains leave of each asset's sides."""
        pieces = Pieces.unlimited(self.size)
        for domain in self.domains:
            pieces = pieces.cut(domain.cells)
        return pieces if self.grid is None else pieces.on(self.grid)

    @cached_property
    def affine_pieces(self) -> Pieces:
        """Cut further, so that every row, and every cost that is not self-financed, is affine on each."""
        totals = [row.total for row in self.rows] if isinstance(self.objective, SelfFinanced) else self.totals
        parts = dict.fromkeys(part for total in totals for part in total.parts)
        pieces = self.pieces.cut(Cells.of((-self.leverage, self.leverage), tolerance=MARGIN))
        # Kinks go last, into the pieces that jumps leave.
        for part in sorted(parts, key=lambda part: not part.has_jumps):
            if not isinstance(part, Weighted | Count):
                pieces = pieces.cut(part.cells(), is_kink=not part.has_jumps)
        return pieces

    @cached_property
    def long(self) -> Sizes:
        """The range of each asset's long positions."""
        return self.pieces.sizes(LONG)

    @cached_property
    def short(self) -> Sizes:
        """The range of the sizes of each asset's short positions."""
        return self.pieces.sizes(SHORT)

    @cached_property
    def has_shorts(self) -> bool:
        """Whether any asset may be sold short."""
        return bool(self.short.cap.any())

    @cached_property
    def net_range(self) -> tuple[float, float]:
        """Of Σx."""
        return self._range(is_net)

    @cached_property
    def gross_range(self) -> tuple[float, float]:
        """Of Σ|x|, as far as a row limits it."""
        return self._range(_is_gross)

    @cached_property
    def count_range(self) -> tuple[int, int]:
        """Of the number of positions."""
        low, high = self._range(is_overall_count)
        return int(max(low, 0)), int(min(high, self.size))

    @cached_property
    def leverage(self) -> float:
        """No portfolio has a larger Σ|x|."""
        shorts = float(np.sort(self.short.cap)[::-1][: self.count_range[1]].sum())
        return min(self.gross_range[1], self.net_range[1] + 2 * shorts)

    @property
    def return_range(self) -> tuple[float, float]:
        """Of the net return, under all its limits."""
        lows, highs = zip((-inf, inf), *((limit.low, limit.high) for limit in self.return_limits), strict=True)
        return max(lows), min(highs)

    @cached_property
    def has_linear_return(self) -> bool:
        """Whether the net return is linear on each side of each asset, so that a ceiling on it is convex."""
        is_linear = (isinstance(cost.total, Distance) and not cost.total.origin.any() for cost in self.costs)
        return len(self.gains) == 1 and all(is_linear)

    @property
    def has_exact_return(self) -> bool:
        """Whether one row on pieces states the net return, so that it can have a ceiling. Impact is only outlined."""
        return len(self.gains) == 1 and not any(cost.kind == "impact" for cost in self.costs)

    @cached_property
    def most_rebate(self) -> float:
        """The most by which the costs can raise the net return, as the tax on a loss does."""
        return -sum((cost.total.least() for cost in self.costs), 0.0)

    @property
    def is_plain_trade_off(self) -> bool:
        """Whether it has neither a cap on a risk nor a ratio for its objective."""
        return not self.risk_caps and not isinstance(self.objective, Ratio)

    @property
    def most_risk(self) -> float:
        """The tightest cap on the problem's own risk."""
        return min((cap.high for cap in self.risk_caps if cap.risk is None), default=inf)

    @property
    def further_caps(self) -> list[RiskCap]:
        """Those on other risks than the problem's own."""
        return [cap for cap in self.risk_caps if cap.risk is not None]

    @property
    def totals(self) -> list[Total]:
        """Those of the costs, then those of the rows, then the floors of the soft rows."""
        floors = [row.floor for row in self.soft_rows if row.floor is not None]
        return [*(cost.total for cost in self.costs), *(row.total for row in self.rows), *floors]

    def _range(self, is_meant: Callable[[Total], bool]) -> tuple[float, float]:
        rows = [row for row in self.rows if is_meant(row.total)]
        return max((row.low for row in rows), default=-inf), min((row.high for row in rows), default=inf)

    def row(self, name: str) -> Row | None:
        """The first of this name, if any."""
        return next((row for row in self.rows if row.name == name), None)

    def parts_beyond(self, forms: Container[type]) -> Iterator[str]:
        """Name each part whose form is not one of these. An engine lists what it takes, so nothing new is dropped."""
        parts: list[tuple[str, object]] = [(f"risk = {self.risk.name}", term) for term in self.risk.terms]
        parts.append((f"objective = {self.objective.name}", self.objective))
        parts += [(cap.name, cap if cap.risk is None else cap.risk) for cap in self.risk_caps]
        parts += [(cap.name, term) for cap in self.risk_caps if cap.risk for term in cap.risk.terms]
        parts += [(self.grid.name, self.grid)] if self.grid else []
        parts += [(row.key or row.name, row.total) for row in self.rows]
        parts += [(cost.name, cost.total) for cost in self.costs]
        parts += [(f"a penalty on {row.name}", row) for row in self.soft_rows]
        return (name for name, part in parts if type(part) not in forms)

    def with_goal(self, objective: Objective, return_limits: tuple[ReturnLimit, ...]) -> "Problem":
        """The same rules under another objective, with no cap on risk. What follows from them is kept."""
        other = replace(self, objective=objective, return_limits=return_limits, risk_caps=())
        vars(other).update({name: value for name, value in vars(self).items() if name in _FROM_RULES})
        return other

    def without_further_caps(self) -> "Problem":
        """The same, with caps on its own risk alone."""
        return replace(self, risk_caps=tuple(cap for cap in self.risk_caps if cap.risk is None))

    def without_discrete_rules(self) -> "Problem":
        """Drop counts, thresholds, lots and step fees. Returns the problem itself if it has none."""
        domains = tuple(domain for domain in self.domains if not domain.has_holes)
        rows = tuple(row for row in self.rows if not row.total.has_jumps)
        costs = tuple(cost for cost in self.costs if not cost.total.has_jumps)
        is_same = len(domains + rows + costs) == len(self.domains + self.rows + self.costs)
        return self if is_same and not self.grid else replace(self, domains=domains, grid=None, rows=rows, costs=costs)


def is_net(total: Total) -> bool:
    """Whether the total is Σx."""
    return isinstance(total, Weighted) and not total.constant and bool((total.coefficients == 1).all())


def is_overall_count(total: Total) -> bool:
    """Whether the total counts the positions among all assets."""
    return isinstance(total, Count) and bool(total.members.all())


def _is_gross(total: Total) -> bool:
    return isinstance(total, Distance) and bool(((total.origin == 0) & (total.up == 1) & (total.down == 1)).all())

"""From what the user stated to primitives."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from distbb.common.text import listing
from distbb.errors import InputError
from distbb.problem import counting
from distbb.problem.arrays import np
from distbb.problem.keys import MODEL_KEYS
from distbb.problem.objectives import OBJECTIVES
from distbb.problem.primitives import (
    Cost,
    Domain,
    LotGrid,
    ReturnLimit,
    RiskCap,
    Row,
    SelfFinanced,
    SoftRow,
    Sum,
    Weighted,
)
from distbb.problem.problem import Problem
from distbb.problem.registry import RULES
from distbb.problem.return_rows import return_rows
from distbb.problem.risks import measured_risk
from distbb.problem.statement import Statement
from distbb.problem.values import checked_text


def build_problem(stated: Statement, warnings: tuple[str, ...] = ()) -> Problem:
    """A key that is left out takes its default. An unknown key or name raises InputError."""
    stated = replace(stated, values=_completed(stated))
    parts: dict[type, list[Any]] = {kind: [] for kind in (Domain, LotGrid, Row, SoftRow, ReturnLimit, RiskCap, Cost)}
    for rule in RULES.values():
        for primitive in rule.primitives(stated):
            parts[type(primitive)].append(primitive)
    rate = stated["risk_free_rate"] or 0.0  # what is not invested earns it
    gains = [Weighted(mean - rate, rate - float(mean @ m.benchmark)) for m in stated.markets for mean in m.means]
    domains, grids, rows, soft_rows, return_limits, risk_caps, costs = map(tuple, parts.values())
    risk = measured_risk(stated)
    objective = OBJECTIVES[stated["objective"]](stated["objective"], stated.values, risk)
    horizon = stated["horizon"] or 1.0
    if horizon != 1 and not isinstance(objective, SelfFinanced):
        costs = tuple(cost._replace(total=cost.total.times(1 / horizon)) if cost.is_one_off else cost for cost in costs)
    from_cash = tuple(cost for cost in costs if cost.is_paid_from_cash)
    problem = Problem(
        stated=stated,
        objective=objective,
        risk=risk,
        gains=tuple(gains),
        return_scale=stated.return_scale,
        holdings=stated["holdings"],
        domains=domains,
        grid=grids[0] if grids else None,
        rows=tuple(_paying(row, from_cash, horizon) for row in rows if from_cash or not row.pays_costs),
        return_limits=return_limits,
        risk_caps=risk_caps,
        costs=costs,
        warnings=warnings,
        soft_rows=soft_rows,
        horizon=horizon,
    )
    return _with_other_horizons_as_rows(problem)


def _with_other_horizons_as_rows(problem: Problem) -> Problem:
    """A limit that spreads one-off costs over a horizon of its own is not one on the problem's net return."""
    others = [limit for limit in problem.return_limits if limit.horizon not in (None, problem.horizon)]
    if not others or not any(cost.is_one_off for cost in problem.costs):
        return problem
    rows = tuple(row for limit in others for row in return_rows(problem, limit))
    kept = tuple(limit for limit in problem.return_limits if limit not in others)
    return replace(problem, rows=problem.rows + rows, return_limits=kept)


def _paying(row: Row, costs: tuple[Cost, ...], horizon: float) -> Row:
    """The cash pays each cost in full."""
    totals = (row.total, *(cost.total for cost in costs))
    return row._replace(total=Sum(totals, (1.0, *[horizon] * len(costs)))) if row.pays_costs else row


def restated(problem: Problem, **values: Any) -> Problem:
    """The same data under other values of some keys."""
    return build_problem(replace(problem.stated, values=problem.stated.values | values), problem.warnings)


def plain_reason(problem: Problem) -> str | None:
    """A sentence if arithmetic shows that no portfolio meets the rules. None proves nothing."""
    sources = (_without_weight, *(rule.conflicts for rule in RULES.values()), counting.conflicts)
    return next((reason for source in sources for reason in source(problem)), None)


def _without_weight(problem: Problem) -> Iterator[str]:
    stuck = np.flatnonzero(~problem.pieces.side.any(axis=0))
    if stuck.size:
        yield f"No weight of {listing([problem.names[asset] for asset in stuck])} meets all the limits on it."


def _completed(stated: Statement) -> dict[str, Any]:
    values = {"holdings": np.zeros(len(stated.names))} | {name: key.default for name, key in MODEL_KEYS.items()}
    if unknown := stated.values.keys() - values.keys():
        raise InputError(f"this distbb has no rule for {', '.join(sorted(unknown))}. Upgrade it.")
    values |= stated.values
    for name, key in MODEL_KEYS.items():
        if key.choices:
            checked_text(key, values[name])
        elif key.per_asset:
            values[name] = np.broadcast_to(values[name], len(stated.names)).astype(float)  # NaN where it is None
    return values

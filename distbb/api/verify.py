"""Rechecks a result against its problem, trusting none of its figures."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from distbb.api.portfolios import relative_gap, weight_array
from distbb.api.solving import solve_problem
from distbb.common.text import listing, number, percent
from distbb.problem import Floats, Problem, Result, SearchOptions, Status, build_result, violations
from distbb.search.incumbent import SMALLEST_GAP

FIGURE_TOLERANCE = 1e-8  # relative: the rounding of another machine's linear algebra
BOUND_SLACK = 1e-5  # relative: what the tolerance on the rules can move an optimum by


class Findings(NamedTuple):
    """What is wrong with a result, what was confirmed, and what could not be tested."""

    faults: list[str]
    checked: list[str]
    unchecked: list[str]

    def record(self, faults: list[str], otherwise: str) -> None:
        """Note the faults of one check or, if there are none, that it passed."""
        self.faults.extend(faults)
        if not faults:
            self.checked.append(otherwise)


def verify_result(
    problem: Problem, claimed: Result, search: SearchOptions | None, gap: float | None = None
) -> Findings:
    """`search` tests the bound by solving again. `gap` is what "optimal" must meet, by default what the result says."""
    findings = Findings([], [], [])
    known = set(problem.names)
    if unknown := [name for name in claimed.weights if name not in known]:
        findings.faults.append(f"weights: the data has no asset {', '.join(map(repr, unknown[:5]))}")
        return findings
    x = None
    if claimed.weights or claimed.objective is not None:
        x = weight_array(problem, claimed.weights)
        broken = violations(problem, x)
        findings.record([f"weights: they break {rule}" for rule in broken], "the weights meet every rule")
    findings.record(_wrong_figures(problem, claimed, x), "objective, risk, return and costs are those of the weights")
    if claimed.orders and x is not None:
        findings.record(_wrong_orders(problem, claimed, x), "the orders lead from the holdings to the weights")
    if x is not None and (problem.stated.lots is not None or claimed.lots or claimed.cost_parts):
        findings.record(_wrong_lists(problem, claimed, x), "each cost, and any lots to sell, are those of the weights")
    findings.record(_wrong_proof(problem, claimed, gap), "status, bound and gap agree with each other")
    if not findings.faults and (claimed.bound is not None or claimed.status == Status.INFEASIBLE):
        _solve_again(problem, claimed, x, search, findings)
    findings.unchecked.append("node counts and times, which leave no evidence")
    return findings


def _wrong_figures(problem: Problem, claimed: Result, x: Floats | None) -> list[str]:
    actual = build_result(problem, claimed.status, x, None, None)
    scales = {"objective": problem.loss_scale, "risk": problem.risk.scale}
    scales |= dict.fromkeys(("expected_return", "costs"), problem.return_scale)
    return [
        f"{name}: the result says {getattr(claimed, name)}, but the weights give {getattr(actual, name)}"
        for name, scale in scales.items()
        if not _agree(getattr(claimed, name), getattr(actual, name), 1e-12 * scale)
    ]


def _wrong_orders(problem: Problem, claimed: Result, x: Floats) -> list[str]:
    actual = {order["asset"]: order for order in build_result(problem, claimed.status, x, None, None).orders}
    listed = {order["asset"]: order for order in claimed.orders}
    wrong = [
        name
        for name in dict.fromkeys([*actual, *listed])
        if name not in actual or name not in listed or not _is_same_record(listed[name], actual[name])
    ]
    faults = []
    if wrong:
        faults.append(f"orders: those of {listing(wrong)} do not lead from the holdings to the weights")
    if len(listed) < len(claimed.orders):
        faults.append("orders: an asset is listed twice")
    return faults


def _wrong_lists(problem: Problem, claimed: Result, x: Floats) -> list[str]:
    actual = build_result(problem, claimed.status, x, None, None)
    lists = {"lots": (claimed.lots, actual.lots), "cost_parts": (claimed.cost_parts, actual.cost_parts)}
    return [
        f"{name}: they are not those that the weights give"
        for name, (listed, true) in lists.items()
        if len(listed) != len(true) or not all(map(_is_same_record, listed, true))
    ]


def _is_same_record(claimed: Mapping[str, Any], actual: Mapping[str, Any]) -> bool:
    return all(
        claimed[name] == value if isinstance(value, str) else _agree(claimed[name], value, 1e-12)
        for name, value in actual.items()
    )


def _agree(claimed: float | None, actual: float | None, absolute: float) -> bool:
    if claimed is None or actual is None:
        return claimed is actual
    return math.isclose(claimed, actual, rel_tol=FIGURE_TOLERANCE, abs_tol=absolute)


def _slack(problem: Problem, value: float, relative: float) -> float:
    return relative * abs(value) + 1e-9 * problem.loss_scale


def _wrong_proof(problem: Problem, claimed: Result, demanded: float | None) -> list[str]:
    is_optimal = claimed.status == Status.OPTIMAL
    if claimed.status == Status.INFEASIBLE and claimed.objective is not None:
        return ["status: it is infeasible, yet there is a portfolio"]
    if claimed.objective is None or claimed.bound is None:
        if is_optimal:
            return [f"status: it is optimal, yet there is no {'portfolio' if claimed.objective is None else 'bound'}"]
        return [] if claimed.gap is None else ["gap: there can be none without both a portfolio and a bound"]
    asked = SearchOptions.gap if claimed.gap_tolerance is None else claimed.gap_tolerance
    loss = problem.sense * claimed.objective
    bound = problem.sense * claimed.bound
    gap = relative_gap(problem, loss, bound, asked)
    allowed = max(asked if demanded is None else demanded, SMALLEST_GAP)
    faults = []
    if bound > loss + _slack(problem, loss, FIGURE_TOLERANCE):
        faults.append(f"bound: {claimed.bound} is beaten by the result's own objective, {claimed.objective}")
    if claimed.gap is None or not math.isclose(claimed.gap, gap, rel_tol=1e-6, abs_tol=1e-12):
        faults.append(f"gap: the result says {claimed.gap}, but its objective and bound give {gap}")
    if is_optimal and gap > allowed * (1 + 1e-6) + 1e-12:
        faults.append(f"status: it is optimal, yet the gap of {percent(gap)} is above {percent(allowed)}")
    return faults


def _solve_again(
    problem: Problem, claimed: Result, x: Floats | None, search: SearchOptions | None, findings: Findings
) -> None:
    """A result holds no certificate, so only another search can refute or confirm its bound."""
    if claimed.bound is None:
        field = "status"
        claim = "that no portfolio meets the rules"
        least_loss = math.inf
    else:
        field = "bound"
        claim = f"the bound of {number(claimed.bound)}"
        bound = problem.sense * claimed.bound
        least_loss = bound - _slack(problem, bound, BOUND_SLACK)
    if search is None:
        findings.unchecked.append(f"{claim}, which only a new search can test")
        return
    fresh = solve_problem(problem, search, start=x)
    if fresh.objective is not None and problem.sense * fresh.objective < least_loss:
        findings.faults.append(f"{field}: a portfolio with objective {number(fresh.objective)} disproves {claim}")
    elif fresh.status == Status.INFEASIBLE or (fresh.bound is not None and problem.sense * fresh.bound >= least_loss):
        findings.checked.append(f"a new search confirms {claim}")
    else:
        findings.unchecked.append(
            f"{claim}: a new search found nothing against it, but had only reached {number(fresh.bound)} "
            "(allow it more with --time-limit)"
        )

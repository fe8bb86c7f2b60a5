"""A floor or a target for the net return."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import Distance, Ratio, ReturnLimit, SelfFinanced
from distbb.problem.rule import MARGIN, Key, Problem, Rule, Statement
from distbb.problem.rules.budget import budget_of

_BESIDE_TARGET = "beside target_return", lambda values: values["target_return"] is not None


class ReturnKeys(TypedDict, total=False):
    """Limits on the net return per period."""

    min_return: Annotated[
        float | None,
        Key(
            "Net return per period, at least.",
            at_most=("target_return",),
            replaces=("target_return",),
            idle=_BESIDE_TARGET,
        ),
    ]
    target_return: Annotated[float | None, Key("Net return per period, exactly.", replaces=("min_return",))]


def _primitives(stated: Statement) -> Iterator[ReturnLimit]:
    if stated["min_return"] is not None:
        yield ReturnLimit("min_return", stated["min_return"])
    if stated["target_return"] is not None:
        yield ReturnLimit("target_return", stated["target_return"], stated["target_return"])


def _conflicts(problem: Problem) -> Iterator[str]:
    goal = problem.objective
    slack = MARGIN * problem.return_scale
    if not problem.return_limits and not isinstance(goal, Ratio):
        return
    # Where every trade is a purchase, a proportional cost is a lower mean. Other costs lower the return, but for tax.
    buys_only = not problem.has_shorts and not isinstance(goal, SelfFinanced)
    totals = [cost.total for cost in problem.costs if buys_only]
    rates = [total.up for total in totals if isinstance(total, Distance) and not total.origin.any()]
    best, worst = (_extreme_return(problem, sum(rates), sign) for sign in (1, -1))
    best += problem.most_rebate
    for name, low, high, shown, _ in problem.return_limits:
        if low > best + slack:
            span = "a period" if shown.factor == 1 else "a year"
            yield f"{name} is {shown(low):.6g}, but the best reachable return is at most {shown(best):.6g} {span}."
        if high < worst - slack and len(rates) == len(problem.costs):
            yield f"{name} is {high:.6g}, but every portfolio returns at least {worst:.6g} a period."
    if isinstance(goal, Ratio) and best <= goal.hurdle:
        yield f"No portfolio beats the hurdle rate of {goal.hurdle:.6g}: the best return is at most {best:.6g}."


def _extreme_return(problem: Problem, rate: Floats | float, sign: int) -> float:
    return min(sign * _best_total(problem, sign * (gain.coefficients - rate)) + gain.constant for gain in problem.gains)


def _best_total(problem: Problem, gains: Floats) -> float:
    """At least the greatest gains·x, by filling the budget from the best asset down."""
    budget = budget_of(problem)
    floors = -problem.short.cap
    caps = problem.long.cap
    if isinstance(budget.total, Distance):
        gains = np.append(gains, -gains)
        caps = np.append(caps, -floors)
        floors = np.zeros(2 * problem.size)
    order = np.argsort(-gains)
    gains = gains[order]
    floors = floors[order]
    caps = caps[order]
    if not problem.has_shorts and not np.ptp(problem.long.floor) and not np.ptp(caps) and caps[0]:
        # With equal limits the best portfolio holds the fewest assets that it can, and those are the best ones.
        floors[: int(max(problem.count_range[0], np.ceil((budget.low - MARGIN) / caps[0])))] = problem.long.floor[0]
    room = (caps - floors) * (gains > 0 if budget.low < budget.high else 1)
    left = budget.high - floors.sum()
    filled = np.minimum(np.cumsum(np.minimum(room, left)), max(left, 0))
    return float(gains @ (floors + np.diff(filled, prepend=0)))


RULE = Rule("Limits", _primitives, conflicts=_conflicts)

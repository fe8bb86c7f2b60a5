"""Why a portfolio holds nothing. That can be optimal, and is hardly ever what was meant."""

from dataclasses import replace

from distbb.problem.arrays import np
from distbb.problem.problem import Problem
from distbb.problem.result import Result, Status

_NOTHING = 1e-6  # of the capital


def with_reason_for_cash(problem: Problem, result: Result) -> Result:
    """The result, with a warning that gives the cause if its portfolio is all cash."""
    if result.objective is None or sum(map(abs, result.weights.values())) > _NOTHING:
        return result
    reason = _bar_to_buying(problem) or _lack_of_gain(problem, result.status == Status.OPTIMAL)
    return replace(result, warnings=(*result.warnings, f"The portfolio is all cash: {reason}"))


def _bar_to_buying(problem: Problem) -> str | None:
    stated = problem.stated
    if not (problem.long.cap.any() or problem.has_shorts):
        return "no position meets the limits on its size. Check max_weight, max_buy, min_trade, lot_size and capital."
    for key in ("max_turnover", "max_trades", "max_leverage"):
        if stated[key] == 0:
            return f"{key} is 0, so nothing can be bought."
    if stated["net_exposure"] == 0 and not problem.has_shorts:
        return "net_exposure is 0, and no short position can offset a long one. Set max_short."
    if tight := [cap.name for cap in problem.risk_caps if cap.high <= 0]:
        return f"{tight[0]} allows no risk. Raise it."
    return None


def _lack_of_gain(problem: Problem, is_optimal: bool) -> str:
    stated = problem.stated
    rate = stated["risk_free_rate"] or 0.0
    if problem.sense > 0:  # the objective does not reward a return
        saved = "cash has no risk" if stated["objective"] == "min-risk" else "buying only adds costs and risk"
        if problem.return_limits:
            asked = problem.return_limits[0].name
            return f"{saved}, and at {rate:g} a period it meets {asked}. Raise {asked}, or check risk_free_rate."
        return f"{_leave_to_hold_cash(problem)}, and {saved}. Set min_yearly_return, or choose the objective utility."
    excess = np.min([gain.coefficients for gain in problem.gains], axis=0)  # over the rate
    best = max(excess[problem.long.cap > 0].max(initial=0), -excess[problem.short.cap > 0].min(initial=0))
    if best <= 0:
        return f"no asset that may be held is expected to beat cash, at {rate:g} a period. Check risk_free_rate."
    if not is_optimal:
        return "the search ended before it found a better one. Let it run longer."
    obstacles = [f"the cost ({cost.name})" for cost in problem.costs]
    obstacles += [cap.name for cap in problem.risk_caps]
    if problem.objective.risk_weight:
        obstacles.append("the risk, at this risk_aversion")
    sizes = [key for key in ("min_weight", "min_trade", "lot_size") if stated[key].any()]
    smallest = f" in the smallest position that {' and '.join(sizes)} allows" if sizes else ""
    horizon = " horizon spreads one-off costs over more periods." if problem.costs and not stated["horizon"] else ""
    return (
        f"the best asset beats cash by {best:.3g} a period, which{smallest} does not make up for "
        f"{' or '.join(obstacles) or 'what the limits make the portfolio hold with it'}.{horizon}"
    )


def _leave_to_hold_cash(problem: Problem) -> str:
    if problem.stated["net_exposure"] == 0:
        return "net_exposure = 0 is met by holding nothing"
    return "risk_free_rate allows cash" if problem.stated["max_cash"] is None else "max_cash allows that"

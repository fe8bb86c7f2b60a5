"""What the kernel of scenarios takes. Asking does not import Numba."""

from collections.abc import Iterator

from distbb.problem import Problem
from distbb.problem.primitives import (
    Drawdown,
    LotGrid,
    Quadratic,
    Ratio,
    Risk,
    RiskCap,
    Shortfall,
    SquaredShortfall,
    TradeOff,
)
from distbb.problem.primitives.limits import SoftRow
from distbb.problem.primitives.risk_terms import OverScenarios

LARGEST_BASIS = 640
_MOST_SCENARIOS = 10_000  # with more, HiGHS's smoothed relaxation is faster
_MOST_ENTRIES = 5_000_000  # of one risk's returns: the kernel keeps them twice
_FORMS = (TradeOff, Ratio, RiskCap, Risk, Quadratic, SquaredShortfall, Shortfall, Drawdown, LotGrid, SoftRow)


def obstacles(problem: Problem) -> Iterator[str]:
    """It takes any domain and any total, since those describe themselves on pieces."""
    yield from problem.parts_beyond((*_FORMS, *map(type, problem.totals)))
    risk = problem.risk
    terms = [term for own in (risk, *(cap.risk for cap in problem.further_caps if cap.risk)) for term in own.terms]
    periods = max(len(term.returns) if isinstance(term, OverScenarios) else problem.size for term in terms)
    term = risk.terms[0]
    is_worst_of_several = len(risk.terms) > 1 or (isinstance(term, Quadratic) and len(term.covariances) > 1)
    is_ratio = isinstance(problem.objective, Ratio)
    rows = len(problem.rows) + len(problem.soft_rows)
    present = {
        "a variance alone": isinstance(term, Quadratic) and not problem.further_caps,
        "several benchmarks or risk_scenarios": risk.degree == 2 and is_worst_of_several,
        "max-sharpe beside lots or a cap on a risk": is_ratio and (problem.grid or problem.risk_caps),
        "so many scenarios": periods > _MOST_SCENARIOS or periods * problem.size > _MOST_ENTRIES,
        "so many assets and scenarios": min(periods, problem.size) + rows > LARGEST_BASIS,
    }
    yield from (name for name, is_present in present.items() if is_present)

"""What the kernel of pieces takes. Asking does not import Numba."""

from collections.abc import Iterator

from distbb.problem import Problem
from distbb.problem.primitives import LotGrid, Quadratic, Ratio, RiskCap, SoftRow, TradeOff

_MOST_WORK = 5e8  # multiplications in one step; a node takes about twenty steps, and limits wait for it


def obstacles(problem: Problem) -> Iterator[str]:
    """It takes any domain and any total, since those describe themselves on pieces."""
    yield from problem.parts_beyond((TradeOff, Ratio, RiskCap, Quadratic, LotGrid, SoftRow, *map(type, problem.totals)))
    term, *other_terms = problem.risk.terms
    covariances = term.covariances if isinstance(term, Quadratic) else ()
    factors = max((problem.size if own.loadings is None else own.loadings.shape[1] for own in covariances), default=0)
    weighs_both = problem.objective.risk_weight and problem.objective.return_weight
    present = {
        "several benchmarks": other_terms,
        "risk_scenarios": len(covariances) > 1,
        "max_risk beside this objective and impact_cost or return_scenarios": (
            problem.risk_caps and weighs_both and not problem.has_exact_return
        ),
        "lots beside max-sharpe": problem.grid and isinstance(problem.objective, Ratio),
        "a penalty beside max_risk": problem.soft_rows and not problem.is_plain_trade_off,
        "these rules and so large a covariance": problem.size * (factors + len(problem.rows + problem.soft_rows)) ** 2
        > _MOST_WORK,
    }
    yield from (name for name, is_present in present.items() if is_present)

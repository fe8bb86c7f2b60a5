"""What the HiGHS engine takes. Asking does not import HiGHS."""

from collections.abc import Iterator

from distbb.problem import Problem
from distbb.problem.primitives import (
    Drawdown,
    LotGrid,
    Quadratic,
    Ratio,
    Risk,
    RiskCap,
    SelfFinanced,
    Shortfall,
    SoftRow,
    SquaredShortfall,
    TradeOff,
)

_FORMS = (TradeOff, SelfFinanced, Ratio, Quadratic, SquaredShortfall, Shortfall, Drawdown, RiskCap, Risk, LotGrid)


def obstacles(problem: Problem) -> Iterator[str]:
    """It takes any domain and any total, since those describe themselves on pieces."""
    return problem.parts_beyond((*_FORMS, SoftRow, *map(type, problem.totals)))

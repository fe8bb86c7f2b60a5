"""Each form of risk term adds the curves, tails or facets that hold it under its slot."""

from collections.abc import Callable
from typing import Any

from distbb.engines.highs.model.program import Builder
from distbb.engines.highs.model.risks import polyhedral, quadratic, squared_shortfall
from distbb.engines.highs.model.slot import Slot
from distbb.problem.primitives import Drawdown, Quadratic, Shortfall, SquaredShortfall

RISK_FORMS: dict[type, Callable[[Builder, Any, Slot], None]] = {
    Quadratic: quadratic.add,
    SquaredShortfall: squared_shortfall.add,
    Shortfall: polyhedral.add,
    Drawdown: polyhedral.add,
}

"""The forms that an objective takes. The search minimises the loss."""

from dataclasses import dataclass
from math import inf

_ENDLESS = 1e6  # a higher ratio is a risk of zero, but for rounding


@dataclass(frozen=True)
class TradeOff:
    """The loss is risk_weight·risk - return_weight·net return."""

    name: str
    risk_weight: float = 1.0
    return_weight: float = 1.0

    def loss(self, risk: float, gain: float) -> float:
        """Of a portfolio with this risk and net return."""
        return self.risk_weight * risk - self.return_weight * gain

    def scale(self, risk: float, gain: float) -> float:
        """The size of the loss, given those of a risk and a return."""
        return self.loss(risk, -gain)


class SelfFinanced(TradeOff):
    """The costs come out of the capital, and the weights divide what is left."""


class MinCost(TradeOff):
    """The return in its loss is minus the costs alone. Limits on the net return still count the expected returns."""


@dataclass(frozen=True)
class Ratio:
    """The loss is minus (net return - hurdle) / the size of the risk. Only a portfolio that beats the hurdle counts."""

    name: str
    hurdle: float
    degree: int = 2  # of the risk, whose size is its root if that is 2
    risk_weight = return_weight = 1.0  # both count

    def loss(self, risk: float, gain: float) -> float:
        """-inf says that the ratio has no maximum."""
        size = self.size(risk)
        if gain - self.hurdle > _ENDLESS * size:
            return -inf
        return (self.hurdle - gain) / size if size else inf

    def size(self, risk: float) -> float:
        """The divisor. A negative CVaR is no risk at all."""
        return max(risk, 0.0) ** (1 / self.degree)

    def scale(self, risk: float, gain: float) -> float:
        """The size of the loss, given those of a risk and a return."""
        return gain / self.size(risk)


Objective = TradeOff | Ratio

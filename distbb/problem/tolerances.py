"""The one policy on tolerances. docs/mathematics.md explains it. Figures are shares of the capital.

An asset is *held* if its weight is not zero, and *traded* if its weight is more than NO_TRADE from its holding. A level
is *within a limit* if it passes it by no more than TOLERANCE.

The check of a portfolio applies these figures, and whatever derives a set or a range rounds outwards by them. Solvers
aim at the limits as they were stated, so that a round limit gives a round weight. But they may not call a node
infeasible that misses those limits by less than MARGIN. Such a node is solved again with every limit at its tolerance.
"""

DUST = 1e-10  # a smaller weight is rounding, and is set to zero before a portfolio is checked
NO_TRADE = 1e-7
TOLERANCE = 1e-7  # for a return, times the largest mean
STEP_TOLERANCE = 1e-6  # by which a trade may pass the end of a fee's step
CAP_TOLERANCE = 1e-6  # of a cap on risk
MARGIN = 1e-5  # wider than the others, since the tolerances of several limits can add up
STEEP_PRICE = 100.0  # in typical losses: for each unit of multiplier beyond this, a bound gives up MARGIN
ROUNDING = 1e-12  # two figures that differ by less were meant to be the same
USABLE = 0.95  # of a tolerance may a solver use; the rest is for its own error

_NO_RISK = {1: 1e-9, 2: 1e-12}  # of a typical asset's, by the degree of the measure


def no_risk(scale: float, degree: int) -> float:
    """The risk that counts as none, where a typical asset's is `scale`."""
    return _NO_RISK[degree] * scale


def cap_tolerance(cap: float, scale: float, degree: int) -> float:
    """By how much a risk may pass its cap."""
    return max(CAP_TOLERANCE * abs(cap), no_risk(scale, degree))

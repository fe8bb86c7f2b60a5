"""Bounds that hold whatever a solver returned.

docs/mathematics.md#the-safe-bound derives them, and docs/engines.md has what is particular to this engine.
"""

from typing import NamedTuple

import numpy as np

from distbb.engines.highs.model.program import RISK, Program
from distbb.problem import Floats, Mask
from distbb.problem.tolerances import STEEP_PRICE

_ROUNDING = 1e-14  # of the sizes of the terms, is taken off the bound


class Tangent(NamedTuple):
    """level + slope·x + curvature·x², which is at most `weight` times the RISK column where all caps are met."""

    weight: float
    level: float
    slope: Floats | float
    curvature: Floats | None

    def plus(self, other: "Tangent") -> "Tangent":
        """For another that has no curvature."""
        return Tangent(self.weight + other.weight, self.level + other.level, self.slope + other.slope, self.curvature)


NO_TANGENT = Tangent(0.0, 0.0, 0.0, None)


class Certificate(NamedTuple):
    """A safe bound, with the reduced costs that fixing, pricing and branching read."""

    bound: float
    reduced_costs: Floats  # what confining an asset to each piece adds to the bound; inf on forbidden pieces
    entry: Floats  # what the best position in each asset adds, against leaving it out
    best: Floats  # the weight on each piece at which the minimum is reached
    levels: Floats  # the fixed price of each piece
    tangent: Tangent = NO_TANGENT  # that it came from


NO_CERTIFICATE = Certificate(-np.inf, *np.zeros((4, 0)))


def certify(
    program: Program,
    allowed: Mask,
    prices: Floats,
    tangent: Tangent = NO_TANGENT,
    tilt: Floats | None = None,
    objective_weight: float = 1.0,
) -> Certificate:
    """A lower bound on the objective, plus `tilt` on each piece taken, over the allowed pieces.

    This is the safe bound of docs/mathematics.md#the-safe-bound. Here the risk is a column, which the tangent prices
    as a row would, and each extra column takes the cheaper end of its range.
    """
    pieces = program.pieces
    limits = np.where(prices > 0, program.row_low, program.row_high)
    is_finite = np.isfinite(limits)
    prices = prices * is_finite
    reduced = objective_weight * program.cost - prices @ program.on_extras
    reduced[RISK] -= tangent.weight
    if np.isinf(program.high[RISK]) and reduced[RISK] > -1e-14 * tangent.weight:
        reduced[RISK] = 0.0
    ends = np.where(reduced < 0, program.high, program.low)
    terms = np.concatenate([[tangent.level], prices[is_finite] * limits[is_finite], reduced * ends])

    charged = prices[program.charged]
    slopes = tangent.slope - prices @ program.on_weights - (charged @ program.slopes).reshape(allowed.shape)
    levels = -(charged @ program.levels).reshape(allowed.shape)
    if tilt is not None:
        levels += tilt
    if tangent.curvature is None:
        best = reached = np.where(slopes > 0, pieces.low, pieces.high)
    else:
        best = np.minimum(np.maximum(-slopes / (2 * tangent.curvature + 1e-100), pieces.low), pieces.high)
        reached = best if pieces.grid is None else pieces.grid.nearest(best)  # a parabola is least at the nearest lot
        slopes += tangent.curvature * reached
    values = np.where(allowed, slopes * reached + levels, np.inf)
    least = values.min(axis=0)
    # Multipliers that cancel in a slope leave their rounding in it, so they count by themselves too.
    sizes = np.abs(np.concatenate([terms, least, prices])).sum()
    bound = terms.sum() + least.sum() - _ROUNDING * sizes if sizes < np.inf else terms.sum() + least.sum()
    if objective_weight:  # under such prices, a portfolio that uses its tolerance could be far better
        bound -= program.margin * max(float(np.abs(prices).sum()) - STEEP_PRICE, 0.0)
    return Certificate(
        -np.inf if np.isnan(bound) else float(bound), values - least, values[1:].min(axis=0), best, levels, tangent
    )


def refute(program: Program, allowed: Mask, ray: Floats, tangent: Tangent = NO_TANGENT) -> Certificate:
    """Certify with no objective. The bound is inf if the ray proves that no portfolio is allowed, else -inf."""
    proof = certify(program, allowed, ray, tangent, objective_weight=0.0)
    return proof._replace(bound=np.inf if proof.bound > allowance(program, ray, tangent) else -np.inf)


def allowance(program: Program, prices: Floats, tangent: Tangent) -> float:
    """What a bound must give up while the rows may be out of reach, so that it holds within their tolerance."""
    return program.margin * (float(np.abs(prices).sum()) + tangent.weight + abs(tangent.level))

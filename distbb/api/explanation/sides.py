"""What lies just below and just above each weight: the slopes of a total, and whether the weight may go there."""

import numpy as np

from distbb.problem import Floats, Mask
from distbb.problem.primitives import LONG, OUT, SHORT, Charge, Domain, Gauge, Pieces, Power, Sum, Total

NEAR = 3e-6  # a weight this near a kink or a bound is at it; more than any tolerance on a weight
# Arrays over sides have two rows, and a column for each asset.
DOWN = 0
UP = 1


def _charges(total: Total, weights: Floats) -> Charge:
    side = np.select([weights > 0, weights < 0], [LONG, SHORT], OUT).astype(np.uint8)
    return total.charge(Pieces(weights, weights, weights, weights, side))


def side_slopes(total: Total, x: Floats) -> Floats:
    """The total's slope in each weight, on each side. They differ at a kink."""
    if isinstance(total, Sum):
        return np.tensordot(total.factors, [side_slopes(part, x) for part in total.totals], 1)
    step = 0.0 if isinstance(total, Power) else NEAR  # it has no kink
    return _charges(total, np.array([x - step, x + step])).slope


def jumps(total: Total, x: Floats) -> Mask:
    """The sides on which a move makes the total jump, as a new position does to a count."""
    found = np.zeros((2, len(x)), bool)
    for part in total.parts:
        if part.has_jumps:
            slope, level = _charges(part, np.array([x - NEAR, x + NEAR, x]))
            values = slope * x + level
            found |= values[:2] != values[2]
    return found


def closed_sides(domain: Domain, x: Floats) -> Mask:
    """The sides on which a weight is at the end of its interval."""
    low = domain.cells.low
    high = domain.cells.high
    is_own = (x >= low - NEAR) & (x <= high + NEAR)
    return ~np.array([(is_own & has_room).any(axis=0) for has_room in (x - NEAR >= low, x + NEAR <= high)])


def loosened_sides(gauge: Gauge, x: Floats) -> Mask:
    """The sides that a looser limit opens. An asset that is barred stays so, unless all are."""
    is_limited = (gauge.limit > 0) & (gauge.limit < np.inf)
    if not gauge.is_floor and not is_limited.any():
        is_limited = gauge.limit == 0
    is_at_limit = is_limited & (np.abs(gauge.sizes(x) - gauge.limit) <= NEAR)
    outwards = np.broadcast_to(gauge.direction or np.sign(x - gauge.origin), len(x))
    way = -outwards if gauge.is_floor else outwards
    return np.array([way <= 0, way >= 0]) & is_at_limit

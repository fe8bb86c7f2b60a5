"""A floor under the gain that any portfolio realises, from the money to be raised and the number of trades.

At any price for the money, each asset takes its cheapest piece, and the best few trade. That is a Lagrangian bound.
"""

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import Row
from distbb.problem.problem import Problem
from distbb.problem.tolerances import NO_TRADE, TOLERANCE

_DEAREST = 100.0  # gain for each unit of money raised
_HALVINGS = 30


def least_gain(problem: Problem, gains: Row, invested: Row) -> float:
    """No weights that the check accepts could meet a lower limit on `gains`."""
    pieces = problem.affine_pieces
    exists = np.tile(pieces.side != 0, (2, 1))
    ends = np.vstack([pieces.outer_low, pieces.outer_high])
    is_trade = np.tile(np.abs(pieces.middle - problem.holdings) > NO_TRADE, (2, 1))
    trades = problem.row("max_trades")
    assets = np.arange(problem.size)

    def at_ends(row: Row) -> Floats:
        slope, level = row.total.charge(pieces)
        return np.tile(slope, (2, 1)) * ends + np.tile(level, (2, 1))

    realised = np.where(exists, at_ends(gains), np.inf)
    spent = np.where(exists, at_ends(invested), 0.0)

    def priced(price: float) -> tuple[float, float]:
        """The bound at this price, and by how much its weights pass the money that there is."""
        values = realised + price * spent
        choice = values.argmin(axis=0)
        if trades is not None:
            resting = np.where(is_trade, np.inf, values)
            savings = resting.min(axis=0) - values.min(axis=0)
            idle = np.argsort(-savings)[int(trades.high) :]
            idle = idle[np.isfinite(savings[idle])]
            choice[idle] = resting.argmin(axis=0)[idle]
        money = invested.high + 2 * TOLERANCE
        return float(values[choice, assets].sum() - price * money), float(spent[choice, assets].sum() - money)

    low = 0.0
    high = _DEAREST
    best = -np.inf
    for _ in range(_HALVINGS if exists.any(axis=0).all() else 0):
        price = (low + high) / 2
        bound, excess = priced(price)
        best = max(best, bound)
        low, high = (price, high) if excess > 0 else (low, price)
    return best - 2 * TOLERANCE

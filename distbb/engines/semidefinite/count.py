"""Projects the first row and the diagonal of Y on the count and the limits of each leg. No bound relies on this."""

import numpy as np
from numba import njit

from distbb.engines.kernel.native.jit import kept
from distbb.problem import Floats

# The rows of the two arrays that `project` takes, which have one column a leg.
NEAR, SQUARE, IS_HELD, FLOOR, CAP = range(5)
SIZE, DIAGONAL, SHARE = range(3)


@njit(error_model="numpy")
def _at_price(given: Floats, j: int, price: float) -> tuple[float, float, float]:
    """The x and t that minimise 2(x - near)² + (t - square)² + price·x²/t, with t/x in the leg's limits, and z = x²/t.

    For a given t the best x is 2·near·t/(2t + price), and Newton's method finds t.
    """
    near = given[NEAR, j]
    square = given[SQUARE, j]
    wanted = max(near, 0.0)
    t = max(square, 0.0)
    for _ in range(30):
        pull = 4 * price * (wanted / (2 * t + price)) ** 2
        step = (2 * (t - square) - pull) / (2 + 4 * pull / (2 * t + price))
        t = max(t - step, 0.0)
        if t == 0 or abs(step) < 1e-6 * t:
            break
    free = 2 * wanted / (2 * t + price)
    ratio = min(max(free, 1 / given[CAP, j]), 1 / given[FLOOR, j])  # x / t
    if ratio != free:
        t = max((4 * near * ratio + 2 * square - price * ratio**2) / (4 * ratio**2 + 2), 0.0)
    return ratio * t, t, ratio**2 * t


@njit(error_model="numpy")
def _project_leg(given: Floats, j: int, price: float, discount: float, sliver: float) -> tuple[float, float, float]:
    """As `_at_price`, where the first `sliver` of z gets the discount."""
    near = given[NEAR, j]
    square = given[SQUARE, j]
    if given[IS_HELD, j]:
        return min(max(near, given[FLOOR, j]), given[CAP, j]), square, 1.0
    x, t, z = _at_price(given, j, price)
    if z >= sliver or not discount:
        return x, t, z
    low = max(price - discount, 0.1 * price)
    high = price  # a discount never makes a leg free
    x, t, most = _at_price(given, j, low)
    if most <= sliver:
        return x, t, most
    least = z
    for _ in range(4):  # false position, for the price at which z is the sliver
        between = low + (high - low) * (most - sliver) / (most - least)
        x, t, z = _at_price(given, j, between)
        low, most, high, least = (between, z, high, least) if z > sliver else (low, most, between, z)
    return x, t, z


@kept
@njit(nogil=True, error_model="numpy")
def project(given: Floats, picks: float, price: float, discount: float, sliver: float, found: Floats) -> float:
    """Fills `found`, and returns the price at which the open legs' z sum to `picks`, by secant steps on its logarithm.

    The limits on the slope and the step keep the secant from running away.
    """
    last_price = last_excess = 0.0
    for _ in range(20):
        used = 0.0
        for j in range(given.shape[1]):
            found[SIZE, j], found[DIAGONAL, j], found[SHARE, j] = _project_leg(given, j, price, discount, sliver)
            used += found[SHARE, j] - given[IS_HELD, j]
        excess = np.log(max(used / picks, 1e-9))
        if abs(excess) < 1e-5 or (excess < 0 and price < 1e-8):  # the count is met, or does not bind
            break
        slope = min(max((last_excess - excess) / np.log(price / last_price), 0.02), 20.0) if last_price else 1.0
        last_price = price
        last_excess = excess
        price *= np.exp(min(max(excess / slope, -1.0), 1.0))
    return price


def load_kernel() -> None:
    """Numba compiles on the first call, or reads its cache."""
    project(np.ones((5, 1)), 1.0, 1.0, 0.0, 0.0, np.empty((3, 1)))

"""Turns any iterate of ADMM into a valid bound, in double precision. docs/mathematics.md derives it line by line."""

from typing import NamedTuple

import numpy as np

from distbb.engines.semidefinite.lifting import Lifted
from distbb.problem import Floats

_ROUNDING = 1e-13  # of the largest entry, for each entry of a portfolio's v: the allowance
_SHIFTS = np.sinh(np.linspace(-6, 6, 31))[:, None] / 1000  # to ±1/5, densest around 0


class Proof(NamedTuple):
    """In the model's units. The arrays are by leg, and speak of the open legs only."""

    bound: float
    bound_if_held: Floats
    bound_if_dropped: Floats


def prove(lifted: Lifted, root: Floats, target: Floats, wanted: Floats, row_prices: Floats) -> Proof:
    """A bound that holds for any real `root` L, any `target` and any `row_prices`. `wanted` only guides it.

    At a portfolio v'LL'v ≥ 0, and v'Ov = 0 for the part O of the target that is outside the equations. So the
    remainder R = C + O - LL' has v'Rv ≤ loss.
    """
    whole = lifted.cost + lifted.outside_equations(target)
    if lifted.is_held.any():
        root = _exact_on_held(root, whole, wanted, np.flatnonzero(lifted.is_held) + 1)
    taken = root @ root.T
    largest = max(float(np.abs(whole).max()), float(np.diag(taken).max()))
    most_moved = lifted.model.problem.leverage + float(np.abs(lifted.model.origin).sum())
    reach = 1 + float(lifted.stretch.max()) * most_moved  # no Σ|v| is larger
    return _minimise(lifted, whole - taken, row_prices, _ROUNDING * largest * reach**2)


def _exact_on_held(root: Floats, whole: Floats, wanted: Floats, held: np.ndarray) -> Floats:
    """Another L, which leaves the `wanted` remainder in the rows of the held legs.

    A held leg has no curvature left in R, so the smallest error there would be charged over its whole range. These
    are the first columns of a Cholesky factor of whole - wanted, and then the old L with the held legs eliminated.
    """
    rows = whole[held] - wanted[held]
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(rows[:, held]))
    except np.linalg.LinAlgError:
        return root
    exact = (inverse @ rows).T
    return np.hstack([exact, root - exact @ (inverse @ root[held])])


def _curvatures(lifted: Lifted, remainder: Floats) -> Floats:
    """The e for which x'Bx ≥ Σ e·x² at every portfolio, where B is the remainder's block on x.

    As x ≥ 0, positive entries off the diagonal are dropped. A negative one is charged to the diagonal, by
    2·x_i·x_j ≤ c·x_i² + x_j²/c with c = w_i / w_j, where w is the legs' `weights`. A leg in a portfolio meets the held
    legs and at most `picks` open ones, itself included, so it pays for the worst of those.
    """
    stretch = lifted.stretch
    is_held = lifted.is_held
    picks = lifted.picks
    weights = lifted.model.volatility[lifted.legs] ** 0.8
    charges = np.minimum(remainder[1:, 1:], 0.0)
    np.fill_diagonal(charges, 0.0)
    charges *= stretch / weights
    with_held = charges[:, is_held].sum(axis=1)
    charges[:, is_held] = 0.0
    worst = np.partition(charges, picks - 1, axis=1)[:, :picks]
    paid = with_held + worst[:, :-1].sum(axis=1) + is_held * worst[:, -1]
    return np.diag(remainder)[1:] * stretch**2 + paid * stretch * weights


def _minimise(lifted: Lifted, remainder: Floats, prices: Floats, allowance: float) -> Proof:
    """A lower bound on v'Rv over the node's portfolios.

    1. In x, v'Rv is at least R_00 + Σ (slope·x + curvature·x²).
    2. Each row of the model adds price·(row·x - limit) ≤ 0. The first equation adds shift·(row·x - level) = 0.
    3. Now a leg costs 0, or at least its `costs`: the least of its terms between floor and cap. That is at an end if
       the curvature is negative. The bound takes the held legs, and the `picks` cheapest open ones that cost under 0.
    4. An open leg that must be held displaces the dearest of those, unless it is among them. One that must be dropped
       gives way to the next cheapest.

    Every shift gives valid bounds, so each bound takes its best one. Arrays are shifts by legs from step 2 on.
    """
    model = lifted.model
    rows = lifted.rows
    picks = lifted.picks
    curvatures = _curvatures(lifted, remainder)
    limits = np.where(prices > 0, model.row_hi, np.where(prices < 0, model.row_lo, 0.0))
    budget = np.flatnonzero(model.row_lo == model.row_hi)[0]
    shifts = _SHIFTS * abs(remainder[0, 0])
    slopes = 2 * lifted.stretch * remainder[0, 1:] + prices @ rows + shifts * rows[budget]
    constants = remainder[0, 0] - prices @ limits - shifts[:, 0] * model.row_lo[budget] - allowance
    floor = model.floor[lifted.legs]
    cap = model.cap[lifted.legs]
    inner = np.clip(-slopes / (2 * np.maximum(curvatures, 1e-100)), floor, cap)
    costs = np.minimum.reduce([x * (curvatures * x + slopes) for x in (inner, floor, cap)])
    gains = np.minimum(np.column_stack([costs[:, ~lifted.is_held], np.zeros(len(costs))]), 0.0)
    cheapest = np.sort(gains, axis=1)[:, : picks + 1]
    bounds = (constants + costs[:, lifted.is_held].sum(axis=1) + cheapest[:, :picks].sum(axis=1))[:, None]
    if_held = bounds + np.maximum(costs - cheapest[:, picks - 1 : picks], 0.0)
    if_dropped = bounds + np.maximum(cheapest[:, picks:] - costs, 0.0)
    # A bound that overflowed proves nothing.
    bound, if_held, if_dropped = (
        np.where(np.isfinite(values), values, -np.inf).max(axis=0) for values in (bounds, if_held, if_dropped)
    )
    return Proof(float(bound[0]), if_held, if_dropped)

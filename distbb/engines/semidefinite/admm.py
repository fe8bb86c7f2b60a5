"""The doubly non-negative relaxation of one node, by ADMM.

Y stands for vv'. It is semidefinite and meets the equations. It also has no negative entry, and Σ x²/Y_jj ≤ K. The
signs are what a diagonal cannot use: they leave a strong bound even where the covariance is singular. ADMM projects on
the two sets in turn. It only proposes: `proof.py` derives every bound, however far ADMM got.
"""

from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD
from distbb.engines.kernel.active_set.model import LegModel
from distbb.engines.kernel.backend import Relaxation
from distbb.engines.semidefinite import count
from distbb.engines.semidefinite.cone import Spectrum
from distbb.engines.semidefinite.lifting import lift
from distbb.engines.semidefinite.proof import Proof, prove
from distbb.problem import Bytes, Floats, Ints

_OVER_RELAXATION = 1.8  # ADMM converges for any value between 0 and 2
_FRESH_EVERY = 3  # steps; those between reuse the last eigenvectors
# A leg's stretch is volatility^_BY_VOLATILITY / (z + _LEAST_SHARE·mean z)^_BY_SHARE, scaled so that stretch·x has about
# the length _LENGTH.
_BY_VOLATILITY = 0.4
_BY_SHARE = 0.28
_LEAST_SHARE = 0.3
_LENGTH = 2.3
_MOST_CHANGE = 1.6  # of a stretch at one time: a leap magnifies the iterate's errors
_PENALTY = 0.35  # rho, against K times the count's price
_FIRST_PENALTY = 0.2
_LEAST_PENALTY = 1e-4  # rho, against a typical variance
_ROW_PASSES = 4
_SLIVER = 0.03  # of the mean z: this much of each leg's z gets the discount
_MOST_DISCOUNT = 0.3  # of the count's price


class Iterate(NamedTuple):
    """All that ADMM needs to go on, at this node or at another. Vectors are by listed leg."""

    legs: Ints
    matrix: np.ndarray  # Z + U: Z is its projection on the signs and the count, and U the scaled multiplier
    stretch: Floats
    shares: Floats  # z
    discount: float  # on the count's price, in the model's units
    rho: float
    price: float  # of the count, likewise
    row_prices: Floats


def first_iterate(
    model: LegModel, whole: Floats, decisions: Bytes, relaxation: Relaxation, diagonal: Floats
) -> Iterate:
    """From the kernel's relaxation under this diagonal: Z is vv' with x²/z on its diagonal, and U holds the slopes."""
    legs = np.flatnonzero(decisions != DROPPED)
    is_equation = model.row_lo == model.row_hi
    x = relaxation.amounts[legs]
    shares = relaxation.shares[legs]
    stretch = model.volatility[legs] ** _BY_VOLATILITY / np.sqrt(x @ x + 0.01 / len(x))
    rho = _FIRST_PENALTY * model.risk_weight * model.problem.risk.scale
    lifted = lift(model, whole, legs, decisions[legs] == HELD, stretch)
    point = np.append(1.0, stretch * x)
    own = model.risk_weight * diagonal[model.asset[legs]] / stretch**2 * ~lifted.is_held
    equations = (relaxation.row_prices * is_equation) @ lifted.rows / (2 * stretch)
    slopes = lifted.cost[1:] @ point - own * point[1:] + equations
    matrix = np.outer(point, point)
    matrix[0, 0] += slopes @ point[1:] / rho
    matrix[0, 1:] = matrix[1:, 0] = point[1:] - slopes / rho
    matrix.flat[len(x) + 2 :: len(x) + 2] = point[1:] ** 2 / np.maximum(shares, 1e-9) - own / rho
    row_prices = np.where(is_equation, 0.0, relaxation.row_prices)
    return Iterate(legs, matrix.astype(np.float32), stretch, shares, 0.0, rho, 0.01 * rho, row_prices)


class Admm:
    """Solves one node's semidefinite relaxation step by step, and derives a bound on request."""

    def __init__(self, model: LegModel, whole: Floats, decisions: Bytes, start: Iterate) -> None:
        """`whole` is the model's `loss_matrix`. A leg that `start` lacks begins at zero."""
        self._model = model
        self._whole = whole
        self._is_free = model.row_lo != model.row_hi
        self._age = 0  # of the eigenvectors, in steps
        legs = np.flatnonzero(decisions != DROPPED)
        places = np.minimum(np.searchsorted(start.legs, legs), len(start.legs) - 1)
        is_known = start.legs[places] == legs
        lines = np.append(0, places + 1)
        matrix = start.matrix.take(lines, axis=0).take(lines, axis=1)
        missing = np.flatnonzero(~is_known) + 1
        matrix[missing] = 0.0
        matrix[:, missing] = 0.0
        self.shares = start.shares[places] * is_known
        self._discount = start.discount
        self._price = start.price
        self._row_prices = start.row_prices.copy()
        stretch = np.where(is_known, start.stretch[places], np.median(start.stretch))
        self._lift(legs, decisions[legs] == HELD, stretch, start.rho)
        self._signed = np.empty_like(matrix)
        self._dual = matrix
        self._project_on_signs()

    @property
    def iterate(self) -> Iterate:
        """A snapshot from which this node, or one near it, can go on."""
        lifted = self.lifted
        matrix = self._signed + self._dual
        prices = self._row_prices.copy()
        return Iterate(lifted.legs, matrix, lifted.stretch, self.shares, self._discount, self._rho, self._price, prices)

    @property
    def sizes(self) -> Floats:
        """The live legs' sizes at the present iterate."""
        return self._signed[0, 1:] / self.lifted.stretch

    @property
    def value(self) -> float:
        """Of Z, which is not yet semidefinite: an estimate of the relaxation's, and no bound."""
        return float(np.vdot(self._pull, self._signed)) * self._rho

    def aim_past(self, room: float) -> None:
        """Make unused legs cheaper to hold by what the bound lacks. The proof then shows that they can be dropped."""
        discount = 1.2 * room  # a fifth extra, so that they clear the cutoff
        self._discount = discount if discount < _MOST_DISCOUNT * self._price else 0.0

    def rescale(self) -> None:
        """Fit the stretch and the penalty to the iterate, so that the entries of Z and of U are all of like size."""
        model = self._model
        old = self.lifted
        most = self._model.most[0]
        squares = np.maximum(np.diag(self._signed)[1:], 0) / old.stretch**2 + 1e-9
        squares *= np.clip(squares.sum(), 1 / most, 3 / most) / squares.sum()  # K weights have Σx² ≥ 1/K
        shares = np.minimum(self.shares, 1) + _LEAST_SHARE * most / len(old.legs)
        stretch = model.volatility[old.legs] ** _BY_VOLATILITY / shares**_BY_SHARE
        stretch *= _LENGTH / np.sqrt(squares @ stretch**2)
        stretch = stretch.clip(old.stretch / _MOST_CHANGE, old.stretch * _MOST_CHANGE)
        least = _LEAST_PENALTY * model.risk_weight * model.problem.risk.scale
        rho = max(float(np.clip(_PENALTY * most * self._price, self._rho / 4, self._rho * 4)), least)
        change = np.append(1.0, stretch / old.stretch).astype(np.float32)
        changes = np.outer(change, change)
        self._signed *= changes
        self._dual *= np.float32(self._rho / rho) / changes
        self._lift(old.legs, old.is_held, stretch, rho)

    def step(self, is_fresh: bool = False) -> None:
        """Project on the semidefinite matrices that meet the equations, and then on the rest."""
        self._spend(0.6 if is_fresh or self._age >= _FRESH_EVERY else 0.2)
        self._target = self._signed - self._dual
        self._target -= self._pull
        inside = self._target - self.lifted.outside_equations(self._target)
        if is_fresh or self._age >= _FRESH_EVERY:
            self._spectrum = Spectrum(inside)
            self._age = 0
        projection = self._spectrum.project_nearby(inside) if self._age else self._spectrum.projection()
        self._age += 1
        self._dual += _OVER_RELAXATION * projection
        self._dual -= (_OVER_RELAXATION - 1) * self._signed
        self._project_on_signs()

    def step_and_prove(self) -> Proof:
        """At ADMM's limit the remainder is -rho·U, which has no negative entry between two legs."""
        self.step(is_fresh=True)
        self._spend(0.6)
        root = self._rho**0.5 * self._spectrum.negative_root()
        target = self._rho * self._target.astype(float)
        return prove(self.lifted, root, target, -self._rho * self._dual.astype(float), self._row_prices)

    def _spend(self, share: float) -> None:
        """Count this share of what a round's dearest step takes."""
        size = len(self.lifted.legs)
        work.spend(share * (4e-4 + 1e-7 * size**2 + 1e-10 * size**3))

    def _lift(self, legs: Ints, is_held: np.ndarray, stretch: Floats, rho: float) -> None:
        self.lifted = lift(self._model, self._whole, legs, is_held, stretch)
        self._spend(0.2)
        self._rho = rho
        self._pull = (self.lifted.cost / rho).astype(np.float32)
        self._age = _FRESH_EVERY
        self._free_rows = self.lifted.rows[self._is_free] / stretch
        self._given = np.zeros((5, len(legs)))
        self._given[count.IS_HELD] = is_held
        self._given[count.FLOOR] = np.maximum(self._model.floor[legs], 1e-9) * stretch
        self._given[count.CAP] = self._model.cap[legs] * stretch

    def _project_on_signs(self) -> None:
        """Split `_dual` into Z, the nearest matrix with a corner of 1, no negative entry and the count met, and U."""
        lifted = self.lifted
        given = self._given
        rho = self._rho
        given[count.SQUARE] = np.diag(self._dual)[1:]
        found = np.empty((3, len(lifted.legs)))
        sliver = _SLIVER * self._model.most[0] / len(lifted.legs)
        for passes_left in reversed(range(_ROW_PASSES)):
            given[count.NEAR] = self._dual[0, 1:] - self._row_prices[self._is_free] @ self._free_rows / (2 * rho)
            price = count.project(given, float(lifted.picks), self._price / rho, self._discount / rho, sliver, found)
            self._price = rho * price
            if not passes_left or not self._reprice_rows(found[count.SIZE]):
                break
        self.shares = found[count.SHARE]
        size = len(lifted.legs) + 1
        np.maximum(self._dual, 0, out=self._signed)
        self._signed[0, 0] = 1.0
        self._signed[0, 1:] = self._signed[1:, 0] = found[count.SIZE]
        self._signed.flat[size + 1 :: size + 1] = found[count.DIAGONAL]
        self._dual -= self._signed

    def _reprice_rows(self, stretched: Floats) -> bool:
        """The multipliers of the rows that are not equations take a gradient step. Returns whether they moved."""
        model = self._model
        rows = self._free_rows
        is_free = self._is_free
        if not len(rows):
            return False
        rate = 2 * self._rho / np.maximum(rows**2 @ (stretched > 0), 1 / self.lifted.stretch.mean() ** 2) / len(rows)
        before = self._row_prices[is_free]
        pushed = rows @ stretched + before / rate
        self._row_prices[is_free] = rate * (pushed - np.clip(pushed, model.row_lo[is_free], model.row_hi[is_free]))
        return bool((self._row_prices[is_free] != before).any())

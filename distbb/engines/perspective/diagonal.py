"""Splits a semidefinite M into A + diag(d), with A still semidefinite and d as large as is useful."""

import numpy as np
from scipy.linalg import lapack

from distbb.common import work
from distbb.problem import Floats

_SINGULAR = 1e-8  # eigenvalues of the correlation matrix below this count as zero
_FIRST_SLACK = 0.6
_LAST_SLACK = 0.02
_SLACK_DECAY = 0.55
_EVEN_SHARE = 0.05  # of the weight is spread evenly: deep nodes use assets that the root does not


def is_definite(matrix: Floats) -> bool:
    """Whether the matrix is positive definite, by a Cholesky factorisation."""
    return _cholesky(matrix.copy()) is not None


def is_semidefinite(matrix: Floats, scale: float) -> bool:
    """Whether it is, but for rounding on the scale of its diagonal and of a typical entry."""
    return is_definite(matrix + np.diag(1e-12 * (np.abs(np.diag(matrix)) + scale)))


def _cholesky(matrix: Floats) -> Floats | None:
    """The factor, written over `matrix`, or None if it is not positive definite."""
    work.spend(2e-5 + 5e-9 * len(matrix) ** 2 + 1e-11 * len(matrix) ** 3)
    factor, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    return None if failure else factor


class Diagonal:
    """Maximises w·d by Newton's method on a log-det barrier. `values` is valid after every call.

    Where the budget is an equation, pass M = Q + rho·11' and minimise x'Qx + rho·(1'x - 1)²: that allows a larger d.
    """

    def __init__(self, matrix: Floats) -> None:
        self.size = len(matrix)
        self._assets, core = _definite_core(matrix)
        self._variances = np.diag(core).copy()
        self._matrix = core / np.sqrt(np.outer(self._variances, self._variances))
        self._weights = np.zeros(len(core))
        self._rounds = 0
        self._slack = _FIRST_SLACK
        self._d = np.zeros(len(core))
        if len(core):
            self._factor = self._factor_at(self._d)
            self._move(1 / np.diag(self._inverse()) / 4)

    @property
    def is_singular(self) -> bool:
        """True if only d = 0 is possible."""
        return not len(self._assets)

    @property
    def values(self) -> Floats:
        """The present diagonal for every asset, in the units of the matrix."""
        values = np.zeros(self.size)
        values[self._assets] = self._d * self._variances
        return values

    def improve(self, gains: Floats | None = None, steps: int = 3) -> Floats:
        """One round: lean towards `gains`, which is x²(1/z - 1) at the root, and move closer to the boundary.

        Without gains the trace is maximised. Five to eight rounds are enough.
        """
        if self.is_singular:
            return self.values
        worth = self._variances * (1.0 if gains is None else np.maximum(gains[self._assets], 0))
        even = 1 / len(worth)
        worth = worth / worth.sum() if worth.sum() > 0 else np.full(len(worth), even)
        self._rounds += 1
        self._weights += 2 / (self._rounds + 1) * ((1 - _EVEN_SHARE) * worth + _EVEN_SHARE * even - self._weights)
        for _ in range(steps):
            if self._newton_step() < 1:
                break
        self._slack = max(_LAST_SLACK, self._slack * _SLACK_DECAY)
        return self.values

    def _newton_step(self) -> float:
        """Returns the squared Newton decrement."""
        d = self._d
        work.spend(5e-5 + 2e-8 * len(d) ** 2 + 4e-11 * len(d) ** 3)
        inverse = self._inverse()
        barrier = self._slack * float(self._weights @ d) / len(d)
        gradient = self._weights / barrier - np.diag(inverse) + 1 / d
        hessian = np.square(inverse, out=inverse)
        hessian[np.diag_indices_from(hessian)] += 1 / d**2
        _, direction, failure = lapack.dposv(hessian, gradient, lower=1, overwrite_a=1)
        if failure:
            return 0.0
        shrink = float((-direction / d).max())
        self._move(direction * min(1.0, 0.8 / shrink) if shrink > 0 else direction, barrier)
        return float(gradient @ direction)

    def _move(self, step: Floats, barrier: float | None = None) -> None:
        """Go as much of `step` as stays inside the cone and, given a barrier weight, raises its objective."""
        before = -np.inf if barrier is None else self._merit(self._d, self._factor, barrier)
        for _ in range(40):
            d = self._d + step
            factor = self._factor_at(d)
            if factor is not None and (barrier is None or self._merit(d, factor, barrier) >= before):
                self._d = d
                self._factor = factor
                return
            step = step * 0.4

    def _merit(self, d: Floats, factor: Floats | None, barrier: float) -> float:
        assert factor is not None
        return float(self._weights @ d / barrier + 2 * np.log(np.diag(factor)).sum() + np.log(d).sum())

    def _factor_at(self, d: Floats) -> Floats | None:
        shifted = self._matrix.copy()
        shifted.flat[:: len(d) + 1] -= d
        return _cholesky(shifted)

    def _inverse(self) -> Floats:
        """The lower triangle of (M - diag d)⁻¹."""
        return lapack.dpotri(self._factor, lower=1)[0]


def _definite_core(matrix: Floats) -> tuple[np.ndarray, Floats]:
    """The assets outside every null vector, and their Schur complement. Only they can have d > 0."""
    variances = np.diag(matrix)
    risky = np.flatnonzero(variances > 1e-14 * variances.max(initial=0))
    scale = np.sqrt(variances[risky])
    matrix = matrix[np.ix_(risky, risky)] if len(risky) < len(matrix) else matrix
    correlation = matrix / np.outer(scale, scale)
    if not len(risky) or is_definite(correlation - _SINGULAR * np.eye(len(risky))):
        return risky, matrix
    values, vectors = np.linalg.eigh(correlation)
    tied = (vectors[:, values < 2 * _SINGULAR] ** 2).sum(axis=1) > 1e-16
    cross = correlation[np.ix_(~tied, tied)]
    core = correlation[np.ix_(~tied, ~tied)]
    if len(core):
        core -= cross @ np.linalg.pinv(correlation[np.ix_(tied, tied)], 1e-13, hermitian=True) @ cross.T
    if not len(core) or not is_definite(core - _SINGULAR * np.eye(len(core))):
        return risky[:0], np.zeros((0, 0))
    return risky[~tied], core * np.outer(scale[~tied], scale[~tied])

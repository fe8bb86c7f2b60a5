"""Projects on the semidefinite matrices, in single precision."""

import numpy as np
from scipy.linalg import eigh

from distbb.problem import Floats


class Spectrum:
    """The eigenvectors of one matrix, which also serve to project the matrices near it."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._values, self._vectors = eigh(matrix.T, driver="evd", check_finite=False)
        self._negatives = int(np.searchsorted(self._values, 0))

    def projection(self) -> np.ndarray:
        """The semidefinite matrix that is nearest to this one."""
        root = self._vectors[:, self._negatives :] * np.sqrt(self._values[self._negatives :])
        return root @ root.T

    def negative_root(self) -> Floats:
        """The L for which the matrix is its projection less LL'."""
        return self._vectors[:, : self._negatives].astype(float) * np.sqrt(-self._values[: self._negatives])

    def project_nearby(self, matrix: np.ndarray) -> np.ndarray:
        """The projection to first order, for a fraction of the cost of new eigenvectors.

        In the old eigenvectors' basis, an entry between two positive eigenvalues stays and one between two negative
        ones goes. Between a > 0 and b < 0 the share a / (a - b) stays. Only the smaller side is computed.
        """
        is_negative_side = 2 * self._negatives < len(matrix)
        side = slice(self._negatives) if is_negative_side else slice(self._negatives, None)
        sizes = np.abs(self._values) + np.float32(1e-20)
        shares = sizes[side] / (sizes[:, None] + sizes[side])
        shares[side] = 0.5  # the transpose adds the other half
        vectors = self._vectors[:, side]
        half = (self._vectors @ (shares * (self._vectors.T @ (matrix @ vectors)))) @ vectors.T
        part = half + half.T
        return matrix - part if is_negative_side else part

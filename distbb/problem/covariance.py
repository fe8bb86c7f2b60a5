"""A covariance that keeps its structure."""

from dataclasses import dataclass

from distbb.problem.arrays import Floats, Ints, np


@dataclass(frozen=True, eq=False)
class Covariance:
    """Q = common + diag(specific), where the common part is `matrix` or `loadings @ loadings.T`.

    The common part is positive semidefinite and `specific` is non-negative. A diagonal that is known
    (factor residuals, shrinkage) belongs in `specific`: the perspective bound takes it whole.
    """

    specific: Floats
    matrix: Floats | None = None
    loadings: Floats | None = None

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Covariance":
        """A dense covariance."""
        return cls(np.zeros(len(matrix)), matrix=np.ascontiguousarray(matrix, dtype=float))

    @classmethod
    def from_loadings(cls, loadings: Floats, specific: Floats) -> "Covariance":
        """`loadings` is assets by factors, for uncorrelated factors of unit variance."""
        return cls(np.asarray(specific, dtype=float), loadings=np.ascontiguousarray(loadings, dtype=float))

    @property
    def entries(self) -> int:
        """How many numbers the common part has."""
        return len(self.specific) ** 2 if self.loadings is None else self.loadings.size

    @property
    def is_low_rank(self) -> bool:
        """Whether its shape alone shows it to be singular, as with more assets than periods."""
        return self.loadings is not None and self.loadings.shape[1] < np.count_nonzero(self.specific == 0)

    def variances(self) -> Floats:
        """The diagonal of the whole matrix."""
        if self.loadings is not None:
            return np.einsum("ij,ij->i", self.loadings, self.loadings) + self.specific
        assert self.matrix is not None
        return np.diag(self.matrix) + self.specific

    def times(self, x: Floats) -> Floats:
        """The product Qx, without forming Q."""
        if self.loadings is not None:
            return self.loadings @ (x @ self.loadings) + self.specific * x
        assert self.matrix is not None
        return self.matrix @ x + self.specific * x

    def quadratic(self, x: Floats) -> float:
        """The variance x'Qx."""
        return max(float(x @ self.times(x)), 0.0)

    def common(self, assets: Ints | None = None) -> Floats:
        """The common part on `assets` (default: all) as a new dense matrix."""
        if self.loadings is not None:
            rows = self.loadings if assets is None else self.loadings[assets]
            return rows @ rows.T
        assert self.matrix is not None
        return self.matrix.copy() if assets is None else self.matrix[np.ix_(assets, assets)]

    def common_row(self, asset: int) -> Floats:
        """One asset's row of the matrix without its specific variances."""
        if self.loadings is not None:
            return self.loadings @ self.loadings[asset]
        assert self.matrix is not None
        return self.matrix[asset]

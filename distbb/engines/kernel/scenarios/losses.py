"""Each risk term as losses that are affine in the weights, and a way to measure them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distbb.engines.kernel.scenarios.core.state import ABOVE_ZERO, FALLS, POSITIVE_SQUARES, SQUARES, WORST_SHARE
from distbb.problem import Covariance, Floats
from distbb.problem.primitives import Drawdown, Quadratic, RiskTerm, Shortfall


class Losses(NamedTuple):
    """The losses are matrix·x + offsets, in units of a scale. `kind` says what the weights do."""

    kind: int
    matrix: Floats  # periods by assets
    offsets: Floats
    weights: Floats

    def reach(self, leverage: float) -> float:
        """No loss of any portfolio is larger."""
        return float(np.abs(self.matrix).max() * leverage + np.abs(self.offsets).max())


def losses_of(term: RiskTerm, scale: float) -> Iterator[Losses]:
    """The term is the worst of these, in units of `scale`. A term of degree two is their square."""
    if isinstance(term, Quadratic):
        yield from (_of_variance(term, covariance, scale) for covariance in term.covariances)
        return
    if isinstance(term, Drawdown):
        matrix = term.returns.cumsum(axis=0) / -scale
        yield Losses(FALLS, matrix, -matrix @ term.benchmark, term.weight * term.chances)
    elif isinstance(term, Shortfall):
        matrix = (term.returns - term.is_centred * (term.chances @ term.returns)) / -scale
        kind = ABOVE_ZERO if term.is_centred else WORST_SHARE
        yield Losses(kind, matrix, -matrix @ term.benchmark, term.weight * term.chances)
    else:
        matrix = term.returns / -(scale**0.5)
        yield Losses(POSITIVE_SQUARES, matrix, term.target / scale**0.5 - matrix @ term.benchmark, term.chances)


def _of_variance(term: Quadratic, covariance: Covariance, scale: float) -> Losses:
    size = len(term.benchmark)
    if covariance.loadings is None or covariance.loadings.shape[1] > size:
        values, vectors = np.linalg.eigh(covariance.common() + np.diag(covariance.specific))
        matrix = (vectors * np.sqrt(np.maximum(values, 0))).T
    else:
        matrix = np.vstack([covariance.loadings.T, np.diag(np.sqrt(covariance.specific))[covariance.specific > 0]])
    offsets = -matrix @ term.benchmark
    if term.ridge:
        matrix = np.vstack([matrix, term.ridge**0.5 * np.eye(size)])
        offsets = np.append(offsets, np.zeros(size))
    return Losses(SQUARES, matrix / scale**0.5, offsets / scale**0.5, np.ones(len(matrix)))

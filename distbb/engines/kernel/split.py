"""The split of the covariance that the perspective bound works with."""

import struct
from typing import NamedTuple

import numpy as np

from distbb.engines.perspective.diagonal import is_semidefinite
from distbb.problem import Floats, Ints, Problem
from distbb.problem.primitives import Quadratic

# Checkpoints store both layouts, so they must stay readable.
_PREFIX = b"compiled-1:"
_HEADER = struct.Struct("<d?")  # stiffness and is_fused; a double for each asset follows
_OLD_PREFIX = b"pieces-1:"  # a double for each asset, and then the stiffness


class Split(NamedTuple):
    """Q = A + diag(d), where A + stiffness·g·g' is semidefinite for the rows g that are equations."""

    diagonal: Floats  # by asset, in units of variance; nan for an asset that was out when the split was found
    stiffness: float = 0.0  # in units of variance too
    # Charge d·(long + short)² in place of the perspective. Under a gross budget it stops the sides from cancelling.
    is_fused: bool = False

    def covers(self, assets: Ints) -> bool:
        """Whether it is valid where these assets may be held."""
        return not np.isnan(self.diagonal[assets]).any()

    def encode(self) -> bytes:
        """As an engine's `tuning`."""
        return _PREFIX + _HEADER.pack(self.stiffness, self.is_fused) + self.diagonal.astype("<f8").tobytes()


NO_SPLIT = Split(np.zeros(0))  # for a backend that has no perspective bound


def variance_of(problem: Problem) -> Quadratic:
    """The one risk term of a problem whose risk is a variance."""
    (term,) = problem.risk.terms
    assert isinstance(term, Quadratic)
    return term


def known_diagonal(problem: Problem) -> Floats:
    """Ridge, shrinkage and specific variances, which are valid by the covariance's construction."""
    term = variance_of(problem)
    return term.covariances[0].specific + term.ridge


def known_split(problem: Problem, without: frozenset[str]) -> Split:
    """The one that needs no tuning."""
    return Split(known_diagonal(problem) * ("perspective" not in without))


def stiffened_covariance(problem: Problem, equations: Floats, assets: Ints, stiffness: float) -> Floats:
    """Q + stiffness·Σ g·g' on `assets`. A diagonal is valid if this matrix less it is semidefinite."""
    rows = equations[:, assets]
    matrix = variance_of(problem).covariances[0].common(assets) + stiffness * rows.T @ rows
    matrix.flat[:: len(assets) + 1] += known_diagonal(problem)[assets]
    return matrix


def decode_split(problem: Problem, equations: Floats, code: bytes) -> Split | None:
    """None unless the bytes hold a split that is valid for this problem: they may come from a checkpoint."""
    split = _unpacked(code, problem.size)
    if split is None:
        return None
    assets = np.flatnonzero(~np.isnan(split.diagonal))
    diagonal = split.diagonal[assets]
    if not len(assets) or (diagonal < 0).any() or not 0 <= split.stiffness < np.inf:
        return None
    if (diagonal <= known_diagonal(problem)[assets]).all():
        return split
    rest = stiffened_covariance(problem, equations, assets, split.stiffness) - np.diag(diagonal)
    return split if np.isfinite(rest).all() and is_semidefinite(rest, problem.risk.scale) else None


def _unpacked(code: bytes, size: int) -> Split | None:
    start = len(_PREFIX) + _HEADER.size
    if code.startswith(_PREFIX) and len(code) == start + 8 * size:
        return Split(np.frombuffer(code, "<f8", offset=start).copy(), *_HEADER.unpack_from(code, len(_PREFIX)))
    if code.startswith(_OLD_PREFIX) and len(code) == len(_OLD_PREFIX) + 8 * (size + 1):
        numbers = np.frombuffer(code, "<f8", offset=len(_OLD_PREFIX)).copy()
        return Split(numbers[:-1], float(numbers[-1]))
    return None

"""The iterates of nodes that were solved here, or whose children were sent here. No checkpoint keeps them."""

from typing import NamedTuple

import numpy as np

from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.semidefinite.admm import Iterate
from distbb.problem import Bytes

_MOST_BYTES = 2**28
_MOST_ITERATES = 1000
_MISSING = 0.2  # a leg that an iterate lacks counts as this much of a change in z
_LARGEST_HALF = float(np.finfo(np.float16).max)


class Solved(NamedTuple):
    """A node's last iterate, of which only the lower triangle is kept, in half precision."""

    decisions: bytes
    iterate: Iterate
    distances: np.ndarray


class Memory:
    """A node starts from the nearest iterate, which is mostly its parent's."""

    def __init__(self) -> None:
        self._kept: dict[bytes, Solved] = {}  # by their decisions, the least recently used first
        self._bytes = 0

    def keep(self, decisions: Bytes, iterate: Iterate) -> None:
        """That of a node which was solved here."""
        triangle = iterate.matrix[np.tri(len(iterate.matrix), dtype=bool)].clip(-_LARGEST_HALF, _LARGEST_HALF)
        small = iterate._replace(matrix=triangle.astype(np.float16))
        self.add(Solved(decisions.tobytes(), small, _distances(decisions, iterate)))

    def add(self, solved: Solved) -> None:
        """As the most recently used."""
        self._forget(solved.decisions)
        self._kept[solved.decisions] = solved
        self._bytes += solved.iterate.matrix.nbytes
        while self._bytes > _MOST_BYTES or len(self._kept) > _MOST_ITERATES:
            self._forget(next(iter(self._kept)))

    def find(self, decisions: Bytes) -> Solved | None:
        """What is kept of the node with just these decisions."""
        return self._kept.get(decisions.tobytes())

    def nearest(self, decisions: Bytes) -> Iterate | None:
        """The kept iterate whose decisions are most like these, or None if none is kept."""
        if not self._kept:
            return None
        taken = (decisions == np.arange(3)[:, None]).astype(np.float32).ravel()
        solved = min(reversed(self._kept.values()), key=lambda solved: solved.distances @ taken)
        self.add(solved)
        iterate = solved.iterate
        size = len(iterate.legs) + 1
        matrix = np.empty((size, size), np.float32)
        is_lower = np.tri(size, dtype=bool)
        matrix[is_lower] = matrix.T[is_lower] = iterate.matrix.astype(np.float32)
        return iterate._replace(matrix=matrix)

    def _forget(self, decisions: bytes) -> None:
        if solved := self._kept.pop(decisions, None):
            self._bytes -= solved.iterate.matrix.nbytes


def _distances(decisions: Bytes, iterate: Iterate) -> np.ndarray:
    """For each decision and leg, how far z must move from the iterate's if a node decides that."""
    shares = np.bincount(iterate.legs, iterate.shares, len(decisions)).clip(0, 1)
    distances = np.zeros((3, len(decisions)), np.float32)
    missing = _MISSING * (decisions == DROPPED)
    distances[OPEN] = missing + (decisions == HELD)
    distances[HELD] = missing + 1 - shares
    distances[DROPPED] = shares
    return distances.ravel()

"""The iterates of the nodes that this worker has solved. They are too large for the pool or a checkpoint."""

import numpy as np

from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.semidefinite.admm import Iterate
from distbb.problem import Bytes

_MOST_BYTES = 2**28
_MOST_ITERATES = 1000
_MISSING = 0.2  # a leg that an iterate lacks counts as this much of a change in z
_LARGEST_HALF = float(np.finfo(np.float16).max)


class Memory:
    """A node starts from the nearest iterate: its parent's if that was solved here, or else a relative's."""

    def __init__(self) -> None:
        self._kept: list[tuple[Iterate, np.ndarray]] = []  # the least recently used first, each with its `_distances`
        self._bytes = 0

    def keep(self, decisions: Bytes, iterate: Iterate) -> None:
        """Only the lower triangle, in half precision."""
        triangle = iterate.matrix[np.tri(len(iterate.matrix), dtype=bool)].clip(-_LARGEST_HALF, _LARGEST_HALF)
        self._kept.append((iterate._replace(matrix=triangle.astype(np.float16)), _distances(decisions, iterate)))
        self._bytes += self._kept[-1][0].matrix.nbytes
        while self._bytes > _MOST_BYTES or len(self._kept) > _MOST_ITERATES:
            self._bytes -= self._kept.pop(0)[0].matrix.nbytes

    def nearest(self, decisions: Bytes) -> Iterate | None:
        """The kept iterate whose decisions are most like these, or None if none is kept."""
        if not self._kept:
            return None
        taken = (decisions == np.arange(3)[:, None]).astype(np.float32).ravel()
        place = min(reversed(range(len(self._kept))), key=lambda place: self._kept[place][1] @ taken)
        self._kept.append(self._kept.pop(place))
        iterate = self._kept[-1][0]
        size = len(iterate.legs) + 1
        matrix = np.empty((size, size), np.float32)
        is_lower = np.tri(size, dtype=bool)
        matrix[is_lower] = matrix.T[is_lower] = iterate.matrix.astype(np.float32)
        return iterate._replace(matrix=matrix)


def _distances(decisions: Bytes, iterate: Iterate) -> np.ndarray:
    """For each decision and leg, how far z must move from the iterate's if a node decides that."""
    shares = np.bincount(iterate.legs, iterate.shares, len(decisions)).clip(0, 1)
    distances = np.zeros((3, len(decisions)), np.float32)
    missing = _MISSING * (decisions == DROPPED)
    distances[OPEN] = missing + (decisions == HELD)
    distances[HELD] = missing + 1 - shares
    distances[DROPPED] = shares
    return distances.ravel()

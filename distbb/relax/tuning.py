"""Looks for larger diagonals for the variance curves, guided by the root's solution."""

from dataclasses import replace

import numpy as np

from distbb.problem.arrays import Floats
from distbb.problem.problem import Problem
from distbb.relax.diagonal import Diagonal
from distbb.relax.program import Curve
from distbb.relax.risks.variance import Variance

_ROUNDS = 7
_LARGEST = 1500  # assets: a round on more would take seconds
_LARGEST_FACTOR_MODEL = 200  # a larger one keeps its known diagonal, and never becomes a dense matrix
_STIFFNESS = 3.0
_MAGIC = b"highs-1:"


class Tuner:
    def __init__(self, problem: Problem, curves: tuple[Curve, ...]) -> None:
        self._curves = [curve for curve in curves if isinstance(curve, Variance)]
        has_factors = any(curve.covariance.loadings is not None for curve in self._curves)
        is_small = problem.size <= (_LARGEST_FACTOR_MODEL if has_factors else _LARGEST)
        self.rounds_left = _ROUNDS if self._curves and is_small else 0
        is_fully_invested = not problem.has_cash and not (problem.budget == "gross" and problem.has_shorts)
        self._stiffness = _STIFFNESS * is_fully_invested
        self._diagonals: list[Diagonal] = []

    def propose(self, gains: Floats) -> tuple[Curve, ...]:
        """The curves after one more round."""
        is_first = not self._diagonals
        if is_first:
            self._diagonals = [Diagonal(curve.splittable(self._stiffness)) for curve in self._curves]
        self.rounds_left = 0 if all(diagonal.is_singular for diagonal in self._diagonals) else self.rounds_left - 1
        return tuple(
            replace(curve, diagonal=diagonal.improve(None if is_first else gains), stiffness=self._stiffness)
            for curve, diagonal in zip(self._curves, self._diagonals, strict=True)
        )

    def without_diagonals(self) -> tuple[Curve, ...]:
        """Stop tuning, and give the curves of the plain relaxation."""
        self.rounds_left = 0
        return tuple(replace(curve, diagonal=np.zeros_like(curve.diagonal)) for curve in self._curves)

    def encode(self, curves: tuple[Curve, ...]) -> bytes:
        """Checkpoints store this, so its layout is part of their format."""
        rows = [np.append(curve.diagonal, curve.stiffness) for curve in curves if isinstance(curve, Variance)]
        return _MAGIC + np.array(rows, "<f8").tobytes()

    def decode(self, tuning: bytes) -> tuple[Curve, ...] | None:
        """None for another engine's tuning."""
        if not tuning.startswith(_MAGIC) or not self._curves:
            return None
        rows = np.frombuffer(tuning[len(_MAGIC) :], "<f8").reshape(len(self._curves), -1)
        pairs = zip(self._curves, rows, strict=True)
        return tuple(replace(curve, diagonal=row[:-1], stiffness=float(row[-1])) for curve, row in pairs)

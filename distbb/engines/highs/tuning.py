"""Looks for larger diagonals for the variance curves, guided by the root's solution."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distbb.engines.diagonal import Diagonal, is_definite, is_semidefinite
from distbb.engines.highs.branching import perspective_gains
from distbb.engines.highs.model.program import Curve, Program
from distbb.engines.highs.model.risks.quadratic import Variance
from distbb.engines.highs.relaxation.contract import Point, Relaxation, Request
from distbb.problem import Floats, Mask, Problem

_ROUNDS = 7
_LARGEST = 1000  # assets: a round on more would take seconds
_LARGEST_FACTOR_MODEL = 200  # a larger one keeps its known diagonal, and never becomes a dense matrix
_STIFFNESS = 3.0
_PRECISION = 2e-3
_MAGIC = b"highs-1:"


class Tuner:
    def __init__(self, problem: Problem, program: Program, relaxation: Relaxation, is_wanted: bool) -> None:
        self._curves = [curve for curve in program.curves if isinstance(curve, Variance)]
        self._all = program.curves
        self._relaxation = relaxation
        has_factors = any(curve.covariance.loadings is not None for curve in self._curves)
        is_small = problem.size <= (_LARGEST_FACTOR_MODEL if has_factors else _LARGEST)
        self.rounds_left = _ROUNDS if is_wanted and self._curves and is_small and not program.is_convex else 0
        low, high = problem.net_range
        self._stiffness, self._budget = (_STIFFNESS, low) if low == high else (0.0, 0.0)
        self._diagonals: list[tuple[Floats, Diagonal]] = []
        self._latest: Point | None = None

    def tune(self, program: Program, allowed: Mask, point: Point, deadline: float) -> tuple[tuple[Curve, ...], Point]:
        """Do rounds until the deadline. Returns the curves of the best bound so far, and its point."""

        def solve(curves: tuple[Curve, ...], start: Point) -> tuple[float, tuple[Curve, ...], Point]:
            request = Request(allowed, max(deadline, time.perf_counter() + 0.3), precision=_PRECISION, start=start)
            answer = self._relaxation.solve(replace(program, curves=curves), request)
            return answer.bound, curves, answer.point or start

        _, curves, point = solve(program.curves, point)
        best = point.value, curves, point  # others must surely beat it: a known diagonal is best deep in the tree
        while self.rounds_left:
            tried = solve(self._propose(), self._latest or point)
            best = max(best, tried, key=lambda outcome: outcome[0])
            self._latest = tried[2]
            if time.perf_counter() > deadline:
                break
        return best[1:]

    def _propose(self) -> tuple[Curve, ...]:
        self._diagonals = self._diagonals or [self._begin(curve) for curve in self._curves]
        self.rounds_left = 0 if all(extra.is_singular for _, extra in self._diagonals) else self.rounds_left - 1
        gains = None if self._latest is None else perspective_gains(self._latest)
        return self._among_all(
            replace(curve, diagonal=known + extra.improve(gains), stiffness=self._stiffness, budget=self._budget)
            for curve, (known, extra) in zip(self._curves, self._diagonals, strict=True)
        )

    def _among_all(self, variances: Iterator[Variance]) -> tuple[Curve, ...]:
        return tuple(next(variances) if isinstance(curve, Variance) else curve for curve in self._all)

    def _begin(self, curve: Variance) -> tuple[Floats, Diagonal]:
        """Add to the known diagonal if what it leaves is definite; otherwise start afresh."""
        rest = curve.matrix(self._stiffness, curve.diagonal)
        if curve.diagonal.any() and is_definite(rest - 1e-7 * np.diag(np.diag(rest))):
            return curve.diagonal, Diagonal(rest)
        return np.zeros_like(curve.diagonal), Diagonal(rest + np.diag(curve.diagonal))

    def without_diagonals(self) -> tuple[Curve, ...]:
        """Stop tuning, and give the curves of the plain relaxation."""
        self.rounds_left = 0
        self._curves, curves = [], self._curves
        return self._among_all(replace(curve, diagonal=np.zeros_like(curve.diagonal)) for curve in curves)

    def encode(self, curves: tuple[Curve, ...]) -> bytes:
        """Checkpoints store this, so its layout is part of their format."""
        rows = [np.append(curve.diagonal, curve.stiffness) for curve in curves if isinstance(curve, Variance)]
        return _MAGIC + np.array(rows, "<f8").tobytes()

    def adopt(self, tuning: bytes) -> tuple[Curve, ...]:
        """Stop tuning, and give the curves that were encoded. Empty unless valid: a checkpoint may be wrong."""
        if not tuning.startswith(_MAGIC) or not self._curves:
            return ()
        shape = len(self._curves), len(self._curves[0].diagonal) + 1
        if len(tuning) != len(_MAGIC) + 8 * shape[0] * shape[1]:
            return ()
        rows = np.frombuffer(tuning, "<f8", offset=len(_MAGIC)).reshape(shape)
        if not all(self._is_valid(curve, row[:-1], row[-1]) for curve, row in zip(self._curves, rows, strict=True)):
            return ()
        self.rounds_left = 0
        return self._among_all(
            replace(curve, diagonal=row[:-1], stiffness=float(row[-1]), budget=self._budget)
            for curve, row in zip(self._curves, rows, strict=True)
        )

    def _is_valid(self, curve: Variance, diagonal: Floats, stiffness: float) -> bool:
        """Whether what the diagonal leaves of the curve is convex, and the stiffness costs a portfolio nothing."""
        if not ((diagonal >= 0).all() and np.isfinite(diagonal).all() and 0 <= stiffness <= self._stiffness):
            return False
        return (diagonal <= curve.diagonal).all() or is_semidefinite(curve.matrix(stiffness, diagonal), 1.0)

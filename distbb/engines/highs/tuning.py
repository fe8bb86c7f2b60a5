"""Looks for larger diagonals for the variance curves, guided by the root's solution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distbb.common import work
from distbb.engines.highs.model.program import Curve, Program
from distbb.engines.highs.model.risks.quadratic import Variance
from distbb.engines.highs.relaxation.contract import Point, RelaxationSolver, Request
from distbb.engines.perspective.diagonal import Diagonal, is_definite, is_semidefinite
from distbb.engines.perspective.tuning import STIFFNESS, Trial, perspective_gains, tuning_rounds
from distbb.problem import Floats, Mask, Problem

_LARGEST = 1000  # assets: a round on more would take seconds
_LARGEST_FACTOR_MODEL = 200  # a larger one keeps its known diagonal, and never becomes a dense matrix
_PRECISION = 2e-3
_ROUND_SECONDS = 0.5
_MAGIC = b"highs-1:"

Tuned = tuple[tuple[Curve, ...], Point]  # some curves, and the root's solution under them


class Tuner:
    """Finds the diagonals in rounds that can pause, and passes them between workers as bytes."""

    def __init__(self, problem: Problem, program: Program, relaxation: RelaxationSolver, is_wanted: bool) -> None:
        self._curves = [curve for curve in program.curves if isinstance(curve, Variance)]
        self._all = program.curves
        self._relaxation = relaxation
        has_factors = any(curve.covariance.loadings is not None for curve in self._curves)
        is_small = problem.size <= (_LARGEST_FACTOR_MODEL if has_factors else _LARGEST)
        self.is_done = not (is_wanted and self._curves and is_small and not program.is_convex)
        low, high = problem.net_range
        self._stiffness, self._budget = (STIFFNESS, low) if low == high else (0.0, 0.0)
        self._rounds: Iterator[Trial[Tuned]] | None = None

    def tune(self, program: Program, allowed: Mask, point: Point, deadline: float) -> Tuned:
        """Do rounds until the deadline. Returns the curves of the best bound so far, and its point."""
        if self._rounds is None:
            self._rounds = self._begin_rounds(program, allowed, point)
        best = program.curves, point
        for trial in self._rounds:
            best = trial.choice
            if work.now() > deadline:
                return best
        self.is_done = True
        return best

    def _begin_rounds(self, program: Program, allowed: Mask, latest: Point) -> Iterator[Trial[Tuned]]:
        knowns, finders = zip(*map(self._begin, self._curves), strict=True)

        def try_curves(curves: tuple[Curve, ...]) -> Trial[Tuned]:
            nonlocal latest
            request = Request(allowed, work.now() + _ROUND_SECONDS, precision=_PRECISION, start=latest)
            answer = self._relaxation.solve(replace(program, curves=curves), request)
            latest = answer.point or latest
            return Trial(answer.bound, perspective_gains(latest.amounts, latest.shares), (curves, latest))

        def try_diagonals(found: list[Floats]) -> Trial[Tuned]:
            variances = (
                replace(curve, diagonal=known + extra, stiffness=self._stiffness, budget=self._budget)
                for curve, known, extra in zip(self._curves, knowns, found, strict=True)
            )
            return try_curves(self._among_all(variances))

        first = try_curves(program.curves)
        # The others must beat its value and not just its bound: a known diagonal is best deep in the tree.
        return tuning_rounds(finders, try_diagonals, first._replace(bound=latest.value))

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
        self.is_done = True
        curves = self._curves
        self._curves = []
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
        self.is_done = True
        return self._among_all(
            replace(curve, diagonal=row[:-1], stiffness=float(row[-1]), budget=self._budget)
            for curve, row in zip(self._curves, rows, strict=True)
        )

    def _is_valid(self, curve: Variance, diagonal: Floats, stiffness: float) -> bool:
        """Whether what the diagonal leaves of the curve is convex, and the stiffness costs a portfolio nothing."""
        if not ((diagonal >= 0).all() and np.isfinite(diagonal).all() and 0 <= stiffness <= self._stiffness):
            return False
        return bool((diagonal <= curve.diagonal).all()) or is_semidefinite(curve.matrix(stiffness, diagonal), 1.0)

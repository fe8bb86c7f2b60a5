"""Convex QPs on HiGHS, whose active-set solver may cycle or give up on a degenerate or singular one."""

import numpy as np
from highspy import HighsModelStatus as Status
from highspy import HighsSolution

from distbb.problem import Floats

from .binding import Dense, Solved, compress, load, new_highs, run, solution
from .hot_start import hot_start

# HiGHS's thresholds are absolute: it rounds values under 1e-4 in its first vertex to zero, and takes curvature under
# 1e-7 for none. So the columns are magnified, and the objective is steepened.
_MAGNIFY = 1e3
_STEEPEN = 1e3
_REGULARISATIONS = 1e-12, 1e-6, 1e-3  # its default, which is near that threshold, often makes it cycle
_CUT_COST = 1e3  # magnifies the objective of the LP of cuts
_CUT_ROUNDS = 40
_FEASIBLE = 2e-9


class QpSolver:
    """HiGHS's active-set method, with LPs for when it fails or the rows cannot be met."""

    def __init__(self) -> None:
        self._qp = new_highs(tolerance=1e-7)
        self._qp.setOptionValue("qp_allow_hot_start", True)
        self._qp.setOptionValue("dual_feasibility_tolerance", 1e-11 * _MAGNIFY * _STEEPEN)
        self._lp = new_highs()

    def by_active_set(self, dense: Dense, deadline: float, guess: Solved | None = None) -> Solved | None:
        """None if the problem is infeasible, or HiGHS failed or ran out of time."""
        if guess is not None:
            solved = self._from(guess, dense, deadline)
            if solved is not None:
                return solved
        self._load(dense)
        for regularisation in _REGULARISATIONS:
            if solved := self._run(dense, regularisation, deadline):
                return solved
            if self._qp.getModelStatus() in (Status.kInfeasible, Status.kTimeLimit):
                break
            self._qp.clearSolver()
        return None

    def _from(self, guess: Solved, dense: Dense, deadline: float) -> Solved | None:
        start = hot_start(dense, guess)
        point = HighsSolution()
        self._load(start.dense)
        point.col_value = (_MAGNIFY * start.values).tolist()
        point.row_value = (_MAGNIFY * start.activity).tolist()
        self._qp.setSolution(point)
        self._qp.setBasis(start.basis)
        return self._run(dense, _REGULARISATIONS[0], deadline)

    def _load(self, dense: Dense) -> None:
        cost, low, high, matrix, row_low, row_high, hessian = dense
        assert hessian is not None
        big = _MAGNIFY
        steep = _STEEPEN
        ranges = big * low, big * high, matrix, big * row_low, big * row_high
        load(self._qp, Dense(big * steep * cost, *ranges, steep * hessian))

    def _run(self, dense: Dense, regularisation: float, deadline: float) -> Solved | None:
        self._qp.setOptionValue("qp_regularization_value", regularisation)
        if run(self._qp, deadline) != Status.kOptimal:
            return None
        values, prices = solution(self._qp)
        values = values[: len(dense.cost)] / _MAGNIFY
        activity = dense.matrix @ values
        is_feasible = np.maximum(dense.row_low - activity, activity - dense.row_high).max() < _FEASIBLE
        return Solved(values, prices / (_MAGNIFY * _STEEPEN)) if is_feasible else None

    def ray(self, dense: Dense, deadline: float) -> Floats | None:
        """The multipliers of the elastic problem, which are a dual ray if the rows cannot be met. None if they can."""
        rows, columns = dense.matrix.shape
        slack = np.zeros(2 * rows)
        elastic = dense._replace(
            cost=np.append(np.zeros(columns), slack + 1),
            low=np.append(dense.low, slack),
            high=np.append(dense.high, slack + np.inf),
            matrix=np.hstack([dense.matrix, np.eye(rows), -np.eye(rows)]),
            hessian=None,
        )
        load(self._lp, elastic)
        if run(self._lp, deadline) != Status.kOptimal or self._lp.getObjectiveValue() < 1e-10:
            return None
        return solution(self._lp).prices

    def by_cuts(self, dense: Dense, deadline: float) -> Solved | None:
        """Write the Hessian as a sum of squares, and close in on each square by tangents in an LP."""
        assert dense.hessian is not None
        values, vectors = np.linalg.eigh(dense.hessian)
        kept = values > 1e-12 * values.max(initial=0)
        roots = (vectors[:, kept] * np.sqrt(_CUT_COST * values[kept])).T
        rows, columns = dense.matrix.shape
        rank = len(roots)
        zeros = np.zeros(rank)
        unit = np.eye(rank)
        lifted = Dense(
            cost=np.concatenate([_CUT_COST * dense.cost, zeros, zeros + 1]),
            low=np.concatenate([dense.low, zeros - np.inf, zeros]),
            high=np.concatenate([dense.high, zeros + np.inf, zeros + np.inf]),
            matrix=np.block([[dense.matrix, np.zeros((rows, 2 * rank))], [roots, -unit, 0 * unit]]),
            row_low=np.append(dense.row_low, zeros),
            row_high=np.append(dense.row_high, zeros),
        )
        load(self._lp, lifted)
        found = None
        for _ in range(_CUT_ROUNDS):
            if run(self._lp, deadline) != Status.kOptimal:
                break
            values, prices = solution(self._lp)
            found = Solved(values[:columns], prices[:rows] / _CUT_COST)
            at, squares = values[columns:].reshape(2, rank)
            missed = at**2 / 2 - squares > 2e-9
            if not missed.any():
                break
            starts, indices, entries = compress(np.hstack([-np.diag(at), unit])[missed])
            floors = -(at[missed] ** 2) / 2
            self._lp.addRows(len(floors), floors, floors + np.inf, len(entries), starts, indices + columns, entries)
        return found

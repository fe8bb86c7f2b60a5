"""Convex QPs on HiGHS, whose active-set solver may cycle or give up on a degenerate or singular one."""

import numpy as np
from highspy import HighsModelStatus as Status

from distbb.relax.highs import Dense, Solved, compress, load, new_highs, run, solution

_MAGNIFY = 1e3  # HiGHS's tolerances on the objective are absolute
_REGULARISATIONS = 1e-7, 1e-4
_CUT_ROUNDS = 40
_FEASIBLE = 1e-8


class QpSolver:
    def __init__(self) -> None:
        self.highs = new_highs()

    def by_active_set(self, dense: Dense, deadline: float) -> Solved | None:
        """None if the problem is infeasible, or HiGHS failed or ran out of time."""
        assert dense.hessian is not None
        load(self.highs, dense._replace(cost=_MAGNIFY * dense.cost, hessian=_MAGNIFY * dense.hessian))
        self.highs.setOptionValue("qp_iteration_limit", 100 + 10 * len(dense.cost))
        for regularisation in _REGULARISATIONS:
            self.highs.setOptionValue("qp_regularization_value", regularisation)
            status = run(self.highs, deadline)
            if status == Status.kOptimal:
                values, prices = solution(self.highs)
                activity = dense.matrix @ values
                if np.maximum(dense.row_low - activity, activity - dense.row_high).max() < _FEASIBLE:
                    return Solved(values, prices / _MAGNIFY)
            if status in (Status.kInfeasible, Status.kTimeLimit):
                break
            self.highs.clearSolver()
        return None

    def by_cuts(self, dense: Dense, deadline: float) -> Solved | None:
        """Write the Hessian as a sum of squares, and close in on each square by tangents in an LP."""
        assert dense.hessian is not None
        values, vectors = np.linalg.eigh(dense.hessian)
        kept = values > 1e-12 * values.max(initial=0)
        roots = (vectors[:, kept] * np.sqrt(_MAGNIFY * values[kept])).T
        (rows, columns), rank = dense.matrix.shape, len(roots)
        zeros, unit = np.zeros(rank), np.eye(rank)
        lifted = Dense(
            cost=np.concatenate([_MAGNIFY * dense.cost, zeros, zeros + 1]),
            low=np.concatenate([dense.low, zeros - np.inf, zeros]),
            high=np.concatenate([dense.high, zeros + np.inf, zeros + np.inf]),
            matrix=np.block([[dense.matrix, np.zeros((rows, 2 * rank))], [roots, -unit, 0 * unit]]),
            row_low=np.append(dense.row_low, zeros),
            row_high=np.append(dense.row_high, zeros),
        )
        load(self.highs, lifted)
        found = None
        for _ in range(_CUT_ROUNDS):
            if run(self.highs, deadline) != Status.kOptimal:
                break
            values, prices = solution(self.highs)
            found = Solved(values[:columns], prices[:rows] / _MAGNIFY)
            at, squares = values[columns:].reshape(2, rank)
            missed = at**2 / 2 - squares > 2e-9
            if not missed.any():
                break
            starts, indices, entries = compress(np.hstack([-np.diag(at), unit])[missed])
            floors = -(at[missed] ** 2) / 2
            self.highs.addRows(len(floors), floors, floors + np.inf, len(entries), starts, indices + columns, entries)
        return found

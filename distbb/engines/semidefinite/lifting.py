"""A node's problem as matrices that act on v = (1, stretch·x), so row and column 0 hold constants and linear terms."""

from typing import NamedTuple

import numpy as np

from distbb.engines.kernel.active_set.model import LegModel
from distbb.problem import Floats, Ints, Mask

_BOTH_LEGS = 1.0  # times the asset's variance


class Lifted(NamedTuple):
    """The loss is v'Cv, and the equations are N'v = 0. Legs that are not listed are dropped."""

    model: LegModel
    legs: Ints
    is_held: Mask
    stretch: Floats  # any positive numbers give valid bounds; good ones make ADMM fast
    cost: Floats  # C
    equations: Floats  # N
    duals: Floats  # N's pseudo-inverse

    @property
    def picks(self) -> int:
        """How many of the open legs may still be held."""
        return int(min(self.model.most[0], len(self.legs)) - self.is_held.sum())

    @property
    def rows(self) -> Floats:
        """The model's rows, on the live legs."""
        return self.model.below[:, self.legs]

    def outside_equations(self, matrix: np.ndarray) -> np.ndarray:
        """The part of `matrix` that adds nothing to any v that meets the equations.

        It is O = NW + W'N', so v'Ov = 0 wherever N'v = 0, whatever W is: the pseudo-inverse need not be accurate. W is
        chosen so that matrix - O = (I - P)·matrix·(I - P), where P projects on N's columns.
        """
        normals = self.equations.astype(matrix.dtype)
        duals = self.duals.astype(matrix.dtype)
        product = duals @ matrix
        half = product - 0.5 * (product @ duals.T) @ normals.T
        return np.hstack([normals, half.T]) @ np.vstack([half, normals.T])


def loss_matrix(model: LegModel) -> Floats:
    """C for all legs, with a stretch of 1.

    No portfolio uses both legs of an asset, so their entry may be anything. A high one deters the relaxation.
    """
    risk = model.covariance.common(model.asset) * np.outer(model.sign, model.sign)
    risk += np.diag(model.known_diagonal[model.asset])
    paired = np.flatnonzero(model.partner >= 0)
    risk[paired, model.partner[paired]] = _BOTH_LEGS * risk[paired, paired]
    cost = np.zeros((len(model.asset) + 1, len(model.asset) + 1))
    cost[1:, 1:] = model.risk_weight * risk
    cost[0, 1:] = cost[1:, 0] = model.cost.below / 2
    cost[0, 0] = model.cost.constant
    return cost


def lift(model: LegModel, whole: Floats, legs: Ints, is_held: Mask, stretch: Floats) -> Lifted:
    """`whole` is the model's `loss_matrix`."""
    places = np.append(0, legs + 1)
    shrink = np.append(1.0, 1 / stretch)
    cost = whole.take(places, axis=0).take(places, axis=1)
    cost *= shrink
    cost *= shrink[:, None]
    equations = np.column_stack([-model.row_lo, model.below[:, legs] / stretch])[model.row_lo == model.row_hi].T
    return Lifted(model, legs, is_held, stretch, cost, equations, np.linalg.pinv(equations, 1e-6))

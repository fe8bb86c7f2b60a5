"""DCA by exact penalty, as in Le Thi and Moeini. docs/engines.md derives it.

A relaxation gives each choice a share z between 0 and 1. A concave penalty that is zero where every share is whole
makes the problem a difference of convex functions. Each step replaces the penalty by its tangent, and solves the rest.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from distbb.common import work
from distbb.problem import Floats

WHOLE = 0.01  # a share this near to 0 or 1 counts as whole
_MOST_STEPS = 16
_STALLED = 0.3  # if no share moves by this much, the step would only repeat itself
_GROWTH = 3.0  # of the penalty's weight, after a stall
# If a few shares keep this part of their penalty under so many times the first weight, the rules hold them there.
_FEW = 6
_HEAVY = 500.0
_STUCK = 0.9


class HasShares(Protocol):
    """A solved relaxation, of any engine."""

    @property
    def shares(self) -> Floats:
        """z, laid out as the penalty expects."""


Point = TypeVar("Point", bound=HasShares)
Penalty = Callable[[Floats], tuple[float, Floats]]  # its value at some shares, and a supergradient


class Step(NamedTuple, Generic[Point]):
    """The point that a step reached, and the weight that the penalty had in it."""

    weight: float
    point: Point


def dca_steps(
    convex_step: Callable[[Floats], Point | None],
    penalty: Penalty,
    shares: Floats,
    weight: float,
    deadline: float = np.inf,
    restart: Callable[[Point], Floats] | None = None,
) -> Iterator[Step[Point]]:
    """Step from these shares until all are whole. While the weight stays, no step raises the penalised objective.

    `convex_step` solves the relaxation with a price on each share, or gives None if it cannot. After a stall the weight
    rises, and `restart` may say which shares to go on from.
    """
    heavy = _HEAVY * weight
    for _ in range(_MOST_STEPS):
        before, slopes = penalty(shares)
        point = convex_step(weight * slopes)
        if point is None:
            return
        yield Step(weight, point)
        fractional = np.count_nonzero(np.minimum(point.shares, 1 - point.shares) >= WHOLE)
        if not fractional or work.now() > deadline:
            return
        if fractional <= _FEW and weight > heavy and penalty(point.shares)[0] > _STUCK * before > 0:
            return
        has_stalled = np.abs(point.shares - shares).max() < _STALLED
        shares = point.shares
        if has_stalled:
            weight *= _GROWTH
            shares = shares if restart is None else restart(point)


def last_point(steps: Iterator[Step[Point]]) -> Point | None:
    """Where DCA ends, or None if it could not take a step."""
    point = None
    for step in steps:
        point = step.point
    return point

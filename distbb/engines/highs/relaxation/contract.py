"""What the linear and the quadratic relaxation share."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from distbb.engines.highs.model.program import RISK, Program
from distbb.problem import Floats, Ints, Mask

from .bound import Certificate

SMALL_SHARE = 1e-9
EXACT = 1e-10
ROUGH = 0.03
LEAST_SIZE = 1e-3  # of the objective, so that relative tests work near zero
_CAP_SLACK = 1e-8  # relative; a point may pass the cap on risk by this much
_OF_THE_MARGIN = 0.1


class WarmBasis(NamedTuple):
    """What the next LP needs to start from this one's basis."""

    marks: Ints  # see `LpSolution`
    spare: Ints  # the unused assets that came nearest to entering
    kinks: tuple[Ints, ...]  # for each tail, the scenarios at its level


class Point(NamedTuple):
    """A relaxed solution, in which an asset may be shared between its pieces."""

    x: Floats
    shares: Floats  # of each piece; an asset's shares sum to one
    amounts: Floats  # each piece's part of x
    extras: Floats
    value: float  # of the objective
    prices: Floats  # multipliers of the rows
    blend: Floats  # multipliers of the curves
    certificate: Certificate
    basis: WarmBasis | None = None
    excess: float = 0.0  # by how much it passes the caps on further risks, relative to them
    strain: float = 0.0  # the sum of the multipliers on those caps


class Request(NamedTuple):
    """Solve over the allowed pieces until the bound reaches the cutoff or is as tight as was asked."""

    allowed: Mask
    deadline: float  # by `work.now`
    cutoff: float = np.inf
    precision: float = EXACT  # from bound to value, relative, once it is clear that the bound stays below the cutoff
    start: Point | None = None
    tilt: Floats | None = None  # added to the objective for each piece taken; zero on the out pieces

    def is_met(self, program: Program, point: Point, distance: float, bound: float) -> bool:
        """Whether a bound at this distance from the point's merit is exact, or tight against what it lacks."""
        size = abs(point.value) + LEAST_SIZE
        cap = program.high[RISK]
        if point.extras[RISK] - cap > max(self.precision, _CAP_SLACK) * max(abs(cap), 1e-9):
            return False
        if point.excess > max(self.precision * _OF_THE_MARGIN, _CAP_SLACK):
            return False
        margin = self.cutoff - bound - distance
        return distance < EXACT * size or distance < min(self.precision * size, _OF_THE_MARGIN * margin)


class Answer(NamedTuple):
    """A safe bound on the program's objective, and the point that came with it."""

    bound: float  # inf if the request is proved infeasible
    point: Point | None = None  # None if the solver failed, or the bound made one needless
    is_late: bool = False  # then the point is where to go on from


class RelaxationSolver(Protocol):
    """Solves the relaxations of nodes, one after another."""

    def solve(self, program: Program, request: Request) -> Answer:
        """Bound the program over the allowed pieces. The bound holds even if the solver fails."""


def plain_answer(program: Program, allowed: Mask) -> Answer | None:
    """The answer where an asset has no piece left, or a range is empty. None if a solver is needed."""
    if program.emptiness > program.margin or not allowed.any(axis=0).all():
        return Answer(np.inf)
    return Answer(-np.inf) if program.emptiness > 0 else None


def entering(entry: Floats, working: Mask, count: int, below: float = -1e-12) -> Ints:
    """The most promising assets outside the working set."""
    candidates = np.flatnonzero(~working & (entry < below))
    if len(candidates) <= count:
        return candidates
    return candidates[np.argpartition(entry[candidates], count)[:count]]


def gather(shape: tuple[int, ...], pieces: Ints, values: Floats) -> Floats:
    """Sum the values of columns into their flattened pieces."""
    return np.bincount(pieces, values, math.prod(shape)).reshape(shape).astype(float, copy=False)

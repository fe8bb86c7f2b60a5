"""The relaxation of a model without curves: LPs on working sets of assets and scenarios, which grow within a node.

The next node keeps only what this one's solution used, and a few more.
"""

import numpy as np
from highspy import HighsModelStatus as Status

from distbb.common import work
from distbb.engines.highs.model.program import RISK, Program
from distbb.engines.highs.model.tails import Falls, ScenarioLosses
from distbb.problem import Floats, Ints, Mask

from .binding import new_highs, run
from .bound import Certificate, allowance, certify, refute
from .contract import SMALL_SHARE, Answer, Point, Request, WarmBasis, entering, plain_answer
from .lp import LpSolution, WorkingLp
from .peaks import PeakWindow
from .window import Window

_SPARE = 20  # unused assets that a node starts with
_BATCH = 16  # assets that join the working set at a time, at least
_LEAST_WINDOW = 20  # scenarios
_WINDOW_GROWTH = 2.0  # further scenarios for each asset in use
_FOR_A_KINK = 5  # scenarios, in the window of a further cap
_SLACK_PRICES = 1e3, 1e5, 1e7, 1e9
_NO_SLACK = 1e-10
_NONE = np.zeros(0, int)


class LinearRelaxation:
    """Column and row generation with the simplex method."""

    def __init__(self) -> None:
        self._highs = new_highs()
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex needs no set-up for a new basis
        self._highs.setOptionValue("simplex_strategy", 0)  # primal where only assets have joined

    def solve(self, program: Program, request: Request) -> Answer:
        """Solve LPs, taking in assets and scenarios, until the request is met or none is left to join."""
        if refusal := plain_answer(program, request.allowed):
            return refusal
        working, windows, marks = _starting_sets(program, request)
        bound = -np.inf
        limit = request.cutoff
        point = None
        slack_prices = iter(_SLACK_PRICES)
        slack_price = next(slack_prices)
        while work.now() < request.deadline:
            lp = WorkingLp(program, request, np.flatnonzero(working), windows)
            work.spend(program.round_seconds)
            lp.load(self._highs, slack_price, marks)
            self._highs.setOptionValue("objective_bound", limit + 1e-6 * abs(limit) + 1e-7)
            status = run(self._highs, request.deadline)
            priced = lp.read_prices(self._highs)
            proof = certify(program, request.allowed, priced.prices, priced.tangent, request.tilt)
            is_solved = status == Status.kOptimal and priced.slack <= _NO_SLACK
            if not is_solved:
                proof = proof._replace(bound=proof.bound - allowance(program, priced.prices, priced.tangent))
            bound = max(bound, proof.bound)
            if priced.slack > _NO_SLACK and bound < request.cutoff:
                bound = max(bound, refute(program, request.allowed, priced.prices, priced.tangent).bound)
            if bound >= request.cutoff:
                return Answer(bound)
            found = lp.read_solution(self._highs, priced.values)
            point = _as_point(program, request, found, priced.prices, proof, windows)
            marks = found.marks
            if is_solved and request.is_met(program, point, point.value - bound, bound):
                return Answer(bound, point)
            joining = entering(proof.entry, working, max(_BATCH, int(working.sum()) // 4))
            working[joining] = True
            has_grown = sum(window.widen() for window in windows) or len(joining)
            if has_grown or status == Status.kTimeLimit:
                continue
            if is_solved:
                return Answer(bound, point)
            if status == Status.kObjectiveBound and limit < np.inf:
                limit = np.inf
                continue
            slack_price = next(slack_prices, 0.0)
            if not slack_price:
                return Answer(bound)
            if status != Status.kOptimal:
                marks = _NONE
        return Answer(bound, point, is_late=True)


def _starting_sets(program: Program, request: Request) -> tuple[Mask, list[Window], np.ndarray]:
    """The assets, the windows and the marks of the basis to begin with."""
    allowed = request.allowed
    start = request.start
    working = ~allowed[0]
    if start is None:
        calmest = entering(program.variances, (allowed[1:] == 0).all(axis=0), _BATCH, np.inf)
        working[calmest] = True
        x = working / max(working.sum(), 1)
    else:
        working |= start.shares[0] < 1 - SMALL_SHARE
        x = start.x
    size = _LEAST_WINDOW + int(_WINDOW_GROWTH * working.sum())
    basis = start.basis if start and start.basis else WarmBasis(_NONE, _NONE, (_NONE,) * len(program.tails))
    working[basis.spare] = True
    windows = [_window(tail, x, kinks, size) for tail, kinks in zip(program.tails, basis.kinks, strict=True)]
    return working, windows, basis.marks


def _window(tail: ScenarioLosses, x: Floats, kinks: Ints, size: int) -> Window:
    if tail.cap < np.inf:  # a cap that did not bind has hardly any kinks, and needs few rows
        size = min(size, _FOR_A_KINK * (len(kinks) + 1))
    return PeakWindow(tail, x, kinks, size) if isinstance(tail, Falls) else Window(tail, x, kinks, size)


def _as_point(
    program: Program, request: Request, found: LpSolution, prices: Floats, proof: Certificate, windows: list[Window]
) -> Point:
    extras = found.extras.copy()
    if found.risk > -np.inf:
        extras[RISK] = max(extras[RISK] if program.cost[RISK] else -np.inf, found.risk)
    value = float(program.cost @ extras) + (0.0 if request.tilt is None else float(np.vdot(request.tilt, found.shares)))
    spare = entering(proof.entry, found.shares[0] < 1 - SMALL_SHARE, _SPARE, np.inf)
    basis = WarmBasis(found.marks, spare, tuple(window.kinks for window in windows))
    x = found.amounts.sum(axis=0)
    return Point(x, found.shares, found.amounts, extras, value, prices, np.zeros(0), proof, basis, found.excess)

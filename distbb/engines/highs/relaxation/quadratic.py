"""The relaxation of a model with curves: a short sequence of QPs on a working set of assets.

Each round prices the assets left out, reweighs the curves and moves the centre of the model. Every bound comes from
`certify` or `refute`, so the thresholds here decide only how tight it gets. Row 0 of `allowed` and of `shares` is the
out piece.
"""

import numpy as np

from distbb.common import work
from distbb.engines.highs.model.program import RISK, Program
from distbb.problem import Floats, Mask

from .binding import Solved
from .bound import NO_CERTIFICATE, Tangent, certify, refute
from .contract import LEAST_SIZE, SMALL_SHARE, Answer, Point, Request, entering, plain_answer
from .cuts import Cuts
from .qp import QpSolver
from .subproblem import Centre, Curves, Subproblem

_SPARE = 6  # unused assets that a node starts with
_BATCH = 10  # assets that join the working set at a time, at least
_STALLS = 5  # rounds without progress before giving up
_MAX_ROUNDS = 100
_SLACK_CAP_WEIGHT = 1e-4  # keeps some curvature in the model while a cap does not bind
_LEAST_SHARE = 0.3  # a smaller frozen share would hold a piece too stiffly to its ratio
# A round makes progress if it does either of these.
_SHRINK = 0.8  # the distance shrinks to this share
_RISE = 0.02  # the bound rises by this share of the distance
_HALVINGS = 8


class QuadraticRelaxation:
    """Sequential quadratic programming, with a safe bound from each round."""

    def __init__(self) -> None:
        self._solver = QpSolver()

    def solve(self, program: Program, request: Request) -> Answer:
        """Solve QPs until the request is met or the rounds stall."""
        if refusal := plain_answer(program, request.allowed):
            return refusal
        return _Sequence(self._solver, program, request).run()


class _Sequence:
    def __init__(self, solver: QpSolver, program: Program, request: Request) -> None:
        self._solver = solver
        self._program = program
        self._request = request
        self._bound = -np.inf
        self._point: Point | None = None
        self._wants_cuts = False
        allowed = request.allowed
        start = request.start
        self._usable = allowed[1:].any(axis=0)
        if start is None:
            count = len(program.curves)
            pieces = program.pieces
            ratios = np.clip(0.1 * pieces.direction, pieces.low, pieces.high)  # a first guess: positions of 10%
            blend = np.full(count, (program.cost[RISK] or 1) / count)
            self._working = ~allowed[0]
            self._working[entering(program.variances, (allowed[1:] == 0).all(axis=0), _BATCH, np.inf)] = True
            x = self._working / max(self._working.sum(), 1) * self._usable
            self._centre = Centre(x, blend, ratios, np.ones(allowed.shape))
            self._curves = Curves(program, x)
        else:
            curves = Curves(program, start.x)
            if start.certificate is NO_CERTIFICATE:
                start = start._replace(certificate=certify(program, allowed, start.prices, curves.tangent(start.blend)))
            self._move_to(start, curves)
            self._working = self._core(start)
        self._cuts = Cuts(program, self._centre.x) if program.facets else None

    def run(self) -> Answer:
        """The best bound of all rounds. `distance` runs from it up to the latest point's merit."""
        request = self._request
        stalls = 0
        least_distance = np.inf
        latest = request.start
        for _ in range(_MAX_ROUNDS):
            if work.now() > request.deadline:
                return Answer(self._bound, self._point, is_late=True)
            model = Subproblem(self._program, request, self._working, self._centre, self._curves, self._cuts)
            work.spend(self._program.round_seconds + 5e-9 * model.dense.cost.size**2)
            cut_rows = len(self._cuts or ())
            guess = None if latest is None or stalls > 1 else model.guess(latest)  # a hot start may be what stalls
            solved = None if self._wants_cuts else self._solver.by_active_set(model.dense, request.deadline, guess)
            if solved is None:
                if work.now() > request.deadline:
                    continue
                ray = self._solver.ray(model.dense, request.deadline)
                if ray is not None and self._follow_ray(model, ray):
                    continue
                solved = None if ray is not None else self._solver.by_cuts(model.dense, request.deadline)
            if solved is None:
                return Answer(self._bound, self._point, is_late=work.now() > request.deadline)
            point, curves = self._evaluate(model, solved)
            rise = point.certificate.bound - self._bound
            latest = point
            self._bound = max(self._bound, point.certificate.bound)
            distance = self._merit(point, point) - self._bound
            if self._bound >= request.cutoff or request.is_met(self._program, point, distance, self._bound):
                return Answer(self._bound, point)
            has_grown = self._grow(point.certificate.entry) or len(self._cuts or ()) > cut_rows
            is_closer = abs(distance) < _SHRINK * least_distance or rise > _RISE * abs(distance)
            stalls = 0 if has_grown or is_closer else stalls + 1
            least_distance = min(least_distance, abs(distance))
            self._move_to(*self._damp(point, curves), least_weight=self._least_weight(point))
            if stalls >= _STALLS:
                if self._wants_cuts or distance < 1e-7 * (abs(point.value) + LEAST_SIZE):  # as tight as HiGHS gets
                    break
                self._wants_cuts = True
                stalls = 0
        return Answer(self._bound, self._point)

    def _core(self, point: Point) -> Mask:
        """The assets in use at a point or forced in, and a few more."""
        core = (~self._request.allowed[0] | (point.shares[0] < 1 - SMALL_SHARE)) & self._usable
        core[entering(point.certificate.entry, core | ~self._usable, _SPARE, np.inf)] = True
        return core

    def _grow(self, entry: Floats) -> bool:
        joining = entering(entry, self._working, max(_BATCH, int(self._working.sum()) // 2))
        self._working[joining] = True
        return len(joining) > 0

    def _follow_ray(self, model: Subproblem, ray: Floats) -> bool:
        """The working set cannot meet the rows. True if other assets may; else this tries to prove that none can."""
        prices, blend = model.multipliers(ray, objective_weight=0.0)
        proof = refute(self._program, self._request.allowed, prices, self._tangent(self._curves, blend, model, ray))
        self._bound = max(self._bound, proof.bound)
        return proof.bound < np.inf and self._grow(proof.entry)

    def _evaluate(self, model: Subproblem, solved: Solved) -> tuple[Point, Curves]:
        """The QP's point, and the bound that its multipliers and the curves' tangents at that point certify."""
        program = self._program
        request = self._request
        shares, amounts, extras = model.primal(solved)
        prices, blend = model.multipliers(solved.prices)
        curves = Curves(program, amounts.sum(axis=0))
        tangent = self._tangent(curves, blend, model, solved.prices)
        proof = certify(program, request.allowed, prices, tangent, request.tilt)
        strain = float(blend @ ~program.is_own)
        if self._cuts:
            strain += self._cuts.strain(model.cut_prices(solved.prices))
        point = Point(curves.x, shares, amounts, extras, 0.0, prices, blend, proof, strain=strain)
        return self._scored(point, curves), curves

    def _tangent(self, curves: Curves, blend: Floats, model: Subproblem, prices: Floats) -> Tangent:
        tangent = curves.tangent(blend)
        return tangent.plus(self._cuts.tangent(model.cut_prices(prices))) if self._cuts else tangent

    def _scored(self, point: Point, curves: Curves) -> Point:
        risk, excess = curves.risk(point.shares, point.amounts)
        if self._cuts is not None:
            own, more = self._cuts.look_at(point.x)
            risk = max(risk, own)
            excess += more
        if risk > -np.inf:
            point.extras[RISK] = risk
        tilt = 0.0 if self._request.tilt is None else np.vdot(self._request.tilt, point.shares)
        return point._replace(value=float(self._program.cost @ point.extras + tilt), excess=excess)

    def _merit(self, point: Point, priced: Point) -> float:
        """The objective, with penalties on passing the caps. Each weight exceeds its multiplier, even at zero."""
        excess = max(point.extras[RISK] - self._program.high[RISK], 0.0)
        own = max(float(priced.blend @ self._program.is_own), priced.certificate.tangent.weight)
        return point.value + (2 * own + 1e-2) * excess + (2 * priced.strain + 1e-2) * point.excess

    def _damp(self, point: Point, curves: Curves) -> tuple[Point, Curves]:
        """Step back towards the last point while this one is worse: Newton's steps alone can cycle."""
        last = self._point
        trial = point
        if last is not None:
            ceiling = self._merit(last, point) + 1e-9 * abs(last.value)  # a tie within rounding passes
            for _ in range(_HALVINGS):
                if self._merit(trial, point) <= ceiling:
                    break
                shares = (last.shares + trial.shares) / 2
                amounts = (last.amounts + trial.amounts) / 2
                extras = (last.extras + trial.extras) / 2
                curves = Curves(self._program, amounts.sum(axis=0))
                trial = self._scored(point._replace(x=curves.x, shares=shares, amounts=amounts, extras=extras), curves)
        self._point = trial
        return trial, curves

    def _least_weight(self, point: Point) -> float:
        """A step that overshot the cap by more than 1% must not be followed by a much bolder one."""
        is_over = point.extras[RISK] - self._program.high[RISK] > 0.01 * abs(self._program.high[RISK])
        return self._centre.blend.sum() / 2 if is_over or point.excess > 0.01 else 0.0

    def _move_to(self, point: Point, curves: Curves, least_weight: float = 0.0) -> None:
        pieces = self._program.pieces
        proof = point.certificate
        total = point.blend.sum()
        blend = point.blend + max((least_weight or _SLACK_CAP_WEIGHT * (total == 0)) - total, 0) / len(point.blend)
        # An unused piece is centred where its cost for a unit of weight is least: it will enter there.
        cheapest = np.sqrt(np.maximum(proof.levels, 0) / (blend @ curves.diagonals + 1e-100)) * pieces.direction
        ratios = np.where(point.shares > SMALL_SHARE, proof.best, cheapest)
        ratios = np.where(point.shares > 1 - SMALL_SHARE, point.x, ratios)
        ratios = np.minimum(np.maximum(ratios, pieces.low), pieces.high)
        self._centre = Centre(point.x, blend, ratios, np.maximum(point.shares, _LEAST_SHARE))
        self._curves = curves

"""Solves one node: bound it, offer its solution, fix what cannot help, and branch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.engines.highs import sets
from distbb.engines.highs.branching import Fractional, find_fractional, part, snap, split_lots
from distbb.engines.highs.model.goals.plain import Goal, Interval, NodeProgram
from distbb.engines.highs.pseudocosts import DownBranch, PseudoCosts
from distbb.engines.highs.relaxation.contract import EXACT, ROUGH, SMALL_SHARE, Point, RelaxationSolver, Request
from distbb.problem import Floats, Ints, Mask
from distbb.problem.count import scarce_count
from distbb.problem.primitives import Pieces
from distbb.problem.tolerances import DUST, MARGIN
from distbb.search import Incumbent

# Seconds before a node is paused: limits and Ctrl-C wait for it.
_FIRST_PATIENCE = 0.5
_MOST_PATIENCE = 1.2
_SOLVED = 1e-7  # a bound this near its value is as tight as HiGHS can make it
_SPLIT_SHARE = 0.3  # an interval that causes this share of a node's gap is split before any asset
_IN_SETS = 0.6  # power of an asset's own gain: small assets gain more together, as each is the others' substitute
_UNFELT = 1e-9  # of the objective: what sharing an asset gains where the relaxation cannot feel the count
_NO_ERROR = 1e-13  # an interval that costs the bound less than this is not split


class Region(NamedTuple):
    """A node, decoded."""

    bound: float
    depth: int
    allowed: Mask
    promises: Ints  # see `sets`
    interval: Interval | None
    start: Point | None
    origin: DownBranch | None = None
    pieces: Pieces | None = None  # where lots have narrowed the program's


class Outcome(NamedTuple):
    """Every portfolio in the region lies in a child or has a loss of at least `closed_bound`."""

    children: list[Region]  # the most promising first
    closed_bound: float
    point: Point | None


class _Unsettled(NamedTuple):
    """A solved relaxation whose bound does not close its node."""

    region: Region  # with its new bound
    point: Point
    proved: float  # the bound on the program's objective
    fractional: Fractional
    lots: list[Pieces]  # the two sides of a weight that lies between lots, if one does

    @property
    def can_branch(self) -> bool:
        return bool(len(self.fractional.assets) or self.lots)

    @property
    def is_tight(self) -> bool:
        return self.point.value - self.proved < _SOLVED * (abs(self.point.value) + 1e-3)


class Expander:
    """Turns a node into its children, and learns from each how to branch."""

    def __init__(self, goal: Goal, relaxation: RelaxationSolver, is_fixing: bool) -> None:
        self._goal = goal
        self._pieces = goal.program.pieces
        self._relaxation = relaxation
        self._is_fixing = is_fixing
        self._patience = _FIRST_PATIENCE
        self.from_origin = sets.FromOrigin(scarce_count(goal.problem), self._pieces)
        self._pseudocosts = PseudoCosts(self.from_origin.count.origin)

    def expand(self, region: Region, incumbent: Incumbent) -> Outcome:
        """Try the limits as they were stated, then loosened. If neither decides the node, split it anyway."""
        allowed, promises = self.from_origin.settle(region.allowed, region.promises)
        region = region._replace(allowed=allowed, promises=promises)
        node = self._goal.node_program(region.interval, incumbent.cutoff)
        if region.pieces is not None:
            node = node._replace(program=replace(node.program, pieces=region.pieces))
        outcome = self._expand_on(node, region, incumbent)
        if outcome is None:  # it may lie between the stated limits and their tolerance
            loosened = node._replace(program=node.program.loosened())
            outcome = self._expand_on(loosened, region, incumbent, stated=node.program.pieces)
        if outcome is None:
            outcome = self._split_blindly(region)
        return outcome

    def _expand_on(
        self, node: NodeProgram, region: Region, incumbent: Incumbent, stated: Pieces | None = None
    ) -> Outcome | None:
        """None if the relaxation was neither solved nor refuted. A loosened program comes with the `stated` pieces."""
        relaxed = self._relax(node, region, incumbent.cutoff, stated or node.program.pieces)
        if not isinstance(relaxed, _Unsettled):
            return relaxed
        region = relaxed.region
        point = relaxed.point
        if not relaxed.fractional.gaps.any():
            _offer(incumbent, region, point.x, node.program.pieces, stated)
        if region.bound >= incumbent.cutoff:
            return Outcome([], region.bound, point)
        halves = self._split_interval(region, node, point, relaxed.can_branch)
        if halves:
            return Outcome(halves, np.inf, point)
        if len(relaxed.fractional.assets):
            return self._branch(region, node, point, relaxed.fractional)
        if relaxed.lots:
            return Outcome(_branch_on_lots(region, relaxed.lots), np.inf, point)
        if children := _part_near_pieces(region, node.program.pieces, point.x):
            return Outcome(children, np.inf, point)
        if relaxed.is_tight and incumbent.best is not None:
            return Outcome([], region.bound, point)
        return None if stated is None else self._split_blindly(region)

    def _relax(self, node: NodeProgram, region: Region, cutoff: float, stated: Pieces) -> _Unsettled | Outcome | None:
        """Solve roughly, and again exactly if that leaves nothing to branch on.

        Gives the outcome at once if the node is closed or out of time, and None if the solver failed.
        """
        program = node.program
        deadline = work.now() + self._patience
        proved = -np.inf
        for precision in (ROUGH, EXACT):
            request = Request(region.allowed, deadline, node.cutoff, precision, region.start)
            bound, point, is_late = self._relaxation.solve(program, request)
            proved = max(proved, bound)
            if region.origin is not None and not is_late:
                reached = point.value if point else bound
                self._pseudocosts.learn(region.origin, min(reached, node.cutoff))
            least_loss = np.inf if bound == np.inf else max(region.bound, node.to_loss(bound))
            region = region._replace(bound=least_loss, start=point or region.start, origin=None)
            if region.bound >= cutoff:
                return Outcome([], region.bound, point)
            if is_late:
                return self._pause(region, has_moved=point is not None)
            if point is None:
                return None
            fractional = find_fractional(program, region.allowed, point)
            lots = split_lots(stated, region.allowed, point.x, program.variances + 1e-12)
            relaxed = _Unsettled(region, point, proved, fractional, lots)
            exactly = request._replace(precision=EXACT)  # a rough point may have the right value and pass a cap
            is_exact = point.basis is not None and exactly.is_met(program, point, point.value - proved, proved)
            if relaxed.can_branch or is_exact:
                break
        return relaxed

    def _pause(self, region: Region, has_moved: bool) -> Outcome:
        """A node that gets nowhere in the longest time is split, which makes it smaller."""
        if not has_moved and self._patience >= _MOST_PATIENCE:
            return self._split_blindly(region)
        self._patience = min(2 * self._patience, _MOST_PATIENCE)
        return Outcome([region], np.inf, region.start)

    def _branch(self, region: Region, node: NodeProgram, point: Point, fractional: Fractional) -> Outcome:
        """Pieces that cannot help are dropped from every child."""
        bounds = point.certificate.bound + point.certificate.reduced_costs
        closed_bound = np.inf
        count = self.from_origin.count
        is_crowded = int(np.count_nonzero(self.from_origin.turned(point.shares)[0] < 1 - SMALL_SHARE)) > count.most
        gains = self._pseudocosts.estimate(point, fractional.assets)
        scores = gains if is_crowded else fractional.errors + 1e-6 * gains
        asset = int(fractional.assets[scores.argmax()])
        hopeless = region.allowed & (bounds > node.cutoff + 1e-12 * abs(node.cutoff)) & (point.shares < SMALL_SHARE)
        hopeless[:, asset] = False
        if self._is_fixing and hopeless.any():
            closed_bound = max(region.bound, node.to_loss(float(bounds[hopeless].min())))
            region = region._replace(allowed=region.allowed & ~hopeless)
        region = region._replace(depth=region.depth + 1)
        unit = float(np.abs(node.program.cost) @ np.abs(point.extras)) + 1e-12
        has_diagonal = any(curve.diagonal.any() for curve in node.program.curves)
        if is_crowded and (fractional.errors.max() < _UNFELT or (count.is_of_trades and not has_diagonal)):
            children = self._by_sets(region, point, unit)
            if children:
                return Outcome(children, closed_bound, point)
        children = []
        at = count.origin[asset] if is_crowded and count.is_of_trades else point.x[asset]
        for child in part(node.program.pieces, region.allowed, asset, at, is_crowded and not count.is_of_trades):
            bound = max(region.bound, node.to_loss(float(bounds[child[:, asset], asset].min())))
            is_dropped = not self.from_origin.turned(child)[1:, asset].any()
            origin = self._pseudocosts.down_branch(asset, point, unit) if is_dropped else None
            children.append(region._replace(bound=bound, allowed=child, origin=origin))
        if not is_crowded:
            children.sort(key=lambda child: -point.shares[:, asset] @ child.allowed[:, asset])
        return Outcome(children, closed_bound, point)

    def _by_sets(self, region: Region, point: Point, unit: float) -> list[Region]:
        """Each child drops one set, and promises those before it. The last promises them all."""
        view = self.from_origin
        most = view.count.most
        allowed, promises = sets.settle(view.turned(region.allowed), region.promises, most)  # fixing may keep a promise
        is_in_use = view.turned(point.shares)[0] < 1 - SMALL_SHARE
        assets = np.flatnonzero(allowed[0] & allowed[1:].any(axis=0) & is_in_use)
        picks = most - np.count_nonzero(~allowed[0]) - promises.max()
        if picks < 0 or promises.max() + picks > sets.MOST_PROMISES:
            return []
        children = []
        gains = self._pseudocosts.estimate(point, assets) ** _IN_SETS
        for chosen in sets.choose_sets(assets, gains, promises, int(picks)):
            without = allowed.copy()
            without[1:, chosen] = False
            origin = self._pseudocosts.down_branch(int(chosen[0]), point, unit) if len(chosen) == 1 else None
            children.append(region._replace(allowed=view.turned_back(without), promises=promises, origin=origin))
            promises = sets.promise(promises, chosen)
        # Settled now, so that it is smaller than its parent even to an engine that ignores promises.
        allowed, promises = sets.settle(allowed, promises, most)
        return children and [region._replace(allowed=view.turned_back(allowed), promises=promises), *children[::-1]]

    def _split_interval(self, region: Region, node: NodeProgram, point: Point, can_branch: bool) -> list[Region]:
        """Split the goal's interval if that is what holds the bound down."""
        if region.interval is None:
            return []
        low, high = region.interval
        at = self._goal.position(point.extras)
        if self._goal.error(region.interval, node, (low + high) / 2) < _NO_ERROR:
            return []
        room = min(node.cutoff - point.value, abs(point.value))
        if can_branch and self._goal.error(region.interval, node, at) < _SPLIT_SHARE * room:
            return []
        at = min(max(at, low + (high - low) / 4), high - (high - low) / 4)
        return [region._replace(depth=region.depth + 1, interval=half) for half in ((at, high), (low, at))]

    def _split_blindly(self, region: Region) -> Outcome:
        """A node that could not be solved is branched while it can be, and then keeps its bound."""
        undecided = region.allowed.sum(axis=0) > 1
        if not undecided.any():
            return Outcome([], region.bound, None)
        x = np.zeros(len(undecided)) if region.start is None else region.start.x
        asset = int(np.where(undecided, np.abs(x), -1).argmax())
        parts = part(self._pieces, region.allowed, asset, x[asset], by_side=True)
        return Outcome([region._replace(allowed=child, depth=region.depth + 1) for child in parts], np.inf, None)


def _offer(incumbent: Incumbent, region: Region, x: Floats, pieces: Pieces, stated: Pieces | None) -> None:
    """Offer relaxed weights that all lie in their pieces."""
    if stated is not None:  # round figures are to be had if the check accepts them
        incumbent.offer(snap(stated, x, region.allowed, MARGIN), "tree")
    if region.bound < incumbent.cutoff:
        incumbent.offer(snap(pieces, x, region.allowed), "tree")


def _part_near_pieces(region: Region, pieces: Pieces, x: Floats) -> list[Region]:
    """A weight that is a hair outside its piece is no reason to branch, until that hair is all that the bound lacks."""
    moves = np.abs(snap(pieces, x, region.allowed) - x) * (region.allowed.sum(axis=0) > 1)
    asset = int(moves.argmax())
    children = part(pieces, region.allowed, asset, x[asset], by_side=False) if moves[asset] > DUST else []
    return [region._replace(allowed=child, depth=region.depth + 1) for child in children] if len(children) > 1 else []


def _branch_on_lots(region: Region, halves: list[Pieces]) -> list[Region]:
    deeper = region._replace(depth=region.depth + 1)
    return [deeper._replace(allowed=region.allowed & (half.side != 0), pieces=half) for half in halves]

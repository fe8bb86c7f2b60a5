"""Solves one node: bound it, offer its solution, fix what cannot help, and branch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.engines.highs import sets
from distbb.engines.highs.branching import Faults, find_faults, part, snap, split_lots
from distbb.engines.highs.model.goals.plain import Aim, Goal, Interval
from distbb.engines.highs.pseudocosts import Departure, PseudoCosts, departure
from distbb.engines.highs.relaxation.contract import EXACT, ROUGH, SMALL_SHARE, Point, Relaxation, Request
from distbb.problem import Ints, Mask
from distbb.problem.primitives import Pieces
from distbb.problem.tolerances import MARGIN
from distbb.search import Incumbent

_FIRST_PATIENCE = 0.5
_MOST_PATIENCE = 1.2  # seconds before a node is paused: limits and Ctrl-C wait for it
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
    origin: Departure | None = None
    pieces: Pieces | None = None  # where lots have narrowed the program's


class Expanded(NamedTuple):
    """Every portfolio in the region lies in a child or has a loss of at least `closed_bound`."""

    children: list[Region]  # the most promising first
    closed_bound: float
    point: Point | None


class Expander:
    def __init__(self, goal: Goal, relaxation: Relaxation, is_fixing: bool) -> None:
        self._goal = goal
        self._pieces = goal.program.pieces
        self._relaxation = relaxation
        self._is_fixing = is_fixing
        self._patience = _FIRST_PATIENCE
        self._pseudocosts = PseudoCosts(goal.problem.size)

    def expand(self, region: Region, incumbent: Incumbent) -> Expanded:
        allowed, promises = sets.settle(region.allowed, region.promises, self._goal.problem.count_range[1])
        region = region._replace(allowed=allowed, promises=promises)
        aim = self._goal.aim(region.interval, incumbent.cutoff)
        if region.pieces is not None:
            aim = aim._replace(program=replace(aim.program, pieces=region.pieces))
        expanded = self._expand_on(aim, region, incumbent)
        if expanded is None:  # it may lie between the stated limits and their tolerance
            expanded = self._expand_on(
                aim._replace(program=aim.program.loosened()), region, incumbent, aim.program.pieces
            )
        return expanded or self._split_blindly(region)

    def _expand_on(
        self, aim: Aim, region: Region, incumbent: Incumbent, stated: Pieces | None = None
    ) -> Expanded | None:
        """None if the relaxation was neither solved nor refuted. `stated` are the pieces, if the aim's are loosened."""
        pieces = aim.program.pieces
        deadline = work.now() + self._patience
        proved = -np.inf
        for precision in (ROUGH, EXACT):
            request = Request(region.allowed, deadline, aim.cutoff, precision, region.start)
            bound, point, is_late = self._relaxation.solve(aim.program, request)
            proved = max(proved, bound)
            if region.origin is not None and not is_late:
                self._pseudocosts.learn(region.origin, min(point.value if point else bound, aim.cutoff))
            bound = np.inf if bound == np.inf else max(region.bound, aim.to_loss(bound))
            region = region._replace(bound=bound, start=point or region.start, origin=None)
            if bound >= incumbent.cutoff:
                return Expanded([], bound, point)
            if is_late:
                return self._pause(region, has_moved=point is not None)
            if point is None:
                return None
            faults = find_faults(aim.program, region.allowed, point)
            exactly = request._replace(precision=EXACT)  # a rough point may have the right value and pass a cap
            is_exact = point.corner is not None and exactly.is_met(aim.program, point, point.value - proved, proved)
            lots = split_lots(stated or pieces, region.allowed, point.x, aim.program.variances + 1e-12)
            if len(faults.assets) or lots or is_exact:
                break
        assert point is not None
        if not faults.gaps.any():
            if stated is not None:  # round figures are to be had if the check accepts them
                incumbent.offer(snap(stated, point.x, region.allowed, MARGIN), "tree")
            if region.bound < incumbent.cutoff:
                incumbent.offer(snap(pieces, point.x, region.allowed), "tree")
        if region.bound >= incumbent.cutoff:
            return Expanded([], region.bound, point)
        if halves := self._split_interval(region, aim, point, bool(len(faults.assets) or lots)):
            return Expanded(halves, np.inf, point)
        if len(faults.assets):
            return self._branch(region, aim, point, faults)
        if lots:
            deeper = region._replace(depth=region.depth + 1)
            halves = [deeper._replace(allowed=region.allowed & (half.side != 0), pieces=half) for half in lots]
            return Expanded(halves, np.inf, point)
        if point.value - proved < _SOLVED * (abs(point.value) + 1e-3) and incumbent.best is not None:
            return Expanded([], region.bound, point)
        return None if stated is None else self._split_blindly(region)

    def _pause(self, region: Region, has_moved: bool) -> Expanded:
        """A node that gets nowhere in the longest time is split, which makes it smaller."""
        if not has_moved and self._patience >= _MOST_PATIENCE:
            return self._split_blindly(region)
        self._patience = min(2 * self._patience, _MOST_PATIENCE)
        return Expanded([region], np.inf, region.start)

    def _branch(self, region: Region, aim: Aim, point: Point, faults: Faults) -> Expanded:
        """Pieces that cannot help are dropped from every child."""
        bounds = point.certificate.bound + point.certificate.regrets
        closed_bound = np.inf
        is_crowded = int(np.count_nonzero(point.shares[0] < 1 - SMALL_SHARE)) > self._goal.problem.count_range[1]
        gains = self._pseudocosts.estimate(point, faults.assets)
        asset = int(faults.assets[(gains if is_crowded else faults.errors + 1e-6 * gains).argmax()])
        hopeless = region.allowed & (bounds > aim.cutoff + 1e-12 * abs(aim.cutoff)) & (point.shares < SMALL_SHARE)
        hopeless[:, asset] = False
        if self._is_fixing and hopeless.any():
            closed_bound = max(region.bound, aim.to_loss(float(bounds[hopeless].min())))
            region = region._replace(allowed=region.allowed & ~hopeless)
        region = region._replace(depth=region.depth + 1)
        unit = float(np.abs(aim.program.cost) @ np.abs(point.extras)) + 1e-12
        if is_crowded and faults.errors.max() < _UNFELT and (children := self._by_sets(region, point, unit)):
            return Expanded(children, closed_bound, point)
        children = []
        for child in part(aim.program.pieces, region.allowed, asset, point.x[asset], by_side=is_crowded):
            bound = max(region.bound, aim.to_loss(float(bounds[child[:, asset], asset].min())))
            origin = None if child[1:, asset].any() else departure(asset, point, unit)
            children.append(region._replace(bound=bound, allowed=child, origin=origin))
        if not is_crowded:
            children.sort(key=lambda child: -point.shares[:, asset] @ child.allowed[:, asset])
        return Expanded(children, closed_bound, point)

    def _by_sets(self, region: Region, point: Point, unit: float) -> list[Region]:
        """Each child drops one set, and promises those before it. The last promises them all."""
        most = self._goal.problem.count_range[1]
        allowed, promises = sets.settle(region.allowed, region.promises, most)  # fixing may have kept a promise
        assets = np.flatnonzero(allowed[0] & allowed[1:].any(axis=0) & (point.shares[0] < 1 - SMALL_SHARE))
        picks = most - np.count_nonzero(~allowed[0]) - promises.max()
        if picks < 0 or promises.max() + picks > sets.MOST_PROMISES:
            return []
        children = []
        for chosen in sets.choose_sets(
            assets, self._pseudocosts.estimate(point, assets) ** _IN_SETS, promises, int(picks)
        ):
            without = allowed.copy()
            without[1:, chosen] = False
            origin = departure(int(chosen[0]), point, unit) if len(chosen) == 1 else None
            children.append(region._replace(allowed=without, promises=promises, origin=origin))
            promises = sets.promise(promises, chosen)
        # Settled now, so that it is smaller than its parent even to an engine that ignores promises.
        allowed, promises = sets.settle(allowed, promises, most)
        return children and [region._replace(allowed=allowed, promises=promises), *children[::-1]]

    def _split_interval(self, region: Region, aim: Aim, point: Point, can_branch: bool) -> list[Region]:
        """Split the goal's interval if that is what holds the bound down."""
        if region.interval is None:
            return []
        (low, high) = region.interval
        at = self._goal.position(point.extras)
        if self._goal.error(region.interval, aim, (low + high) / 2) < _NO_ERROR:
            return []
        room = min(aim.cutoff - point.value, abs(point.value))
        if can_branch and self._goal.error(region.interval, aim, at) < _SPLIT_SHARE * room:
            return []
        at = min(max(at, low + (high - low) / 4), high - (high - low) / 4)
        return [region._replace(depth=region.depth + 1, interval=half) for half in ((at, high), (low, at))]

    def _split_blindly(self, region: Region) -> Expanded:
        """A node that could not be solved is branched while it can be, and then keeps its bound."""
        undecided = region.allowed.sum(axis=0) > 1
        if not undecided.any():
            return Expanded([], region.bound, None)
        x = np.zeros(len(undecided)) if region.start is None else region.start.x
        asset = int(np.where(undecided, np.abs(x), -1).argmax())
        parts = part(self._pieces, region.allowed, asset, x[asset], by_side=True)
        return Expanded([region._replace(allowed=child, depth=region.depth + 1) for child in parts], np.inf, None)

"""The general engine: depth-first dives, with every relaxation solved by HiGHS."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbb.problem.arrays import Floats
from distbb.problem.options import SearchOptions
from distbb.problem.problem import Problem
from distbb.relax.branching import Faults, find_faults, part, perspective_gains, snap
from distbb.relax.formulation import formulate, relaxation_for
from distbb.relax.goals.plain import Aim, Interval
from distbb.relax.pieces import Mask
from distbb.relax.program import Curve
from distbb.relax.relaxation import EXACT, ROUGH, Answer, Point, Request
from distbb.relax.tuning import Tuner
from distbb.tree.engine import Dive
from distbb.tree.incumbent import Incumbent
from distbb.tree.node import Node, decode

_FIRST_PATIENCE = 1.0  # seconds for one node
_REMEMBERED_BYTES = 2**26  # of parents' solutions, which their children start from
_NARROWEST = 1e-10  # a goal's interval is not split below this share of its range


class Region(NamedTuple):
    """A node, decoded."""

    bound: float
    depth: int
    allowed: Mask
    interval: Interval | None
    start: Point | None


class HighsEngine:
    name = "highs"

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self.tuning = b""
        self._problem = problem
        self._goal = formulate(problem)
        self._pieces = self._goal.program.pieces
        self._relaxation = relaxation_for(self._goal.program)
        self._tuner = Tuner(problem, self._goal.program.curves)
        self._is_fixing = "fixing" not in options.without
        if "perspective" in options.without:
            self._use(self._tuner.without_diagonals() or self._goal.program.curves)
        self._patience = _FIRST_PATIENCE
        self._starts: dict[bytes, Point] = {}
        self._root: Point | None = None
        self._best_curves = -np.inf, self._goal.program.curves
        self._closed_bound = np.inf

    def adopt(self, tuning: bytes) -> None:
        if curves := self._tuner.decode(tuning):
            self._use(curves)
            self._tuner.rounds_left, self.tuning = 0, tuning

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        deadline = time.perf_counter() + seconds
        self._closed_bound = np.inf
        stack, solved, first = [self._decode(node)], 0, None
        while stack and (not solved or (solved < max_nodes and time.perf_counter() < deadline)):
            region = stack.pop()
            if solved and region.bound >= incumbent.cutoff:
                self._close(region.bound)
                continue
            children, point = self._expand(region, incumbent)
            if not solved and point is not None:
                first = point.x
                if not node.code and children and self._tune(region, point, incumbent):
                    bound = min(child.bound for child in children)
                    return Dive([node._replace(bound=min(bound, self._closed_bound))], np.inf, 1, first)
            stack += reversed(children)
            solved += 1
        return Dive([self._encode(region) for region in stack], self._closed_bound, solved, first)

    def _use(self, curves: tuple[Curve, ...]) -> None:
        self._goal.program = replace(self._goal.program, curves=curves)

    def _tune(self, root: Region, point: Point, incumbent: Incumbent) -> bool:
        """Try other diagonals, and in the end keep those of the best bound. True if the root must be solved again."""
        self._root = point
        if not self._tuner.rounds_left:
            return False
        program = self._goal.aim_near(point.x)
        best = self._relaxation.solve(program, self._tuning_request(root, point)).bound, program.curves
        while self._tuner.rounds_left:
            curves = self._tuner.propose(perspective_gains(point))
            answer = self._relaxation.solve(replace(program, curves=curves), self._tuning_request(root, point))
            point = answer.point or point
            if answer.bound > best[0]:
                best = answer.bound, curves
                self._root = point
        self._use(best[1])
        self.tuning = self._tuner.encode(best[1])
        return True

    def _tuning_request(self, root: Region, start: Point) -> Request:
        return Request(root.allowed, time.perf_counter() + self._patience, precision=2e-3, start=start)

    def _decode(self, node: Node) -> Region:
        decisions = decode(self._problem, node)
        own = [(low, high) for variable, low, high in decisions.intervals if variable == self._problem.size]
        start = self._starts.pop(node.code, self._root)
        return Region(
            node.bound, node.depth, self._pieces.allowed(decisions), own[0] if own else self._goal.interval, start
        )

    def _encode(self, region: Region) -> Node:
        decisions = self._pieces.decisions(region.allowed)
        if region.interval is not None:
            decisions = decisions._replace(intervals=(*decisions.intervals, (self._problem.size, *region.interval)))
        code = decisions.encode()
        if region.start is not None and self._goal.program.curves:
            self._starts[code] = region.start
            if len(self._starts) * (2000 + 56 * region.allowed.size) > _REMEMBERED_BYTES:
                del self._starts[next(iter(self._starts))]
        return Node(region.bound, region.depth, code)

    def _close(self, bound: float) -> None:
        self._closed_bound = min(self._closed_bound, bound)

    def _expand(self, region: Region, incumbent: Incumbent) -> tuple[list[Region], Point | None]:
        """Solve a node. Returns its children, the most promising first."""
        region = region._replace(allowed=self._propagate(region.allowed))
        aim = self._goal.aim(region.interval, incumbent.cutoff)
        deadline = time.perf_counter() + self._patience
        for precision in (ROUGH, EXACT):
            answer = self._relaxation.solve(
                aim.program, Request(region.allowed, deadline, aim.cutoff, precision, region.start)
            )
            point = answer.point
            bound = np.inf if answer.bound == np.inf else max(region.bound, aim.to_loss(answer.bound))
            region = region._replace(bound=bound, start=point or region.start)
            if bound >= incumbent.cutoff:
                break
            if answer.is_late:
                self._patience *= self._relaxation.patience_growth
                return [region], None
            if point is None:
                return self._split_blindly(region), None
            faults = find_faults(aim.program, region.allowed, point)
            if len(faults.assets) or not aim.program.curves:
                break
        if point is not None and bound < incumbent.cutoff and not faults.gaps.any():
            incumbent.offer(snap(self._pieces, point.x, region.allowed), "tree")
        if point is None or bound >= incumbent.cutoff:
            self._close(bound)
            return [], point
        return self._branch(region, aim, answer, faults), point

    def _propagate(self, allowed: Mask) -> Mask:
        """Once the count is used up, the rest are out."""
        spare = self._problem.max_assets - np.count_nonzero(~allowed[0])
        if spare <= 0:
            allowed = allowed.copy()
            allowed[1:] &= ~allowed[0] & (spare == 0)
        return allowed

    def _branch(self, region: Region, aim: Aim, answer: Answer, faults: Faults) -> list[Region]:
        point = answer.point
        assert point is not None
        region = region._replace(depth=region.depth + 1)
        proof = point.certificate
        bounds = proof.bound + proof.regrets
        if self._is_fixing and aim.cutoff < np.inf:
            hopeless = region.allowed & (bounds >= aim.cutoff + 1e-12 * abs(aim.cutoff)) & (point.shares < 1e-9)
            if hopeless.any():
                self._close(max(region.bound, aim.to_loss(float(bounds[hopeless].min()))))
                region = region._replace(allowed=region.allowed & ~hopeless)
        if halves := self._split_interval(region, aim, point, faults):
            return halves
        if not len(faults.assets):
            if point.value - answer.bound < 1e-7 * (abs(point.value) + 1e-3):
                self._close(region.bound)
                return []
            return self._split_blindly(region)
        asset, by_side = self._choose(point, faults)
        children = []
        for allowed in part(self._pieces, region.allowed, asset, point.x[asset], by_side):
            bound = aim.to_loss(float(bounds[allowed[:, asset], asset].min()))
            children.append(region._replace(allowed=allowed, bound=max(region.bound, bound)))
        return children

    def _choose(self, point: Point, faults: Faults) -> tuple[int, bool]:
        sizes: Floats = np.abs(point.amounts[:, faults.assets]).sum(axis=0)
        is_crowded = np.count_nonzero(point.shares[0] < 1 - 1e-9) > self._problem.max_assets
        scores = sizes if is_crowded or not faults.errors.any() else faults.errors
        return int(faults.assets[scores.argmax()]), is_crowded

    def _split_interval(self, region: Region, aim: Aim, point: Point, faults: Faults) -> list[Region]:
        """Split the goal's interval if that is what holds the bound down."""
        if region.interval is None or self._goal.interval is None:
            return []
        (low, high), (least, most) = region.interval, self._goal.interval
        error, at = self._goal.error(region.interval, aim, point.extras)
        if high - low <= _NARROWEST * (most - least):
            return []
        if len(faults.assets) and error < 0.5 * min(aim.cutoff - point.value, abs(point.value)):
            return []
        at = min(max(at, low + (high - low) / 4), high - (high - low) / 4)
        return [region._replace(interval=(at, high)), region._replace(interval=(low, at))]

    def _split_blindly(self, region: Region) -> list[Region]:
        """A node that could not be solved is branched while it can be, and then keeps its bound."""
        undecided = region.allowed.sum(axis=0) > 1
        if not undecided.any():
            self._close(region.bound)
            return []
        x = np.zeros(len(undecided)) if region.start is None else region.start.x
        asset = int(np.where(undecided, np.abs(x), -1).argmax())
        parts = part(self._pieces, region.allowed, asset, x[asset], by_side=True)
        return [region._replace(allowed=allowed, depth=region.depth + 1) for allowed in parts]

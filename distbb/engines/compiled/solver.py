"""The Python side of the kernel: relax or search a node given as leg decisions."""

import time
from typing import NamedTuple

import numpy as np

from distbb.engines.compiled.core.decisions import DROPPED
from distbb.engines.compiled.core.dive import DiveTask, run
from distbb.engines.compiled.core.homotopy import OUT_OF_TIME
from distbb.engines.compiled.model import Model
from distbb.engines.compiled.split import Split
from distbb.engines.compiled.workspace import Workspace
from distbb.problem import Bytes, Floats, Ints
from distbb.search import Incumbent

_LONGEST_CALL = 0.6  # seconds; a longer solve is handed back and goes on warm
_ALWAYS_KEEP = 128  # legs; a workspace this small is not worth shrinking
_SHRINK_AT = 0.6
_MANY_LEGS = 500


class Relaxed(NamedTuple):
    """Arrays are by leg, and the bound is in loss units."""

    bound: float
    sizes: Floats
    shares: Floats
    price: float
    row_prices: Floats  # in the model's units
    is_finished: bool


class Leftover(NamedTuple):
    sides: Bytes
    depth: int
    bound: float
    price: float
    has_failed: bool


class Searched(NamedTuple):
    leftovers: list[Leftover]
    closed_bound: float
    nodes: int
    weights: Floats  # of the first node's relaxation
    is_trusted: bool  # False if it pruned with a portfolio that the recheck did not confirm


class Solver:
    def __init__(self, model: Model, without: frozenset[str]) -> None:
        self.model = model
        self.known_split = Split(model.known_diagonal * ("perspective" not in without))
        self.split = self.known_split
        self.may_tune = not without & {"perspective", "tuning"}
        self.without = without
        self._space: Workspace | None = None
        self._pace = 1e9  # of the kernel's clock, per second

    def relax(
        self, decisions: Bytes, price: float = 0.0, penalties: Floats | None = None, precision: float = 1e-5
    ) -> Relaxed:
        """Solve one relaxation, in which holding leg j costs penalties[j] more."""
        space = self._enter(decisions, price)
        space.scalars["loss"] = space.scalars["cutoff"] = np.inf
        penalty = space.qp.pieces.penalty
        if penalties is not None:
            penalty[: len(space.leg_of)] = penalties[space.leg_of] / self.model.unit
        outcome, bound = self._run(space, decisions, DiveTask(space.is_cold, precision))
        penalty[:] = 0.0
        sizes, shares = np.zeros((2, len(decisions)))
        sizes[space.legs] = space.tree.first
        shares[space.legs] = space.qp.rules.share
        price = float(space.qp.point.count_price[0])
        row_prices = space.qp.point.x[space.scalars["columns"] :][: space.scalars["rows"]].copy()
        unit = self.model.unit
        return Relaxed(bound * unit, sizes, shares, price * unit, row_prices, outcome != OUT_OF_TIME)

    def search(
        self,
        decisions: Bytes,
        incumbent: Incumbent,
        source: str,
        seconds: float,
        max_nodes: int,
        bound: float = -np.inf,
        price: float = 0.0,
    ) -> Searched:
        space = self._enter(decisions, price)
        unit = self.model.unit
        scalars = space.scalars
        tree = space.tree
        scalars["loss"], scalars["cutoff"] = loss, _ = incumbent.loss / unit, incumbent.cutoff / unit
        scalars["gap"] = incumbent.gap
        scalars["absolute_gap"] = incumbent.absolute_gap / unit
        scalars["closed_bound"] = np.inf
        scalars["nodes"] = 0
        scalars["exported"] = 0
        if not self.model.problem.objective.return_weight:  # a variance is never negative
            bound = max(bound, 0.0)
        self._run(
            space, decisions, DiveTask(space.is_cold, 1e-4, bound / unit, max_nodes, max(seconds, 0) * self._pace)
        )
        is_trusted = True
        if scalars["loss"] < loss:
            incumbent.offer(self.model.weights(tree.best, space.legs), source)
            is_trusted = bool(scalars["cutoff"] * unit >= incumbent.cutoff)
        weights = self.model.weights(tree.first, space.legs)
        nodes = max(int(scalars["nodes"]), 1)
        return Searched(self._leftovers(space), float(scalars["closed_bound"]) * unit, nodes, weights, is_trusted)

    def _leftovers(self, space: Workspace) -> list[Leftover]:
        left = space.tree.leftovers
        count = space.scalars["exported"]
        unit = self.model.unit
        if not count:
            return []
        sides = self.model.sides(space.legs, left.decisions[:count])
        depths = left.depth[:count]
        bounds = left.bound[:count] * unit
        prices = left.price[:count] * unit
        failures = left.has_failed[:count] > 0
        return list(map(Leftover, sides, depths.tolist(), bounds.tolist(), prices.tolist(), failures.tolist()))

    def _enter(self, decisions: Bytes, price: float) -> Workspace:
        live = np.flatnonzero(decisions != DROPPED)
        space = self._space
        if space is None or not self._suits(space, decisions, live):
            is_small = len(decisions) <= _ALWAYS_KEEP and self.split.covers(self.model.asset)
            legs = np.arange(len(decisions)) if is_small else live
            space = self._space = Workspace(self.model, legs, self._split_for(legs))
            space.scalars["use_fixing"] = "fixing" not in self.without
            space.scalars["use_completion"] = "enumeration" not in self.without and len(space.leg_of) == len(legs)
        elif space.split is not self._split_for(space.legs):
            space.set_split(self._split_for(space.legs))
        space.scalars["use_retuning"] = self.may_tune and space.may_retune
        space.qp.point.count_price[:] = 0.0
        space.qp.point.count_price[0] = price / self.model.unit or self._first_price(space, len(live))
        return space

    def _first_price(self, space: Workspace, live: int) -> float:
        """With no price on the count, a large relaxation would first take in thousands of legs."""
        most = self.model.most[0]
        if live < max(_MANY_LEGS, 2 * most) or not most:
            return 0.0
        return float(0.5 * np.median(space.tree.curvature) / most**2)

    def _suits(self, space: Workspace, decisions: Bytes, live: Ints) -> bool:
        return (
            np.count_nonzero(decisions[space.legs] != DROPPED) == len(live)
            and (len(space.legs) <= _ALWAYS_KEEP or len(live) > _SHRINK_AT * len(space.legs))
            and self._split_for(space.legs) is self._split_for(live)
        )

    def _split_for(self, legs: Ints) -> Split:
        return self.split if self.split.covers(self.model.asset[legs]) else self.known_split

    def _run(self, space: Workspace, decisions: Bytes, task: DiveTask) -> tuple[int, float]:
        space.scalars["work"] = 0.0
        space.scalars["work_limit"] = task.work + _LONGEST_CALL * self._pace
        started = time.perf_counter()
        answer = run(space.qp, space.tree, decisions[space.legs], task)
        seconds = time.perf_counter() - started
        work = float(space.scalars["work"])
        if seconds > 2e-3:
            self._pace = max(0.7 * self._pace + 0.3 * work / seconds, 1e7)
        # Many pivots wear a small inverse out, and a cold start is cheap for it.
        space.is_cold = bool(work > 1e6 and space.scalars["size"] < 100 and answer[0] != OUT_OF_TIME)
        return answer

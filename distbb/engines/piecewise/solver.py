"""The Python side of the compiled code: relax or search a node given as narrowed pieces."""

import time
from typing import NamedTuple

import numpy as np

from distbb.engines.piecewise.core.interior import CUT_OFF, SOLVED
from distbb.engines.piecewise.core.tree import FAILED, Errand, run
from distbb.engines.piecewise.model import PieceModel
from distbb.engines.piecewise.split import Factored
from distbb.engines.piecewise.workbench import build_bench
from distbb.problem import Floats
from distbb.problem.primitives import Pieces
from distbb.search import Incumbent


class Spread(NamedTuple):
    """A solved relaxation. The bound is in loss units."""

    bound: float
    weights: Floats
    shares: Floats  # laid out as `Pieces`
    amounts: Floats
    prices: Floats  # of the rows, in the model's units
    is_solved: bool


class Remnant(NamedTuple):
    pieces: Pieces
    depth: int
    bound: float


class Explored(NamedTuple):
    remnants: list[Remnant]
    closed_bound: float
    nodes: int
    weights: Floats  # of the first node's relaxation
    has_failed: bool  # on the last remnant
    is_trusted: bool  # False if it pruned with a portfolio that the recheck did not confirm


class PieceSolver:
    def __init__(self, model: PieceModel, split: Factored, is_fixing: bool = True) -> None:
        self.model = model
        self._is_fixing = is_fixing
        self._start: Floats | None = None  # the masses and prices of the last relaxation that was solved
        self._pace = 1e9  # of the compiled code's clock, per second
        self.use(split)

    def use(self, split: Factored) -> None:
        self.split = split
        self.bench = build_bench(self.model, split)
        self.bench.counters["use_fixing"] = self._is_fixing

    def relax(self, pieces: Pieces, tilt: Floats | None = None, precision: float = 1e-4) -> Spread:
        """`tilt` is added to the loss for each piece that is taken."""
        model = self.model
        bench = self.bench
        bench.counters["loss"] = bench.counters["cutoff"] = np.inf
        if tilt is not None:
            bench.form.level[:] += model.flat(tilt, np.zeros(model.extras)) / model.unit
        outcome, bound = self._run(pieces, Errand(False, precision))
        bench.form.level[:] = model.level
        count = len(model.places)
        (shares, amounts) = np.zeros((2, *pieces.low.shape))
        masses = bench.cell.mass.reshape(-1, 2)[:count] * (pieces.side.flat[model.places] != 0)[:, None]
        shares.flat[model.places] = masses.sum(axis=1)
        amounts.flat[model.places] = (
            masses[:, 0] * pieces.low.flat[model.places] + masses[:, 1] * pieces.high.flat[model.places]
        )
        weights = bench.first[: bench.form.assets].copy()
        return Spread(bound * model.unit, weights, shares, amounts, bench.cell.prices.copy(), outcome == SOLVED)

    def search(
        self, pieces: Pieces, incumbent: Incumbent, source: str, seconds: float, max_nodes: int, bound: float = -np.inf
    ) -> Explored:
        model = self.model
        bench = self.bench
        counters = self.bench.counters
        counters["loss"], counters["cutoff"] = loss, _ = incumbent.loss / model.unit, incumbent.cutoff / model.unit
        counters["gap"] = incumbent.gap
        counters["absolute_gap"] = incumbent.absolute_gap / model.unit
        counters["closed_bound"] = np.inf
        if not model.problem.objective.return_weight:  # a variance is never negative
            bound = max(bound, 0.0)
        errand = Errand(False, 0.01, bound / model.unit, max_nodes, max(seconds, 0.0) * self._pace)
        outcome, _ = self._run(pieces, errand)
        is_trusted = True
        if counters["loss"] < loss:
            grid = model.pieces.grid
            incumbent.offer(bench.best if grid is None else grid.nearest(bench.best), source)
            is_trusted = bool(counters["cutoff"] * model.unit >= incumbent.cutoff)
        closed_bound = float(counters["closed_bound"]) * model.unit
        nodes = max(int(counters["nodes"]), 1)
        weights = bench.first[: bench.form.assets].copy()
        return Explored(self._remnants(), closed_bound, nodes, weights, outcome == FAILED, is_trusted)

    def _remnants(self) -> list[Remnant]:
        frames = self.bench.frames
        length = len(self.bench.cell.block)
        count = len(self.bench.cell.low)
        blocks = frames.blocks.reshape(-1, length)[: self.bench.counters["top"]]
        return [
            Remnant(self.model.narrowed(block[:count], block[count : 2 * count]), int(depth), bound * self.model.unit)
            for block, depth, bound in zip(blocks, frames.depth, frames.bound.tolist(), strict=False)
        ]

    def _run(self, pieces: Pieces, errand: Errand) -> tuple[int, float]:
        bench = self.bench
        cell = self.bench.cell
        count = len(self.bench.cell.low)
        cell.low[:], cell.high[:] = self.model.ends(pieces)
        if self._start is None:
            self._start_cold()
        else:
            cell.block[2 * count :] = self._start
        bench.counters["work"] = 0.0
        started = time.perf_counter()
        outcome, bound = run(bench, errand._replace(is_cold=self._start is None))
        if (seconds := time.perf_counter() - started) > 2e-3:
            self._pace = max(0.7 * self._pace + 0.3 * float(bench.counters["work"]) / seconds, 1e7)
        start = bench.first[bench.form.assets + 2 * count :]
        if outcome not in (SOLVED, CUT_OFF) or not np.isfinite(start).all():
            self._start = None
        elif bound < bench.counters["cutoff"] and outcome == SOLVED:
            self._start = start.copy()
        return outcome, bound

    def _start_cold(self) -> None:
        """Most of each weight's mass goes near its holding, or else near zero."""
        model = self.model
        cell = self.bench.cell
        holdings = model.flat(np.broadcast_to(model.problem.holdings, model.pieces.low.shape), np.zeros(model.extras))
        distances = np.abs(np.column_stack([cell.low, cell.high]) - holdings[:, None])
        distances[len(model.places) :] = 0.0
        cell.mass[:] = 1 / (1 + 2 * model.problem.size * distances.ravel())
        cell.prices[:] = 0.0

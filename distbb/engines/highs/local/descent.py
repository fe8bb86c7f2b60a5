"""DCA's convex step on HiGHS, and the way from its end to a portfolio."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distbb.engines.dca.algorithm import Step, dca_steps, last_point
from distbb.engines.dca.penalties import on_pieces, on_sides
from distbb.engines.highs.branching import find_fractional, snap
from distbb.engines.highs.formulation import formulate, solver_for
from distbb.engines.highs.local.rounding import round_to_pieces, round_to_steps
from distbb.engines.highs.model.program import Program
from distbb.engines.highs.relaxation.contract import Point, Request
from distbb.problem import Floats, Mask, Problem, loss, violations
from distbb.problem.primitives import Count, Steps

_FIRST_WEIGHT = 0.02  # of the penalty, against the size of the objective
_MOST_LINEARISATIONS = 5  # of an objective that is not convex, each around the last portfolio
_ON_A_LOT = 1e-9
_SHORT_LIST = 50  # assets


class Found(NamedTuple):
    """A checked portfolio, with the solution from which swaps start warm."""

    loss: float
    weights: Floats
    point: Point


class Descent:
    """Solves the convex problems of the local search, all by one `deadline`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.goal = formulate(problem)
        self.pieces = self.goal.program.pieces
        self.deadline = np.inf
        self._relaxation = solver_for(self.goal)
        self._steps = [cost.total for cost in problem.costs if isinstance(cost.total, Steps)]
        has_jumps = any(total.has_jumps and not isinstance(total, Count) for total in problem.totals)
        has_jumps |= bool(problem.costs and problem.return_range[1] < np.inf) or problem.pieces.has_gaps
        self.penalty = partial(on_pieces if has_jumps else on_sides, self.pieces)
        # A fee that is shared only flatters the objective. A rule that is shared would be broken.
        rules = [row.total for row in problem.rows if not row.pays_costs and not isinstance(row.total, Count)]
        self._keeps_pieces = problem.pieces.has_gaps or any(total.has_jumps for total in rules)

    def solve(
        self, program: Program, allowed: Mask, start: Point | None, cutoff: float = np.inf, tilt: Floats | None = None
    ) -> Point | None:
        """None if there is no solution below the cutoff, or no time."""
        answer = self._relaxation.solve(program, Request(allowed, self.deadline, cutoff, start=start, tilt=tilt))
        return None if answer.is_late or answer.bound >= cutoff else answer.point

    def steps(
        self, program: Program, allowed: Mask, shares: Floats, weight: float, start: Point | None
    ) -> Iterator[Step[Point]]:
        """DCA from these shares. After each stall it goes on from the nearest portfolio's."""

        def convex_step(tilt: Floats) -> Point | None:
            nonlocal start
            start = self.solve(program, allowed, start, tilt=tilt)
            return start

        def rounded(point: Point) -> Floats:
            return self._to_steps(allowed, point.x, point).astype(float)

        return dca_steps(convex_step, self.penalty, shares, weight, restart=rounded)

    def descend(self, x: Floats, deadline: float) -> Found | None:
        """Run DCA from x, raising the penalty until the result is a portfolio or the deadline comes."""
        program = self.goal.program_near(x)
        first = self.settle_near(x)
        allowed = self._short_list(x, first)
        start = first and first.point
        size = abs(loss(self.problem, x)) / self.problem.loss_scale
        weight = _FIRST_WEIGHT * min(max(size, 1e-3), 1.0) * min(float(self.pieces.high.max()), 1.0)
        shares = self._to_steps(allowed, x, start).astype(float)
        last_deadline = self.deadline
        self.deadline = deadline
        end = last_point(self.steps(program, allowed, shares, weight, start))
        self.deadline = last_deadline
        if end is not None:
            start = end
            x = end.x
        return self.settle(self.round(allowed, x, start), x, start, first.loss if first else np.inf) or first

    def _short_list(self, x: Floats, first: Found | None) -> Mask:
        """The pieces that DCA may use. In a large problem: those of the largest weights and the best others."""
        allowed = self.pieces.side != 0
        length = max(_SHORT_LIST, 2 * self.problem.count_range[1])
        if first is None or len(x) < 2 * length:
            return allowed
        order = np.lexsort((first.point.certificate.entry, -np.abs(x), first.weights == 0))
        allowed[1:, order[max(length, np.count_nonzero(first.weights)) :]] = False
        return allowed

    def round(self, allowed: Mask, x: Floats, near: Point | None) -> Mask:
        """One piece for each asset. The reduced costs at `near` choose any further positions."""
        return round_to_pieces(self.problem, self.pieces, allowed, x, 0.0 if near is None else near.certificate.entry)

    def _to_steps(self, allowed: Mask, x: Floats, near: Point | None) -> Mask:
        chosen = self.round(allowed, x, near)
        return round_to_steps(self._steps[0], self.pieces, allowed, chosen, x) if self._steps else chosen

    def settle_near(self, x: Floats) -> Found | None:
        """The best portfolio on the pieces that x rounds to."""
        return self.settle(self.round(self.pieces.side != 0, x, None), x, None)

    def settle(self, chosen: Mask, x: Floats, start: Point | None, ceiling: float = np.inf) -> Found | None:
        """The best weights on the sides of the chosen pieces, if their loss is below the ceiling."""
        found = None
        sides = chosen if self._keeps_pieces else (self.pieces.side == (self.pieces.side * chosen).max(axis=0)) | chosen
        for _ in range(1 if self.goal.interval is None else _MOST_LINEARISATIONS):
            program = self.goal.program_near(x)
            cutoff = ceiling / self.problem.loss_scale if self.goal.interval is None else np.inf
            start = self.solve(program, sides, start, cutoff)
            if start is not None and len(find_fractional(program, sides, start).assets):
                start = self._on_steps(program, sides, chosen, start, cutoff)
            if start is not None and self.pieces.grid is not None:
                start = self._on_lots(program, sides, start, cutoff)
            if start is None:
                break
            x = snap(self.pieces, start.x, sides)
            value = np.inf if violations(self.problem, x) else loss(self.problem, x)
            if value >= ceiling - 1e-9 * self.problem.loss_scale:
                break
            found = Found(value, x, start)
            ceiling = value
        return found

    def _on_steps(self, program: Program, sides: Mask, chosen: Mask, relaxed: Point, cutoff: float) -> Point | None:
        """Where sides alone leave assets between pieces, try the chosen pieces and the nearest steps."""
        tried = (
            self.solve(program, only, relaxed, cutoff) for only in (chosen, self._to_steps(sides, relaxed.x, relaxed))
        )
        return min((point for point in tried if point is not None), key=lambda point: point.value, default=None)

    def _on_lots(self, program: Program, sides: Mask, point: Point, cutoff: float) -> Point | None:
        """Fix the dearest lots to the nearest, a third at a time, and let the other weights make up for them."""
        pieces = self.pieces
        grid = self.pieces.grid
        assert grid is not None
        allowed = pieces.only(pieces.distances(point.x, sides).argmin(axis=0))
        while True:
            nearest = grid.nearest(point.x)
            loose = np.flatnonzero(np.abs(point.x - nearest) > _ON_A_LOT)
            if not len(loose):
                return point
            third = (len(loose) + 2) // 3
            dearest = loose[np.argsort(-grid.step[loose])[:third]]
            is_fixed = np.isin(np.arange(len(point.x)), dearest)
            for lots in (nearest, grid.floor(point.x), grid.ceiling(point.x)):
                narrowed = pieces.within(np.where(is_fixed, lots, -np.inf), np.where(is_fixed, lots, np.inf))
                usable = allowed & (narrowed.side != 0)
                found = self.solve(replace(program, pieces=narrowed), usable, point, cutoff)
                if found is not None:
                    break
            if found is None:
                return None
            pieces = narrowed
            point = found

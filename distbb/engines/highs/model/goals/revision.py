"""Self-financed revision, by branching on the capital that is left.

With a share 1/(1 + s) of the capital left, the costs are covered if cost(x - (1 + s)·holdings) <= s, which is convex.
They come to s/(1 + s), which is concave, so a node charges its chord over an interval of s.
"""

from dataclasses import replace

import numpy as np

from distbb.engines.highs.model.goals.plain import Goal, Interval, NodeProgram
from distbb.engines.highs.model.program import Builder, Program, Terms
from distbb.problem import Floats
from distbb.problem.primitives import Distance
from distbb.problem.scoring import self_financed_costs


class Revision(Goal):
    """The interval is one of s. Its columns are in units of `return_scale`."""

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder)
        problem = self.problem
        unit = self.problem.return_scale
        zeros = np.zeros(problem.size)
        trades = problem.costs[0].total if problem.costs else Distance(zeros, zeros, zeros)
        assert isinstance(trades, Distance)
        rate = max(trades.up.max(), trades.down.max())
        owned = np.abs(trades.origin).sum()
        most = float(rate * (problem.leverage + owned) / (1 - rate * owned))
        self.interval = 0.0, most
        (self._shrinkage,) = builder.add_columns(1, 0, most / unit)
        self.paid = builder.add_columns(1, 0, most / unit)
        held = np.flatnonzero(trades.origin)
        fees = builder.add_columns(len(held), 0, most / unit)
        for rates in (trades.up[held], -trades.down[held]):
            weights = np.zeros((len(held), problem.size))
            at_rest = rates * trades.origin[held]
            weights[np.arange(len(held)), held] = -rates / unit
            extras: Terms = [(fees[:, None], 1), (self._shrinkage, at_rest[:, None])]
            builder.add_rows(-at_rest / unit, np.inf, weights, extras=extras)
        new = (trades.origin == 0) / unit
        charge = Distance(zeros, trades.up * new, trades.down * new).charge(builder.pieces)
        builder.add_rows(-np.inf, 0, charge=charge, extras=[(fees, 1), (self._shrinkage, -1)])
        (self._chord,) = builder.add_rows(0, np.inf, extras=[(self.paid, 1), (self._shrinkage, -1)])

    def node_program(self, interval: Interval | None, cutoff: float) -> NodeProgram:
        """Charges the chord of the costs over the interval."""
        assert interval is not None
        low, high = interval
        program = self._along(1 / ((1 + low) * (1 + high)), low)
        program.low[self._shrinkage], program.high[self._shrinkage] = np.divide(interval, self.problem.return_scale)
        return super().node_program(interval, cutoff)._replace(program=program)

    def program_near(self, x: Floats) -> Program:
        """Charges the tangent of the costs at those of x."""
        paid = self_financed_costs(self.problem, x)
        return self._along((1 - paid) ** 2, paid / (1 - paid))

    def _along(self, slope: float, through: float) -> Program:
        """The program that charges the line of this slope through the true costs at s = `through`."""
        program = self.program
        on_extras = program.on_extras.copy()
        row_low = program.row_low.copy()
        on_extras[self._chord, self._shrinkage] = -slope
        row_low[self._chord] = (through / (1 + through) - slope * through) / self.problem.return_scale
        return replace(program, on_extras=on_extras, row_low=row_low, low=program.low.copy(), high=program.high.copy())

    def position(self, extras: Floats) -> float:
        """The solution's s."""
        return float(extras[self._shrinkage]) * self.problem.return_scale

    def error(self, interval: Interval, node: NodeProgram, position: float) -> float:
        """At least how far the chord lies under the costs at this s."""
        return (position - interval[0]) * (interval[1] - position) / (self.problem.horizon * self.problem.loss_scale)

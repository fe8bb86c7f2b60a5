"""Minimum risk, maximum return and utility: the loss is linear in the RISK and GAIN columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbb.engines.highs.model.program import GAIN, RISK, Builder, Program
from distbb.problem import Floats, Ints

Interval = tuple[float, float]


class NodeProgram(NamedTuple):
    """The program of one node, and how its objective relates to the loss."""

    program: Program
    to_loss: Callable[[float], float]  # a bound on the objective gives this bound on the loss
    cutoff: float  # the bound on the objective that closes the node


class Goal:
    """A goal that is not convex has one more variable to branch on, whose whole range is `interval`."""

    interval: Interval | None = None
    program: Program

    def __init__(self, builder: Builder) -> None:
        self.problem = builder.problem
        self.paid: Ints = np.zeros(0, int)  # extra columns that the net return must pay

    def take(self, program: Program) -> None:
        """Receive the finished rows."""
        problem = self.problem
        cost = program.cost.copy()
        cost[RISK] = problem.objective.risk_weight * problem.risk.scale / problem.loss_scale
        cost[GAIN] = -problem.objective.return_weight * problem.return_scale / problem.loss_scale
        self.program = replace(program, cost=cost)

    def node_program(self, interval: Interval | None, cutoff: float) -> NodeProgram:
        """The program of a node with this interval. `cutoff` is a loss."""
        scale = self.problem.loss_scale
        return NodeProgram(self.program, lambda bound: bound * scale, cutoff / scale)

    def program_near(self, x: Floats) -> Program:
        """A program whose objective agrees with the loss around the weights x, for local search."""
        return self.program

    def position(self, extras: Floats) -> float:
        """Where a solution lies in the interval."""
        return 0.0

    def error(self, interval: Interval, node: NodeProgram, position: float) -> float:
        """How far the interval's width lowers the objective at this position."""
        return 0.0

"""The problem and the scratch space, as the compiled code sees them.

    minimise    constant + |L'x|²/2 + Σ (d·x² + slope·x + level, on the piece that x lies in)
    subject to  G'x + Σ (row_slope·x + row_level, likewise) = 0

The *variables* are the weights, then the worst return if there are several, then a slack for each row. Each has pieces,
which are stored one variable after another, by rising weight. A piece whose low end is above its high one is ruled out.

The relaxation spreads a *mass* of 1 over the ends of each variable's pieces. A piece's two masses sum to its share z.
Arrays over ends have the low end's entry at 2j and the high end's at 2j + 1. A single point uses only its low end.
"""

from typing import Any, NamedTuple

import numpy as np

from distbb.engines.kernel.native.search import SEARCH_COUNTERS
from distbb.problem import Floats, Ints

COUNTERS = np.dtype(
    [
        *SEARCH_COUNTERS,
        ("live", "i8"),  # variables that are not fixed to a point
        ("ends", "i8"),  # of their pieces
        ("order", "i8"),  # of the Newton system: the rows, then the factors
        ("fixed_cost", "f8"),  # of the other variables
        ("value", "f8"),  # of the relaxation's objective at the masses
        ("miss", "f8"),  # of the rows, in sum
        ("bound", "f8"),  # that the present multipliers prove
        ("steps", "i8"),
        ("depth", "i8"),  # of the node in hand
        ("top", "i8"),  # of the stack
    ]
)


class ProblemData(NamedTuple):
    """The problem's coefficients, which are the same at every node."""

    assets: int
    rows: int
    factors: int
    stride: int  # of `vectors`
    constant: float
    ceiling: float  # no portfolio has a larger loss, so a bound above it proves infeasibility
    vectors: Floats  # for each variable its row of G, then its row of L
    gram: Floats  # LL', if there are many factors; else empty
    diagonal: Floats  # d
    firmness: Floats  # roughly what moving a weight by t costs, over t²
    origin: Floats  # of the lots
    step: Floats  # 0 for a variable that has none
    first: Ints  # each variable's first piece, and then the number of pieces
    slope: Floats
    level: Floats
    touches: Ints  # how many rows are not linear in each variable
    touched: Ints  # variables by touches: which rows those are
    row_slope: Floats  # pieces by touches
    row_level: Floats


class NodeState(NamedTuple):
    """All that a node saves, as views of `block`."""

    block: Floats
    low: Floats
    high: Floats
    mass: Floats
    row_prices: Floats  # y, of the rows


class Live(NamedTuple):
    """The variables that can move, and their pieces."""

    variable: Ints
    begin: Ints  # of each one's entries in `piece`
    piece: Ints
    fixed: Floats  # what the others add to the rows and to L'x
    vectors: Floats  # as the data's, with no more factors than there are live variables


class Evaluation(NamedTuple):
    """What `evaluate` finds at the present masses and prices."""

    x: Floats
    totals: Floats  # the rows, then u = L'x
    multipliers: Floats  # y, then u
    slope: Floats  # of the Lagrangian on each piece, without d·x²
    level: Floats
    reduced_cost: Floats  # what confining its variable to each piece adds to the bound


class Newton(NamedTuple):
    """The duals, the Newton system and the step of one interior-point iteration."""

    dual: Floats  # by end: the multiplier of mass ≥ 0
    ratio: Floats  # by piece: the weight around which d·x²/z is expanded
    gradient: Floats  # by end
    target: Floats  # by end: what mass·dual should become
    mass_step: Floats
    dual_step: Floats
    give: Floats  # by piece: how far its share moves under a unit force
    split: Floats  # the part of that move that goes to its high end
    slide: Floats  # how much mass moves between its ends under a unit force
    spread: Floats  # by live variable: how far its weight moves
    matrix: Floats
    right_side: Floats
    means: Floats  # scratch from here on
    cross: Floats
    starts: Ints
    times: Floats
    row: Floats


class Stack(NamedTuple):
    """The open nodes of a dive. The last is the next."""

    blocks: Floats
    bound: Floats
    depth: Ints
    is_new_choice: Ints  # 0 if its parent branched on lots


class KernelState(NamedTuple):
    """All that the compiled code needs to search under one node. Nearly every function takes it first."""

    counters: Any  # a COUNTERS record
    data: ProblemData
    node: NodeState
    live: Live
    evaluation: Evaluation
    newton: Newton
    stack: Stack
    spare: Floats  # two blocks, for trying portfolios
    choice: Ints  # a piece for each variable
    best: Floats  # the best portfolio's weights
    first: Floats  # the first node's weights, then its block

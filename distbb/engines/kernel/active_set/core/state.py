"""The kernel's state. docs/mathematics.md names the symbols.

A *leg* is one side (long or short) of an asset: it is 0 or lies in [floor, cap]. The columns are the legs, then an
*extension* for the part of a leg above its holding, then plain bounded variables and one slack a row, then one
multiplier a row. Vectors are padded with zeros to whole lanes.

Throughout, 1e-100 stands in for a zero divisor: the quotient is then huge but finite, and is clipped to a limit.
"""

from typing import Any, NamedTuple

import numpy as np

from distbb.engines.kernel.native.search import SEARCH_COUNTERS
from distbb.problem import Floats, Ints

# What a column is doing: resting at a point, or free to move along one of its two pieces.
RESTING = 0.0
LINEAR = 1.0
CURVED = 2.0

COUNTERS = np.dtype(
    [
        *SEARCH_COUNTERS,
        ("legs", "i8"),
        ("risky", "i8"),  # the legs and extensions end here
        ("columns", "i8"),  # the multipliers start here
        ("rows", "i8"),
        ("sides", "i8"),  # 2 if there are short legs
        ("width", "i8"),  # of every per-column vector
        ("size", "i8"),  # of the basis
        ("stride", "i8"),  # of the inverse
        ("next_slot", "i8"),
        ("constant", "f8"),
        ("ceiling", "f8"),  # no portfolio has a larger loss, so a bound above it proves infeasibility
        ("drift", "f8"),  # distance moved since the gradient was last computed afresh
        ("work_limit", "f8"),
        ("open_node_count", "i8"),  # that the dive has left for the next call
        ("use_completion", "i8"),
        ("use_retuning", "i8"),
        ("fanning_work", "f8"),  # by which a dive may overrun, to leave many open nodes of like size
        ("inherits", "i8"),  # the dive starts from the diagonal of its node's parent
    ]
)


class MatrixSource(NamedTuple):
    """What the rows of the KKT matrix M = [[2A, G'], [G, 0]] are made from."""

    common: Floats  # assets by assets, or assets by factors
    is_factored: bool
    scale: float  # turns covariance into 2A
    asset: Ints  # of each leg and extension
    sign: Floats
    curvature: Floats  # what is taken out of M's diagonal at present
    same_side: Floats  # added to M where two columns are the same asset on the same side
    other_side: Floats
    rows: Floats  # G
    stiffness: Floats  # of each row: M gains stiffness·g·g' for a row g that is an equation


class Matrix(NamedTuple):
    """The rows of M that have been needed."""

    cache: Floats
    start: Ints  # of each column's row in the cache, or -1
    owner: Ints  # of each slot


class Basis(NamedTuple):
    """The columns that are free to move, and the inverse of M on them."""

    members: Any
    position: Ints
    inverse: Floats
    starts: Ints  # scratch from here on
    right_side: Floats
    step: Floats
    spare: Floats


class NodeState(NamedTuple):
    """All that a node must save: views of `block`, ten by column and three by count. Count 0 is over all legs."""

    block: Floats
    x: Floats
    gradient: Floats  # M·x + cost
    piece: Floats
    lo: Floats
    hi: Floats
    is_open: Floats  # 1 for an undecided leg and its extension
    is_held: Floats  # 1 for a leg that is fixed in, and for plain variables
    curvature: Floats  # 2d
    softness: Floats  # 1 / curvature
    diagonal_gain: Floats  # what a unit of each leg's d adds to the bound, averaged down the tree
    count_price: Floats
    count_held: Floats
    count_open: Floats


class OwnCosts(NamedTuple):
    """Each column's own cost: `slope` up to `knee`, then the derivative curvature·(x + origin)."""

    cost: Floats
    floor: Floats
    cap: Floats
    origin: Floats
    penalty: Floats  # DCA's price on holding a leg
    price: Floats
    knee: Floats
    slope: Floats
    reduced_cost: Floats  # what holding a leg adds to the bound


class Path(NamedTuple):
    """For each column, what the homotopy watches (x if it is free, its gradient if not) and its limits."""

    watched: Floats
    low: Floats
    high: Floats
    goal: Floats
    change: Floats
    margin: Floats  # how far inside its limits a resting column starts


class DiscreteRules(NamedTuple):
    """The discrete rules. Count 0 is over all legs, and the others are over groups."""

    top: Floats  # the upper end of each column
    extension: Ints  # of each leg, or -1; of an extension, its leg
    partner: Ints  # the other side of the same asset, or -1
    group: Ints  # each leg's count other than 0, or 0
    least: Floats
    most: Floats
    share: Floats  # scratch: z


class KernelState(NamedTuple):
    """All that the compiled code needs to solve one node. Nearly every function takes it first."""

    counters: Any  # a COUNTERS record
    source: MatrixSource
    matrix: Matrix
    basis: Basis
    node: NodeState
    pieces: OwnCosts
    path: Path
    rules: DiscreteRules

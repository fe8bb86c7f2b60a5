"""The problem and the scratch space, as the compiled code sees them.

    minimise    constant + Σ (slope·x + level, on the piece that x lies in) + Σ (the penalty of each soft row)
    subject to  low ≤ activity ≤ high in each hard row

The *variables* are the weights, then a few more such as CVaR's level. The *rows* are the rules, the scenarios of the
objective, and then the cuts. The first rules are *bent*: their coefficients differ from piece to piece. A scenario's
row is *soft*: it may pass its limit, and pays for that in proportion or by the square.

The relaxation lets each variable mix the ends of its pieces, its *vertices*. It rests on one, its *key*, and each
*edge* moves some mass from there to another. A piece whose low end is above its high one is ruled out.
"""

from typing import Any, NamedTuple

import numpy as np

from distbb.engines.kernel.native.search import SEARCH_COUNTERS
from distbb.problem import Floats, Ints

SOLVED = 0
CUT_OFF = 1
FAILED = 2

# How a source of cuts measures its losses.
ABOVE_ZERO = 0  # their weighted positive parts
WORST_SHARE = 1  # the mean of the worst
FALLS = 2  # the mean of the worst rises from their running low
SQUARES = 3  # the root of their weighted squares
POSITIVE_SQUARES = 4

COUNTERS = np.dtype(
    [
        *SEARCH_COUNTERS,
        ("rows", "i8"),  # in use; cuts add to them
        ("size", "i8"),  # the number of edges, and in the simplex method of tight rows
        ("age", "i8"),  # steps since the inverse or the Hessian was computed afresh
        ("cuts", "i8"),  # made so far
        ("vertices", "i8"),  # that are listed
        ("steps", "i8"),  # pivots and Newton steps, for measuring
        ("depth", "i8"),  # of the node in hand
        ("top", "i8"),  # of the stack
        ("has_root", "i8"),  # whether frame 0 holds the root's solution
        ("is_exact", "i8"),  # whether the present point meets every row and cap as a portfolio must
        ("is_smooth", "i8"),  # whether nodes are solved by Newton's method, with any kinks rounded
        ("deferred", "i8"),  # nodes
        ("excursions", "i8"),  # subtrees that were searched though their bound had passed `deepest`
        ("deep_work", "f8"),  # in those
        ("deepest", "f8"),  # a node whose bound has passed this is deferred,
        ("finishable", "f8"),  # unless it lacks less than this
        ("bound", "f8"),  # that the present prices prove
        ("length", "f8"),  # of the prices of the rows that have a tolerance
        ("hidden", "f8"),  # of the objective's risk, which its cuts do not show yet
    ]
)


class Form(NamedTuple):
    """The problem. Matrices are flat, and each row of one starts at a multiple of its stride."""

    assets: int
    variables: int
    bent: int
    rules: int
    first_cut: int
    is_curved: bool  # whether the soft rows pay by the square
    constant: float
    ceiling: float  # no portfolio has a larger loss, so a bound above it proves infeasibility
    piece_stride: int
    variable_stride: int
    row_stride: int
    first: Ints  # each variable's first piece, and then the number of pieces
    slope: Floats
    level: Floats
    bent_slope: Floats  # bent rows by pieces
    bent_level: Floats
    by_row: Floats  # the other coefficients, rows by variables
    by_variable: Floats  # the same, transposed
    row_low: Floats
    row_high: Floats
    row_most: Floats  # the highest price of each row: finite where it pays in proportion
    row_softness: Floats  # one over the second derivative, where it pays by the square; else 0
    row_stiffness: Floats  # the second derivative of its penalty in Newton's method
    lot_origin: Floats
    lot_step: Floats  # 0 for a variable that has no lots
    volatility: Floats
    uncounted: Ints  # each asset's piece that the scarce count leaves out, or -1
    count_origin: Floats  # the weight on that piece
    most_counted: int


class Sources(NamedTuple):
    """The risks that are stated by cuts. Each has a range of the periods, whose losses are affine in the weights."""

    kind: Ints
    start: Ints  # of each one's periods, at a whole lane
    length: Ints
    cap: Floats  # inf for the objective's own risk, which lies under a variable
    risk_variable: int
    stride: int  # of `by_asset`
    by_asset: Floats
    by_period: Floats  # with the stride of the variables
    offset: Floats
    weight: Floats
    owner: Ints  # by row: the source of a cut
    born: Ints  # by row: the count of cuts when it was made
    last_used: Ints
    losses: Floats  # scratch from here on
    falls: Floats
    chances: Floats
    order: Ints


class NodeState(NamedTuple):
    """What a node saves besides its basis, as views of `block`."""

    block: Floats
    low: Floats
    high: Floats
    promise: Ints  # the number of the set in which each asset is promised a pick, or 0
    key_piece: Ints
    key_end: Floats
    edges: Ints  # how many each variable has
    x: Floats
    gradient: Floats  # of the Lagrangian, from the rows that are not bent
    activity: Floats
    price: Floats
    lower: Floats  # simplex: outside this range a row's price must change. Infinite for a tight row.
    upper: Floats
    centre: Floats  # Newton: the price from which a row's penalty starts
    curvature: Floats  # and its second derivative, as the Hessian has it


class Basis(NamedTuple):
    """The edges, and as many tight rows. The lists are views of `lists`."""

    stride: int
    lists: Floats
    variable: Ints
    piece: Ints
    end: Floats
    mass: Floats
    row: Ints
    limit: Floats
    matrix: Floats  # simplex: the inverse, edges by tight rows. Newton: the Hessian on the edges.


class Vertices(NamedTuple):
    """The simplex method's list of the allowed vertices, each against its variable's key."""

    stride: int
    begin: Ints  # of each variable's entries
    variable: Ints
    piece: Ints
    end: Floats
    distance: Floats
    bent: Floats  # bent rows by vertices
    reduced: Floats
    rate: Floats  # of the reduced cost, along the present dual step


class Scratch(NamedTuple):
    """What the bound leaves behind, and room for the solvers."""

    slope: Floats  # of the Lagrangian on each piece, without the gradient
    level: Floats
    reduced: Floats  # what confining its variable to each piece adds to the bound
    choice: Ints  # a piece for each variable
    gains: Floats
    order: Ints
    sets: Ints  # three entries for each number of a promise
    set_gains: Floats
    starts: Ints
    times: Floats
    by_variable: Floats
    by_row: Floats
    crossed: Floats  # Newton: rows that have crossed a kink, by edges
    columns: Floats  # Newton: edges by rows
    factor: Floats  # a square matrix
    step: Floats  # these four are as long as the basis
    direction: Floats
    entries: Floats
    costs: Floats


class Stack(NamedTuple):
    """Frame 0 is the root's solution. The others are the open nodes of a dive, the next one last."""

    arena: Floats
    start: Ints
    size: Ints
    age: Ints
    cuts: Ints
    depth: Ints
    bound: Floats


class KernelState(NamedTuple):
    """All of it."""

    counters: Any  # a COUNTERS record
    form: Form
    sources: Sources
    node: NodeState
    basis: Basis
    vertices: Vertices
    scratch: Scratch
    stack: Stack
    wanted: Floats  # the low ends, high ends and promises of the node that Python asks for
    deferred: Floats  # the same, and then the bound and the depth, of each node that was put off
    best: Floats  # the best portfolio's weights
    first: Floats  # the first node's weights

"""Lays a model's live legs out in the kernel's arrays.

The kernel reads and writes whole lanes unchecked, from any start, so arrays end in spare multiples of WIDTH. A stride
is made an odd number of lanes by `| WIDTH`, which spreads a matrix's rows over the cache's sets.
"""

import numpy as np

from distbb.engines.kernel.active_set.model import LegModel
from distbb.engines.kernel.native.simd import WIDTH, padded
from distbb.engines.kernel.split import Split
from distbb.problem import Floats, Ints

from .core.completion import MOST_HELD, MOST_PAIRED, PENALTY, Choices
from .core.dive import Tree
from .core.retuning import MOST_RETUNED, Retuner
from .core.stack import OpenNodes, Stack
from .core.state import COUNTERS, Basis, DiscreteRules, KernelState, Matrix, MatrixSource, NodeState, OwnCosts, Path

_LARGEST_BASIS = 3000  # legs
_CACHE_ENTRIES = 20_000_000  # only the pages that are used take memory
_ARENA_ENTRIES = 16_000_000  # for a dive's saved nodes
_MOST_OPEN_NODES = 256  # nodes that a dive may leave open
_MOST_INHERITING = 4 * MOST_RETUNED  # legs: an asset may have two, and a workspace shrinks only by halves
_NEARLY_WHOLE = 0.75  # of the variances: a diagonal this large has too little to gain from retuning
_MARGIN = 1e-7
_GOLDEN = 0.6180339887  # multiples of the golden ratio, modulo 1, give each column its own margin


def _aligned(size: int, is_zeroed: bool = True) -> Floats:
    """Doubles that start on a whole lane in memory."""
    buffer = np.zeros(size + WIDTH) if is_zeroed else np.empty(size + WIDTH)
    start = -buffer.ctypes.data // buffer.itemsize % WIDTH
    return buffer[start : start + size]


def _vectors(count: int, width: int) -> list[Floats]:
    return list(_aligned(count * width).reshape(count, width))


def _basis(width: int, stride: int) -> Basis:
    members = np.zeros(stride, np.uint32)
    position = np.zeros(width, np.int64)
    starts = np.zeros(stride, np.int64)
    return Basis(members, position, _aligned(stride * stride), starts, *_vectors(3, stride))


def _retuner(legs: int) -> Retuner:
    counters = np.zeros(1, COUNTERS)[0]
    counters["stride"] = stride = (padded(min(legs, MOST_RETUNED)) + WIDTH) | WIDTH
    return Retuner(counters, _basis(legs, stride), np.zeros(legs))


def _choices(model: LegModel, legs: int) -> Choices:
    equations = np.flatnonzero(model.row_lo == model.row_hi)
    listed = padded(legs) + 2 * WIDTH
    known = min(legs, MOST_HELD) + len(equations) + 1
    paired = padded(min(legs, MOST_PAIRED)) + WIDTH
    return Choices(
        own=np.zeros(legs),
        equations=equations,
        stride=paired,
        legs=np.zeros(listed, np.int64),
        reduced_cost=np.zeros(listed),
        floor=np.zeros(listed),
        survives=np.zeros(listed),
        factor=_aligned(known * listed),
        starts=np.zeros(known, np.int64),
        times=np.zeros(known),
        row=np.zeros(listed),
        schur=_aligned(paired * paired),
        linear=np.zeros((2, listed)),
        diagonal=np.zeros((2, listed)),
        link=np.zeros(listed),
    )


def _tree(model: LegModel, legs: int, largest_frame: int) -> Tree:
    frames = int(min(model.most[0], legs, _MOST_OPEN_NODES // 2)) + 2
    arena = _aligned(min(_ARENA_ENTRIES, frames * largest_frame), is_zeroed=False)
    stack = Stack(arena, *np.zeros((4, frames), np.int64), *np.zeros((2, frames)))
    open_nodes = OpenNodes(
        decisions=np.empty((_MOST_OPEN_NODES, legs), np.uint8),
        depth=np.zeros(_MOST_OPEN_NODES, np.int64),
        bound=np.zeros(_MOST_OPEN_NODES),
        price=np.zeros(_MOST_OPEN_NODES),
        has_failed=np.zeros(_MOST_OPEN_NODES, np.uint8),
        curvature=np.empty((_MOST_OPEN_NODES, legs if legs <= _MOST_INHERITING else 0)),
    )
    return Tree(_choices(model, legs), _retuner(legs), stack, open_nodes, *np.zeros((4, legs)))


class Workspace:
    """The kernel's arrays for a subset of the legs. All other legs count as dropped."""

    def __init__(self, model: LegModel, legs: Ints, split: Split) -> None:
        self.model = model
        self.legs = legs
        self._kinked = np.flatnonzero(model.has_kink[legs])
        self.leg_of = np.concatenate([legs, legs[self._kinked]])
        counters = np.zeros(1, COUNTERS)[0]
        counters["legs"] = len(legs)
        counters["risky"] = len(self.leg_of)
        counters["rows"] = len(model.row_lo)
        counters["columns"] = columns = len(self.leg_of) + bool(model.worst_rows) + len(model.row_lo)
        counters["width"] = width = padded(columns + len(model.row_lo))
        largest_basis = min(width, _LARGEST_BASIS + 2 * len(model.row_lo))
        counters["stride"] = stride = (largest_basis + 3 * WIDTH) | WIDTH
        counters["sides"] = 1 + model.is_two_sided
        slots = min(width, max(stride + 2, _CACHE_ENTRIES // width))
        self.counters = counters
        self.state = KernelState(
            counters,
            self._source(columns),
            Matrix(_aligned(slots * width, False), np.full(width, -1), np.full(slots, -1)),
            _basis(width, stride),
            self._node(width),
            OwnCosts(*_vectors(len(OwnCosts._fields), width)),
            Path(*_vectors(len(Path._fields), width)),
            self._rules(width),
        )
        self.state.path.margin[:] = _MARGIN * (1 + np.arange(width) * _GOLDEN % 1)
        self.tree = _tree(model, len(legs), len(self.state.node.block) + stride * stride)
        self._set_legs()
        self._set_plain_columns()
        self.set_split(split)

    def _source(self, columns: int) -> MatrixSource:
        model = self.model
        covariance = self.model.covariance
        risky = len(self.leg_of)
        rows = np.zeros((len(model.row_lo), columns))
        rows[:, : len(self.legs)] = model.below[:, self.legs]
        rows[:, len(self.legs) : risky] = model.above[:, self.legs[self._kinked]]
        rows[: model.worst_rows, risky] = -1.0
        rows[:, columns - len(rows) :] = -np.eye(len(rows))
        common = covariance.matrix if covariance.loadings is None else covariance.loadings
        assert common is not None
        common = np.ascontiguousarray(common).view()
        common.flags.writeable = False  # one type for Numba, wherever the array came from
        return MatrixSource(
            common=common,
            is_factored=covariance.loadings is not None,
            scale=2 * model.risk_weight,
            asset=model.asset[self.leg_of],
            sign=model.sign[self.leg_of],
            curvature=_aligned(padded(columns)),
            same_side=np.zeros(risky),
            other_side=np.zeros(risky),
            rows=rows,
            stiffness=np.zeros(len(rows)),
        )

    def _node(self, width: int) -> NodeState:
        """NodeState has ten vectors by column, then three by count."""
        counts = padded(len(self.model.most))
        block = _aligned(10 * width + 3 * counts)
        return NodeState(block, *block[: 10 * width].reshape(10, width), *block[10 * width :].reshape(3, counts))

    def _rules(self, width: int) -> DiscreteRules:
        model = self.model
        count = len(self.legs)
        extension = np.full(width, -1)
        partner = np.full(width, -1)
        extension[self._kinked] = count + np.arange(len(self._kinked))
        extension[count : len(self.leg_of)] = self._kinked
        if model.is_two_sided:
            order = np.argsort(model.asset[self.legs], kind="stable")
            pairs = np.flatnonzero(np.diff(model.asset[self.legs][order]) == 0)
            partner[order[pairs]] = order[pairs + 1]
            partner[order[pairs + 1]] = order[pairs]
        return DiscreteRules(
            _aligned(width), extension, partner, model.group[self.leg_of], model.least, model.most, np.zeros(count)
        )

    def _set_legs(self) -> None:
        model = self.model
        node = self.state.node
        pieces = self.state.pieces
        top = self.state.rules.top
        count = len(self.legs)
        risky = len(self.leg_of)
        pieces.floor[:risky] = model.floor[self.leg_of]
        pieces.cap[:risky] = model.cap[self.leg_of]
        pieces.origin[count:risky] = model.kink[self.legs[self._kinked]]
        top[:risky] = pieces.cap[:risky] - pieces.origin[:risky]
        top[self._kinked] = pieces.origin[count:risky]
        node.hi[:risky] = top[:risky]
        node.is_open[:risky] = 1.0
        node.count_open[: len(model.most)] = np.bincount(model.group[self.legs], minlength=len(model.most))
        node.count_open[0] = count

    def _set_plain_columns(self) -> None:
        """The safe bound needs finite ends for every column, so slacks get those that their rows imply."""
        model = self.model
        node = self.state.node
        pieces = self.state.pieces
        rows = self.state.source.rows
        risky = len(self.leg_of)
        columns = rows.shape[1]
        top = self.state.rules.top
        reach = np.abs(rows[:, :risky]) @ top[:risky] + 1.0  # 1 keeps a made-up end from ever binding
        if model.worst_rows:
            worst = float((reach + np.abs(model.row_lo))[: model.worst_rows].max())
            node.lo[risky] = -worst
            node.hi[risky] = worst
            reach[: model.worst_rows] += worst
        slacks = slice(columns - len(rows), columns)
        node.lo[slacks] = np.where(model.row_lo > -np.inf, model.row_lo, np.minimum(-reach, model.row_hi))
        node.hi[slacks] = np.where(model.row_hi < np.inf, model.row_hi, np.maximum(reach, model.row_lo))
        pieces.floor[risky:columns] = node.lo[risky:columns]
        top[risky:columns] = node.hi[risky:columns]
        node.is_held[risky:columns] = 1.0
        node.lo[columns : columns + len(rows)] = -np.inf
        node.hi[columns : columns + len(rows)] = np.inf

    def set_split(self, split: Split) -> None:
        """Load the loss as constant + cost·x + x'Ax + Σ d·x², and the ceiling on it.

        A acts on an asset's weight, long - short, and d on each leg, which is the same at every portfolio. Each
        equation g·x = level adds stiffness·(g·x - level)², which is zero there. The ceiling takes every column at
        its largest size and all assets as perfectly correlated.
        """
        self.split = split
        self.is_cold = True
        assets = self.model.asset[self.legs]
        is_nearly_whole = split.diagonal[assets].sum() > _NEARLY_WHOLE * self.model.variances[assets].sum()
        self.may_retune = not (split.is_fused or is_nearly_whole)
        model = self.model
        source = self.state.source
        pieces = self.state.pieces
        counters = self.counters
        count = len(self.legs)
        risky = len(self.leg_of)
        equations = self.tree.choices.equations
        node = self.state.node
        known = source.scale * model.known_diagonal[source.asset]
        diagonal = source.scale * split.diagonal[source.asset]
        node.curvature[:risky] = 0.0 if split.is_fused else diagonal
        source.curvature[:risky] = node.curvature[:risky]
        self.tree.curvature[:] = node.curvature[:count]
        node.softness[:] = 1 / np.maximum(node.curvature, 1e-100)
        source.same_side[:] = known - node.curvature[:risky]
        source.other_side[:] = diagonal - known + (diagonal if split.is_fused else 0.0)
        source.stiffness[:] = source.scale * split.stiffness * model.is_weight_equation
        stiffness = source.stiffness[equations]
        levels = model.row_lo[equations]
        rows = source.rows[equations, :risky]
        pieces.cost[:count] = model.cost.below[self.legs]
        pieces.cost[count:risky] = model.cost.above[self.legs[self._kinked]]
        pieces.cost[risky] = -model.worst_weight if model.worst_rows else 0.0
        largest = np.maximum(self.state.rules.top, -pieces.floor)
        deviation = np.sqrt(model.variances[source.asset]) @ largest[:risky]
        counters["ceiling"] = model.cost.constant + np.abs(pieces.cost) @ largest + source.scale * deviation**2 + 1
        pieces.cost[:risky] -= (stiffness * levels) @ rows
        counters["constant"] = model.cost.constant + 0.5 * stiffness @ levels**2
        own = source.scale * model.variances[source.asset] + (stiffness + PENALTY) @ rows**2
        self.tree.choices.own[:] = own[:count]
        self.state.matrix.start[:] = self.state.matrix.owner[:] = -1

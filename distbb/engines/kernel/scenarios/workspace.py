"""Lays a model out in the compiled code's arrays, which it reads in whole lanes and never checks."""

import numpy as np

from distbb.engines.kernel.native.simd import WIDTH, padded
from distbb.engines.kernel.scenarios.core.counts import MOST_PROMISES
from distbb.engines.kernel.scenarios.core.newton import MOST_CROSSED
from distbb.engines.kernel.scenarios.core.stack import LISTS
from distbb.engines.kernel.scenarios.core.state import (
    COUNTERS,
    SQUARES,
    WORST_SHARE,
    Basis,
    Form,
    KernelState,
    NodeState,
    Scratch,
    Sources,
    Stack,
    Vertices,
)
from distbb.engines.kernel.scenarios.model import ScenarioModel
from distbb.engines.kernel.scenarios.obstacles import LARGEST_BASIS
from distbb.problem import Floats

_CUT_ROWS = 192
_STIFFNESS = 1e4  # of a hard row in Newton's method
_STACK_ENTRIES = 12_000_000  # only the pages that are used take memory
_FRAMES = 600
_MOST_DEFERRED = 200


def _filled(values: Floats, length: int, rest: float = 0.0) -> Floats:
    filled = np.full(length, rest)
    filled[: len(values)] = values
    return filled


def _stride(length: int) -> int:
    """With a spare lane, and an odd number of lanes, which spreads a matrix's rows over the cache's sets."""
    return (padded(length) + WIDTH) | WIDTH


def _form(model: ScenarioModel) -> Form:
    size = model.problem.size
    extras = model.extra_variables
    variables = size + len(extras)
    straightened = [(row, *model.straight(row.charge)) for row in model.rows]
    rules = len(model.rows)
    first_cut = rules + (0 if model.scenarios is None else len(model.scenarios.weights))
    row_stride = _stride(first_cut + _CUT_ROWS * bool(model.sources))
    piece_stride = padded(len(model.places) + len(extras))

    by_row = np.zeros((row_stride, _stride(variables)))
    low = np.full(row_stride, -np.inf)
    high = np.full(row_stride, np.inf)
    most = np.full(row_stride, np.inf)
    softness = np.zeros(row_stride)
    bent_rows = np.zeros((2, len(model.rows), piece_stride))
    is_bent = [not is_linear.all() for _, is_linear, _, _ in straightened]
    for r, number in enumerate(np.argsort(np.logical_not(is_bent), kind="stable")):
        row, _, slope, level = straightened[number]
        constant = 0.0
        if is_bent[number]:
            bent_rows[:, r, : len(model.places)] = [part.flat[model.places] for part in row.charge]
            bent_rows[0, r, len(model.places) :][:1] = -row.worst
        else:
            by_row[r, :size] = slope
            by_row[r, size] = -row.worst
            constant = level.sum()
        low[r] = row.low - constant
        high[r] = row.high - constant
        most[r] = model.row_prices[number]
    if model.scenarios is not None:
        kind, matrix, offsets, weights = model.scenarios
        rows = slice(rules, first_cut)
        by_row[rows, :size] = matrix
        by_row[rows, variables - 1] -= kind == WORST_SHARE
        high[rows] = -offsets
        low[rows] = -offsets if kind == SQUARES else -np.inf
        if model.is_curved:
            softness[rows] = 0.5 / np.maximum(model.risk_weight * weights, 1e-100)
        else:
            most[rows] = model.risk_weight * weights

    slope = model.flat(model.cost.slope, np.array([extra.cost for extra in extras]))
    level = model.flat(model.cost.level, np.zeros(len(extras)))
    lows, highs = model.ends(model.pieces)
    grid = model.pieces.grid
    counts = np.append(model.exists.sum(axis=0), np.ones(len(extras), int))
    place_of = np.full(model.pieces.low.size + 1, -1)
    place_of[model.places] = np.arange(len(model.places))
    at_origin = model.count.at_origin(model.pieces)
    uncounted = np.where(at_origin.any(axis=0), at_origin.argmax(axis=0) * size + np.arange(size), -1)
    return Form(
        assets=size,
        variables=variables,
        bent=sum(is_bent),
        rules=rules,
        first_cut=first_cut,
        is_curved=model.is_curved,
        constant=0.0,
        ceiling=float(model.most_penalty + np.abs(slope) @ np.maximum(-lows, highs) + np.abs(level).sum() + 1),
        piece_stride=piece_stride,
        variable_stride=by_row.shape[1],
        row_stride=row_stride,
        first=np.append(0, np.cumsum(counts)),
        slope=_filled(slope, piece_stride),
        level=_filled(level, piece_stride),
        bent_slope=bent_rows[0].ravel(),
        bent_level=bent_rows[1].ravel(),
        by_row=by_row.ravel(),
        by_variable=by_row.T.ravel(),
        row_low=low,
        row_high=high,
        row_most=most,
        row_softness=softness,
        row_stiffness=np.where(softness > 0, 1 / np.maximum(softness, 1e-300), _STIFFNESS),
        lot_origin=_filled(np.zeros(0) if grid is None else grid.origin, variables),
        lot_step=_filled(np.zeros(0) if grid is None else grid.step, variables),
        volatility=model.volatilities(),
        uncounted=place_of[uncounted],
        count_origin=model.count.origin.copy(),
        most_counted=model.count.most,
    )


def _sources(model: ScenarioModel, form: Form) -> Sources:
    lengths = np.array([len(source.losses.weights) for source in model.sources], np.int64)
    starts = np.cumsum([0, *map(padded, lengths)])
    stride = _stride(starts[-1])
    by_period = np.zeros((stride, form.variable_stride))
    offset, weight = np.zeros((2, stride))
    for (losses, *_), start, length in zip(model.sources, starts, lengths, strict=False):
        by_period[start : start + length, : form.assets] = losses.matrix
        offset[start : start + length] = losses.offsets
        weight[start : start + length] = losses.weights
    owner, born, last_used = np.zeros((3, form.first_cut + _CUT_ROWS * bool(model.sources)), np.int64)
    return Sources(
        kind=np.array([source.losses.kind for source in model.sources], np.int64),
        start=starts,
        length=lengths,
        cap=np.array([source.cap for source in model.sources], float),
        risk_variable=form.variables - 1,
        stride=stride,
        by_asset=by_period.T.ravel(),
        by_period=by_period.ravel(),
        offset=offset,
        weight=weight,
        owner=owner,
        born=born,
        last_used=last_used,
        losses=np.zeros(stride),
        falls=np.zeros(stride),
        chances=np.zeros(stride),
        order=np.zeros(stride, np.int64),
    )


def _node(form: Form) -> NodeState:
    by_variable = padded(form.variables)
    lengths = [form.piece_stride] * 2 + [by_variable] * 6 + [form.row_stride] * 6
    block = np.zeros(sum(lengths))
    low, high, promise, key_piece, key_end, edges, x, gradient, *by_row = np.split(block, np.cumsum(lengths[:-1]))
    node = NodeState(
        block,
        low,
        high,
        promise.view(np.int64),
        key_piece.view(np.int64),
        key_end,
        edges.view(np.int64),
        x,
        gradient,
        *by_row,
    )
    node.lower[:] = -np.inf
    node.upper[:] = np.inf
    return node


def _basis(form: Form) -> Basis:
    stride = _stride(min(form.variables + form.rules + form.bent, form.row_stride, LARGEST_BASIS) + 2 * WIDTH)
    lists = np.zeros((LISTS, stride))
    whole = lists.view(np.int64)
    matrix = np.zeros((stride + 1) * stride)
    return Basis(stride, lists.ravel(), whole[0], whole[1], lists[2], lists[3], whole[4], lists[5], matrix)


def _vertices(form: Form) -> Vertices:
    stride = _stride(2 * form.piece_stride)
    variable, piece = np.zeros((2, stride), np.int64)
    end, distance, reduced, rate = np.zeros((4, stride))
    begin = np.zeros(form.variables + 1, np.int64)
    return Vertices(stride, begin, variable, piece, end, distance, np.zeros(form.bent * stride), reduced, rate)


def _scratch(form: Form, sources: Sources, basis: Basis) -> Scratch:
    longest = max(form.variable_stride, form.row_stride, sources.stride, basis.stride) + WIDTH
    step, direction, entries, costs = np.zeros((4, basis.stride + WIDTH))
    return Scratch(
        slope=np.zeros(form.piece_stride),
        level=np.zeros(form.piece_stride),
        reduced=np.zeros(form.piece_stride),
        choice=np.zeros(longest, np.int64),
        gains=np.zeros(longest),
        order=np.zeros(longest, np.int64),
        sets=np.zeros(3 * (MOST_PROMISES + 1), np.int64),
        set_gains=np.zeros(MOST_PROMISES + 1),
        starts=np.zeros(longest, np.int64),
        times=np.zeros(longest),
        by_variable=np.zeros(form.variable_stride),
        by_row=np.zeros(form.row_stride),
        crossed=np.zeros(MOST_CROSSED * basis.stride),
        columns=np.zeros(basis.stride * form.row_stride),
        factor=np.zeros(len(basis.matrix)),
        step=step,
        direction=direction,
        entries=entries,
        costs=costs,
    )


def build_state(model: ScenarioModel) -> KernelState:
    """With every variable on the end of a piece that is nearest to its holding."""
    form = _form(model)
    sources = _sources(model, form)
    node = _node(form)
    basis = _basis(form)
    counters = np.zeros(1, COUNTERS)[0]
    counters["rows"] = form.first_cut
    counters["is_smooth"] = form.is_curved
    ends = np.array(model.ends(model.pieces))
    holdings = np.repeat(_filled(model.problem.holdings, form.variables), np.diff(form.first))
    distances = np.abs(ends - holdings)
    order = np.lexsort((distances.min(axis=0), np.repeat(np.arange(form.variables), np.diff(form.first))))
    keys = order[np.minimum(form.first[:-1], len(order) - 1)]
    node.key_piece[: form.variables] = keys
    node.key_end[: form.variables] = ends[distances.argmin(axis=0)[keys], keys]
    largest_frame = len(node.block) + (LISTS + basis.stride) * basis.stride
    arena = np.empty(max(min(_STACK_ENTRIES, _FRAMES * largest_frame), 8 * largest_frame))
    start, size, age, cuts, depth = np.zeros((5, _FRAMES), np.int64)
    wanted = np.zeros(2 * form.piece_stride + len(node.promise))
    return KernelState(
        counters=counters,
        form=form,
        sources=sources,
        node=node,
        basis=basis,
        vertices=_vertices(form),
        scratch=_scratch(form, sources, basis),
        stack=Stack(arena, start, size, age, cuts, depth, np.zeros(_FRAMES)),
        wanted=wanted,
        deferred=np.empty(_MOST_DEFERRED * (len(wanted) + WIDTH)),
        best=np.zeros(form.assets),
        first=np.zeros(form.variable_stride),
    )

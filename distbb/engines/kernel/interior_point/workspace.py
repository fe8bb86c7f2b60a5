"""Lays a model out in the compiled code's arrays, which it reads in whole lanes and never checks."""

import numpy as np

from distbb.engines.kernel.interior_point.core.state import (
    COUNTERS,
    Evaluation,
    KernelState,
    Live,
    Newton,
    NodeState,
    ProblemData,
    Stack,
)
from distbb.engines.kernel.interior_point.factors import factors_of
from distbb.engines.kernel.native.simd import WIDTH, padded
from distbb.engines.kernel.piece_model import PieceModel
from distbb.engines.kernel.split import Split

_FEW_FACTORS = 16  # with more, a node that has fewer live weights is worth factoring anew
_MOST_GRAM = 2000  # assets
_STACK_ENTRIES = 8_000_000
_FEWEST_FRAMES = 16
_MOST_FRAMES = 400
_FIRM = 0.25  # of the variance outside the diagonal: the rest is made up for by other assets


def _problem_data(model: PieceModel, split: Split) -> ProblemData:
    """Each equation g·x = target adds stiffness·(g·x - target)², which is zero at every portfolio."""
    size = model.problem.size
    variables, rows = model.linear.shape
    loadings = factors_of(model, split)
    factors = loadings.shape[1]
    weight = model.risk_weight
    grid = model.pieces.grid
    stride = padded(rows + factors) + WIDTH
    vectors = np.zeros((variables + 1, stride))
    vectors[:variables, :rows] = model.linear
    vectors[:size, rows : rows + factors] = (2 * weight) ** 0.5 * loadings
    roots = vectors[:size, rows : rows + factors]
    targets = model.targets[model.is_equation]
    pull = -2 * weight * split.stiffness * model.linear[:size, model.is_equation] @ targets
    variances = weight * model.term.variances()
    diagonal = weight * np.nan_to_num(split.diagonal)
    firmness = diagonal + _FIRM * np.minimum(np.maximum(variances - diagonal, 0), np.median(variances)) + 1e-6

    def extended(values: np.ndarray) -> np.ndarray:
        return np.append(values, np.zeros(model.extras))

    low, high = model.ends(model.pieces)
    largest = np.maximum(-low, high)
    deviation = np.sqrt(variances).max() * model.problem.leverage
    return ProblemData(
        assets=size,
        rows=rows,
        factors=factors,
        stride=stride,
        constant=model.constant + weight * split.stiffness * float(targets @ targets),
        ceiling=float(model.constant + deviation**2 + np.abs(model.slope) @ largest + np.abs(model.level).sum() + 1),
        vectors=vectors.ravel(),
        gram=roots @ roots.T if factors > _FEW_FACTORS and size <= _MOST_GRAM else np.zeros((0, 0)),
        diagonal=extended(diagonal),
        firmness=extended(firmness) + 1e-6,
        origin=extended(np.zeros(size) if grid is None else grid.origin),
        step=extended(np.zeros(size) if grid is None else grid.step),
        first=model.first,
        slope=model.slope + np.repeat(extended(pull), np.diff(model.first)),
        level=model.level.copy(),
        touches=model.touches,
        touched=model.touched,
        row_slope=model.row_slope,
        row_level=model.row_level,
    )


def build_state(model: PieceModel, split: Split) -> KernelState:
    """Allocate every array that the compiled code uses, and fill in the problem under this split."""
    data = _problem_data(model, split)
    variables = len(data.diagonal)
    pieces = len(data.slope)
    stride = data.stride
    block = np.zeros(padded(4 * pieces + data.rows))
    node = NodeState(block, *np.split(block[: 4 * pieces + data.rows], [pieces, 2 * pieces, 4 * pieces]))
    listed = np.zeros(variables + 1, np.int64)
    live = Live(listed.copy(), listed.copy(), np.zeros(pieces, np.int64), np.zeros(stride), np.zeros_like(data.vectors))
    evaluation = Evaluation(np.zeros(variables), *np.zeros((2, stride)), *np.zeros((3, pieces)))
    longest = variables + stride + WIDTH
    newton = Newton(
        dual=np.zeros(2 * pieces),
        ratio=np.zeros(pieces),
        gradient=np.zeros(2 * pieces),
        target=np.zeros(2 * pieces),
        mass_step=np.zeros(2 * pieces),
        dual_step=np.zeros(2 * pieces),
        give=np.zeros(pieces),
        split=np.zeros(pieces),
        slide=np.zeros(pieces),
        spread=np.zeros(variables),
        matrix=np.zeros(stride * stride),
        right_side=np.zeros(stride + WIDTH),
        means=np.zeros(stride),
        cross=np.zeros((data.rows + 1) * stride),
        starts=np.zeros(longest, np.int64),
        times=np.zeros(longest),
        row=np.zeros(stride + WIDTH),
    )
    count = int(np.clip(_STACK_ENTRIES // len(block), _FEWEST_FRAMES, _MOST_FRAMES))
    stack = Stack(np.empty(count * len(block)), np.zeros(count), *np.zeros((2, count), np.int64))
    spare = np.zeros(2 * len(block))
    choice = listed.copy()
    first = np.zeros(data.assets + len(block))
    best = np.zeros(data.assets)
    counters = np.zeros(1, COUNTERS)[0]
    return KernelState(counters, data, node, live, evaluation, newton, stack, spare, choice, best, first)

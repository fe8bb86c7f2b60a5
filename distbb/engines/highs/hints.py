"""A parent's solution as bytes that travel with its children, so that any worker starts them warm. No bound uses it."""

import numpy as np

from distbb.engines.highs.model.program import Program
from distbb.engines.highs.pseudocosts import DownBranch
from distbb.engines.highs.relaxation.bound import NO_CERTIFICATE
from distbb.engines.highs.relaxation.contract import Point, WarmBasis, gather

_LAYOUT = 2  # a hint of another layout, or of another engine, is ignored
_SHORTEST = 64  # bytes


def encode_point(point: Point) -> bytes:
    """The number of arrays and their lengths, then the whole numbers, then the rest."""
    pieces = np.flatnonzero(point.shares[1:]) + len(point.x)
    labels = () if point.basis is None else (point.basis.marks, point.basis.spare, *point.basis.kinks)
    reals = (point.shares.flat[pieces], point.amounts.flat[pieces], point.extras, point.prices, point.blend)
    header = [_LAYOUT, 1 + len(labels), *map(len, (*reals, pieces, *labels))]
    return (
        np.concatenate([header, pieces, *labels]).astype("<i4").tobytes()
        + np.concatenate(reals).astype("<f8").tobytes()
    )


def encode(point: bytes, origin: DownBranch | None) -> bytes:
    """The hint of one child: the branch that made it, then its parent's encoded point."""
    return np.array(origin or (-1, 0, 0, 0), "<f8").tobytes() + point


def decode(program: Program, hint: bytes) -> tuple[Point | None, DownBranch | None]:
    """The point and the branch of a hint. Both are None if it is of another layout or model."""
    if len(hint) < _SHORTEST or len(hint) % 4:
        return None, None
    words = np.frombuffer(hint, "<i4", offset=32)
    if words[0] != _LAYOUT:
        return None, None
    asset, *rest = np.frombuffer(hint, "<f8", 4).tolist()
    arrays = int(words[1])
    real_lengths = words[2:7].tolist()
    lengths = words[7 : 7 + arrays].tolist()
    if real_lengths[2:] != [len(program.cost), len(program.row_low), real_lengths[4]]:
        return None, None
    pieces, *labels = _parted(words[7 + arrays :], lengths)
    reals = np.frombuffer(hint, "<f8", offset=32 + 4 * (7 + arrays + sum(lengths))).copy()
    taken, amounts, extras, prices, blend = _parted(reals, real_lengths)
    shares, amounts = (gather(program.pieces.low.shape, pieces, values) for values in (taken, amounts))
    shares[0] = 1 - shares.sum(axis=0)
    basis = WarmBasis(labels[0], labels[1], tuple(labels[2:])) if labels else None
    point = Point(amounts.sum(axis=0), shares, amounts, extras, 0.0, prices, blend, NO_CERTIFICATE, basis)
    return point, DownBranch(int(asset), *rest) if asset >= 0 else None


def _parted(values: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    parts = []
    start = 0
    for length in lengths:
        parts.append(values[start : start + length])
        start += length
    return parts

"""The explicit inverse B of the KKT matrix on the basis, kept by rank-one updates.

Its errors cost time and never validity: every step corrects the true residual, and bounds do not use B.
"""

from typing import Any

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, load, store
from distbb.engines.kernel.native.vectors import combine, copy
from distbb.problem import Floats

from .state import Basis


@compiled
def multiply(scalars: Any, basis: Basis, vector: Floats, out: Floats) -> None:
    for p in range(scalars.size):
        basis.starts[p] = p * scalars.stride
    combine(basis.inverse, basis.starts, vector, scalars.size, out, scalars.size)
    scalars.work += 30 + 0.12 * scalars.size**2


@inlined
def diagonal_entry(scalars: Any, basis: Basis, p: int) -> float:
    return basis.inverse[p * (scalars.stride + 1)]


@compiled
def _add_outer(scalars: Any, inverse: Floats, vector: Floats, times: float) -> None:
    size = scalars.size
    stride = scalars.stride
    store(vector, size, 0.0)
    for k in range(0, size, WIDTH):
        part = times * load(vector, k)
        for p in range(size):
            store(inverse, p * stride + k, load(inverse, p * stride + k) + vector[p] * part)
    scalars.work += 50 + 0.2 * size**2


@compiled
def add_member(scalars: Any, basis: Basis, j: int, schur: float) -> None:
    """basis.step holds -B times j's column of M, and `schur` is j's Schur complement."""
    last = scalars.size
    for p in range(last + 1):
        basis.inverse[p * scalars.stride + last] = 0.0
    for k in range(0, last + 1, WIDTH):
        store(basis.inverse, last * scalars.stride + k, 0.0)
    basis.step[last] = 1.0
    basis.members[last] = j
    basis.position[j] = last
    scalars.size += 1
    _add_outer(scalars, basis.inverse, basis.step, 1 / schur)


@compiled
def remove_member(scalars: Any, basis: Basis, j: int) -> None:
    p = basis.position[j]
    last = scalars.size - 1
    stride = scalars.stride
    pivot = diagonal_entry(scalars, basis, p)
    copy(basis.inverse, p * stride, basis.spare, 0, scalars.size)
    basis.spare[p] = basis.spare[last]
    copy(basis.inverse, last * stride, basis.inverse, p * stride, scalars.size)
    for q in range(last):
        basis.inverse[q * stride + p] = basis.inverse[q * stride + last]
    basis.members[p] = basis.members[last]
    basis.position[basis.members[p]] = p
    scalars.size = last
    _add_outer(scalars, basis.inverse, basis.spare, -1 / pivot)


@compiled
def add_joint_curvature(scalars: Any, basis: Basis, extra: float) -> None:
    """Curvature along the direction in basis.right_side."""
    multiply(scalars, basis, basis.right_side, basis.spare)
    freedom = 0.0
    for p in range(scalars.size):
        freedom += basis.right_side[p] * basis.spare[p]
    _add_outer(scalars, basis.inverse, basis.spare, -extra / (1 + extra * freedom))


@compiled
def add_curvature(scalars: Any, basis: Basis, j: int, extra: float) -> None:
    if extra != 0:
        p = basis.position[j]
        copy(basis.inverse, p * scalars.stride, basis.spare, 0, scalars.size)
        _add_outer(scalars, basis.inverse, basis.spare, -extra / (1 + extra * basis.spare[p]))

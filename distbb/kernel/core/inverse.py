"""The explicit inverse B of the KKT matrix on the basis, kept by rank-one updates.

Its errors cost time and never validity: every step corrects the true residual, and bounds do not use B.
"""

from typing import Any

from distbb.kernel.core.jit import compiled, inlined
from distbb.kernel.core.matrix import combine, copy
from distbb.kernel.core.simd import WIDTH, load, store
from distbb.kernel.core.state import Basis
from distbb.problem.arrays import Floats


@compiled
def multiply(at: Any, basis: Basis, vector: Floats, out: Floats) -> None:
    for p in range(at.size):
        basis.starts[p] = p * at.stride
    combine(basis.inverse, basis.starts, vector, at.size, out, at.size)
    at.work += 30 + 0.12 * at.size**2


@inlined
def diagonal_entry(at: Any, basis: Basis, p: int) -> float:
    return basis.inverse[p * (at.stride + 1)]


@compiled
def _add_outer(at: Any, inverse: Floats, vector: Floats, times: float) -> None:
    size, stride = at.size, at.stride
    store(vector, size, 0.0)
    for k in range(0, size, WIDTH):
        part = times * load(vector, k)
        for p in range(size):
            store(inverse, p * stride + k, load(inverse, p * stride + k) + vector[p] * part)
    at.work += 50 + 0.2 * size**2


@compiled
def add_member(at: Any, basis: Basis, j: int, schur: float) -> None:
    """basis.step holds -B times j's column of M, and `schur` is j's Schur complement."""
    last = at.size
    for p in range(last + 1):
        basis.inverse[p * at.stride + last] = 0.0
    for k in range(0, last + 1, WIDTH):
        store(basis.inverse, last * at.stride + k, 0.0)
    basis.step[last] = 1.0
    basis.members[last], basis.position[j] = j, last
    at.size += 1
    _add_outer(at, basis.inverse, basis.step, 1 / schur)


@compiled
def remove_member(at: Any, basis: Basis, j: int) -> None:
    p, last, stride = basis.position[j], at.size - 1, at.stride
    pivot = diagonal_entry(at, basis, p)
    copy(basis.inverse, p * stride, basis.spare, 0, at.size)
    basis.spare[p] = basis.spare[last]
    copy(basis.inverse, last * stride, basis.inverse, p * stride, at.size)
    for q in range(last):
        basis.inverse[q * stride + p] = basis.inverse[q * stride + last]
    basis.members[p] = basis.members[last]
    basis.position[basis.members[p]] = p
    at.size = last
    _add_outer(at, basis.inverse, basis.spare, -1 / pivot)


@compiled
def add_joint_curvature(at: Any, basis: Basis, extra: float) -> None:
    """Curvature along the direction in basis.right_side."""
    multiply(at, basis, basis.right_side, basis.spare)
    freedom = 0.0
    for p in range(at.size):
        freedom += basis.right_side[p] * basis.spare[p]
    _add_outer(at, basis.inverse, basis.spare, -extra / (1 + extra * freedom))


@compiled
def add_curvature(at: Any, basis: Basis, j: int, extra: float) -> None:
    if extra != 0:
        p = basis.position[j]
        copy(basis.inverse, p * at.stride, basis.spare, 0, at.size)
        _add_outer(at, basis.inverse, basis.spare, -extra / (1 + extra * basis.spare[p]))

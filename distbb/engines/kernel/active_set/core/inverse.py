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
def multiply(counters: Any, basis: Basis, vector: Floats, out: Floats) -> None:
    """Set out = B·vector."""
    for p in range(counters.size):
        basis.starts[p] = p * counters.stride
    combine(basis.inverse, basis.starts, vector, counters.size, out, counters.size)
    counters.work += 30 + 0.12 * counters.size**2


@inlined
def diagonal_entry(counters: Any, basis: Basis, p: int) -> float:
    """B[p, p]: how far the member at place p moves under a unit force."""
    return basis.inverse[p * (counters.stride + 1)]


@compiled
def _add_outer(counters: Any, inverse: Floats, vector: Floats, times: float) -> None:
    size = counters.size
    stride = counters.stride
    store(vector, size, 0.0)
    for k in range(0, size, WIDTH):
        part = times * load(vector, k)
        for p in range(size):
            store(inverse, p * stride + k, load(inverse, p * stride + k) + vector[p] * part)
    counters.work += 50 + 0.2 * size**2


@compiled
def add_member(counters: Any, basis: Basis, j: int, schur: float) -> None:
    """basis.step holds -B times j's column of M, and `schur` is j's Schur complement."""
    last = counters.size
    for p in range(last + 1):
        basis.inverse[p * counters.stride + last] = 0.0
    for k in range(0, last + 1, WIDTH):
        store(basis.inverse, last * counters.stride + k, 0.0)
    basis.step[last] = 1.0
    basis.members[last] = j
    basis.position[j] = last
    counters.size += 1
    _add_outer(counters, basis.inverse, basis.step, 1 / schur)


@compiled
def remove_member(counters: Any, basis: Basis, j: int) -> None:
    """Take column j out of the basis. The last member takes its place."""
    p = basis.position[j]
    last = counters.size - 1
    stride = counters.stride
    pivot = diagonal_entry(counters, basis, p)
    copy(basis.inverse, p * stride, basis.spare, 0, counters.size)
    basis.spare[p] = basis.spare[last]
    copy(basis.inverse, last * stride, basis.inverse, p * stride, counters.size)
    for q in range(last):
        basis.inverse[q * stride + p] = basis.inverse[q * stride + last]
    basis.members[p] = basis.members[last]
    basis.position[basis.members[p]] = p
    counters.size = last
    _add_outer(counters, basis.inverse, basis.spare, -1 / pivot)


@compiled
def add_joint_curvature(counters: Any, basis: Basis, extra: float) -> None:
    """Update B for `extra` more curvature along the direction in basis.right_side."""
    multiply(counters, basis, basis.right_side, basis.spare)
    freedom = 0.0
    for p in range(counters.size):
        freedom += basis.right_side[p] * basis.spare[p]
    _add_outer(counters, basis.inverse, basis.spare, -extra / (1 + extra * freedom))


@compiled
def add_curvature(counters: Any, basis: Basis, j: int, extra: float) -> None:
    """Update B for `extra` more on member j's diagonal entry of M."""
    if extra != 0:
        p = basis.position[j]
        copy(basis.inverse, p * counters.stride, basis.spare, 0, counters.size)
        _add_outer(counters, basis.inverse, basis.spare, -extra / (1 + extra * basis.spare[p]))

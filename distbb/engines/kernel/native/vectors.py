"""Rows of a flat array, worked on in whole lanes. Each may read and write up to a lane past its width."""

from distbb.engines.kernel.native.jit import inlined
from distbb.engines.kernel.native.simd import WIDTH, load, splat, store, total
from distbb.problem import Floats, Ints


@inlined
def add_row(flat: Floats, start: int, times: float, out: Floats, width: int) -> None:
    """Add `times` the row at `start` to `out`."""
    for k in range(0, width, WIDTH):
        store(out, k, load(out, k) + times * load(flat, start + k))


@inlined
def combine(flat: Floats, starts: Ints, times: Floats, count: int, out: Floats, width: int) -> None:
    """out = the sum of times[p] · the row at starts[p]. Four rows at a time keep `out` from being the bottleneck."""
    for k in range(0, width, WIDTH):
        store(out, k, 0.0)
    for p in range(0, count - 3, 4):
        a = starts[p]
        b = starts[p + 1]
        c = starts[p + 2]
        d = starts[p + 3]
        ta = times[p]
        tb = times[p + 1]
        tc = times[p + 2]
        td = times[p + 3]
        for k in range(0, width, WIDTH):
            part = ta * load(flat, a + k) + tb * load(flat, b + k) + tc * load(flat, c + k) + td * load(flat, d + k)
            store(out, k, load(out, k) + part)
    for p in range(count & ~3, count):  # the rows after the last four
        add_row(flat, starts[p], times[p], out, width)


@inlined
def copy(source: Floats, source_start: int, target: Floats, target_start: int, width: int) -> None:
    """Copy `width` entries, rounded up to whole lanes."""
    for k in range(0, width, WIDTH):
        store(target, target_start + k, load(source, source_start + k))


@inlined
def dot(flat: Floats, start: int, vector: Floats, width: int) -> float:
    """The inner product of the row at `start` with a vector. One of them must be padded with zeros."""
    lanes = splat(0.0)
    for k in range(0, width, WIDTH):
        lanes = lanes + load(flat, start + k) * load(vector, k)
    return total(lanes)

"""Eight doubles as one Numba value. LLVM maps them to whatever vector registers the machine has.

The kernel's rows are a few dozen entries long, which is too short for the loop vectoriser to pay.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from .jit import intrinsic

WIDTH = 8

_INT32 = ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)


@register_jitable
def padded(size: int) -> int:
    """`size` rounded up to whole lanes. Callable from Python and from compiled code."""
    return (size + WIDTH - 1) & -WIDTH


class Lanes(types.Type):
    """Eight doubles."""


class Mask(types.Type):
    """Eight booleans."""


_lanes = Lanes("Lanes")
_mask = Mask("Mask")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH)))


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT32, WIDTH), order))


def _widen(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    return _shuffle(builder, builder.insert_element(ir.Constant(_DOUBLES, None), value, _INT32(0)), [0] * WIDTH)


def _define(function: Any, result: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach Numba a binary function of lanes, where either side may be one float."""

    def typer(left: Any, right: Any) -> Any:
        return result if _lanes in (left, right) and {left, right} <= {_lanes, types.float64} else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, _widen(builder, args[0]), _widen(builder, args[1]))

    type_callable(function)(lambda context: typer)
    for operands in ((Lanes, Lanes), (Lanes, types.float64), (types.float64, Lanes)):
        lower_builtin(function, *operands)(lower)


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


def _comparison(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _choice(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(symbol, left, right), left, right)


def lesser(left: Any, right: Any) -> Any:
    """The minimum, lane by lane."""
    return min(left, right)


def greater(left: Any, right: Any) -> Any:
    """The maximum, lane by lane."""
    return max(left, right)


for _function, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_function, _lanes, _arithmetic(_name))
for _function, _name in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _define(_function, _mask, _comparison(_name))
_define(lesser, _lanes, _choice("<"))
_define(greater, _lanes, _choice(">"))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _DOUBLES.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + WIDTH], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_DOUBLES)

    return _lanes(array, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Set array[start : start + WIDTH], unchecked. A single number goes to every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(_widen(builder, args[2]), _address(context, builder, signature, args), align=8)

    return types.void(array, types.int64, value), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanes(types.float64), lambda context, builder, signature, args: _widen(builder, args[0])


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where the mask holds, and `other` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], _widen(builder, args[1]), _widen(builder, args[2]))

    return _lanes(mask, chosen, other), emit


@intrinsic
def root(typing: Any, value: Any) -> Any:
    """The square root, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), args)

    return _lanes(value), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        partial = args[0]
        for distance in (4, 2, 1):  # each round halves the lanes left to add
            partial = builder.fadd(partial, _shuffle(builder, partial, [lane ^ distance for lane in range(WIDTH)]))
        return builder.extract_element(partial, _INT32(0))

    return types.float64(value), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """The mask as an integer, with lane 0 as its lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(typing: Any, value: Any) -> Any:
    """The place of the lowest bit that is set, so the first lane of a mask. The value must not be zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit

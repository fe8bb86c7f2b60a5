"""Named tuples passed by reference. Numba passes them by value, which slows both the calls and the compiler."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from .jit import intrinsic


class Reference(types.Type):
    """Numba's type for the address of a named tuple, which spares each call a copy of its fields."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference[{target.instance_class.__name__}]")

    @property
    def key(self) -> Any:
        """What Numba tells two such types apart by."""
        return self.target


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _field_type(kind: Reference, name: str) -> Any:
    field = kind.target[kind.target.fields.index(name)]
    return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return _field_type(kind, name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _get_field(context: Any, builder: Any, kind: Reference, value: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, value, 0, kind.target.fields.index(name))
    return address if isinstance(_field_type(kind, name), Reference) else _load_constant(builder, address)


def _load_constant(builder: Any, address: Any) -> Any:
    """Tuples never change. Saying so, word by word, lets LLVM keep array pointers in registers."""
    kind = address.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(address)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = ir.Constant(kind, ir.Undefined)
    for index in range(len(kind.elements)):
        part = _load_constant(builder, cgutils.gep_inbounds(builder, address, 0, index))
        value = builder.insert_value(value, part, index)
    return value


@intrinsic
def by_reference(typing: Any, state: Any) -> Any:
    """Valid until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = cgutils.alloca_once_value(builder, args[0])
        # An opaque copy of the address keeps the invariant loads from moving ahead of the store.
        return builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0,~{memory}", [address], True)

    return Reference(state)(state), emit

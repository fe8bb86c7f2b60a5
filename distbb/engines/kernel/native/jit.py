"""How kernel functions are compiled."""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba.extending
from llvmlite import binding
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from distbb.engines.kernel.native.cache import KERNELS, read_kernel, write_kernel

njit: Any = numba.njit  # its stubs lack the options used here
intrinsic: Any = numba.extending.intrinsic  # likewise, for the signatures that callers see

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing in the kernel allocates, so reference counting is off: it would cost more than the pivots.
# Infinities keep their meaning, so only the harmless fast-math flags are on.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _LinkOnlyLibrary(JITCodeLibrary):
    """Keeps its code for callers and emits none itself.

    Numba would otherwise optimise and emit each function once more for every function above it, which takes minutes.
    """

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "internal"
        super()._optimize_final_module()


class _LinkOnlyCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _LinkOnlyLibrary(target.codegen(), "inner"), *rest)


_INNER_OPTIONS = {"no_cpython_wrapper": True, "pipeline_class": _LinkOnlyCompiler, **_OPTIONS}


def compiled(function: Function) -> Function:
    """Callable from compiled code only."""
    return cast(Function, njit(**_INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Likewise, for small functions on the hot path."""
    return cast(Function, njit(forceinline=True, **_INNER_OPTIONS)(function))


def entry(function: Function) -> Function:
    """Callable from Python only, and kept on disk."""
    return cast(Function, kept(njit(nogil=True, **_OPTIONS)(function)))


def kept(dispatcher: Function) -> Function:
    """Keep a compiled function of one signature on disk, under the name of its backend's or engine's folder."""
    (kernel,) = set(dispatcher.__module__.split(".")) & set(KERNELS)
    dispatcher._cache = _KeptCode(kernel)  # type: ignore[attr-defined]
    return dispatcher


class _KeptCode(NullCache):
    def __init__(self, kernel: str) -> None:
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (code := read_kernel(self._kernel)) is None:
            return None
        # Machine code needs only the runtime. A `refresh` would take 0.2 s to load what the compiler needs as well.
        rtsys.initialize(target_context)
        signature, parts = pickle.loads(code)
        return CompileResult._rebuild(target_context, *parts) if signature == tuple(sig) else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if read_kernel(self._kernel) is None:
            write_kernel(self._kernel, dumps((tuple(sig), _without_bitcode(cres))))


def _without_bitcode(result: Any) -> tuple[Any, ...]:
    """What Numba would store, less the bitcode for inlining in other compiled code, which takes 0.1 s to read.

    Only Python calls a kept function. Numba looks up its wrapper's name in the bitcode, so an empty one stands there.
    """
    (name, kind, (machine_code, _)), *rest = result._reduce()
    stub = binding.parse_assembly(f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ ret void }}')
    return (name, kind, (machine_code, stub.as_bitcode())), *rest

"""Gets the chosen engine ready, so that solve times can leave that out. HiGHS stands in for a kernel that is not."""

import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from distbb.engines.choice import needed_kernels
from distbb.engines.kernel.native import compiling
from distbb.engines.kernel.native.cache import writable_folder
from distbb.problem import Problem, SearchOptions

COMPILING = "Compiling the kernel for this machine. This takes about a minute, once."
_POLL_SECONDS = 0.2


class Usable(NamedTuple):
    """The engine that can run now, and what keeps a faster one from it."""

    options: SearchOptions  # with the engine that can run now
    awaited: Sequence[str] = ()  # kernels that are being compiled
    warning: str = ""


def load_engine(
    problem: Problem, options: SearchOptions, announce: Callable[[str], None] = lambda text: None, waits: bool = False
) -> Usable:
    """Only `auto` goes ahead of the compiler, and only unless the caller `waits`."""
    kernels = needed_kernels(problem, options)
    if not kernels:
        return _on_highs(options)
    try:
        if options.engine == "auto" and not waits and not compiling.are_compiled(kernels):
            announce(f"{COMPILING} It goes on in the background, and HiGHS searches meanwhile.")
            return _on_highs(options)._replace(awaited=kernels)
        compile_now(kernels, announce)
    except (compiling.CompileError, OSError, ImportError) as error:  # of this machine or its install
        warning = f"The kernel could not be compiled, so HiGHS is used, which is slower. The cause: {error!s:.300}"
        return _on_highs(options)._replace(warning=warning)
    except Exception as error:
        warning = f"A fault in distbb kept the kernel from loading, so HiGHS is used. Please report it: {error!r:.300}"
        warnings.warn(f"{warning}\n{traceback.format_exc()}", RuntimeWarning, stacklevel=2)
        return _on_highs(options)._replace(warning=warning)
    for module in ("kernel.moves", "kernel.active_set.trades", "outer.caps", "reduction.local", "semidefinite.engine"):
        import_module(f"distbb.engines.{module}")
    return Usable(options)


def compile_now(kernels: Sequence[str], announce: Callable[[str], None]) -> None:
    """With no folder to keep them in, they are compiled for this process alone."""
    if compiling.missing(kernels):
        announce(COMPILING)
        while writable_folder() is not None and not compiling.are_compiled(kernels):
            time.sleep(_POLL_SECONDS)
    for kernel in kernels:
        compiling.load(kernel)


def is_wait_over(usable: Usable) -> bool:
    """Whether the awaited kernels are compiled, or never will be."""
    try:
        return compiling.are_compiled(usable.awaited)
    except compiling.CompileError:
        return True


def _on_highs(options: SearchOptions) -> Usable:
    import_module("distbb.engines.highs.local.moves")
    import_module("distbb.engines.highs.engine")
    return Usable(replace(options, engine="highs"))

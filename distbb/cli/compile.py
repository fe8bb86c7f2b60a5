"""`distbb compile`."""

import compileall
from pathlib import Path

from distbb.cli.output import say
from distbb.errors import DistbbError

_PACKAGE = Path(__file__).parents[1]


def compile_kernels() -> None:
    """Compile the kernels now, as for an image. Otherwise the first solves do it in the background.

    It also writes distbb's own bytecode, which speeds up each start where Python is told to write none.
    """
    from distbb.engines.kernel.native.cache import KERNELS, writable_folder
    from distbb.engines.kernel.native.compiling import missing
    from distbb.runtime.readiness import compile_now

    compileall.compile_dir(_PACKAGE, quiet=2)  # an install that cannot be written to is left as it is
    if missing(KERNELS) and writable_folder() is None:
        raise DistbbError("there is no folder to keep the kernels in. Set NUMBA_CACHE_DIR to one that can be written")
    try:
        compile_now(KERNELS, say)
    except Exception as error:
        raise DistbbError(f"the kernels could not be compiled: {error}") from error
    print("The kernels are ready.")

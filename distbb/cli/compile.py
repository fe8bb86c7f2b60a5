"""`distbb compile`."""

from distbb.cli.output import say
from distbb.errors import DistbbError


def compile_kernels() -> None:
    """Compile the kernels now, as for an image. Otherwise the first solves do it in the background."""
    from distbb.engines.kernel.native.cache import KERNELS, writable_folder
    from distbb.engines.kernel.native.compiling import missing
    from distbb.runtime.readiness import compile_now

    if missing(KERNELS) and writable_folder() is None:
        raise DistbbError("there is no folder to keep the kernels in. Set NUMBA_CACHE_DIR to one that can be written")
    try:
        compile_now(KERNELS, say)
    except Exception as error:
        raise DistbbError(f"the kernels could not be compiled: {error}") from error
    print("The kernels are ready.")

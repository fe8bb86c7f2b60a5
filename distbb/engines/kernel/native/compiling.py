"""Compiles kernels in a process of their own, one at a time on each machine.

That process outlives a short solve, so that the next one finds its kernel.
"""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import IO

from distbb.common.children import python_environment
from distbb.engines.kernel.native.cache import machine_name, read_kernel, writable_folder
from distbb.errors import DistbbError

_loaded: set[str] = set()
_started: dict[tuple[str, ...], tuple["subprocess.Popen[bytes]", IO[bytes]]] = {}


class CompileError(DistbbError):
    """The message is only the cause."""


def load(kernel: str) -> None:
    """From the cache, or else by compiling it in this process."""
    if kernel not in _loaded:
        module = "semidefinite.count" if kernel == "semidefinite" else f"kernel.{kernel}.backend"
        import_module(f"distbb.engines.{module}").load_kernel()
        _loaded.add(kernel)


def missing(kernels: Sequence[str]) -> tuple[str, ...]:
    """Those of the kernels that are neither loaded nor on disk."""
    return tuple(kernel for kernel in kernels if kernel not in _loaded and read_kernel(kernel) is None)


def are_compiled(kernels: Sequence[str]) -> bool:
    """If not, sees to it that some process is at work on them. Raises CompileError if ours has failed."""
    process, log = _started.get(tuple(kernels), (None, None))
    has_ended = process is not None and process.poll() is not None
    if not missing(kernels):
        return True
    if has_ended and log is not None:
        log.seek(0)
        raise CompileError("".join(log.read().decode(errors="replace").strip().splitlines()[-1:])[:300] or "it crashed")
    if (folder := writable_folder()) is None:
        raise CompileError("there is no folder to keep it in; set NUMBA_CACHE_DIR")
    if process is None and not _is_busy(folder):
        _start(tuple(kernels), folder)
    return False


def _lock_path(folder: Path) -> Path:
    return folder / f"compiling-{machine_name()}.lock"


def _is_busy(folder: Path) -> bool:
    from filelock import FileLock, Timeout

    try:
        with FileLock(_lock_path(folder), timeout=0):
            return False
    except Timeout:
        return True


def _start(kernels: tuple[str, ...], folder: Path) -> None:
    log = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (it is read if the process fails)
    process = subprocess.Popen(
        [sys.executable, "-m", __name__, str(folder), *kernels],
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        cwd=folder,
        env=python_environment(),
        start_new_session=True,
    )
    _started[kernels] = process, log


def _compile(folder: str, *kernels: str) -> None:
    from filelock import FileLock

    with FileLock(_lock_path(Path(folder))):
        for kernel in missing(kernels):
            load(kernel)
            if read_kernel(kernel) is None:
                sys.exit(f"Numba gave no code to keep in {folder}; is NUMBA_DISABLE_JIT set?")


if __name__ == "__main__":
    _compile(*sys.argv[1:])

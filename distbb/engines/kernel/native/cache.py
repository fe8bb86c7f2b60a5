"""Where compiled kernels are kept. Asking does not import Numba.

Numba's own cache misses edits to callees in other files, fails where it cannot write, and trusts a damaged file.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from distbb.common.files import replacing

_ENGINES = Path(__file__).parents[2]
_SHARED = (
    "../problem/tolerances.py",
    *(f"kernel/native/{name}.py" for name in ("jit", "reference", "search", "simd", "vectors")),
)
_SOURCES = {
    "active_set": (*_SHARED, "kernel/active_set/core/*.py"),
    "interior_point": (*_SHARED, "kernel/interior_point/core/*.py"),
    "scenarios": (*_SHARED, "kernel/scenarios/core/*.py"),
    "semidefinite": ("semidefinite/count.py",),
}
KERNELS = tuple(_SOURCES)
_CHECKSUM_BYTES = 32


@cache
def machine_name() -> str:
    """A digest of all that machine code depends on, besides its source."""
    from llvmlite import binding

    settings = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    processor = binding.get_process_triple(), binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return hashlib.sha256(repr((sys.version_info[:2], version("numba"), processor, settings)).encode()).hexdigest()[:10]


@cache
def _file_name(kernel: str) -> str:
    sources = b"".join(path.read_bytes() for pattern in _SOURCES[kernel] for path in sorted(_ENGINES.glob(pattern)))
    return f"{kernel}-{hashlib.sha256(sources).hexdigest()[:12]}-{machine_name()}.kernel"


def _folders() -> Iterator[Path]:
    """The user's choice, or else the install; then the user's cache, and a private temporary folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, "distbb").absolute() if chosen else _ENGINES / "__pycache__"
    if not chosen:
        with suppress(RuntimeError):  # a user without a home
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "distbb")
    if hasattr(os, "getuid"):
        with suppress(OSError):
            yield Path(tempfile.gettempdir(), f"distbb-kernels-{os.getuid()}")


def _is_trusted(folder: Path) -> bool:
    """A kernel is code, and anyone could have made a folder of that name among the temporary files."""
    if not folder.name.startswith("distbb-kernels-"):
        return True
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def writable_folder() -> Path | None:
    """The first folder that may keep kernels and can be written to, if there is one."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if _is_trusted(folder):
                return folder
    return None


def read_kernel(kernel: str) -> bytes | None:
    """A kernel's code, if it was compiled from this source for this machine. A damaged file counts as none."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / _file_name(kernel)).read_bytes()
            checksum = stored[:_CHECKSUM_BYTES]
            code = stored[_CHECKSUM_BYTES:]
            if _is_trusted(folder) and hashlib.sha256(code).digest() == checksum:
                return code
    return None


def write_kernel(kernel: str, code: bytes) -> None:
    """Keep a kernel's code with its checksum, if any folder can take it."""
    if (folder := writable_folder()) is not None:
        with replacing(folder / _file_name(kernel)) as file:
            file.write(hashlib.sha256(code).digest() + code)

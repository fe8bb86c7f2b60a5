"""Files that are whole or absent."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from distbb.errors import InputError

LOCK_NAME = ".distbb.lock"


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[BinaryIO]:
    """Write beside `path` and rename once all is on disk. The file that it replaces becomes `keep_as`."""
    draft = path.with_name(path.name + ".partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_as is not None and path.exists():
            path.replace(keep_as)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Keep two searches from writing to one folder. The lock ends with the process.

    NFS tells other machines only of a lock on a file that is open for writing. The file stays, since two searches could
    each lock their own if it came and went. Windows and file systems without locks go without.
    """
    with ExitStack() as stack:
        descriptors = []
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if os.name == "posix":
                descriptors.append(os.open(folder, os.O_RDONLY))  # earlier releases lock only this
                with suppress(OSError):  # a folder that cannot be written to is reported by those who write
                    descriptors.append(os.open(folder / LOCK_NAME, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666))
        except OSError as error:
            raise InputError(f"cannot use {folder} as a run folder: {error.strerror}") from error
        for descriptor in descriptors:
            stack.callback(os.close, descriptor)
        if not all(map(_lock, descriptors)):
            raise InputError(f"another search is running in {folder}: stop it, or choose another folder")
        yield


def _lock(descriptor: int) -> bool:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True

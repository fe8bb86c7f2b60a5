"""Makes the settings of many problems independent of the disk, reading each file once."""

import hashlib
import pickle
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from distbb.data import Settings
from distbb.data.files import carried, stored_bytes
from distbb.data.models.orlib import is_number_list
from distbb.data.spec.sources import ReadSource, read_ahead
from distbb.errors import InputError
from distbb.problem.keys import InputKeys

SHARED_OPTIONS = ("workers", "max_workers", "address", "out")  # these are the batch's, and not a problem's
READING_KEYS = (*InputKeys.__annotations__, "means", "specific_variances", "factor_covariance")


class OnShelf(NamedTuple):
    """Stands for data that each worker gets once. It is named by its content."""

    digest: str


def digest(value: Any) -> str:
    """A short hash of the value's content, to name it by."""
    return hashlib.sha256(pickle.dumps(value, 5)).hexdigest()[:20]


def without_paths(value: Any) -> Any:
    """The value with each file's content in place of its path, which differs with the folder of the run."""
    if type(value) is dict:
        return [(key, without_paths(item)) for key, item in value.items()]
    if type(value) is tuple:
        return [without_paths(item) for item in value]
    if isinstance(value, ReadSource):
        return value.found
    return getattr(value, "content", value) if isinstance(value, Path) else value


def _name(value: Any) -> Hashable:
    return repr(value) if isinstance(value, str | int | float | Path | tuple | None) else id(value)


def _reading(settings: Settings) -> Hashable:
    """A cache key: problems with the same one get the same history or moments."""
    data = settings.data
    source = data.absolute() if isinstance(data, Path) else id(data)
    return source, *(_name(settings[key]) for key in READING_KEYS)


def _off_the_disk(settings: Settings) -> Any:
    """The data as a file with its content or, if it may be several files, as it is read."""
    data = settings.data
    if not isinstance(data, Path):
        return data
    may_be_several_files = data.is_dir() or is_number_list(data)
    return read_ahead(settings) if may_be_several_files else carried(data, stored_bytes(data))


class Shelf:
    """A cache of the data and the files that the problems of a batch share."""

    def __init__(self, problems: Iterable[Settings]) -> None:
        """Reads the data that several of them share."""
        self.sources: dict[str, ReadSource] = {}
        self._shared: dict[Hashable, OnShelf | InputError] = {}
        self._contents: dict[Hashable, str] = {}  # a digest of each shared source, as it is before it is read
        self._files: dict[Path, Path] = {}
        self._uses: Counter[Path] = Counter()
        seen = set()
        for settings in problems:
            self._with_files(settings.given, self._count)
            reading = _reading(settings)
            if reading in seen and reading not in self._shared:
                self._shared[reading] = self._shelved(settings)
            seen.add(reading)

    def portable(self, settings: Settings) -> Settings:
        """The settings with their files' content in place of paths. Raises InputError for an unreadable file."""
        data = self._shared.get(_reading(settings)) or _off_the_disk(settings)
        if isinstance(data, InputError):
            raise data
        return replace(settings, data=data, given=self._with_files(settings.given, self._carry))

    def content(self, settings: Settings, portable: Settings) -> str:
        """A digest of the problem's data, which is the same whether or not another problem shares it."""
        return self._contents.get(_reading(settings)) or digest(without_paths(portable.data))

    def _shelved(self, settings: Settings) -> OnShelf | InputError:
        try:
            data = _off_the_disk(settings)
            source = data if isinstance(data, ReadSource) else read_ahead(replace(settings, data=data))
        except InputError as error:
            return error
        self._contents[_reading(settings)] = digest(without_paths(data))
        name = digest(source.found)
        self.sources[name] = source
        return OnShelf(name)

    def _with_files(self, value: Any, change: Any) -> Any:
        if isinstance(value, Path):
            return change(value)
        if type(value) is dict:
            return {key: self._with_files(item, change) for key, item in value.items()}
        if type(value) is tuple:
            return tuple(self._with_files(item, change) for item in value)
        return value

    def _count(self, path: Path) -> None:
        self._uses[path] += 1

    def _carry(self, path: Path) -> Path:
        """The file with its content, which is cached until its last use."""
        file = self._files.pop(path, None) or carried(path, stored_bytes(path))
        self._uses[path] -= 1
        if self._uses[path] > 0:
            self._files[path] = file
        return file

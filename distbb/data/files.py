"""Opening and decoding files, within the size limits."""

import codecs
import io
import os
import re
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from distbb.common.text import suggestion
from distbb.data.journal import Journal
from distbb.data.limits import MAX_FILE_BYTES, refuse_above
from distbb.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\xfd7zXZ": "lzma"}
_PIECE = 1 << 24


class CarriedFile(type(Path())):  # type: ignore[misc]
    """A path that brings its content along, to a worker that has not got the file."""

    content: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return carried, (str(self), self.content)


def carried(path: str | Path, content: bytes) -> CarriedFile:
    """The path with its content attached, so that reading it needs no disk."""
    file = CarriedFile(path)
    file.content = content
    return file


def read_bytes(path: Path, journal: Journal) -> bytes:
    """The file's content, unpacked if it is compressed."""
    if getattr(path, "content", None) == b"":
        raise InputError(f"{path} is empty. Export it again.")
    content = getattr(path, "content", None) or stored_bytes(path)
    journal.files.append(Path(os.path.abspath(path)))
    for mark, packer in _COMPRESSORS.items():
        if content.startswith(mark):
            return _unpacked(content, packer, path)
    if path.suffix.lower() == ".zip":
        return _unpacked(content, "zipfile", path)
    return content


def stored_bytes(path: Path) -> bytes:
    """The file's bytes as they are on disk. A missing, empty or oversized file is refused."""
    try:
        size = path.stat().st_size
        refuse_above(MAX_FILE_BYTES, size, "bytes", path)
        with path.open("rb") as stream:
            content = stream.read() if size else _read_within_limit(stream, path)
    except FileNotFoundError:
        neighbours = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        raise InputError(f"There is no file {path}.{suggestion(path.name, neighbours) or ' Check the path.'}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a file that you may read.") from None
    if not content:
        raise InputError(f"{path} is empty. Export it again.")
    return content


def files_within(path: Path, endings: tuple[str, ...]) -> list[Path]:
    """The tables of a folder, or of a zip that holds several files. Empty for any other file."""

    def is_table(name: Path) -> bool:
        is_hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in name.parts)
        is_notice = name.stem.lower().startswith(("readme", "licen"))
        return name.suffix.lower() in endings and not is_hidden and not is_notice

    if path.is_dir():
        if found := sorted(file for file in path.rglob("*") if is_table(file.relative_to(path)) and file.is_file()):
            return found
        raise InputError(f"The folder {path} holds no tables. Give it a file for each asset, such as AAPL.csv.")
    if path.suffix.lower() != ".zip":
        return []
    zipfile = import_module("zipfile")
    try:
        content = getattr(path, "content", None) or stored_bytes(path)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if is_table(Path(member.filename))]
            refuse_above(MAX_FILE_BYTES, sum(member.file_size for member in members), "bytes once unpacked", path)
            if sum(not member.is_dir() and "__MACOSX" not in member.filename for member in archive.infolist()) < 2:
                return []
            return sorted(carried(f"{path}/{member.filename}", archive.read(member)) for member in members)
    except InputError:
        raise
    except Exception:  # reading it as one table says what is wrong
        return []


def _read_within_limit(stream: IO[bytes], path: Path) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(_PIECE):
        refuse_above(MAX_FILE_BYTES, content.tell() + len(piece), "bytes", path)
        content.write(piece)
    return content.getvalue()


def _unpacked(content: bytes, packer: str, path: Path) -> bytes:
    library = import_module(packer)
    packed = io.BytesIO(content)
    try:
        stream = _only_member(library.ZipFile(packed)) if packer == "zipfile" else library.open(packed)
        with stream:
            return _read_within_limit(stream, path)
    except InputError:
        raise
    except Exception as error:  # each packer has errors of its own
        raise InputError(f"{path} cannot be unpacked: {error}. Unpack it yourself, and name the table.") from None


def _only_member(archive: Any) -> IO[bytes]:
    members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(members) != 1:
        raise ValueError(f"it holds {len(members)} files")
    return archive.open(members[0])


def read_text(path: Path, journal: Journal, encoding: str | None = None) -> str:
    """The file's text, unpacked and decoded, with plain line ends."""
    return as_utf8(read_bytes(path, journal), path, journal, encoding).decode()


def as_utf8(content: bytes, path: Path, journal: Journal, encoding: str | None) -> bytes:
    """Text as UTF-8 with plain line ends. What the file itself shows wins over `encoding`, which covers many files."""
    if marked := _marked_encoding(content):
        content = _decoded(content, marked, path).lstrip("\ufeff").encode()
    elif b"\0" in content[:4096]:
        raise InputError(f"{path} is not a table that distbb reads. Save it as CSV, Parquet, Arrow or a workbook.")
    elif not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            content = _from_code_page(content, path, journal, encoding).encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    even = content[0:200:2]
    odd = content[1:200:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _decoded(content: bytes, encoding: str, path: Path) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown. Try cp1252, cp1251, shift_jis or gbk.") from None
    except UnicodeError:
        raise InputError(f"{path} is not valid {encoding}. Save it as UTF-8, or pass --encoding.") from None


def _from_code_page(content: bytes, path: Path, journal: Journal, encoding: str | None) -> str:
    """Code pages agree on digits, so a wrong guess can only misspell names: the warning shows one."""
    text = _decoded(content, encoding or "cp1252", path)
    if encoding is None and (word := re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)):
        journal.warn(f"{path} is not UTF-8, and was read as cp1252. If {word[0]!r} looks wrong, pass --encoding.")
        journal.doubts.append(journal.warnings[-1])
    return text

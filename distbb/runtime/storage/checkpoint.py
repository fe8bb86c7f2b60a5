"""A search on disk: one Arrow file of checksummed parts, with nothing in it that can run.

The first row is a JSON manifest (see `codec`), the next rows are the arrays that it refers to, and
the rest are bundles of open nodes. Version 2 stores the problem as it was stated; `migration` reads version 1.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from distbb.common.files import replacing
from distbb.errors import InputError
from distbb.problem import Problem, SearchOptions, build_problem
from distbb.runtime.storage.arrays import record_batch
from distbb.runtime.storage.codec import decode, encode
from distbb.search import SearchState
from distbb.search.bundle import from_bytes

FORMAT_VERSION = 2
FILE_NAME = "checkpoint.arrow"
PREVIOUS_NAME = "checkpoint.previous.arrow"
DAMAGED_NAME = "checkpoint.damaged.arrow"
_SCHEMA = pa.schema({"data": pa.large_binary(), "crc32": pa.uint32()}, {"distbb_checkpoint": str(FORMAT_VERSION)})
_BATCH_ROWS = 4096


@dataclass(frozen=True)
class Checkpoint:
    """All that is needed to go on with a search, without its data files."""

    problem: Problem
    options: SearchOptions
    engine: str  # the one that `state.tuning` is for
    state: SearchState
    warnings: tuple[str, ...] = ()  # from reading it


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    """Atomic. The checkpoint that it replaces is kept, in case this one is damaged later."""
    bundles = checkpoint.state.open
    arrays: list[bytes] = []
    manifest = {
        "problem": encode(checkpoint.problem.stated, arrays),
        "warnings": checkpoint.problem.warnings,
        "options": encode(replace(checkpoint.options, out=None, address=None), arrays),
        "state": encode(replace(checkpoint.state, open=[]), arrays),
        "engine": checkpoint.engine,
        "arrays": len(arrays),
        "bundles": len(bundles),
    }
    parts = chain([json.dumps(manifest).encode()], arrays, (bundle.data for bundle in bundles))
    with replacing(folder / FILE_NAME, folder / PREVIOUS_NAME) as file:
        write_parts(file, parts)


def write_parts(file: BinaryIO, parts: Iterator[bytes]) -> None:
    """Write an Arrow file with a row for each part and its checksum."""
    with pa.ipc.new_file(file, _SCHEMA) as writer:
        while batch := list(islice(parts, _BATCH_ROWS)):
            writer.write_batch(record_batch([batch, [zlib.crc32(part) for part in batch]], _SCHEMA))


def read_checkpoint(folder: Path) -> Checkpoint:
    """The latest checkpoint in a run folder that is whole."""
    faults: list[str] = []
    for path in (folder / FILE_NAME, folder / PREVIOUS_NAME):
        if not path.is_file():
            continue
        try:
            checkpoint = _read(path)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
            faults.append(f"{path} is damaged ({error})")
        else:
            return replace(checkpoint, warnings=tuple(f"{fault}; the one before it was used." for fault in faults))
    raise InputError("; ".join(faults) or f"{folder} holds no checkpoint: name a folder that a solve wrote with --out")


def set_damaged_aside(folder: Path) -> None:
    """Otherwise the next write would keep the damaged file in place of the good one before it."""
    with suppress(OSError):
        (folder / FILE_NAME).replace(folder / DAMAGED_NAME)


def _read(path: Path) -> Checkpoint:
    with path.open("rb") as file:
        reader = pa.ipc.open_file(file)
        version = int((reader.schema.metadata or {})[b"distbb_checkpoint"])
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}; this distbb reads {FORMAT_VERSION}. Upgrade it.")
        parts = checked_parts(reader)
        manifest = json.loads(next(parts, b""))
        arrays = list(islice(parts, manifest["arrays"]))
        bundles = [from_bytes(part) for part in parts]
    if (len(arrays), len(bundles)) != (manifest["arrays"], manifest["bundles"]):
        raise ValueError("parts are missing")
    problem, options, state = (decode(manifest[name], arrays) for name in ("problem", "options", "state"))
    if version > 1:
        problem = build_problem(problem, tuple(manifest["warnings"]))
    return Checkpoint(problem, options, manifest["engine"], replace(state, open=bundles))


def checked_parts(reader: pa.ipc.RecordBatchFileReader) -> Iterator[bytes]:
    """The parts that `write_parts` wrote. Raises ValueError at one that is damaged."""
    for index in range(reader.num_record_batches):
        batch = reader.get_batch(index)
        batch.validate(full=True)
        for part, checksum in zip(batch["data"].to_pylist(), batch["crc32"].to_pylist(), strict=True):
            if zlib.crc32(part) != checksum:
                raise ValueError("a checksum does not match")
            yield part

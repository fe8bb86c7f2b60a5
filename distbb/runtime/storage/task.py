"""The work of a frontier or a batch that was submitted, in the container that a checkpoint has."""

import hashlib
import json
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from distbb.errors import InputError
from distbb.problem import Problem, SearchOptions, build_problem
from distbb.runtime.storage.checkpoint import checked_parts, write_parts
from distbb.runtime.storage.codec import decode, encode


class StoredTask(NamedTuple):
    """A job's problems by name, its options, and the `details` that only its kind of job reads."""

    problems: dict[str, Problem]
    options: SearchOptions
    details: dict[str, Any]


def write_task(path: Path, task: StoredTask) -> None:
    """An array that several problems have, such as their covariance, is stored once."""
    arrays: list[bytes] = []
    stated = {name: (replace(problem.stated, past=None), problem.warnings) for name, problem in task.problems.items()}
    content = encode((stated, task.options, task.details), arrays)
    digests = [hashlib.sha256(array).digest() for array in arrays]
    distinct = dict(zip(digests, arrays, strict=True))
    places = {digest: place for place, digest in enumerate(distinct)}
    manifest = {"content": content, "places": [places[digest] for digest in digests]}
    with path.open("wb") as file:
        write_parts(file, chain([json.dumps(manifest).encode()], distinct.values()))


def read_task(path: Path) -> StoredTask:
    """The inverse of `write_task`."""
    try:
        with path.open("rb") as file:
            manifest, *distinct = checked_parts(pa.ipc.open_file(file))
        stored = json.loads(manifest)
        stated, options, details = decode(stored["content"], [distinct[place] for place in stored["places"]])
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged ({error}). Submit the job again") from error
    return StoredTask({name: build_problem(*pair) for name, pair in stated.items()}, options, details)

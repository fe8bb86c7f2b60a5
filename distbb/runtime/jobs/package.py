"""How a job's work travels: in Ray's packages, each well under the 100 MiB that a head takes at a time."""

import io
import json
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any

from distbb.common.files import replacing
from distbb.errors import ClusterError
from distbb.runtime.cluster.head_api import HeadApi
from distbb.runtime.jobs.folder import CHECKPOINT

PART_BYTES = 32_000_000
_LABEL = "label.json"
_UPLOAD_SECONDS = 600.0


def upload(head: HeadApi, work: Path, record: dict[str, Any]) -> dict[str, Any]:
    """Returns the runtime environment that brings it to the job: the first part in its folder, the rest on its path."""

    def put(files: dict[str, bytes]) -> str:
        name = f"_ray_pkg_{secrets.token_hex(8)}.zip"
        package = io.BytesIO()
        with zipfile.ZipFile(package, "w") as archive:
            for member, content in files.items():
                archive.writestr(member, content)
        head.call("PUT", f"/api/packages/gcs/{name}", package.getvalue(), _UPLOAD_SECONDS)
        return f"gcs://{name}"

    with work.open("rb") as file:
        first = file.read(PART_BYTES)
        parts = iter(lambda: file.read(PART_BYTES), b"")
        rest = [put({f"{work.name}.{number}": part}) for number, part in enumerate(parts)]
    label = json.dumps({"record": record, "work": work.name, "further_parts": len(rest)}).encode()
    environment: dict[str, Any] = {"working_dir": put({work.name: first, _LABEL: label})}
    if rest:
        environment["py_modules"] = rest
    return environment


def unpack(folder: Path) -> dict[str, Any]:
    """Put the parts together in the job's folder, and return its record. The first release sent no label."""
    label: dict[str, Any] = {"record": {"kind": "solve", "input": ""}, "work": CHECKPOINT, "further_parts": 0}
    if Path(_LABEL).exists():
        label = json.loads(Path(_LABEL).read_bytes())
    places = [Path(), *map(Path, os.environ.get("PYTHONPATH", "").split(os.pathsep))]
    work = label["work"]
    further_parts = [f"{work}.{number}" for number in range(label["further_parts"])]
    with replacing(folder / work) as whole:
        for name in (work, *further_parts):
            path = next((place / name for place in places if (place / name).is_file()), None)
            if path is None:
                raise ClusterError(f"a part of the job's data, {name}, did not arrive. Submit it again")
            with path.open("rb") as part:
                shutil.copyfileobj(part, whole)
    return label["record"]

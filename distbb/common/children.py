"""What a child process needs in order to run this distbb."""

import os
import sys
from pathlib import Path


def python_environment() -> dict[str, str]:
    """The environment for a child process, with this Python and this distbb first on their paths."""
    environment = dict(os.environ)
    source = Path(__file__).parents[2]
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    if source.name not in ("site-packages", "dist-packages"):
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
    if os.environ.get("NUMBA_CACHE_DIR"):
        environment["NUMBA_CACHE_DIR"] = os.path.abspath(os.environ["NUMBA_CACHE_DIR"])
    return environment

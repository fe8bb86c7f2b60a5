import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from distbb.engines.kernel.native.cache import KERNELS
from distbb.engines.kernel.native.compiling import missing

CLUSTER_TESTS = ("test_cluster", "test_jobs", "test_autoscaling")
SLOW_FOLDERS = ("engines", "runtime")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and cases, named by DISTBB_SHARED."""
    folder = Path(os.environ.get("DISTBB_SHARED") or Path(__file__).parents[2] / "shared")
    if not (folder / "cases").is_dir():
        pytest.skip("the public data is not here: set DISTBB_SHARED to its folder")
    return folder


def pytest_configure(config):
    """The processes of the tests fill the cores, so idle threads of linear algebra would only spin on them."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_sessionstart(session):
    """Compile the kernels once, or `auto` would search on HiGHS meanwhile."""
    with ThreadPoolExecutor() as pool:
        assert not any(pool.map(_compile, missing(KERNELS)))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share their enumerated optima, so they stay in one process. So do all that start clusters.

    The longest groups go first, so that no process is left to finish one alone.
    """
    items.sort(key=lambda item: (item.path.stem not in CLUSTER_TESTS, item.path.parent.name not in SLOW_FOLDERS))
    for item in items:
        item.add_marker(pytest.mark.xdist_group("clusters" if item.path.stem in CLUSTER_TESTS else item.path.stem))


def _compile(kernel):
    return subprocess.call(
        [sys.executable, "-c", f"from distbb.engines.kernel.native.compiling import load; load({kernel!r})"]
    )

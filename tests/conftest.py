import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and cases, named by DISTBB_SHARED."""
    folder = Path(os.environ.get("DISTBB_SHARED") or Path(__file__).parents[2] / "shared")
    if not (folder / "cases").is_dir():
        pytest.skip("the public data is not here: set DISTBB_SHARED to its folder")
    return folder

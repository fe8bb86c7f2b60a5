"""Jobs as their folders tell of them, with no cluster up."""

import pytest

import distbb
from distbb.runtime.jobs.folder import LOG, RECORD, JobFolder
from distbb.runtime.jobs.log import BEGUN, ENDED, RESULT, log_line
from tests.problems import random_returns


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """That of a job which has begun."""
    monkeypatch.setenv("DISTBB_HOME", str(tmp_path))
    folder = JobFolder("night")
    folder.path.mkdir(parents=True)
    folder.write(RECORD, {"kind": "solve", "input": "prices.csv", "submitted": 0})
    log(folder, (BEGUN, ""))
    return folder


def log(folder, *entries):
    with (folder.path / LOG).open("a") as file:
        file.writelines(log_line(*entry) for entry in entries)


def test_a_second_stop_keeps_the_result_of_the_first(folder):
    result = distbb.solve(random_returns(0, 4), workers=0)
    log(folder, (RESULT, result.to_dict()), (ENDED, "stopped"), (BEGUN, ""))
    assert folder.log().latest(RESULT) is None
    log(folder, (ENDED, "stopped"))
    assert distbb.Job(folder.id).result().weights == result.weights

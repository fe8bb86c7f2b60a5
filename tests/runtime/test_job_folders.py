"""Jobs as their folders tell of them, with no cluster up."""

import pytest

import distbb
from distbb.runtime.jobs.client import Jobs
from distbb.runtime.jobs.folder import LOG, RECORD, SITTING, JobFolder, lost_jobs
from distbb.runtime.jobs.log import BEGUN, ENDED, RESULT, log_line
from tests.command import run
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


def test_a_lost_job_that_is_stopped_does_not_go_on_with_the_next_head(folder):
    folder.write(SITTING, {"restarts": 0, "changes": {}})
    with folder.held():
        assert not folder.end_if_lost()
    assert lost_jobs() == [folder.id]
    stopped = run("jobs", "stop", folder.id, "--json")
    assert (stopped.code, stopped.json()["state"], lost_jobs()) == (0, "stopped", [])


def test_the_flags_of_resume_reach_every_lost_job(folder, monkeypatch):
    folder.write(SITTING, {"restarts": 0, "changes": {}})
    started = []
    monkeypatch.setattr(Jobs, "_start_again", lambda _, job, changes: started.append((job.id, changes)))
    assert run("jobs", "resume", "--time-limit", 5, "--workers", 3).code == run("jobs", "resume").code == 0
    assert started == [(folder.id, {"time_limit": 5, "workers": 3, "max_workers": None}), (folder.id, None)]
    assert run("jobs", "resume", "--time-limit", -1).code == 2


def test_a_fetch_brings_the_log_but_replaces_none_of_the_users_own(folder, tmp_path):
    out = tmp_path / "run"
    log(folder, (RESULT, distbb.solve(random_returns(0, 4), workers=0).to_dict()))
    for ending in ("stopped", "succeeded"):
        log(folder, (ENDED, ending))
        assert run("jobs", "result", folder.id, "--out", out, "--overwrite").code == 0
        assert (out / LOG).read_text() == folder.log_text()
    (out / LOG).write_text("my notes")
    assert run("jobs", "result", folder.id, "--out", out, "--overwrite").code == 0
    assert (out / LOG).read_text() == "my notes"


def test_a_stopped_job_is_listed_as_stopped(folder):
    log(folder, (RESULT, {"status": "interrupted"}), (ENDED, "stopped"))
    listed = run("jobs", "list").out
    assert "stopped" in listed and "interrupted" not in listed

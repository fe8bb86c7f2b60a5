"""Jobs as a client sees them. Each sitting is one of Ray's jobs, a *run*, whose log repeats those before."""

import base64
import json
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote

from distbb.common.files import replacing
from distbb.errors import ClusterError, InputError
from distbb.runtime.cluster.environment import require_token
from distbb.runtime.cluster.head_api import HeadApi
from distbb.runtime.cluster.nodes import jobs_address, our_head, our_nodes
from distbb.runtime.jobs.archive import QUESTION_PREFIX, QUESTIONS
from distbb.runtime.jobs.folder import all_jobs, checked_id
from distbb.runtime.jobs.keeper import PROGRAM
from distbb.runtime.jobs.log import ACTIVE, ANSWER, ENDED, RESULT, JobLog, JobStatus, parse_log
from distbb.runtime.jobs.package import upload

STOP_SECONDS = 60  # that a stopped job has to write its checkpoint and its best portfolio
START_SECONDS = 60.0
REVIVAL_SECONDS = 15.0  # in which a lost job may come back by itself
POLL_SECONDS = 0.3
ARGUMENTS = "DISTBB_JOB_ARGUMENTS"  # a variable, so that no shell reads them

Run = dict[str, Any]  # one of Ray's jobs, as its Jobs API lists it


def connect(address: str | None) -> "Jobs":
    """With no cluster up and none named, the jobs that this machine has kept can still be read."""
    if address in (None, "auto") and not any(node.is_running for node in our_nodes()) and all_jobs():
        return Jobs(None, is_here=True)
    endpoint = jobs_address(address)
    head = our_head()
    api = HeadApi(endpoint)
    is_here = head is not None and endpoint == jobs_address(head.address)
    return Jobs(api, is_here)


def checkpoint_running_jobs() -> list[JobStatus]:
    """Stop those of this machine's head, before it goes down."""
    head = our_head()
    if head is None:
        return []
    return Jobs(HeadApi(jobs_address(head.address), require_token()), is_here=True).stop_all()


class Jobs:
    """Submits, follows, stops and resumes the jobs of one cluster."""

    def __init__(self, head: HeadApi | None, is_here: bool) -> None:
        """`is_here` says that the jobs' folders are on this machine."""
        self._head = head
        self._is_here = is_here
        self._questions: list[str] = []  # the runs that have answered `_ask`

    @property
    def head(self) -> HeadApi:
        """The client of the head. Raises ClusterError if no cluster is up."""
        return self._head or HeadApi(jobs_address(None))

    def submit(self, work: Path, record: dict[str, Any]) -> str:
        """Returns once the job is safe in its folder, or has waited long for that."""
        job_id = f"distbb-{secrets.token_hex(4)}"
        packages = upload(self.head, work, record)
        self._start(job_id, f"{version('distbb')} {job_id}", None, _tags(job_id, record), packages)
        self._await_start(job_id)
        return job_id

    def resume(self, job_id: str, changes: dict[str, Any]) -> JobLog:
        """A job that is running, or has a proof, is left as it is."""
        job = self.get(job_id)
        if job.state in ACTIVE or job.status.status in ("optimal", "infeasible"):
            return job
        self._start_again(job, changes)
        return self._await_start(job_id)

    def revive(self, changes: dict[str, Any] | None = None) -> list[str]:
        """Have every lost job go on: as `resume` does if there are `changes`, or else as far as its restarts allow."""
        starting = {_job_of(run) for run in self._runs() if _is_active(run)}
        lost = [job_id for job_id in self._ask("lost") if job_id not in starting]
        for job_id in lost:
            self._start_again(self.get(job_id), changes or None)
        return lost

    def all(self) -> list[JobStatus]:
        """Oldest first."""
        latest = {_job_of(run): run for run in self._runs()}
        kept = {status["job"]: JobStatus(**status) for status in self._ask("statuses")}
        for job_id, run in latest.items():
            if job_id not in kept or (_is_active(run) and kept[job_id].state != "running"):
                kept[job_id] = self._log_of(run).status
        return list(kept.values())

    def get(self, job_id: str) -> JobLog:
        """The job's log, from Ray or, if Ray has forgotten the job, from its folder."""
        if runs := self._runs(checked_id(job_id)):
            return self._log_of(runs[-1])
        kept = self._ask("log", job_id)
        if kept is None:
            raise InputError(f"the cluster has no distbb job {job_id!r}; `distbb jobs list` shows those it has")
        return JobLog(**kept)

    def wait(self, job_id: str, seconds: float, is_enough: Callable[[JobLog], bool] = lambda job: False) -> JobLog:
        """Until the job has ended, `is_enough` or the time is up."""
        last_active = time.monotonic()
        deadline = last_active + seconds
        while True:
            job = self.get(job_id)
            now = time.monotonic()
            if is_enough(job) or now >= deadline:
                return job
            if job.state in ACTIVE:
                last_active = now
            elif job.state != "lost" or self._head is None or now > last_active + REVIVAL_SECONDS:
                return job
            time.sleep(POLL_SECONDS)

    def stop(self, job_id: str) -> JobLog:
        """Ask the job to stop, and wait while it writes its checkpoint. Afterwards no head has it go on by itself."""
        deadline = time.monotonic() + 2 * STOP_SECONDS
        while time.monotonic() < deadline:
            self._stop_runs(self._runs(job_id))
            job = self.wait(job_id, deadline - time.monotonic(), lambda job: job.state == "lost")
            if job.latest(ENDED) or job.state == "succeeded":
                return job
            # No keeper saw it to its end: it was lost, or stopped while it started.
            is_at_rest = self._ask("end", job_id)
            if is_at_rest is None:
                return job
            if is_at_rest:
                if self._runs(job_id):
                    self._start_again(job, None)  # it only repeats the folder's log, which Ray's now lags
                return self.wait(job_id, START_SECONDS)
            time.sleep(POLL_SECONDS)
        raise ClusterError(f"job {job_id} has not stopped after {2 * STOP_SECONDS} s. Try again")

    def stop_all(self) -> list[JobStatus]:
        """A job that is still starting gets the time to reach its folder."""
        active = list(dict.fromkeys(_job_of(run) for run in self._runs() if _is_active(run)))
        for job_id in active:
            self.wait(job_id, START_SECONDS, lambda job: job.has_begun)
            self._stop_runs(self._runs(job_id))
        return [self.wait(job_id, 2 * STOP_SECONDS).status for job_id in active]

    def remove(self, job_id: str) -> None:
        """Delete the folder of a job that has ended, and Ray's records of it."""
        if self.get(job_id).state in ACTIVE:
            raise InputError(f"job {job_id} is running. Stop it first")
        self._ask("remove", job_id)
        for run in self._runs(job_id):
            self.head.call("DELETE", _path(run["submission_id"]))

    def fetch(self, job_id: str, names: Sequence[str], out: Path) -> list[str]:
        """Copy these files of the job's folder, as far as it has them. Returns those that it had."""
        try:
            return self._copy(job_id, names, out)
        finally:
            if self._questions:  # the files came through Ray's logs, where a copy would fill the head's disk
                with suppress(ClusterError):
                    self._ask("forget", list(self._questions))

    def _copy(self, job_id: str, names: Sequence[str], out: Path) -> list[str]:
        answer = self._ask("files", job_id, names, 0)
        sizes = answer["sizes"]
        chunk = base64.b64decode(answer["chunk"])
        offset = len(chunk)
        for name, size in sizes.items():
            own_name = names[names.index(name)]  # the head may name only a file that was asked for
            with replacing(out / own_name) as file:
                left = size
                while left > len(chunk):
                    left -= file.write(chunk)
                    answer = self._ask("files", job_id, names, offset)
                    if answer["sizes"] != sizes:
                        raise ClusterError(f"the files of job {job_id} changed while they were fetched. Try again")
                    chunk = base64.b64decode(answer["chunk"])
                    offset += len(chunk)
                file.write(chunk[:left])
                chunk = chunk[left:]
        return list(sizes)

    def _runs(self, job_id: str | None = None) -> list[Run]:
        listed = [] if self._head is None else self._head.call("GET", "/api/jobs/")
        ours = (run for run in listed if _job_of(run) and job_id in (None, _job_of(run)))
        return sorted(ours, key=lambda run: run.get("start_time") or 0)

    def _log_of(self, run: Run) -> JobLog:
        tags = run.get("metadata") or {}
        state = run["status"].lower()
        text = "" if state == "pending" else self.head.call("GET", f"{_path(run['submission_id'])}/logs")["logs"]
        kind = tags.get("distbb_kind", "solve")
        message = (run["message"] or "").strip()[-400:]
        job = JobLog(_job_of(run), tags.get("distbb_input", ""), kind, state, parse_log(text), message)
        if state in ACTIVE:
            return job
        is_lost = job.has_begun and state != "succeeded" and job.latest(RESULT) is None
        if is_lost:
            state = "lost"
        return replace(job, state=job.latest(ENDED) or state)

    def _start(self, name: str, words: str, arguments: Any, tags: dict[str, str], packages: dict[str, Any]) -> None:
        variables = {
            "RAY_JOB_STOP_WAIT_TIME_S": str(STOP_SECONDS),
            ARGUMENTS: base64.b16encode(json.dumps(arguments).encode()).decode(),
        }
        request = {
            "submission_id": name,
            "entrypoint": f"exec python -m {PROGRAM} {words}",
            "runtime_env": {**packages, "env_vars": variables},
            "metadata": tags,
        }
        self.head.call("POST", "/api/jobs/", json.dumps(request).encode())

    def _start_again(self, job: JobLog, changes: dict[str, Any] | None) -> None:
        tags = _tags(job.id, {"input": job.input, "kind": job.kind})
        self._start(f"{job.id}-{secrets.token_hex(3)}", f"resume {job.id}", changes, tags, {})

    def _await_start(self, job_id: str) -> JobLog:
        job = self.wait(job_id, START_SECONDS, lambda job: job.has_begun)
        if job.state == "failed":
            raise ClusterError(f"job {job.id} failed: {job.failure}")
        return job

    def _stop_runs(self, runs: list[Run]) -> None:
        for run in runs:
            if _is_active(run):
                self.head.call("POST", f"{_path(run['submission_id'])}/stop")

    def _ask(self, question: str, *arguments: Any) -> Any:
        """From another machine, that takes a short run of its own."""
        if self._is_here:
            return QUESTIONS[question](*arguments)
        name = f"{QUESTION_PREFIX}{secrets.token_hex(4)}"
        self._questions.append(name)
        deadline = time.monotonic() + 2 * START_SECONDS
        self._start(name, f"ask {question}", arguments, {}, {})
        run = self.head.call("GET", _path(name))
        while _is_active(run) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS / 2)
            run = self.head.call("GET", _path(name))
        log = self._log_of(run)
        with suppress(ClusterError):
            self.head.call("DELETE", _path(name))
        if log.latest(ANSWER) is None:
            raise ClusterError(f"the head could not read its jobs: {log.failure or 'it gave no answer in time'}")
        return log.latest(ANSWER)["answer"]


def _is_active(run: Run) -> bool:
    return run["status"].lower() in ACTIVE


def _path(name: str) -> str:
    return f"/api/jobs/{quote(name, safe='')}"


def _tags(job_id: str, record: dict[str, Any]) -> dict[str, str]:
    return {"distbb_job": job_id, "distbb_input": record["input"], "distbb_kind": record["kind"]}


def _job_of(run: Run) -> str:
    """Empty for a run that is not a job of ours."""
    tags = run.get("metadata") or {}
    if tags.get("distbb_job"):
        return tags["distbb_job"]
    is_ours = "distbb_input" in tags or "distbb jobs run" in (run.get("entrypoint") or "")
    name = run["submission_id"] or ""
    return name if is_ours else ""

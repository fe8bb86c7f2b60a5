"""What Ray runs on the head for a client: a new job, a job that goes on, a job's driver, or a question."""

import base64
import json
import os
import sys
from importlib.metadata import version

from distbb.errors import ClusterError, DistbbError
from distbb.runtime.jobs.archive import QUESTIONS
from distbb.runtime.jobs.client import ARGUMENTS
from distbb.runtime.jobs.keeper import Keeper
from distbb.runtime.jobs.log import ANSWER, ERROR, log_line
from distbb.runtime.jobs.package import unpack


def _run(word: str, subject: str) -> int:
    """For a new job, the first word is the client's version."""
    arguments = json.loads(base64.b16decode(os.environ.get(ARGUMENTS, "")) or "null")
    if word == "ask":
        print(log_line(ANSWER, {"answer": QUESTIONS[subject](*arguments)}), end="")
        return 0
    if word == "drive":
        from distbb.api.job_driver import drive

        return drive(subject)
    if word == "resume":
        return Keeper(subject).resume(arguments)
    if word != version("distbb"):
        raise ClusterError(f"version mismatch: the cluster has distbb {version('distbb')} and the client has {word}")
    return Keeper(subject).begin(unpack)


def main() -> None:
    """Do what the arguments ask. An error becomes a line of the job's log."""
    try:
        sys.exit(_run(*sys.argv[1:3]))
    except (DistbbError, OSError) as error:
        print(log_line(ERROR, str(error)), end="")
        sys.exit(getattr(error, "exit_code", 1))


if __name__ == "__main__":
    main()

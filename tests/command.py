"""Runs the `distbb` command in this process, and writes small inputs for it."""

import contextlib
import csv
import io
import json
from typing import NamedTuple

from distbb.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out)


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            return Outcome(stop.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("main must exit")


def write_returns(path, returns, names=None):
    names = names or [f"N{i + 1}" for i in range(returns.shape[1])]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["period", *names], *([i + 1, *row] for i, row in enumerate(returns.tolist()))])
    return path

"""Measures a batch of quick problems on a cluster against a plain loop over `distbb.solve`."""

import math
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import distbb
from scripts.benchmark.records import describe_hardware

ASSETS = 30
PERIODS = 150
WARM_UP = 0.2  # the share of the problems in which the workers load the kernel; it is not timed
FILE_STRIDE = 5  # the loop is slow on files, since it reads the prices again for each problem
HEADER = (
    "Problems",
    "Loop",
    "Batch",
    "Times the loop",
    "Workers' CPU",
    "Driver's CPU",
    "Relay's and Ray's CPU",
    "All CPU over the loop's",
    "Whole call, s",
)


class Form(NamedTuple):
    """One way to give a batch its problems. Each problem is the arguments of `distbb.solve`."""

    name: str
    problems: list[dict[str, Any]]
    stride: int = 1  # the loop solves one problem in so many
    out: Path | None = None


class Reading(NamedTuple):
    """The clocks at one moment of a batch."""

    seconds: float
    workers: float  # processor seconds
    helpers: float  # those of the relay and of Ray's own processes


class BatchRun(NamedTuple):
    """Seconds for each problem, once the workers have started."""

    form: str
    loop: float
    loop_cpu: float
    batch: float
    workers_cpu: float
    driver_cpu: float  # over the whole call, so with the reading of the problems and the writing of the tables
    helpers_cpu: float
    whole_call: float  # for all problems, with the start and the end of the workers

    def cells(self) -> list[str]:
        """Its row under `HEADER`."""
        busy = (self.workers_cpu, self.driver_cpu, self.helpers_cpu)
        return [
            self.form,
            f"{1000 * self.loop:.1f}",
            f"{1000 * self.batch:.1f}",
            f"{self.loop / self.batch:.2f}",
            *(f"{1000 * seconds:.2f}" for seconds in busy),
            f"{sum(busy) / self.loop_cpu:.2f}",
            f"{self.whole_call:.1f}",
        ]


def batches_table(runs: list[BatchRun]) -> str:
    """The figures as Markdown."""
    lines = (HEADER, ["---"] * len(HEADER), *(run.cells() for run in runs))
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"{table}\nTimes are milliseconds for each problem.\n{describe_hardware()}\n"


def write_forms(folder: Path, count: int) -> list[Form]:
    """Index tracking with a few stocks, in the three forms that batches come in. There are twice `count` windows."""
    generator = np.random.default_rng(1)
    market = generator.normal(0.002, 0.02, (PERIODS + 2 * count, 1))
    returns = market + generator.normal(0.0, 0.03, (PERIODS + 2 * count, ASSETS))
    prices = folder / "prices.csv"
    names = ",".join(f"S{asset}" for asset in range(ASSETS))
    np.savetxt(prices, 100 * np.cumprod(1 + returns[:PERIODS], axis=0), "%.4f", ",", header=names, comments="")

    windows = [
        {"data": returns[place : place + PERIODS], "benchmark": "equal", "max_assets": 3 + place % 3}
        for place in range(2 * count)
    ]
    variants = []
    files = []
    for place in range(count):
        keys = {"benchmark": "equal", "max_assets": 3 + place % 3, "max_weight": 0.4 + 0.2 * place / count}
        variants.append({"data": prices, **keys})
        file = folder / f"problem-{place}.toml"
        file.write_text("".join(f"{key} = {value!r}\n" for key, value in {"data": prices.name, **keys}.items()))
        files.append({"data": file})
    return [
        Form("Rolling windows in memory", windows),
        Form("One price file", variants, FILE_STRIDE),
        Form("Problem files, with `out`", files, FILE_STRIDE, folder / "run"),
    ]


def median_run(form: Form, head: psutil.Process, workers: int, repeats: int) -> BatchRun:
    """By the ratio to the loop, which one run gets wrong if the machine's speed drifts."""
    runs = []
    for _ in range(repeats):
        runs.append(_measure_form(form, head, workers))
        if form.out is not None:
            shutil.rmtree(form.out)
    return sorted(runs, key=lambda run: run.loop / run.batch)[(repeats - 1) // 2]


def _measure_form(form: Form, head: psutil.Process, workers: int) -> BatchRun:
    """Solve the problems in a loop and then as a batch, with this process as its driver."""
    count = len(form.problems)
    untimed = math.ceil(WARM_UP * count)
    timed = count - untimed
    sample = slice(untimed, None, form.stride)
    distbb.solve(**form.problems[0], workers=0)  # it loads the kernel
    began = time.perf_counter()
    busy = time.process_time()
    expected = [distbb.solve(**problem, workers=0).weights for problem in form.problems[sample]]
    loop = (time.perf_counter() - began) / len(expected)
    loop_cpu = (time.process_time() - busy) / len(expected)

    readings = []

    def read_clocks(done: int, total: int) -> None:
        if done in (untimed, total):
            readings.append(_reading(head))

    began = time.perf_counter()
    busy = time.process_time()
    done = distbb.batch(form.problems, workers=workers, address="auto", out=form.out, progress=read_clocks)
    whole_call = time.perf_counter() - began
    driver_cpu = (time.process_time() - busy) / count
    if [result.weights for result in done.results.values()][sample] != expected:
        raise RuntimeError(f"{form.name}: the batch's portfolios are not the loop's")
    batch, workers_cpu, helpers_cpu = ((last - first) / timed for first, last in zip(*readings, strict=True))
    return BatchRun(form.name, loop, loop_cpu, batch, workers_cpu, driver_cpu, helpers_cpu, whole_call)


def _reading(head: psutil.Process) -> Reading:
    seconds = time.perf_counter()
    workers = 0.0
    helpers = 0.0
    for process in {head, *head.children(recursive=True), *psutil.Process().children(recursive=True)}:
        with suppress(psutil.Error):
            busy = sum(process.cpu_times()[:2])
            if "ray::Actor" in " ".join(process.cmdline()):
                workers += busy
            else:
                helpers += busy
    return Reading(seconds, workers, helpers)

"""The same input gives the same orders, whatever the wall clock does."""

import random
import time
from functools import partial

import pyarrow as pa
import pytest

import distbb
from distbb.data import gather_settings
from distbb.data.spec.load import load_settings
from distbb.engines.choice import backend_for
from distbb.runtime import run
from distbb.runtime.driver import Driver
from tests.problems import random_returns

HOLDINGS = {f"A{asset + 1}": 0.1 for asset in range(10)}
FEW = dict(max_assets=5, min_weight=0.05)
# The number of assets, the keys, and the engine, backend and status that show the path to be the one meant.
PATHS = {
    "active set": (30, dict(max_assets=6, min_weight=0.05), "compiled", "active_set", "optimal"),
    "interior point": (20, dict(max_trades=5, min_trade=0.02, max_assets=12), "compiled", "interior_point", "optimal"),
    "trades": (20, dict(max_trades=5, min_trade=0.02), "compiled", "active_set", "optimal"),
    "scenarios": (16, dict(risk="mad", **FEW), "compiled", "scenarios", "optimal"),
    "LP": (12, dict(engine="highs", risk="cvar", **FEW), "highs", "scenarios", "optimal"),
    "QP": (16, dict(engine="highs", **FEW), "highs", "active_set", "optimal"),
    "cap": (30, dict(objective="max-return", max_risk=4e-4, **FEW), "compiled", "active_set", "optimal"),
    "semidefinite": (40, dict(engine="semidefinite", max_assets=8), "semidefinite", "active_set", "optimal"),
    "node limit": (
        60,
        dict(max_assets=20, node_limit=500, without=["semidefinite"]),
        "compiled",
        "active_set",
        "node-limit",
    ),
    "node limit on HiGHS": (
        30,
        dict(engine="highs", risk="mad", node_limit=40, **FEW),
        "highs",
        "scenarios",
        "node-limit",
    ),
    "dca": (40, dict(method="dca", **FEW), "compiled", "active_set", "local"),
    "dca on HiGHS": (20, dict(engine="highs", method="dca", risk="cvar", **FEW), "highs", "scenarios", "local"),
}


def arguments(path):
    assets, keys, *_ = PATHS[path]
    names = [f"A{asset + 1}" for asset in range(assets)]
    data = pa.table(dict(zip(names, random_returns(2, assets, 80).T, strict=True)))
    benchmark = None if "max_risk" in keys else dict.fromkeys(names, 1 / assets)
    return dict(data=data, data_kind="returns", benchmark=benchmark, holdings=HOLDINGS, **keys)


def make_clock_erratic(monkeypatch, seed):
    """From now on the wall clock mostly stands still or creeps, and now and then leaps by seconds."""
    rng = random.Random(seed)
    readings = [time.perf_counter()]

    def clock():
        readings[0] += rng.choices([0.0, 1e-6, 0.03, 5.0], [60, 25, 10, 5])[0]
        return readings[0]

    monkeypatch.setattr(time, "perf_counter", clock)
    monkeypatch.setattr(time, "monotonic", clock)
    # The driver took the real clock as a default argument.
    monkeypatch.setattr(run, "Driver", partial(Driver, clock=clock))


def answer(result):
    return result.status, result.weights, result.nodes, result.bound, result.orders, result.dca


@pytest.mark.parametrize("path", PATHS)
def test_a_solve_repeats_exactly_under_an_erratic_clock(monkeypatch, path):
    *_, engine, backend, status = PATHS[path]
    keys = arguments(path)
    first = distbb.solve(workers=0, **keys)
    assert (first.engine, first.status) == (engine, status)
    assert backend_for(load_settings(gather_settings(keys.pop("data"), keys)).problem) == backend
    assert first.orders
    make_clock_erratic(monkeypatch, seed=0)
    assert answer(distbb.solve(workers=0, **arguments(path))) == answer(first)


def test_each_problem_of_a_batch_repeats_whatever_came_before_it(monkeypatch):
    paths = ["active set", "interior point", "node limit on HiGHS"]
    first = distbb.batch({path: arguments(path) for path in paths}, workers=0)
    make_clock_erratic(monkeypatch, seed=1)
    second = distbb.batch({path: arguments(path) for path in reversed(paths)}, workers=0)
    for path in paths:
        assert answer(second.results[path]) == answer(first.results[path])

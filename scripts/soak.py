"""Kill and suspend workers, hubs and drivers, and kill the head, at random, during a batch and a long solve.

    python -m scripts.soak [--seed 0] [--problems 200] [--assets 80] [--pause 10]

It starts a cluster of its own on loopback, and signals only that cluster's processes. The seed fixes the problems and
the order of the faults, though not what each one hits. Exits with 1 unless every answer equals the undisturbed run's.
"""

import argparse
import math
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import distbb
from scripts.own_cluster import own_cluster, start_head

TITLES = {"worker": "ray::Actor", "hub": "ray::Hub", "driver": "job_process drive"}  # of their processes
FAULTS = (*(f"{harm} a {victim}" for victim in TITLES for harm in ("kill", "suspend")), "kill the head")
CORES = 2
GAP = 1e-6
BATCH_ASSETS = 44
DRIVER_PAUSE_SECONDS = 5.0


class Cluster:
    """One head, and the harm that can be done to it."""

    def __init__(self, head: psutil.Process, chance: random.Random) -> None:
        self._head = head
        self._chance = chance

    def suffer(self, fault: str) -> bool:
        """False if there was no such process to harm."""
        if fault == "kill the head":
            for process in [self._head, *self._head.children(recursive=True)]:
                with suppress(psutil.Error):
                    process.kill()
            self._head = start_head(CORES)
            return True
        victims = self._processes(TITLES[fault.split()[-1]])
        if not victims:
            return False
        victim = victims[int(self._chance.random() * len(victims))]
        with suppress(psutil.NoSuchProcess):
            if fault.startswith("kill"):
                victim.kill()
            else:
                victim.suspend()
            if fault == "suspend a driver":  # a worker or a hub stays suspended, and must be replaced
                time.sleep(DRIVER_PAUSE_SECONDS)
                victim.resume()
            return True
        return False

    def _processes(self, title: str) -> list[psutil.Process]:
        found = []
        for process in self._head.children(recursive=True):
            with suppress(psutil.Error):
                if title in " ".join(process.cmdline()):
                    found.append(process)
        return found


def tracking(seed: int, assets: int) -> dict[str, Any]:
    """Track the equal-weight index of a made-up market with a quarter of its stocks."""
    generator = np.random.default_rng(seed)
    market = generator.normal(0.002, 0.02, (3 * assets, 1))
    returns = market + generator.normal(0.0, 0.03, (3 * assets, assets))
    return {"data": returns, "benchmark": "equal", "max_assets": assets // 4, "gap": GAP}


def disturb(cluster: Cluster, jobs: list[distbb.Job], chance: random.Random, pause: float) -> Counter[str]:
    """Cause faults until the jobs have succeeded, and count them."""
    faults: Counter[str] = Counter()
    while True:
        time.sleep(chance.uniform(0.5, 1.5) * pause)
        statuses = [job.status() for job in jobs]
        if all(status.state == "succeeded" for status in statuses):
            return faults
        for job, status in zip(jobs, statuses, strict=True):
            if status.state == "failed":
                if "cut off" not in (status.error or ""):
                    raise RuntimeError(f"the {status.kind} failed: {status.error}")
                job.resume()  # it has used up its restarts
        fault = chance.choice(FAULTS)
        if cluster.suffer(fault):
            faults[fault] += 1
            print(f"{fault}, at {[(status.state, status.done or status.nodes) for status in statuses]}", flush=True)


def is_same(found: distbb.Result | None, expected: distbb.Result) -> bool:
    """Both are proved, so their objectives agree within the gap."""
    if found is None or found.objective is None or expected.objective is None:
        return False
    return found.status == expected.status and math.isclose(found.objective, expected.objective, rel_tol=2 * GAP)


def main() -> int:
    """Run the soak, and return the exit code."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--problems", type=int, default=200, help="in the batch")
    parser.add_argument("--assets", type=int, default=80, help="of the long solve")
    parser.add_argument("--pause", type=float, default=10.0, help="mean seconds between faults")
    given = parser.parse_args()

    problems = {str(number): tracking(given.seed + number, BATCH_ASSETS) for number in range(given.problems)}
    long = tracking(given.seed, given.assets)
    expected = {**distbb.batch(problems, workers=0).results, "long": distbb.solve(**long, workers=0)}
    print("The undisturbed run is done.", flush=True)

    with tempfile.TemporaryDirectory(prefix="distbb-soak-") as home, own_cluster(Path(home), CORES) as head:
        cluster = Cluster(head, random.Random(given.seed))
        batch = distbb.submit(problems)
        solve = distbb.submit(**long, checkpoint_seconds=2)
        faults = disturb(cluster, [batch, solve], random.Random(given.seed), given.pause)
        found = {**batch.result().results, "long": solve.result()}

    wrong = [name for name in (*problems, "long") if not is_same(found.get(name), expected[name])]
    print(f"{faults.total()} faults: {dict(faults)}")
    print(f"{len(wrong)} of {len(expected)} answers differ", *wrong)
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())

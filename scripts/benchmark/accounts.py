"""Measures how fast a generated book of taxable accounts is rebalanced, from its files to one file of orders."""

import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import distbb
from scripts.benchmark.records import describe_hardware

GENERATE = (
    "generate prices.csv --assets 500 --factors 20 --lots 1000 --seed 1 --quiet "
    "--holdings holdings.csv --accounts accounts.csv --benchmark index.csv"
)
PROBLEM = """\
data = "prices.csv"
covariance = "factor"
factors = 20
benchmark = "index.csv"
holdings = "holdings.csv"
accounts = "accounts.csv"
objective = "min-cost"
risk_aversion = 100
horizon = 52
buy_cost = 0.0005
sell_cost = 0.0005
max_cash = 0.005
max_weight = 0.08
"""


class BookRun(NamedTuple):
    """What one run over a book measured."""

    accounts: int
    workers: int
    gap: float
    reached: int  # accounts that were proved within the gap
    seconds: float  # from the files to the tables, with the start of Ray
    steady_seconds: float  # from the first answer to the last
    driver_seconds: float  # of processor time
    peak_bytes: int

    def table(self) -> str:
        """The figures as Markdown."""
        steady = f"{(self.accounts - 1) / self.steady_seconds:.1f}" if self.accounts > 1 else ""
        cells = {
            "Accounts": f"{self.accounts:,}",
            "Workers": str(self.workers),
            "Seconds": f"{self.seconds:.1f}",
            "Accounts a second": f"{self.accounts / self.seconds:.1f}",
            "From the first answer to the last": steady,
            f"Within {100 * self.gap:g}%": f"{self.reached / self.accounts:.2%}",
            "Driver's CPU seconds": f"{self.driver_seconds:.1f}",
            "Driver's peak memory": f"{self.peak_bytes / 1e6:,.0f} MB",
        }
        lines = (cells, ["---"] * len(cells), cells.values())
        return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{describe_hardware()}\n"


def write_book(folder: Path, accounts: int) -> Path:
    """Returns the problem file. Another process makes the data, so that it does not count in this one's memory."""
    subprocess.run([sys.executable, "-m", "distbb", *GENERATE.split(), "--book", str(accounts)], cwd=folder, check=True)
    (folder / "book.toml").write_text(PROBLEM)
    return folder / "book.toml"


def measure_book(problem: Path, workers: int, gap: float, time_limit: float) -> BookRun:
    """Run the batch with this process as its driver."""
    answered = []
    began = time.perf_counter()
    busy = time.process_time()
    done = distbb.batch(
        problem,
        workers=workers,
        gap=gap,
        time_limit=time_limit,
        out=problem.parent / "run",
        progress=lambda done, total: answered.append(time.perf_counter()),
    )
    seconds = time.perf_counter() - began
    reached = sum(row["status"] == distbb.Status.OPTIMAL for row in done.rows())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    steady = answered[-1] - answered[0]
    return BookRun(len(done.names), workers, gap, reached, seconds, steady, time.process_time() - busy, peak)

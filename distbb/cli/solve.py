"""`distbb solve` and `distbb demo`."""

from typing import Any

from distbb.cli.flags import Initial, Input, Json, Overwrite, Quiet, with_flags
from distbb.cli.output import show_result, stdout_reserved
from distbb.cli.progress import Display
from distbb.data import gather_settings
from distbb.problem import Result, Status

DEMO_MARKET = {"assets": 80, "factors": 5, "seed": 0}
DEMO_KEYS = {"benchmark": "equal", "max_assets": 8, "min_weight": 0.05, "workers": 2}
FIRST_DEMO_ASSETS = 16  # few enough for HiGHS, which searches while the kernel is compiled


@with_flags()
def solve(
    source: Input,
    keys: dict[str, Any],
    search: dict[str, Any],
    initial: Initial = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Find the best portfolio and prove it.

    A flag overrides the problem file. Returns and risks are per period of the data.
    Exit codes: 0 a portfolio, 2 bad input, 3 infeasible, 4 stopped with no portfolio, 1 anything else.
    """
    with stdout_reserved(), Display(quiet) as display:
        result = _solve_on_screen(source, keys | search, display, initial=initial, overwrite=overwrite)
    show_result(result, as_json, display.has_failed)


@with_flags(search=("workers", "time_limit", "out"))
def demo(search: dict[str, Any], overwrite: Overwrite = False, as_json: Json = False, quiet: Quiet = False) -> None:
    """Solve a made-up market on two local Ray workers. Needs no file and no network."""
    from distbb.data.generate.synthetic import synthetic_market
    from distbb.engines.kernel.native.compiling import missing

    market = DEMO_MARKET | {"assets": FIRST_DEMO_ASSETS} if missing(["active_set"]) else DEMO_MARKET
    with stdout_reserved(), Display(quiet) as display:
        display.announce(
            f"Demo: track the equal-weight index of {market['assets']} made-up stocks with at most "
            f"{DEMO_KEYS['max_assets']} of them, each {DEMO_KEYS['min_weight']:.0%} or more. "
            "Risk and return are measured against that index."
        )
        if market is not DEMO_MARKET:
            display.announce(f"Once the kernel is compiled, the demo has {DEMO_MARKET['assets']} stocks.")
        prices = synthetic_market(**market).prices()
        result = _solve_on_screen(prices, DEMO_KEYS | search, display, overwrite=overwrite)
    show_result(result, as_json, display.has_failed)


def _solve_on_screen(data: Any, given: dict[str, Any], display: Display, **rest: Any) -> Result:
    try:
        from distbb.api.solving import solve_data

        return solve_data(gather_settings(data, given), display.voice, progress=display.progress, **rest)
    except KeyboardInterrupt:  # before the search began; the search itself answers Ctrl-C with its best portfolio
        return Result(Status.INTERRUPTED)

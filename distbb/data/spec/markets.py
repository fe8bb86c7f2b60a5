"""The market as measured against each benchmark, in each scenario."""

from dataclasses import replace
from typing import Any

import numpy as np

from distbb.data import Journal, Market, Settings, is_index
from distbb.data.limits import MAX_SCENARIOS, refuse_above
from distbb.data.models.estimators import estimate_covariance, estimate_mean
from distbb.data.spec.sources import read_scenario, read_weights
from distbb.errors import InputError
from distbb.problem import Covariance, Floats, RelativeMarket
from distbb.problem.risks import RISKS
from distbb.problem.rules.risk_cap import CONFIDENCE


def build_markets(market: Market, expected: Floats, keys: Settings, journal: Journal) -> tuple[RelativeMarket, ...]:
    """The market against each benchmark. `expected` has the user's means, and NaN where the data decides."""
    for_means = _scenarios("return_scenarios", market, keys, journal)
    has_covariance = "covariance" in RISKS[keys["risk"]].reads
    for_risk = _scenarios("risk_scenarios", market, keys, journal) if has_covariance else []
    if len(for_means) > 1 and not np.isnan(expected).all():
        journal.warn("The expected returns that you gave replace the means of every one of the return_scenarios.")
    estimated = {}  # against the index, or not: benchmarks that are weights share one estimate
    for relative in set(map(is_index, keys.benchmarks)):
        means = np.array([_mean(part, expected, relative, keys, journal) for part in for_means])
        covariances = tuple(_covariance(part, relative, keys, journal) for part in for_risk)
        returns = None if has_covariance else _returns(market, relative)
        estimated[relative] = RelativeMarket(np.zeros(len(market.names)), means, covariances, returns, relative)
    markets = []
    for benchmark in keys.benchmarks:
        weights = _benchmark_weights(benchmark, market, keys, journal)
        markets.append(replace(estimated[is_index(benchmark)], benchmark=weights))
    return tuple(markets)


def build_limit_markets(
    market: Market, own: tuple[RelativeMarket, ...], keys: Settings, journal: Journal
) -> tuple[tuple[RelativeMarket, ...], ...]:
    """The markets of each of `risk_limits`, then of `max_yearly_volatility`; none for the problem's own risk."""
    has_benchmark = keys.benchmarks[0] is not None
    limits = list(keys["risk_limits"] or ())
    if keys["max_yearly_volatility"] is not None:
        limits.append({"risk": "variance", "active": has_benchmark})
    found: list[tuple[RelativeMarket, ...]] = []
    for number, limit in enumerate(limits, 1):
        if limit.get("active") and not has_benchmark:
            raise InputError(f"risk_limits entry {number} is active, but the problem has no benchmark. Give one.")
        reads = RISKS[limit["risk"]].reads
        if market.returns is None and "covariance" not in reads:
            raise InputError(f"A limit on {limit['risk']} needs a history, and {market.source} holds none.")
        benchmarks = keys.benchmarks if limit.get("active") else limit.get("benchmark", (None,))
        is_same_level = "confidence" not in reads or limit.get("confidence", CONFIDENCE) == keys["confidence"]
        is_same_benchmark = limit.get("active") or not (has_benchmark or "benchmark" in limit)
        if limit["risk"] == keys["risk"] and is_same_level and is_same_benchmark:
            found.append(())
            continue
        # Only their risk is read, so the means that the user gave need not be known here.
        limit_keys = replace(keys, given=keys.given | {"risk": limit["risk"], "benchmark": benchmarks})
        found.append(build_markets(market, own[0].means[0], limit_keys.without("return_scenarios"), journal))
    return tuple(found)


def _benchmark_weights(benchmark: Any, market: Market, keys: Settings, journal: Journal) -> Floats:
    size = len(market.names)
    if benchmark is None or isinstance(benchmark, str):
        return np.full(size, 1 / size if benchmark == "equal" else 0.0)
    return read_weights(benchmark, "benchmark", market, keys, journal)


def _scenarios(name: str, market: Market, keys: Settings, journal: Journal) -> list[Market]:
    count = keys[name]
    if isinstance(count, tuple):
        return [read_scenario(source, name, market, keys, journal) for source in count]
    if count == 1:
        return [market]
    assert market.returns is not None
    refuse_above(MAX_SCENARIOS, count, "windows", name)
    most = len(market.returns) // (2 if name == "risk_scenarios" else 1)
    if count > most:
        raise InputError(f"{name} is {count}, but {len(market.returns)} periods make at most {most} windows. Lower it.")
    window_rows = np.array_split(np.arange(len(market.returns)), count)
    windows = [_window(market, rows[0], rows[-1] + 1) for rows in window_rows]
    if any(window.probabilities is not None and not window.probabilities.any() for window in windows):
        raise InputError(f"{name} cuts {market.source} into a window whose probabilities are all zero. Lower it.")
    return windows


def _window(market: Market, start: int, stop: int) -> Market:
    def cut(values: Floats | None) -> Floats | None:
        return None if values is None else values[start:stop]

    return Market(market.source, market.names, cut(market.returns), cut(market.index), cut(market.probabilities))


def _index(market: Market) -> Floats:
    if market.index is None:
        raise InputError(f"benchmark = index, but {market.source} has no index. Name its column with --index-column.")
    return market.index


def _returns(market: Market, relative: bool) -> Floats:
    index = _index(market)[:, None] if relative else None
    assert market.returns is not None
    return market.returns if index is None else market.returns - index


def _mean(market: Market, expected: Floats, relative: bool, keys: Settings, journal: Journal) -> Floats:
    estimate = market.mean if market.returns is None else estimate_mean(market.returns, market.probabilities)
    mean = expected if estimate is None else np.where(np.isnan(expected), estimate, expected)
    if np.isnan(mean).any():
        asks_for_return = any(keys[key] is not None for key in ("min_return", "target_return", "min_yearly_return"))
        if asks_for_return or keys["objective"] not in ("min-risk", "min-cost"):
            name = market.names[int(np.isnan(mean).argmax())]
            raise InputError(
                f"{market.source} gives no expected return for {name}. Add a column mean, or pass --means."
            )
        if keys["objective"] == "min-risk":
            journal.warn(f"{market.source} has no expected returns, so they count as 0. Pass --means to give them.")
        mean = np.nan_to_num(mean)
    return mean - estimate_mean(_index(market), market.probabilities) if relative else mean


def _covariance(market: Market, relative: bool, keys: Settings, journal: Journal) -> Covariance:
    if market.covariance is not None and not relative:
        journal.unused(keys.given, ("factors",), market.source)
        return market.covariance
    returns = _returns(market, relative)
    periods, assets = returns.shape
    if keys["covariance"] == "sample" and assets >= periods:
        journal.warn(_singular_warning(assets, periods, keys))
    if keys["covariance"] == "factor" and keys["factors"] >= min(assets, periods - 1):
        journal.warn(
            f"{keys['factors']} factors span all of the data, so this is the sample covariance. Lower factors."
        )
    return estimate_covariance(returns, market.probabilities, keys["covariance"], keys["factors"])


def _singular_warning(assets: int, periods: int, keys: Settings) -> str:
    cause = f"With {assets:,} assets and only {periods:,} periods the sample covariance is singular"
    remedy = "--covariance ledoit-wolf or --covariance factor"
    if keys["max_short"] and not keys["ridge"]:
        return (
            f"{cause}. With short positions some portfolios then seem to have no risk, and the gap may stay above "
            f"100%. Use {remedy}."
        )
    return f"{cause}, and proofs are slow. {remedy} would be faster."

"""Seeded markets driven by a market factor, sector factors and style factors. Every figure is weekly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distbb.data.generate.writing import scenario_table
from distbb.errors import InputError
from distbb.problem import Floats

SECTORS = ("tech", "finance", "health", "energy", "consumer", "industry", "utilities", "materials")
LAST_DAY = np.datetime64("2024-12-27")  # a Friday; fixed, so that a seed always gives the same file
ACCOUNT_WORTH = 1e6
MOST_WEEKS = 5_000
TAIL_DEGREES = 6  # of Student's t
WORST_RETURN = -0.95
BATCH_CELLS = 2_000_000

# Each use of the seed has its own stream, so asking for holdings does not change the returns.
_MODEL, _SHOCKS, _TAILS, _PRICES, _HOLDINGS, INDEX, ACCOUNTS = range(7)


@dataclass(frozen=True, eq=False)
class SyntheticMarket:
    """Returns have this mean and the covariance `loadings @ loadings.T + diag(specific)`."""

    names: tuple[str, ...]
    groups: tuple[str, ...]
    mean: Floats
    loadings: Floats  # assets by factors, for uncorrelated factors of unit variance
    specific: Floats
    seed: int

    def return_batches(self, periods: int) -> Iterator[Floats]:
        """Independent fat-tailed returns, a few megabytes at a time. All assets share a week's turbulence."""
        require_between("periods", periods, 2, 10**9)
        shocks = stream(self.seed, _SHOCKS)
        tails = stream(self.seed, _TAILS)
        assets, factors = self.loadings.shape
        rows = max(1, BATCH_CELLS // assets)
        for first in range(0, periods, rows):
            draws = shocks.standard_normal((min(rows, periods - first), factors + assets))
            moves = draws[:, :factors] @ self.loadings.T + draws[:, factors:] * np.sqrt(self.specific)
            turbulence = np.sqrt((TAIL_DEGREES - 2) / tails.chisquare(TAIL_DEGREES, (len(draws), 1)))
            yield np.maximum(self.mean + turbulence * moves, WORST_RETURN)

    def returns(self, periods: int = 260) -> pa.Table:
        """A `date` column, then each asset's simple returns."""
        return self._dated(self._history(periods))

    def prices(self, periods: int = 260) -> pa.Table:
        """A `date` column, then each asset's prices: one row more than `returns(periods)`, which they give."""
        return self._dated(self.price_history(periods))

    def price_history(self, periods: int) -> Floats:
        """The same prices as an array of weeks by assets."""
        first = np.round(stream(self.seed, _PRICES).lognormal(4.0, 0.6, len(self.names)), 2)
        return np.cumprod(np.vstack([first, 1 + self._history(periods)]), axis=0, dtype=float)

    def scenarios(self, count: int) -> Iterator[pa.Table]:
        """Numbered, equally likely returns, in tables of a few megabytes."""
        first = 1
        for returns in self.return_batches(count):
            yield scenario_table(self.names, returns, first=first)
            first += len(returns)

    def factor_model(self) -> pa.Table:
        """A row an asset: `asset`, `mean`, `specific_variance`, then its loadings."""
        loadings = {f"F{number}": column for number, column in enumerate(self.loadings.T, 1)}
        return pa.table({"asset": self.names, "mean": self.mean, "specific_variance": self.specific, **loadings})

    def holdings(self, positions: int = 10) -> pa.Table:
        """An example portfolio (`asset`, `weight`) in whole percents that add up to one."""
        rng = stream(self.seed, _HOLDINGS)
        count = min(positions, len(self.names))
        held = np.sort(rng.choice(len(self.names), count, replace=False))
        percents = 1 + rng.multinomial(100 - count, np.full(count, 1 / count))
        return pa.table({"asset": [self.names[i] for i in held], "weight": percents / 100})

    def account(self, periods: int) -> pa.Table:
        """That portfolio in whole shares, worth up to a million at the last of `prices(periods)`."""
        portfolio = self.holdings().to_pydict()
        prices = self.price_history(periods)[-1, [self.names.index(name) for name in portfolio["asset"]]]
        shares = np.maximum(np.array(portfolio["weight"]) * ACCOUNT_WORTH // prices, 1)
        values = (shares * prices).round(2)
        return pa.table({"asset": portfolio["asset"], "shares": list(map(int, shares)), "value": values})

    def asset_table(self) -> pa.Table:
        """Each asset's sector, as `asset` and `group`."""
        return pa.table({"asset": self.names, "group": self.groups})

    def _history(self, periods: int) -> Floats:
        if periods > MOST_WEEKS:
            raise InputError(f"A dated table has at most {MOST_WEEKS:,} weeks. For more rows use --kind scenarios.")
        return np.vstack(list(self.return_batches(periods)))

    def _dated(self, values: Floats) -> pa.Table:
        dates = LAST_DAY - 7 * np.arange(len(values))[::-1]
        return pa.table([dates, *np.ascontiguousarray(values.T)], names=["date", *self.names])


def synthetic_market(assets: int = 50, factors: int = 5, seed: int = 0) -> SyntheticMarket:
    """A market of stocks that move by some 20% to 50% a year, with correlations near 0.3.

    The first factor is the market, up to eight more are sectors, and the rest are styles.
    """
    require_between("assets", assets, 1, 100_000)
    require_between("factors", factors, 1, 200)
    require_between("seed", seed, 0, 2**63 - 1)
    rng = stream(seed, _MODEL)
    sector_factors = min(factors - 1, len(SECTORS))
    sector = np.arange(assets) % max(sector_factors, 4)
    beta = np.clip(rng.normal(1.0, 0.25, assets), 0.2, None)
    in_sector = sector[:, None] == np.arange(sector_factors)
    loadings = np.column_stack(
        [
            0.021 * beta,
            0.013 * in_sector * rng.uniform(0.6, 1.4, (assets, 1)) + rng.normal(0, 0.002, in_sector.shape),
            rng.normal(0, 0.004, (assets, factors - 1 - sector_factors)),
        ]
    )
    residual = 0.028 * np.sqrt(beta) * rng.lognormal(0, 0.25, assets)
    mean = 0.0004 + 0.0013 * beta + rng.normal(0, 0.03, assets) * residual
    names = tuple(f"S{i + 1:0{len(str(assets))}d}" for i in range(assets))
    return SyntheticMarket(names, tuple(SECTORS[i] for i in sector), mean, loadings, residual**2, seed)


def stream(seed: int, use: int) -> np.random.Generator:
    """The random numbers for one use of the seed."""
    return np.random.default_rng([seed, use])


def require_between(name: str, value: int, low: int, high: int) -> None:
    """Refuse a size that is out of range, by the name of its flag."""
    if not low <= value <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}, not {value:,}.")

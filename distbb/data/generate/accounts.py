"""Seeded books of taxable accounts that track one index, with a row for each tax lot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distbb.data.generate.synthetic import ACCOUNTS, INDEX, LAST_DAY, SyntheticMarket, require_between, stream
from distbb.problem import Floats

HELD_SHARE = 0.8  # of the index's stocks that an account holds, if it has that many lots
LEAST_WEEKS = 8  # since an account was opened
TAX_BRACKETS = ((0.15, 0.24), (0.188, 0.358), (0.238, 0.408))  # long-term and short-term rates
_ACCOUNTS_A_TABLE = 100


def index_weights(market: SyntheticMarket) -> Floats:
    """Weights by company size: a few are large, and most are small."""
    sizes = stream(market.seed, INDEX).lognormal(0, 1, len(market.names))
    return sizes / sizes.sum()


@dataclass(frozen=True, eq=False)
class SyntheticBook:
    """Accounts that bought the index on one day, each in its own way, and added to it on later days.

    Lots were bought at the prices of `market.prices(periods)`, so some stand at a gain and some at a loss. An account
    is the same in a book of any size.
    """

    market: SyntheticMarket
    periods: int
    size: int
    lots: int  # in each account

    def __post_init__(self) -> None:
        require_between("accounts", self.size, 1, 1_000_000)
        require_between("lots", self.lots, 1, 100_000)

    def accounts(self) -> pa.Table:
        """A row an account: its cash and its tax rates."""
        rows = []
        for number in range(self.size):
            rng, worth = self._opened(number)
            long_term, short_term = TAX_BRACKETS[rng.integers(len(TAX_BRACKETS))]
            cash = round(worth * rng.uniform(0, 0.02), 2)
            rows.append(dict(account=_name(number), cash=cash, long_term_tax=long_term, short_term_tax=short_term))
        return pa.Table.from_pylist(rows)

    def holdings(self) -> Iterator[pa.Table]:
        """A row a lot: `account`, `asset`, `shares`, `basis` and `acquired`, for a few accounts at a time."""
        prices = self.market.price_history(self.periods)
        index = index_weights(self.market)
        for first in range(0, self.size, _ACCOUNTS_A_TABLE):
            numbers = range(first, min(first + _ACCOUNTS_A_TABLE, self.size))
            yield pa.concat_tables(self._lots(number, prices, index) for number in numbers).combine_chunks()

    def _opened(self, number: int) -> tuple[np.random.Generator, float]:
        """The account's own random numbers, and about what it is worth today."""
        rng = np.random.default_rng([self.market.seed, ACCOUNTS, number])
        return rng, float(rng.lognormal(np.log(2e6), 0.6))

    def _lots(self, number: int, prices: Floats, index: Floats) -> pa.Table:
        rng, worth = self._opened(number)
        count = min(max(round(HELD_SHARE * len(index)), 1), self.lots)
        held = rng.choice(len(index), count, replace=False, p=index)
        opening = int(rng.integers(max(self.periods - LEAST_WEEKS, 1)))
        later = self.lots - count
        assets = np.append(held, rng.choice(held, later))
        weeks = np.append(np.full(count, opening), rng.integers(opening, self.periods, later))
        # Each position is near its weight in the index, and its first lot is the largest.
        parts = np.append(np.full(count, 3.0), rng.uniform(0.2, 1, later))
        positions = index * rng.lognormal(0, 0.3, len(index))
        values = worth * positions[assets] / positions[held].sum() * parts / np.bincount(assets, parts)[assets]
        order = np.lexsort((weeks, assets))
        return pa.table(
            {
                "account": pa.repeat(_name(number), self.lots),
                "asset": pa.array(self.market.names).take(assets),
                "shares": np.ceil(values / prices[-1, assets]).astype(np.int64),
                "basis": np.maximum(prices[weeks, assets].round(2), 0.01),
                "acquired": LAST_DAY - 7 * (self.periods - weeks),
            }
        ).take(order)


def _name(number: int) -> str:
    return f"AC{number + 1:05d}"

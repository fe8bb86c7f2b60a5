"""A problem as the user stated it: the data, and the value of each key. It is what a checkpoint stores."""

from dataclasses import dataclass, field
from typing import Any

from distbb.errors import InputError
from distbb.problem.arrays import Floats, Ints, np
from distbb.problem.covariance import Covariance


@dataclass(frozen=True, eq=False)
class RelativeMarket:
    """The market as measured against one benchmark. Risk and return are those of x - benchmark.

    Against an index series, the index is already subtracted from the data and `benchmark` is zero.
    """

    benchmark: Floats
    means: Floats  # one row per return scenario; the worst counts
    covariances: tuple[Covariance, ...]  # the worst counts; empty unless the risk reads them
    returns: Floats | None = None  # periods by assets, for the other risk measures
    is_against_index: bool = False


@dataclass(frozen=True, eq=False)
class Past:
    """The simple returns that the estimates come from, for the report alone."""

    returns: Any  # periods by assets, in single precision
    index: Any = None
    days: Floats | None = None  # since 1970, at the end of each period


@dataclass(frozen=True, eq=False)
class TaxLots:
    """The purchases that make up the holdings. Each array has an entry for each lot."""

    assets: Ints
    shares: Floats
    basis: Floats  # the cost of one share
    days: Ints  # of the purchases, as `date.toordinal` counts them


@dataclass(frozen=True, eq=False)
class Statement:
    """The data and the values of the keys, from which the rules make their primitives."""

    names: tuple[str, ...]
    markets: tuple[RelativeMarket, ...]  # one per benchmark; the worst counts
    values: dict[str, Any]  # by key
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the text columns of the asset table
    probabilities: Floats | None = None  # of the periods; None means equal
    numbers: dict[str, Floats] = field(default_factory=dict)  # `price`, and what `limits` name; NaN where unknown
    limit_markets: tuple[tuple[RelativeMarket, ...], ...] = ()  # for each of `risk_limits`; empty for the own risk
    past: Past | None = None
    lots: TaxLots | None = None
    exposures: dict[str, Floats] = field(default_factory=dict)  # to each factor of the user's model
    factor_root: Floats | None = None  # R, where R @ R.T is their covariance; None if that is the identity

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    @property
    def return_scale(self) -> float:
        """The size of a large expected return, for tolerances and scaling."""
        return max(float(np.abs(market.means).max()) for market in self.markets) or 1.0

    @property
    def has_benchmark(self) -> bool:
        """Whether risk and return are measured against weights or an index."""
        return any(market.is_against_index or market.benchmark.any() for market in self.markets)

    def benchmark_weights(self, key: str) -> list[Floats]:
        """For a key that is measured against them."""
        if not all(market.benchmark.any() for market in self.markets):
            raise InputError(f"{key} is measured against a benchmark's weights. Set benchmark to equal or a file.")
        return [market.benchmark for market in self.markets]

"""What a data source says about the assets."""

from dataclasses import dataclass, field, replace
from typing import Any

from distbb.errors import InputError
from distbb.problem import Covariance, Floats, Ints
from distbb.problem.arrays import np
from distbb.problem.statement import Past


class SeriesError(InputError):
    """A benchmark holds a series over time, and no weights."""

    def __init__(self, message: str, source: Any = None) -> None:
        super().__init__(message)
        self.source = source


@dataclass(frozen=True, eq=False)
class Market:
    """What the data says about the assets: either a history of returns, or their means and covariance."""

    source: str
    names: tuple[str, ...]
    returns: Floats | None = None  # periods by assets, with nothing missing
    index: Floats | None = None  # the index's returns
    probabilities: Floats | None = None
    mean: Floats | None = None
    covariance: Covariance | None = None
    rules: dict[str, Any] = field(default_factory=dict)  # keys that the data itself sets
    left_out: tuple[str, ...] = ()  # assets that were excluded or dropped
    prices: Floats | None = None  # the last of a history of prices
    periods_per_year: float | None = None  # where the dates are regular
    exposures: dict[str, Floats] = field(default_factory=dict)  # to each factor of the user's model
    past: Past | None = None
    last_day: str | None = None  # of a history with dates, as 2024-12-31
    factor_root: Floats | None = None  # R, where R @ R.T is the covariance of the factors

    def subset(self, assets: Ints) -> "Market":
        """The market of those assets alone, in that order."""
        covariance = self.covariance
        if covariance is not None and covariance.loadings is not None:
            covariance = Covariance.from_loadings(covariance.loadings[assets], covariance.specific[assets])
        elif covariance is not None:
            covariance = Covariance(covariance.specific[assets], matrix=covariance.common(assets))
        return replace(
            self,
            names=tuple(self.names[asset] for asset in assets),
            returns=None if self.returns is None else self.returns[:, assets],
            mean=None if self.mean is None else self.mean[assets],
            covariance=covariance,
            past=None,
            prices=None if self.prices is None else self.prices[assets],
            exposures={factor: loadings[assets] for factor, loadings in self.exposures.items()},
            rules={name: rule[assets] if np.ndim(rule) else rule for name, rule in self.rules.items()},
        )


def numbered_names(count: int) -> tuple[str, ...]:
    """A1, A2 and so on, for assets that the data does not name."""
    return tuple(f"A{number}" for number in range(1, count + 1))

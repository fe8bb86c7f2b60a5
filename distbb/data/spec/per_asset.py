"""The keys that take a value for each asset."""

from dataclasses import dataclass, field

import numpy as np

from distbb.common.text import listing
from distbb.data import Journal, Market, Settings
from distbb.errors import InputError
from distbb.problem import Floats
from distbb.problem.keys import KEYS, PER_ASSET_KEYS


@dataclass
class AssetTable:
    """The asset table's columns. Each has a value for every asset: NaN or "" where the table says nothing."""

    values: dict[str, Floats] = field(default_factory=dict)  # of keys, and the expected returns
    texts: dict[str, tuple[str, ...]] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    required: tuple[str, ...] = ()
    header: tuple[str, ...] = ()


def per_asset_values(market: Market, table: dict[str, Floats], keys: Settings, journal: Journal) -> dict[str, Floats]:
    """Each such key's value by asset. The asset table wins over the keys, and those over the data's bounds."""
    general = market.rules | keys.given
    values = {}
    for name in PER_ASSET_KEYS:
        values[name] = np.full(len(market.names), general.get(name, keys[name]), dtype=float)
        if name in table:
            _check_range(name, table[name], market)
            values[name] = np.where(np.isnan(table[name]), values[name], table[name])
    for low in PER_ASSET_KEYS:
        for high in KEYS[low].at_most:
            if high in table:  # a cap of 0 bars the asset, whatever the general threshold
                values[low][table[high] == 0] = 0
            _check_order(low, high, values, market)
    if "max_weight" in table and (table["max_weight"] > 1).any() and not values["max_short"].any():
        journal.warn("asset_table has a max_weight above 1. Weights are fractions: write 5% as 0.05 or as 5%.")
    return values


def _check_order(low: str, high: str, values: dict[str, Floats], market: Market) -> None:
    crossed = np.flatnonzero(values[low] > values[high])
    if crossed.size:
        first = crossed[0]
        whose = "" if len(crossed) == len(market.names) else f" for {listing([market.names[i] for i in crossed])}"
        raise InputError(
            f"{low} ({values[low][first]:g}) is above {high} ({values[high][first]:g}){whose}. "
            f"Lower {low} or raise {high}. Weights are fractions: 5% is 0.05."
        )


def _check_range(name: str, values: Floats, market: Market) -> None:
    key = KEYS[name]
    if (wrong := np.flatnonzero((values < key.low) | (values > key.high))).size:
        limit = f"at least {key.low:g}" if values[wrong[0]] < key.low else f"at most {key.high:g}"
        raise InputError(f"asset_table: {name} of {market.names[wrong[0]]} must be {limit}, not {values[wrong[0]]:g}.")

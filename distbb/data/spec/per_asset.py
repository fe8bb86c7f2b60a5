"""The keys that take a value for each asset."""

from dataclasses import dataclass, field

import numpy as np

from distbb.common.names import Names, same_stock
from distbb.common.text import listing
from distbb.data import Journal, Market, Settings
from distbb.errors import InputError
from distbb.problem import Floats
from distbb.problem.keys import KEYS, PER_ASSET_KEYS
from distbb.problem.values import quoted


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
    by_name = {name: _in_order(name, keys[name], market) for name in PER_ASSET_KEYS if isinstance(keys[name], dict)}
    general = market.rules | {name: value for name, value in keys.given.items() if name not in by_name}
    values = {}
    is_own = {}  # whether the asset has a value of its own
    for name in PER_ASSET_KEYS:
        values[name] = np.full(len(market.names), general.get(name, KEYS[name].default), dtype=float)
        is_own[name] = np.zeros(len(market.names), dtype=bool)
        if name in table:
            _check_range(name, table[name], market)
        for own in (source[name] for source in (by_name, table) if name in source):
            values[name] = np.where(np.isnan(own), values[name], own)
            is_own[name] |= ~np.isnan(own)
    for low in PER_ASSET_KEYS:
        for high in KEYS[low].at_most:
            values[low][is_own[high] & (values[high] == 0)] = 0  # a cap of 0 bars the asset, whatever the threshold
            _check_order(low, high, values, market)
    if "max_weight" in table and (table["max_weight"] > 1).any() and not values["max_short"].any():
        journal.warn("asset_table has a max_weight above 1. Weights are fractions: write 5% as 0.05 or as 5%.")
    return values


def _in_order(key: str, by_name: dict[str, float], market: Market) -> Floats:
    """NaN for an asset that is not named. One that was excluded or dropped from the data is passed over."""
    assets = Names(market.names)
    left_out = Names(market.left_out)
    values = np.full(len(market.names), np.nan)
    for name, value in by_name.items():
        place = assets.find(name)
        if place is None and left_out.find(name) is None:
            hint = same_stock(name, market.names) or f" It has {listing(market.names)}."
            raise InputError(f"{key}: {market.source} has no asset {quoted(name)}.{hint}")
        if place is None:
            continue
        if not np.isnan(values[place]):
            raise InputError(f"{key} lists {market.names[place]} more than once. Keep one.")
        values[place] = value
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

"""Which reader takes which source. Arrow is imported only once there is a table to read."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distbb.common.names import Names
from distbb.common.text import listing
from distbb.data import Journal, Market, Settings, numbered_names
from distbb.data.history.cleaning import market_from_history
from distbb.data.history.guesses import with_known_kind
from distbb.data.history.series import History
from distbb.data.models.orlib import is_number_list, read_number_list
from distbb.data.names import check_distinct, excluded_names
from distbb.errors import InputError
from distbb.problem import Floats

_FILE_KEYS = ("delimiter", "header_row", "sheet")
_HISTORY_KEYS = ("missing", "date_order", "price_field", "layout", "asset_column")
# How the data is written and estimated holds for the files of scenarios too.
_SCENARIO_KEYS = (
    "asset_column",
    "encoding",
    "decimal",
    "date_order",
    "units",
    "price_field",
    "missing",
    "log_returns",
    "benchmark",
)


@dataclass(frozen=True)
class ReadSource:
    """Data that was read for several problems at once, which stands in for its file."""

    found: Market | History
    journal: Journal


def read_ahead(keys: Settings) -> ReadSource:
    """Read the data now, to be used by several problems or on another machine."""
    journal = Journal()
    return ReadSource(_read(keys.data, "data", keys, journal), journal)


def read_market(source: Any, keys: Settings, journal: Journal, index: Any = None) -> Market:
    """Read any source of data as a market. `index` is a table that holds only the series of an index."""
    found = _read(source, "data", keys, journal)
    if index is None:
        return _as_market(found, keys, journal)
    if not isinstance(found, History):
        raise InputError(f"An index as the benchmark needs a history, and {found.source} holds none. Give weights.")
    return market_from_history(found, keys.without("index_column"), journal, _read_index(index, keys, journal))


def _read_index(source: Any, keys: Settings, journal: Journal) -> History:
    from distbb.data.history.layouts import read_history
    from distbb.data.tables.reader import read_table

    index_keys = keys.only("encoding", "decimal", "date_order")
    table = read_table(source, "benchmark", index_keys, journal)
    name = None if keys["index_column"] in table.header else "index"
    index = read_history(table, index_keys, journal, name)
    if keys["index_column"] in index.names:
        index = index.without(set(index.names) - {keys["index_column"]})
    return with_known_kind(index, keys.only("units") if index.kind == "returns" else index_keys, journal)


def _read(source: Any, role: str, keys: Settings, journal: Journal) -> Market | History:
    if isinstance(source, ReadSource):
        journal.extend(source.journal)
        return source.found
    if isinstance(source, Path) and keys["header_row"] is None and is_number_list(source):
        journal.unused(keys.given, (*_FILE_KEYS, "price_field", "layout", "decimal"), source)
        found = read_number_list(source, journal)
        if isinstance(found, History):
            return found.without(excluded_names(keys, found.names, found.source))
        return found

    from distbb.data import assets
    from distbb.data.history import collection, layouts
    from distbb.data.models import moments
    from distbb.data.tables.reader import read_table

    if tables := collection.tables_within(source):
        return collection.read_collection(tables, str(source) if isinstance(source, Path) else role, keys, journal)
    if not isinstance(source, Path):
        journal.unused(keys.given, _FILE_KEYS, role)
    table = read_table(source, role, keys, journal)
    kind = moments.kind_of_moments(table, keys)
    if kind == "covariance":
        return moments.read_covariance(table, keys, journal)
    if kind == "loadings":
        return moments.read_factor_model(table, keys, journal)
    if role == "return_scenarios" and assets.is_vector(table):
        return assets.market_of_means(table, keys)
    return layouts.read_history(table, keys, journal)


def _as_market(found: Market | History, keys: Settings, journal: Journal) -> Market:
    if isinstance(found, History) or found.covariance is None or found.covariance.loadings is None:
        journal.unused(keys.given, ("factor_covariance", "specific_variances"), found.source)
    if isinstance(found, History):
        return market_from_history(found, keys, journal)
    if keys["units"] == "percent":
        raise InputError(
            f"units applies to a table of returns. Write the means and covariances of {found.source} as fractions."
        )
    journal.unused(keys.given, _HISTORY_KEYS, found.source)
    excluded = excluded_names(keys, found.names, found.source)
    if not excluded:
        return found
    kept = [place for place, name in enumerate(found.names) if name not in excluded]
    check_distinct([found.names[place] for place in kept], found.source)
    return replace(found.subset(np.array(kept)), left_out=tuple(sorted(excluded)))


def read_scenario(source: Any, role: str, market: Market, keys: Settings, journal: Journal) -> Market:
    """Another source of data, on the assets of `market`."""
    keys = keys.only(*_SCENARIO_KEYS, "index_column") if keys.tracks_index else keys.only(*_SCENARIO_KEYS)
    scenario = _as_market(_read(source, role, keys, journal), keys, journal)
    if scenario.names == numbered_names(len(market.names)) and set(market.names).isdisjoint(scenario.names):
        return replace(scenario, names=market.names)
    names = Names(scenario.names)
    places = names.find_all(market.names)
    if lacking := [name for name, place in zip(market.names, places, strict=True) if place is None]:
        raise InputError(
            f"{role}: {scenario.source} lacks {listing(lacking)}. Add them, or leave them out with --exclude."
        )
    return scenario.subset(np.array(places))


def read_weights(source: Any, role: str, market: Market, keys: Settings, journal: Journal) -> Floats:
    """As `reading.read_weights`, whose module imports Arrow and so is loaded only now."""
    from distbb.data.holdings import reading

    return reading.read_weights(source, role, market, keys, journal)

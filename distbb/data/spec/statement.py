"""From the market and the keys to a statement. Readers of tables are imported only where a key names a table."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distbb.common.names import Names
from distbb.common.text import listing, suggestion
from distbb.data import Journal, Market, Settings
from distbb.data.holdings.listings import warn_of_mixed_listings
from distbb.data.spec.markets import build_limit_markets, build_markets
from distbb.data.spec.per_asset import AssetTable, per_asset_values
from distbb.data.tables import words
from distbb.errors import InputError
from distbb.problem import Floats, RelativeMarket, Statement
from distbb.problem.costs.taxes import TaxKeys
from distbb.problem.keys import MODEL_KEYS
from distbb.problem.statement import TaxLots
from distbb.problem.tolerances import NO_TRADE

_TRADING_DAYS = 252


class Estimates(NamedTuple):
    """The costly part of a statement, which does not depend on the account."""

    table: AssetTable
    markets: tuple[RelativeMarket, ...]
    limit_markets: tuple[tuple[RelativeMarket, ...], ...]


def estimate(market: Market, keys: Settings, journal: Journal) -> Estimates:
    """Read the asset table and the benchmarks, and estimate the means and covariances."""
    table = _asset_table(market, keys, journal)
    expected = table.values.get("expected_return", np.full(len(market.names), np.nan))
    markets = build_markets(market, expected, keys, journal)
    return Estimates(table, markets, build_limit_markets(market, markets, keys, journal))


def build_statement(market: Market, keys: Settings, journal: Journal, estimates: Estimates | None = None) -> Statement:
    """Gather the market, the keys, the asset table and the holdings into what a problem is built from."""
    table, markets, limit_markets = estimates or estimate(market, keys, journal)
    values = {name: value for name, value in (market.rules | keys.given).items() if name in MODEL_KEYS}
    values |= per_asset_values(market, table.values, keys, journal)
    # Fixed now, so that it stays when a frontier moves the return that is asked for.
    values.setdefault("downside_target", values.get("target_return") or values.get("min_return"))
    values.setdefault("periods_per_year", market.periods_per_year)
    values["required"] = (*values.get("required", ()), *table.required) or None
    values["risk_limits"] = tuple(map(_without_tables, keys["risk_limits"] or ())) or None
    values |= _tax_dates(market, keys, journal)
    account, prices, lots = _account(market, table, values.get("as_of"), keys, journal)
    values |= account
    numbers = _factors(market, markets, table, keys) | table.numbers
    if not np.isnan(prices).all():
        numbers["price"] = prices
    if keys["impact_factor"]:
        numbers["daily_volatility"] = _daily_volatility(market, values["periods_per_year"])
    _check_limits(table, numbers, keys)
    stated = Statement(
        market.names, markets, values, table.texts, market.probabilities, numbers, limit_markets, market.past, lots
    )
    is_own_model = markets[0].covariances == (market.covariance,)
    return replace(stated, exposures=market.exposures, factor_root=market.factor_root) if is_own_model else stated


def given_prices(market: Market, table: AssetTable) -> Floats:
    """The asset table's prices, which win over all others. NaN where it has none."""
    return table.numbers.get("price", np.full(len(market.names), np.nan))


def with_one_lot_size(keys: Settings, table: AssetTable) -> Settings:
    """Reading the holdings asks only whether any asset trades in lots, so the largest lot stands for all."""
    stated = keys["lot_size"]
    sizes = [*(stated.values() if isinstance(stated, dict) else [stated]), *table.values.get("lot_size", ())]
    return replace(keys, given=keys.given | {"lot_size": float(np.nanmax([0.0, *sizes]))})


def _asset_table(market: Market, keys: Settings, journal: Journal) -> AssetTable:
    """What `asset_table` and `means` say about each asset; the table wins."""
    table = AssetTable()
    if keys["asset_table"] is not None:
        from distbb.data.spec.asset_table import read_asset_table

        table = read_asset_table(market, keys, journal)
    if keys["means"] is not None:
        from distbb.data import assets

        rows = assets.read_asset_rows(keys["means"], "means", words.MEAN, market, keys, journal)
        means = assets.read_vector(rows, words.MEAN, market, keys)
        stated = table.values.get("expected_return", means)
        table.values["expected_return"] = np.where(np.isnan(stated), means, stated)
    return table


def tax_day(market: Market, keys: Settings) -> str | None:
    """The day of the trades, if any key asks for tax lots."""
    if not any(map(keys.changed, TaxKeys.__annotations__)):
        return None
    as_of = keys["as_of"] or market.last_day
    if as_of is None:
        raise InputError(f"Taxes need as_of, the day of the trades, since {market.source} has no dates.")
    return as_of


def _tax_dates(market: Market, keys: Settings, journal: Journal) -> dict[str, Any]:
    """The day of the trades and the recent losses, where there are taxes."""
    as_of = tax_day(market, keys)
    if as_of is None:
        return {}
    if keys["recent_losses"] is None:
        return {"as_of": as_of}
    from distbb.data.holdings.tax_lots import read_recent_losses

    return {"as_of": as_of, "recent_losses": read_recent_losses(market, as_of, keys, journal)}


def _daily_volatility(market: Market, periods_per_year: float | None) -> Floats:
    """Of each asset. Periods of unknown length count as days."""
    if market.returns is not None:
        deviations = market.returns - np.average(market.returns, axis=0, weights=market.probabilities)
        variances = np.average(deviations**2, axis=0, weights=market.probabilities)
    else:
        assert market.covariance is not None
        variances = market.covariance.variances()
    return np.sqrt(variances * (periods_per_year or _TRADING_DAYS) / _TRADING_DAYS)


def _account(
    market: Market, table: AssetTable, as_of: str | None, keys: Settings, journal: Journal
) -> tuple[dict[str, Any], Floats, TaxLots | None]:
    """The holdings and the capital, the prices to trade at, and any tax lots. An account may be all cash."""
    given = given_prices(market, table)
    if keys["holdings"] is None:
        if keys["capital"] is None and keys["cash"] is not None and keys["cash"] <= 0:
            raise InputError(f"cash is {keys['cash']:g} and there are no holdings, so there is nothing to invest.")
        prices = given if market.prices is None else np.where(np.isnan(given), market.prices, given)
        capital = keys["capital"] or keys["cash"]
        if capital:
            warn_of_mixed_listings(market.names, np.isnan(given) & ~np.isnan(prices), "", journal)
        return {"capital": capital}, prices, None
    from distbb.data.holdings.reading import read_holdings

    account = read_holdings(market, given, with_one_lot_size(keys, table), journal, as_of)
    weights, capital, prices, currency, lots = account
    if capital:
        is_vouched_for = ~np.isnan(given) | ((weights != 0) & bool(currency))
        warn_of_mixed_listings(market.names, ~is_vouched_for & ~np.isnan(prices), currency, journal)
    holdings = np.where(np.abs(weights) > 2 * NO_TRADE, weights, 0.0)
    return {"holdings": holdings, "capital": capital}, prices, lots if lots and len(lots.assets) else None


def _without_tables(limit: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint stores the values, and the benchmark is in the limit's markets already."""
    return limit | {"benchmark": "given"} if "benchmark" in limit else limit


def _factors(
    market: Market, markets: tuple[RelativeMarket, ...], table: AssetTable, keys: Settings
) -> dict[str, Floats]:
    """The loadings that limits name. Principal components are F1, F2 and so on, each with a positive sum."""
    known = market.exposures
    if market.covariance is None and keys["covariance"] == "factor" and len(markets[0].covariances) == 1:
        loadings = markets[0].covariances[0].loadings
        assert loadings is not None
        known = {f"F{number}": factor * (np.sign(factor.sum()) or 1) for number, factor in enumerate(loadings.T, 1)}
    factor_names = list(known)
    found = {}
    for limit in keys["limits"] or ():
        if "of" in limit and limit["of"] not in table.numbers:
            place = Names(factor_names).find(limit["of"])
            if place is not None:
                found[limit["of"]] = known[factor_names[place]]
    return found


def _check_limits(table: AssetTable, numbers: dict[str, Floats], keys: Settings) -> None:
    for limit in keys["limits"] or ():
        name = limit["by"] if "by" in limit else limit["of"]
        known = table.texts if "by" in limit else numbers
        if name not in known:
            factor = ", and the risk model no such factor" if "of" in limit else ""
            hint = suggestion(name, table.header) or f" Its columns are {listing(table.header, 12)}."
            advice = hint if table.header else " Give an asset_table."
            raise InputError(f"limits: asset_table has no column {name!r}{factor}.{advice}")

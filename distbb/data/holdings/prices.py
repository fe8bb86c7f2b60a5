"""The price at which each asset is traded: the asset table's, else the account's own, else the history's last."""

import numpy as np

from distbb.common.text import listing
from distbb.data import Market
from distbb.data.holdings.currencies import HUNDREDTHS
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.money import Money
from distbb.errors import InputError
from distbb.problem import Floats, Mask

_SMALL_VALUE = 25  # of a row, whose price is then lost in rounding
_SAME_MOMENT = 1.05  # a ratio of two prices that one day explains
_NEAR = 1.1  # one that a few days do
_SAME_UNIT = 1.5  # and one that some months do
_OTHER_SCALE = 3  # beyond which the history says nothing about the price of a share
_WILD = 6
_LIKELY_HUNDREDTHS = {"GBP": 150, "ZAR": 1000, "ILS": 1000}  # few shares cost so many pounds, rand or shekels
_SETTLE = "Give each asset's price, in the account's currency, in a column price of --asset-table."


def trading_prices(entries: Entries, money: Money, market: Market, given: Floats) -> Floats:
    """`given` are the asset table's prices, with NaN where it has none."""
    history = np.full(len(given), np.nan) if market.prices is None else market.prices
    own = _by_asset(entries, money, market)
    if np.isnan(own).all():
        if np.isnan(given).any() and not _trusts_history(entries, money.currency, market, history):
            return given
        return np.where(np.isnan(given), history, given)
    for asset in np.flatnonzero(_near(given / own, 100, _SAME_UNIT))[:1]:
        raise InputError(
            f"asset_table prices {market.names[asset]} at {given[asset]:,.6g}, about 100 times the {own[asset]:,.6g} "
            f"of {entries.table.source}. Write it in the account's currency: pounds, and not pence."
        )
    comparable = np.where(np.isnan(given), own, np.nan)
    comparable[entries.rows.places[entries.is_held & money.is_contract]] = np.nan  # the history's is of one share
    scale = _scale_of_history(entries, money, market, comparable, history)
    prices = np.where(np.isnan(given), np.where(np.isnan(own), history * scale, own), given)
    if np.isnan(scale) and (unknown := np.flatnonzero(np.isnan(prices) & ~np.isnan(history))).size:
        names = listing([market.names[asset] for asset in unknown])
        fault = (
            f"{market.source} quotes assets in pence, in other currencies or on another scale than "
            f"{entries.table.source}, so the price of {names} is not known."
        )
        _report_unpriced(entries, fault, needs_prices=False)
    return prices


def _report_unpriced(entries: Entries, fault: str, needs_prices: bool) -> None:
    if needs_prices or entries.keys["lot_size"]:
        raise InputError(f"{fault} {_SETTLE}")
    entries.journal.warn(f"{fault} An order with no price has no number of shares. {_SETTLE}")


def _trusts_history(entries: Entries, currency: str, market: Market, history: Floats) -> bool:
    """With no price of the account's own, only their size shows whether the history's are in pence or in pounds."""
    source, keys, columns = entries.table.source, entries.keys, entries.columns
    has_other_money = keys["cash"] is not None or keys["capital"] is not None or entries.is_cash.any()
    if currency in HUNDREDTHS and has_other_money:
        raise InputError(
            f"{source} quotes in pence or cents ({currency}), and has no prices to show whether those of "
            f"{market.source} are too. {_SETTLE}"
        )
    if not np.median(history) > _LIKELY_HUNDREDTHS.get(currency, np.inf):
        return True
    fault = f"{source} is in {currency}, but {market.source} may be in pence or cents, which are 100 times as many."
    has_only_shares = columns.shares is not None and not columns.values and not columns.weights
    if has_only_shares and not has_other_money:  # the unit then cancels out
        entries.journal.warn(f"{fault} Amounts of money are in the unit of {market.source}.")
        return True
    _report_unpriced(entries, fault, needs_prices=has_only_shares)
    return False


def _near(ratios: Floats, level: float, factor: float) -> Mask:
    return (ratios > level / factor) & (ratios < level * factor)


def _by_asset(entries: Entries, money: Money, market: Market) -> Floats:
    """An asset whose rows have prices far apart has none: they are what its lots cost."""
    own = np.full(len(market.names), np.nan)
    rows = np.flatnonzero(entries.is_held & (money.prices > 0))
    sizes = np.abs(money.values[rows])
    places, prices = entries.rows.places[rows], money.prices[rows]
    by_size = np.argsort(sizes)
    own[places[by_size]] = prices[by_size]  # the largest row's, which rounding has harmed least
    is_apart = ~_near(prices / own[places], 1, _SAME_MOMENT) & ~(sizes < _SMALL_VALUE)
    if not is_apart.any():
        return own
    names = listing([market.names[asset] for asset in np.unique(places[is_apart])])
    fault = f"{entries.table.source} has several prices for {names}"
    if entries.columns.values and entries.columns.chosen is None:
        raise InputError(
            f"{fault}, so its values may be what the lots cost. Name the column to trust, the value or the shares, "
            "with --holdings-column."
        )
    entries.journal.warn(f"{fault}, so its prices were not used.")
    return np.full(len(market.names), np.nan)


def _scale_of_history(entries: Entries, money: Money, market: Market, own: Floats, history: Floats) -> float:
    """What turns the history's prices into the account's currency. NaN if that differs among the assets."""
    source = entries.table.source
    ratios = own / history
    is_compared = np.isfinite(ratios)
    if not is_compared.any():
        return 1.0
    is_pence = _near(ratios, 0.01, _SAME_UNIT)
    units = np.where(is_pence, 0.01, 1.0)
    for row in np.flatnonzero(entries.is_held & money.is_foreign).tolist():
        asset = entries.rows.places[row]
        quote = money.quotes[row] if money.quotes[row] > 0 else money.prices[row] / money.value_factors[row]
        if abs(np.log(quote / history[asset])) < abs(np.log(ratios[asset] / units[asset])):
            units[asset] = own[asset] / quote  # the history is in the asset's own currency
    _check_against_history(entries, market, own, history, ratios / units)
    if not _near(ratios / units, 1, _OTHER_SCALE).any():
        return np.nan  # as for a history that starts every asset at 100
    scale = float(np.median(units[is_compared]))
    if not _near(units[is_compared], scale, 1.02).all():
        return np.nan
    if scale != 1:
        unit = "in pence or cents" if is_pence.any() else "in another currency"
        entries.journal.warn(
            f"{market.source} is {unit} for every asset of {source}, so all its prices were multiplied by {scale:.6g}."
        )
    return scale


def _check_against_history(entries: Entries, market: Market, own: Floats, history: Floats, ratios: Floats) -> None:
    """`ratios` are of the account's prices to the history's, beyond what pence and known currencies explain."""
    source = entries.table.source

    def example(asset: int) -> str:
        return f"{market.names[asset]} ({own[asset]:,.6g} against {history[asset]:,.6g})"

    is_near = _near(ratios, 1, _NEAR)
    is_far = np.isfinite(ratios) & ~is_near
    # Where every price is far off, each in its own way, it is the history that has another scale.
    is_one_unit = is_far.any() and _near(ratios[np.isfinite(ratios)], ratios[is_far][0], _SAME_UNIT).all()
    is_wild = ((ratios > _WILD) & (is_near.any() or is_one_unit)) | (is_one_unit & (ratios < 1 / 500))
    if is_wild.any() and entries.columns.chosen is None:
        asset = int(is_wild.argmax())
        times = "about 100" if _near(ratios, 100, _SAME_UNIT)[asset] else f"{ratios[asset]:.3g}"
        raise InputError(
            f"The price in {source} is {times} times the last in {market.source} for {example(asset)}, so it may be "
            "in pence, in thousands or in another currency. Say which in a column currency. If it is right, name "
            "the column of values or shares with --holdings-column."
        )
    if is_far.any():
        examples = listing(list(map(example, np.flatnonzero(is_far).tolist())), 3)
        entries.journal.warn(
            f"The prices of {source} are far from the last of {market.source} for {examples}. The account's own were "
            "used. Check for a split, another currency or an old file."
        )

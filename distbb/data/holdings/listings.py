"""What a ticker's suffix says about its currency, where no table says anything."""

import re
from collections.abc import Sequence
from itertools import compress

from distbb.common.text import listing
from distbb.data import Journal
from distbb.problem import Mask

_SUFFIXES = {
    "EUR": "AS BR DE HE IR LS MC MI PA VI",
    "CNY": "SS SZ",
    "INR": "BO NS",
    "KRW": "KQ KS",
    "AUD": "AX",
    "BRL": "SA",
    "CAD": "TO",
    "CHF": "SW",
    "DKK": "CO",
    "GBP": "L",
    "HKD": "HK",
    "ILS": "TA",
    "JPY": "T",
    "MXN": "MX",
    "NOK": "OL",
    "SEK": "ST",
    "SGD": "SI",
    "TWD": "TW",
    "ZAR": "JO",
}
_CURRENCIES = {suffix: currency for currency, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_AMERICAN = re.compile("[A-Z]{1,5}")  # beside tickers that have a suffix


def warn_of_mixed_listings(assets: Sequence[str], is_unmarked: Mask, currency: str, journal: Journal) -> None:
    """Prices that no table marks are taken to be in one currency: the account's, if that is known.

    They may have been converted already, so this refuses nothing.
    """
    names = list(compress(assets, is_unmarked))
    examples = {own: name for name in names if "." in name and (own := _CURRENCIES.get(name.rpartition(".")[2]))}
    if not examples:
        return
    if american := next(filter(_AMERICAN.fullmatch, names), None):
        examples["USD"] = american
    if currency:
        examples.setdefault(currency, "the account")
    if len(examples) > 1:
        found = listing([f"{own} for {name}" for own, name in examples.items()])
        journal.warn(
            f"The tickers suggest several currencies: {found}. Their prices were taken to be in one. Unless they "
            "are converted already, the orders are wrong: give prices in one currency in a column price of "
            "--asset-table."
        )

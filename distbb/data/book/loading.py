"""Builds each account's problem where it is solved, on a market that was estimated once."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

from distbb.data import Settings
from distbb.data.book.reading import Account, Book
from distbb.data.history.series import History
from distbb.data.names import excluded_names
from distbb.data.spec.load import SharedMarket, load_settings, share_market
from distbb.data.spec.shelf import digest, without_paths
from distbb.errors import InputError
from distbb.problem import Problem
from distbb.problem.keys import KEYS, EstimationKeys, InputKeys

# Accounts share a market if they agree on the values of the first keys, and on which of the second they have.
_SHAPE_THE_MARKET = (
    *EstimationKeys.__annotations__,
    *InputKeys.__annotations__,
    *("benchmark", "asset_table", "absent_assets", "limits", "objective", "risk", "confidence", "risk_limits"),
)
_ASK_MORE_OF_IT = (
    *("max_yearly_volatility", "min_return", "target_return", "min_yearly_return"),
    *("lot_size", "cash", "impact_factor", "max_participation"),
)
_MOST_MARKETS = 8  # that a worker keeps beside the usual one


class AccountLoader:
    """What travels to each machine once: the shared keys, and the market that most accounts have."""

    def __init__(self, book: Book) -> None:
        """Raises InputError if all the accounts have one market, and that cannot be estimated."""
        self._settings = book.settings
        self._others: dict[str, SharedMarket] = {}
        self.usual: SharedMarket | None = None
        sound = [account for account in book.accounts.values() if not account.fault]
        markets = [self._market_of(account) for account in sound]
        self._usual_name = Counter(markets).most_common(1)[0][0] if markets else ""
        if len(set(markets)) == 1:
            self.usual = self._estimate(sound[0])
            self._settings = replace(book.settings, data=None)  # no worker will need it
        elif markets:
            with suppress(InputError):  # each account that has this market fails by itself
                self.usual = self._estimate(sound[markets.index(self._usual_name)])

    def load(self, account: Account) -> Problem:
        """The problem that the account would have alone."""
        tables = {key: rows.unpacked() for key, rows in account.rows.items()}
        settings = self._settings_of(account)
        return load_settings(replace(settings, given=settings.given | tables), self._market(account)).problem

    def _settings_of(self, account: Account) -> Settings:
        own = {name: value for name, value in account.keys.items() if name in KEYS}
        replaced = {rival for name in own for rival in KEYS[name].replaces}
        shared = {name: value for name, value in self._settings.given.items() if name not in replaced}
        if "exclude" in own:
            own["exclude"] = (*shared.get("exclude", ()), *own["exclude"])
        return replace(self._settings, given=shared | own)

    def _market_of(self, account: Account) -> str:
        """A name that accounts with the same market have in common."""
        shaping: dict[str, Any] = {name: value for name, value in account.keys.items() if name in _SHAPE_THE_MARKET}
        asked = [name for name in _ASK_MORE_OF_IT if name in account.keys or name in self._settings.given]
        return digest(repr(without_paths(shaping | dict.fromkeys(asked))))

    def _market(self, account: Account) -> SharedMarket:
        name = self._market_of(account)
        if name == self._usual_name and self.usual is not None:
            return self.usual
        self._others[name] = self._others.pop(name) if name in self._others else self._estimate(account)
        if len(self._others) > _MOST_MARKETS:
            del self._others[next(iter(self._others))]
        return self._others[name]

    def _estimate(self, account: Account) -> SharedMarket:
        settings = self._settings_of(account)
        found = settings.data.found
        if "exclude" in account.keys and isinstance(found, History):  # a history drops assets as it is read
            excluded = excluded_names(settings, (*found.names, *found.left_out), found.source)
            settings = replace(settings, data=replace(settings.data, found=found.without(excluded)))
        return share_market(settings)

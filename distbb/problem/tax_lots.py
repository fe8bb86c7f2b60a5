"""An account's tax lots: which may be sold, in what order, and what a sale realises."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from typing_extensions import TypedDict

from distbb.problem.arrays import Floats, Ints, Mask, np
from distbb.problem.primitives import Polyline
from distbb.problem.statement import Statement
from distbb.problem.tolerances import NO_TRADE

_WHOLE = 1e-4  # a number of shares this near a whole one is that one


class LotSale(TypedDict):
    """The part of one tax lot that is to be sold. Gain and tax are in money, and negative for a loss."""

    asset: str
    acquired: str  # as 2024-12-31
    basis: float  # of one share
    shares: float
    price: float
    gain: float
    term: str  # long or short
    tax: float


class SaleQueue(NamedTuple):
    """The lots that may be sold, by asset and then in the order of their sale. Rates are for each unit sold."""

    lots: Ints  # their places in the statement's
    assets: Ints
    turns: Ints  # each one's place among those of its asset
    weights: Floats
    gain_rates: Floats
    tax_rates: Floats
    is_long_term: Mask

    def total(self, holdings: Floats, rates: Floats) -> Polyline:
        """What any sales come to at these rates."""
        return Polyline.of_sales(
            holdings, self.by_turn(self.weights, len(holdings)), self.by_turn(rates, len(holdings))
        )

    def by_turn(self, values: Floats, size: int) -> Floats:
        """A row for each turn and a column for each asset, with zero where an asset has fewer lots."""
        table = np.zeros((self.turns.max(initial=0) + 1, size))
        table[self.turns, self.assets] = values
        return table


def is_recent(stated: Statement, days: Ints | int) -> Mask:
    """Whether each day is within `wash_days` of the trades."""
    age = date.fromisoformat(stated["as_of"]).toordinal() - np.asarray(days)
    return (age <= stated["wash_days"]) & (stated["wash_days"] > 0)


def sale_queue(stated: Statement) -> SaleQueue:
    """Of a statement that has lots. Those that tie keep the order of their rows."""
    lots = stated.lots
    assert lots is not None
    prices = stated.numbers["price"][lots.assets]
    gain_rates = 1 - lots.basis / prices
    is_long_term = lots.days <= _last_long_term_day(date.fromisoformat(stated["as_of"]))
    tax_rates = gain_rates * np.where(is_long_term, stated["long_term_tax"], stated["short_term_tax"])
    ranks = {"least-tax": tax_rates, "hifo": gain_rates, "fifo": lots.days, "lifo": -lots.days}[stated["lot_order"]]
    order = np.lexsort((ranks, lots.assets))

    is_new = is_recent(stated, lots.days)
    new_ones = np.bincount(lots.assets[is_new], minlength=len(stated.names))
    is_blocked = ((gain_rates < 0) & (new_ones[lots.assets] > is_new))[order]
    if stated["lot_order"] in ("fifo", "lifo"):  # no lot may be skipped
        blocked_so_far = np.append(0, np.cumsum(is_blocked))
        is_blocked = blocked_so_far[1:] > blocked_so_far[_firsts(lots.assets[order])]
    order = order[~is_blocked & (stated["holdings"][lots.assets[order]] > 0)]

    assets = lots.assets[order]
    turns = np.arange(len(order)) - _firsts(assets)
    weights = (lots.shares * prices / stated["capital"])[order]
    return SaleQueue(order, assets, turns, weights, gain_rates[order], tax_rates[order], is_long_term[order])


def _firsts(assets: Ints) -> Ints:
    """For each of these sorted assets, where its run starts."""
    return np.searchsorted(assets, assets)


def _last_long_term_day(today: date) -> int:
    """A lot is long-term after the anniversary of its purchase."""
    if (today.month, today.day) == (2, 29):
        return date(today.year - 1, 2, 28).toordinal()
    return today.replace(year=today.year - 1).toordinal() - 1


def lots_to_sell(stated: Statement, x: Floats) -> Iterator[LotSale]:
    """The sales that lead from the holdings to these weights, lot by lot."""
    if stated.lots is None:
        return
    queue = sale_queue(stated)
    sales = (stated["holdings"] - x)[queue.assets]
    ahead = np.cumsum(queue.by_turn(queue.weights, len(x)), axis=0)[queue.turns, queue.assets] - queue.weights
    sold = np.clip(sales - ahead, 0, queue.weights)
    is_sold = (sales > NO_TRADE) & (sold > np.minimum(NO_TRADE, queue.weights / 2))
    for place in np.flatnonzero(is_sold).tolist():
        lot = queue.lots[place]
        price = float(stated.numbers["price"][queue.assets[place]])
        shares = float(stated.lots.shares[lot] * (sold[place] / queue.weights[place]))
        if round(shares) and abs(shares - round(shares)) < _WHOLE:
            shares = round(shares)
        yield LotSale(
            asset=stated.names[queue.assets[place]],
            acquired=date.fromordinal(int(stated.lots.days[lot])).isoformat(),
            basis=float(stated.lots.basis[lot]),
            shares=shares,
            price=price,
            gain=round(float(shares * price * queue.gain_rates[place]), 8) + 0.0,
            term="long" if queue.is_long_term[place] else "short",
            tax=round(float(shares * price * queue.tax_rates[place]), 8) + 0.0,
        )

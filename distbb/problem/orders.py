"""The trades that lead from the holdings to a portfolio."""

from collections.abc import Iterator

from typing_extensions import TypedDict

from distbb.problem.arrays import Floats, np
from distbb.problem.problem import Problem
from distbb.problem.tolerances import NO_TRADE

_WHOLE = 1e-4  # a number of shares this near a whole one is that one: holdings come as rounded weights


class Order(TypedDict):
    """Shares and value are never negative. Each of the last three is None where a price or the capital is unknown."""

    asset: str
    side: str  # buy or sell
    weight_before: float
    weight_after: float
    shares: float | None
    price: float | None
    value: float | None


def portfolio_orders(problem: Problem, x: Floats, kept: float = 1.0) -> Iterator[Order]:
    """The sales, then the purchases, each by falling size. x divides the share `kept` of the capital."""
    trades = kept * x - problem.holdings
    capital = problem.stated["capital"]
    prices = problem.stated.numbers.get("price")
    for asset in np.lexsort((-np.abs(trades), trades > 0)).tolist():
        trade = float(trades[asset])
        if abs(trade) <= NO_TRADE:
            continue
        price = float(prices[asset]) if prices is not None and prices[asset] > 0 and capital else None
        shares = value = abs(trade) * capital if capital else None
        if shares and price:
            shares /= price
            shares = round(shares) if abs(shares - round(shares)) < _WHOLE and round(shares) else shares
            value = round(shares * price, 8)
        yield Order(
            asset=problem.names[asset],
            side="buy" if trade > 0 else "sell",
            weight_before=float(problem.holdings[asset]),
            weight_after=float(x[asset]),
            shares=shares if price else None,
            price=price,
            value=value,
        )

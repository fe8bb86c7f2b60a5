"""Lists of transactions, whose sales are taken from their purchases, and short positions that have no sign."""

import re
from contextlib import suppress

import numpy as np

from distbb.common.text import counted, listing
from distbb.data.holdings import headers
from distbb.data.holdings.entries import Entries
from distbb.data.tables.words import word
from distbb.errors import InputError
from distbb.problem import Mask

_BUYING = (
    "buy|bought|purchased?|reinvest(ment|ed)?|acquisition|subscription"
    "|kauf|sparplan|(aan)?koop|achat|compra|acquisto|köpt?|kjøpt?|købt?|osto|kupno"
)
_SELLING = (
    "sell|sold|sale|disposal|redemption|verkauf|verkoop|vente|venta|venda|vendita|sälj|sålt|salg|solgt|myynti|sprzedaż"
)
_BUY = rf"(?<![a-z])({_BUYING})(?![a-z])|^(b|bot|매수|(株式)?(現物|证券)?[買买][付入い進]?)$"
_SELL = rf"(?<![a-z])({_SELLING})(?![a-z])|^(s|sld|매도|(株式)?(現物|证券)?[売卖賣][付却出り]?)$"
TRADE = re.compile(f"{_BUY}|{_SELL}", re.I)
_BOUGHT = re.compile(_BUY, re.I)
_SOLD = re.compile(_SELL, re.I)
_INCOME = re.compile(r"^(?!.*\b(stock|scrip|share)\b).*(div|interest|fee\b|tax\b|deposit|withdraw)", re.I)
_NOT_DONE = re.compile(r"^(cancell?ed|rejected|expired|failed)$", re.I)
_SHORT = re.compile(r"^s(hort)?$", re.I)
_DIRECTIONS = ("side", "longshort", "ls", "direction", "position", "positiontype")
_ADVICE = re.compile(r"rating|recommend|analyst|consensus|signal|opinion|view|name|note|comment")
_OF_A_LOT = re.compile(
    r"term|period|long|cover|wash|lot|margin|curr|ccy|account|broker|custod|owner|exchange|market|name|desc|note"
)
_EXPORT = "Export the account's positions instead."


def net_trades(entries: Entries, wants_lots: bool) -> None:
    """Give each row its sign. Of transactions only the shares count: their prices and values are of other days."""
    _mark_shorts(entries)
    side = _side_column(entries)
    if side is None and not _has_signed_trades(entries):
        _refuse_unknown_sides(entries)
        _mark_half_signed_shorts(entries)
        return
    table, columns = entries.table, entries.columns
    if columns.shares is None:
        raise InputError(f"{table.source} lists transactions, buys and sells, and no numbers of shares. {_EXPORT}")
    shares = np.nan_to_num(entries.numbers(columns.shares))
    is_sale = shares < 0 if side is None else _sales(entries, side, shares != 0)
    entries.leave_out((shares == 0) | entries.is_cash, "a transaction that moves no shares")
    is_sale &= entries.counts
    entries.is_negative = is_sale
    _check_complete(entries, is_sale, wants_lots)
    entries.columns = columns._replace(weights=[], values=[])
    entries.are_trades = True
    entries.journal.warn(
        f"{table.source} lists transactions: {counted(int(is_sale.sum()), 'sale')} taken from "
        f"{counted(int((entries.counts & ~is_sale).sum()), 'purchase')}. That is the account only if the list goes "
        "back to its opening. Its cash is not counted: pass --cash."
    )


def _mark_shorts(entries: Entries) -> None:
    for column in entries.labels:
        if _says_long_or_short(entries, column):
            entries.is_negative |= entries.matching(column, _SHORT)


def _mark_half_signed_shorts(entries: Entries) -> None:
    """A short position may have its sign on only one of its shares and its value."""
    columns = entries.columns
    if columns.shares is None or not columns.values:
        return
    with suppress(InputError):  # a flawed column is refused where it is needed
        shares, values = entries.numbers(columns.shares), entries.numbers(columns.values[0])
        may_be_payments = columns.day is not None or not (values > 0).any()
        entries.is_negative |= (shares * values < 0) & ((shares < 0) | (not may_be_payments))


def _refuse_unknown_sides(entries: Entries) -> None:
    """Dated rows with no cost, in which one asset has several words of a column, may be its purchases and its sales."""
    columns, table = entries.columns, entries.table
    if columns.shares is None or columns.weights or columns.chosen is not None or not entries.has_plain_dates:
        return
    held = entries.is_held
    places = entries.rows.places[held].tolist()
    for column, (cells, codes) in entries.labels.items():
        could_be_sides = table.words[column] in headers.SIDES or (len(cells) == 2 and all(cells))
        if (
            not could_be_sides
            or column == columns.owner
            or _OF_A_LOT.search(table.words[column] + word("".join(cells[:2])))
        ):
            continue
        if len(set(zip(places, codes[held].tolist(), strict=True))) > len(set(places)):
            raise InputError(
                f"{table.source} may list transactions, with {listing([repr(cell[:20]) for cell in cells], 3)} for "
                "their sides. If so, write those as buy and sell. If every row is held, name the column of shares "
                "with --holdings-column."
            )


def _says_long_or_short(entries: Entries, column: int) -> bool:
    """By its header too, since the term of a tax lot is also long or short. A lone S is a sale."""
    cells = {cell.lower() for cell in entries.labels[column][0]} - {"", "-", "--"}
    return entries.table.words[column] in _DIRECTIONS and cells <= {"long", "short", "l", "s"} and cells != {"s"}


def _side_column(entries: Entries) -> int | None:
    """The column that says buy or sell. Beside weights and no dates, that is a proposal and no record."""
    if entries.columns.weights and entries.columns.day is None:
        return None
    found = []
    for column, (cells, _) in entries.labels.items():
        title = entries.table.words[column]
        if column == entries.rows.name_column or _ADVICE.search(title) or _says_long_or_short(entries, column):
            continue
        # Under a header that we do not know, it takes both words, each at the start of a cell.
        has_both = any(map(_BOUGHT.match, cells)) and any(map(_SOLD.match, cells))
        is_named = title in headers.KINDS_OF_TRADE or (title == "action" and entries.columns.day is not None)
        if has_both or is_named or (title in headers.SIDES and any(map(TRADE.search, cells))):
            found.append(column)
    return min(found, key=lambda column: entries.table.words[column] not in headers.SIDES, default=None)


def _has_signed_trades(entries: Entries) -> bool:
    """Dated rows of one asset with both signs. Refuses those in which only the money has a sign."""
    columns, table = entries.columns, entries.table
    if columns.day is None or columns.shares is None or columns.weights:
        return False

    def has_both_signs(column: int) -> bool:
        amounts = entries.amounts(column)
        if not (amounts < 0).any():
            return False
        owned = entries.rows.places + entries.rows.size * entries.owners
        return bool(np.isin(owned[entries.is_held & (amounts < 0)], owned[entries.is_held & (amounts > 0)]).any())

    if has_both_signs(columns.shares):
        return True
    money = next(iter(columns.values), table.find(("amount", "netamount", "proceeds", "total")))
    if money is not None and not table.is_text(money) and has_both_signs(money):
        raise InputError(
            f"{table.source} seems to list transactions, but only {table.header[money]} has a sign to tell a sale "
            f"from a purchase. Add a column action that says buy or sell, or {_EXPORT.lower()}"
        )
    return False


def _sales(entries: Entries, side: int, has_shares: Mask) -> Mask:
    is_sale = entries.matching(side, _SOLD)
    is_purchase = entries.matching(side, _BOUGHT) & ~is_sale
    for column in entries.labels:
        if entries.table.words[column] in ("status", "state", "orderstatus"):
            entries.leave_out(entries.matching(column, _NOT_DONE), "an order that was not filled")
    entries.leave_out(entries.matching(side, _INCOME) & ~is_sale & ~is_purchase, "a transaction that moves no shares")
    is_reversed = is_purchase & (entries.numbers(entries.columns.shares) < 0)
    is_unclear = (has_shares & ~is_sale & ~is_purchase) | is_reversed
    is_unclear |= (is_sale | is_purchase) & np.isnan(entries.numbers(entries.columns.shares))
    for row in np.flatnonzero(is_unclear & entries.counts & ~entries.is_cash)[:1].tolist():
        cells, codes = entries.labels[side]
        raise InputError(
            f"{entries.table.place(row, side)}: it is not clear how many shares the transaction "
            f"{cells[codes[row]][:40]!r} adds or takes away. Write it as a buy or a sell, or {_EXPORT.lower()}"
        )
    return is_sale


def _check_complete(entries: Entries, is_sale: Mask, wants_lots: bool) -> None:
    """An asset that was sold out is gone, and need not be in the data."""
    source = entries.table.source
    if wants_lots and is_sale.any():
        raise InputError(
            f"{source} lists transactions, and does not say which tax lots were sold. Export the open lots."
        )
    names, codes = np.unique(entries.rows.names, return_inverse=True)
    shares = np.where(entries.counts, entries.amounts(entries.columns.shares), 0.0)
    net = np.bincount(codes, shares)
    is_closed = np.abs(net) <= 1e-9 * np.bincount(codes, np.abs(shares))
    for name in np.flatnonzero((net < 0) & ~is_closed)[:1]:
        raise InputError(
            f"{source} lists transactions that sell {-net[name]:,.10g} more shares of {names[name]} than they buy, "
            f"so earlier ones are missing. {_EXPORT}"
        )
    entries.leave_out(is_closed[codes], "bought and sold again")

"""What the headers of brokers and funds mean."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from distbb.data.holdings.currencies import currency_of, currency_within
from distbb.data.tables import words
from distbb.data.tables.words import word_list

NAMES = (
    *word_list("symbol ticker symbolisin symboolisin symbolcusip tickersymbol epic simbolo kortnamn"),
    *word_list("asset security instrument code"),  # beside a code, a column Stock has the company's name
    *words.ASSET,
    *word_list("securityid sedol cusip wkn product produkt producto produit investment securityname investmentname"),
    *map(words.word, word_list("銘柄コード コード 证券代码 股票代码 股票代號 종목코드")),
)
OWNERS = (*words.ACCOUNT, *word_list("accountname accountnamenumber acct portfolio portfolioid konto depot"))
SHARES = (
    *words.SHARES,
    *word_list("unitsheld quantityheld noofshares noofunits numberofunits sharequantity currentquantity currentshares"),
    *word_list("totalshares sharesowned sharespar sharesparvalue nominal"),
    *word_list("anzahl stuck stuckzahl aantal quantite cantidad titulos quantita quantidade antal antall"),
    *map(words.word, word_list("保有株数 保有数量 株数 数量 股票余额 证券数量 持仓数量 持股数量 股數 보유수량")),
    *word_list("par paramount parvalue faceamount"),  # last: beside a quantity, they are of one share
)
SHARES_OR_MONEY = word_list("position pos holding holdings amount")
VALUES = (
    *(name for name in words.VALUE if name != "marketcap"),
    *word_list("totalvalue currentmarketvalue totalmarketvalue endingvalue holdingvalue marketval mv valuation"),
    *word_list("fairvalue equity wert kurswert marktwert waarde valeur valor valore controvalore"),
    *word_list("markvalue valorisation valordemercado marktwaarde marknadsvarde markedsverdi"),
    *map(words.word, word_list("評価額 時価評価額 市值 最新市值 参考市值 평가금액")),
)
CURRENT_PRICES = (
    *word_list("lastprice currentprice marketprice markprice closeprice closingprice latestprice mktprice"),
    *word_list("last mark close closing ltp pxlast lastpx schlusskurs slotkoers aktuellerkurs"),
    *map(words.word, word_list("現在値 市价 最新价 当前价 현재가")),
)
PRICES = (*CURRENT_PRICES, *word_list("price px shareprice unitprice pricepershare priceshare kurs koers cours precio"))
MULTIPLIERS = word_list("multiplier mult contractsize")
RATES_TO_BASE = word_list("fxratetobase ratetobase exchangeratetobase fxtobase")
RATES = (*RATES_TO_BASE, *word_list("fxrate exchangerate fx wechselkurs devisenkurs wisselkoers"))
KINDS_OF_TRADE = word_list(
    "buysell transactiontype transtype txntype transcode transaction tradetype transaktion segno"
)
SIDES = (
    *KINDS_OF_TRADE,
    *word_list("action side bs ordertype activity activitytype direction operation type typ art sens tipo"),
)
DAYS = (
    *words.ACQUIRED,
    *words.DATE,
    *word_list("time open opendatetime rundate activitydate transactiondate settlementdate settledate"),
)
VALUATION_DAYS = word_list("asof asofdate reportdate valuationdate positiondate holdingsdate")
ALL_ACCOUNTS = re.compile(r"^((grand )?totals?|all( accounts)?( total)?|(consolidated|combined)( \w+)?):?$", re.I)
KNOWN = frozenset((*NAMES, *words.WEIGHT, *SHARES, *VALUES, "marketcap"))  # two of them make a row the header

_LOCAL = frozenset(word_list("local lokale lokaler locale native original trading lc lcy"))
_BASE = frozenset(word_list("base reporting home bc"))
_BASE_CURRENCY = re.compile(r"(account|portfolio|fund) (currency|ccy)")
_CURRENCY = frozenset(word_list("currency ccy crncy curr cur wahrung valuta devise divisa moneda"))
_JOINED = re.compile(r"(^(?:local|base)(?=[a-z]{2})|(?<=[a-z]{2})(?:local|base)$)", re.I)  # as in basevalue
_TOKEN = re.compile(r"[A-Z]{2,}[a-z]?(?![a-z])|[A-Z]?[a-z]+|[A-Z]|%|\d+")


class Header(NamedTuple):
    """A header in its parts. "Market Value (EUR)" has the subject marketvalue and the currency EUR."""

    subject: str
    tokens: tuple[str, ...]
    currency: str
    is_base: bool  # in the account's own currency
    is_local: bool  # in that of each asset
    names_a_currency: bool  # the column holds the currency of the subject, and no amounts


@lru_cache(maxsize=1024)  # each account of a book has the same header
def parse_header(text: str) -> Header:
    """Take apart what a column holds and the currency that it is in."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    plain = _JOINED.sub(r" \1 ", plain)
    tokens = tuple(token.lower() for token in _TOKEN.findall(plain))
    spaced = " ".join(tokens)
    is_base = bool(_BASE.intersection(tokens) or _BASE_CURRENCY.search(spaced))
    is_local = bool(_LOCAL.intersection(tokens))
    outside_brackets = " ".join(_TOKEN.findall(re.sub(r"(?<=.)[(\[].*[)\]]", "", plain))).lower()
    fillers = _LOCAL | _BASE | _CURRENCY | {"in", "en"}
    kept = [token for token in _BASE_CURRENCY.sub("", outside_brackets).split() if token not in fillers]
    subject = "".join(token for token in kept if not currency_of(token))
    if not tokens:  # in another script
        subject = words.word(text)
    is_about_money = bool(subject) and (is_base or is_local or "in" in tokens)
    names_a_currency = bool(_CURRENCY.intersection(tokens)) and not is_about_money
    if names_a_currency and tokens[0] in _CURRENCY and "(" in text:  # as in "Currency (Price / share)"
        subject = "".join(tokens[1:])
    return Header(subject, tokens, currency_within(plain), is_base, is_local, names_a_currency)


_THOUSANDS = re.compile(r"[(\[].*((?<!\d)(1,?)?000s?\b|thousands?|[$£€]k\b|千円)", re.I)
_MILLIONS = re.compile(r"[(\[].*(millions?|\b(mn|mm|mio)\b|[$£€]m\b|000,?000|百万円)", re.I)


def scale_of(header: str) -> float:
    """What a 1 stands for under a header such as "Market Value ($000)"."""
    return 1e6 if _MILLIONS.search(header) else 1e3 if _THOUSANDS.search(header) else 1.0


_WEIGHT = frozenset(word_list("weight weights weighting wt wgt allocation alloc gewicht gewichtung poids peso"))
_PERCENT = frozenset(word_list("% percent percentage pct"))
_WHOLE = frozenset(word_list("account acct assets portfolio fund index nav total"))
_CURRENT = frozenset(word_list("current actual present existing now today ist"))
_AIMED_AT = frozenset(word_list("target model benchmark bench bmk index policy strategic desired proposed new soll"))
_NO_WEIGHT = frozenset(
    word_list("min max minimum maximum active diff difference drift change chg gain loss return yield prior previous")
)


def kind_of_weight(header: Header, has_values: bool = False) -> str:
    """One of current, target and plain; or empty for no weights. Beside values, a bare "Current" could be a price."""
    tokens = set(header.tokens)
    if tokens & _NO_WEIGHT:
        return ""
    qualifiers = tokens - _PERCENT - {"of", "net", "in"}
    is_share = bool(tokens & _PERCENT or "of" in tokens) and bool(qualifiers & _WHOLE)
    is_named = tokens & _WEIGHT or header.subject in words.WEIGHT or header.subject.endswith("weight")
    is_bare = bool(qualifiers) and qualifiers <= _CURRENT | _AIMED_AT and qualifiers != {"index"}
    is_bare &= bool(tokens & _PERCENT) or not has_values
    if not (is_named or is_bare or (is_share and qualifiers <= _WHOLE | _CURRENT | _AIMED_AT)):
        return ""
    if tokens & _AIMED_AT:
        return "target"
    return "current" if tokens & _CURRENT else "plain"

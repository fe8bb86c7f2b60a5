"""The header words that distbb knows, in the form that `word` gives them."""

import re
import unicodedata

# A bond's name may hold its coupon, as in "UST 2.5% 2030", and BP and PCT are tickers.
_PERCENT = re.compile(r"(?<![\d.])(?<![\d.] )%|[\W_](per ?cent(age)?|pct)\b|^(per ?cent(age)?|pct)[\W_]", re.I)
_SQUARED = re.compile(r"% ?(²|\^ ?2|sq)", re.I)
_BASIS_POINTS = re.compile(r"[(\[](in )?(bps?|basis points)[)\]]|[\W_]bps$", re.I)
_UNIT_AT_THE_END = re.compile(r"(?<=.)([(\[][^()\[\]]*[)\]]|[ _,]+(in[ _])?(%|percent|pct|bps))$", re.I)


def word(name: str) -> str:
    """A header without case, accents, punctuation or a unit at its end."""
    if name.isascii() and name.isalnum():
        return name.lower()
    bare = _UNIT_AT_THE_END.sub("", name.strip()).casefold()
    return "".join(letter for letter in unicodedata.normalize("NFKD", bare) if letter.isalnum())


def unit_of(header: str) -> float:
    """What the header says that a 1 below it stands for."""
    if header.isalnum():
        return 1.0
    if _SQUARED.search(header) or _BASIS_POINTS.search(header):
        return 1e-4
    if _PERCENT.search(header):
        return 0.01
    return 1.0


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATE = _words("date dates datetime timestamp tradedate datadate datum fecha 日付 日期")
PERIOD = (*DATE, "period", "scenario")
# These are tickers too, so they label the rows only if the column holds whole numbers.
COUNTER = _words("period scenario time t day week month quarter year row obs id no index unnamed0")
ASSET = _words(
    "asset assets ticker tickers symbol symbols tic ric isin permno security instrument stock code name factor"
)

# Fields of a quote, best first.
ADJUSTED = _words(
    "adjclose adjustedclose adjusted adjprice adjustedprice adjprc closeadj closeadjusted "
    "totalreturnindex totreturnindexgrossdvds totreturnindexnetdvds trindex"
)
TOTAL_RETURN = _words("totalreturn totreturn totret")  # some vendors mean an index by it
RETURN = _words("return returns ret dlyret mthret dailyreturn monthlyreturn retx")
UNADJUSTED = _words("close closeprice closingprice pxlast lastprice last price prices prc dlyprc mthprc nav")
BEST_FIELDS = (*ADJUSTED, *TOTAL_RETURN, *RETURN, *UNADJUSTED)
FIELD = (*BEST_FIELDS, *_words("open high low volume dividends stocksplits capitalgains repaired vwap bid ask"))

ACCOUNT = _words("account accountid accountnumber")
WEIGHT = _words("weight weights allocation holding holdings benchmark")
SHARES = _words("shares quantity qty units sharesheld numberofshares")
VALUE = _words("marketvalue currentvalue positionvalue mktval mktvalue value marketcap")
BASIS = _words(
    "basis costpershare costbasispershare basispershare unitcost costshare costbasisshare purchaseprice pricepaid "
    "costprice acquisitionprice averagecost averagecostbasis"
)
TOTAL_COST = _words("totalcost totalcostbasis costbasistotal totalbasis costbasis adjustedcostbasis bookcost cost")
ACQUIRED = _words(
    "acquired dateacquired acquireddate acquisitiondate purchasedate datepurchased purchased opendate lotdate "
    "tradedate date"
)
SOLD = _words("date sold datesold saledate closedate closeddate tradedate")
MEAN = _words("mean means expectedreturn expectedreturns meanreturn mu")
VOLATILITY = _words("volatility stdev stddev standarddeviation sigma")
SPECIFIC = _words("specificvariance specificvariances specificvar idiosyncraticvariance residualvariance")
SPECIFIC_DEVIATION = _words("specificrisk specificvolatility idiosyncraticvolatility residualvolatility")
ASSET_COLUMNS = (
    *_words("group minweight maxweight minshort maxshort buycost sellcost"),
    *_words("maxbuy maxsell mintrade maxactiveweight lotsize required"),
    *_words("impactcost borrowcost dailyvolume"),
    *MEAN,
    *SPECIFIC,
)
PROBABILITY = _words("probability probabilities")
INDEX = _words("index benchmark")
SUMMARY = _words("total totals grandtotal sum average mean")

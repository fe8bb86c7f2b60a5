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


def word_list(text: str) -> tuple[str, ...]:
    """The words of a text, so that a long list of them stays short."""
    return tuple(text.split())


DATE = word_list("date dates datetime timestamp tradedate datadate datum fecha 日付 日期")
PERIOD = (*DATE, "period", "scenario")
# These are tickers too, so they label the rows only if the column holds whole numbers.
COUNTER = word_list("period scenario time t day week month quarter year row obs id no index unnamed0")
ASSET = word_list(
    "asset assets ticker tickers symbol symbols tic ric isin permno security instrument stock code name factor"
)

# Fields of a quote, best first.
ADJUSTED = word_list(
    "adjclose adjustedclose adjusted adjprice adjustedprice adjprc closeadj closeadjusted "
    "totalreturnindex totreturnindexgrossdvds totreturnindexnetdvds trindex"
)
TOTAL_RETURN = word_list("totalreturn totreturn totret")  # some vendors mean an index by it
RETURN = word_list("return returns ret dlyret mthret dailyreturn monthlyreturn retx")
UNADJUSTED = word_list("close closeprice closingprice pxlast lastprice last price prices prc dlyprc mthprc nav")
BEST_FIELDS = (*ADJUSTED, *TOTAL_RETURN, *RETURN, *UNADJUSTED)
FIELD = (*BEST_FIELDS, *word_list("open high low volume dividends stocksplits capitalgains repaired vwap bid ask"))

ACCOUNT = word_list("account accountid accountnumber accountno clientaccountid")
WEIGHT = word_list("weight weights allocation holding holdings benchmark")
SHARES = word_list("shares quantity qty units sharesheld numberofshares")
VALUE = word_list("marketvalue currentvalue positionvalue mktval mktvalue value marketcap")
BASIS = word_list(
    "basis costpershare costbasispershare basispershare unitcost costshare costbasisshare purchaseprice pricepaid "
    "costprice acquisitionprice averagecost averagecostbasis"
)
TOTAL_COST = word_list("totalcost totalcostbasis costbasistotal totalbasis costbasis adjustedcostbasis bookcost cost")
ACQUIRED = word_list(
    "acquired dateacquired acquireddate acquisitiondate purchasedate datepurchased purchased opendate lotdate "
    "tradedate date"
)
SOLD = word_list("date sold datesold saledate closedate closeddate tradedate")
MEAN = word_list("mean means expectedreturn expectedreturns meanreturn mu")
VOLATILITY = word_list("volatility stdev stddev standarddeviation sigma")
SPECIFIC = word_list("specificvariance specificvariances specificvar idiosyncraticvariance residualvariance")
SPECIFIC_DEVIATION = word_list("specificrisk specificvolatility idiosyncraticvolatility residualvolatility")
ASSET_COLUMNS = (
    *word_list("group minweight maxweight minshort maxshort buycost sellcost"),
    *word_list("maxbuy maxsell mintrade maxactiveweight lotsize required"),
    *word_list("impactcost borrowcost dailyvolume"),
    *MEAN,
    *SPECIFIC,
)
PROBABILITY = word_list("probability probabilities")
INDEX = word_list("index benchmark")
SUMMARY = word_list("total totals grandtotal sum average mean")

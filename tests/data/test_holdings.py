"""One account, written down in the many ways of brokers and funds, must always come out as the same account."""

import io

import numpy as np
import pandas as pd
import pytest

from distbb.common.names import Names
from distbb.data import gather_settings
from distbb.data.book.loading import AccountLoader
from distbb.data.book.reading import read_book
from distbb.data.spec.load import load
from tests.command import run
from tests.data.samples import refusal, warned, written

LAST = np.array([50.0, 20.0, 80.0, 10.0])
SHARES = np.array([100, 200, 50, 0])  # worth 5,000, 4,000 and 4,000


def history(last=LAST):
    moves = np.cumprod(1 + np.random.default_rng(3).normal(0, 0.02, (9, 4)), axis=0)
    days = pd.date_range("2024-01-05", periods=9, freq="7D")
    return pd.DataFrame(last * moves / moves[-1], days, ["ELM", "FIR", "OAK-B", "YEW"])


PRICES = history()


def loaded(source, data=PRICES, **keys):
    return load(data, holdings=written(source) if isinstance(source, str) else source, max_trades=2, **keys)


def assert_account(found, cash=0, shares=SHARES, prices=LAST):
    stated = found.problem.stated
    assert stated["capital"] == pytest.approx(shares @ prices + cash)
    np.testing.assert_allclose(stated.numbers["price"], prices)
    np.testing.assert_allclose(stated["holdings"] * stated["capital"] / prices, shares, atol=1e-6)


STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 1, 2024"
Account Information,Header,Field Name,Field Value
Account Information,Data,Base Currency,USD
Mark-to-Market Summary,Header,Asset Category,Symbol,Prior Quantity,Current Quantity,Current Price
Mark-to-Market Summary,Data,Stocks,ELM,0,100,50
Cash Report,Header,Currency Summary,Currency,Total,Securities,
Cash Report,Data,Starting Cash,Base Currency Summary,9,9,
Cash Report,Data,Ending Cash,Base Currency Summary,700,700,
Cash Report,Data,Ending Cash,JPY,1000,1000,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Cost Price,Close Price,Value
Open Positions,Data,Summary,Stocks,JPY,FIR,-,200,2500,3200,640000
Open Positions,Total,,Stocks,JPY,,,,,,640000
Open Positions,Total,,Stocks,USD,,,,,,4000
Open Positions,Data,Summary,Stocks,USD,ELM,-,100,40,50,5000
Open Positions,Data,Lot,Stocks,USD,ELM,"2023-01-05, 10:00:00",60,40,50,3000
Open Positions,Data,Lot,Stocks,USD,ELM,"2023-02-05, 10:00:00",40,40,50,2000
Open Positions,Data,Summary,Stocks,USD,OAK B,-,50,70,80,4000
Open Positions,Total,,Stocks,USD,,,,,,9000
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,Proceeds,Fee,Basis,Code
Trades,Data,Order,Stocks,USD,ELM,"2023-01-05, 10:00:00",60,40,-2400,-1,2401,O
"""
TWO_SECTIONS = """"Positions for all accounts as of 03/01/2024"

"Individual ...123"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","% of Acct (% of Account)"
"ELM","ELM INC","60","$50.00","$3,000.00","40%"
"FIR","FIR INC","200","$20.00","$4,000.00","53.33%"
"Cash & Cash Investments","--","--","--","$500.00","6.67%"
"Account Total","--","--","--","$7,500.00","--"

"Roth IRA ...456"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","% of Acct (% of Account)"
"ELM","ELM INC","40","$50.00","$2,000.00","32.26%"
"OAK/B","OAK CL B","50","$80.00","$4,000.00","64.52%"
"Cash & Cash Investments","--","--","--","$200.00","3.23%"
"Account Total","--","--","--","$6,200.00","--"
"""
PLAIN = "Symbol,Shares,Price,Value\nELM,100,50,5000\nFIR,200,20,4000\nOAK-B,50,80,4000\n"
WITH_CASH = {
    "cash in a title": f"Total cash:,$700.00\nTotal value:,$13700.00\n\n{PLAIN}",
    "cash in a table of its own": f"{PLAIN}\nCash\nCurrency,Balance\nUSD,700",
    "cash in a title and a row": f"Cash,700.00\n\n{PLAIN}FCASH**,,,700",
    "cash in another column": "Symbol,Name,Value\nELM,e,5000\nFIR,f,4000\nOAK-B,o,4000\nCash balance,700.00,",
    "statement": STATEMENT,
    "statement with semicolons": STATEMENT.replace(",", ";"),
    "a section for each account": TWO_SECTIONS,
    "blank header over amounts": """Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR
CASH & CASH FUND (EUR),,,,EUR,"700,00","700,00"
ELM NV,ELM,100,"50,00",EUR,"5000,00","5000,00"
FIR INC,FIR,200,"25,00",USD,"5000,00","4000,00"
OAK NV,OAK.B,50,"80,00",EUR,"4000,00","4000,00"
""",
    "currencies in the cells": """Produkt;Symbol/ISIN;Anzahl;Schlusskurs;Wert;Wert in EUR
CASH (EUR);;;;EUR 700.00;700,00
ELM;ELM;100;50,00;EUR 5000.00;5000,00
FIR;FIR;200;1600,00;GBX 320000.00;4000,00
OAK;OAK.B;50;80,00;EUR 4000.00;4000,00
""",
    "sections by class": """Stocks
Symbol,Shares,Last Price,Market Value
ELM,100,50,5000
FIR,200,20,4000

Funds
Ticker,Fund name,Current Value,Units
OAK-B,Oak Fund,4000,50
Cash,,700,
""",
    "cash in another currency": """Symbol,Currency,Quantity,Value,FX Rate To Base
ELM,USD,100,5000,1\nFIR,USD,200,4000,1\nOAK-B,USD,50,4000,1\nEUR,EUR,560,560,1.25""",
}
WITHOUT_CASH = {
    "pence": """Client:,A Person\n\nCode,Stock,Units held,Price (pence),Value (£),Cost (£)
ELM,Elm plc,100,"5,000.00","5,000.00",1\nFIR,Fir plc,200,"2,000.00","4,000.00",1
OAK.B,Oak plc,50,"8,000.00","4,000.00",1\n,Totals,,,"13,000.00",3""",
    "bare pence": "EPIC,Name,Holding,Price,Valuation\nELM,e,100,5000,5000\nFIR,f,200,2000,4000\nOAK-B,o,50,80,4000",
    "pence in cells": "Symbol,Qty,Price,Value\nELM,100,5000p,£5000\nFIR,200,2000p,£4000\nOAK-B,50,£80,£4000",
    "pence without values": "Ticker,Shares,Price,Currency\nELM,100,5000,GBp\nFIR,200,20,GBP\nOAK-B,50,8000,GBX",
    "values in cents": "Ticker,Shares,Price,Value,Ccy\nELM,100,5000,500000,ZAc\nFIR,200,20,4000,ZAR\n"
    "OAK-B,50,80,4000,ZAR",
    "agorot": "Ticker,Shares,Price (ILA)\nELM,100,5000\nFIR,200,2000\nOAK-B,50,8000",
    "local and base": "Ticker,Ccy,Shares,Local Price,Market Value (Local),Market Value (Base)\n"
    "ELM,USD,100,50,5000,5000\nFIR,JPY,200,3200,640000,4000\nOAK-B,CHF,50,72,3600,4000",
    "base first": "Ticker,Base Market Value,Local Market Value,Local Currency,Base Currency\n"
    "ELM,5000,5000,USD,USD\nFIR,4000,640000,JPY,USD\nOAK-B,4000,3600,CHF,USD",
    "values that are converted": "Ticker,Currency,Shares,Price,Market Value\n"
    "ELM,USD,100,50,5000\nFIR,JPY,200,3200,4000\nOAK-B,CHF,50,72,4000",
    "a rate to divide by": "Ticker,Currency,Shares,Price,Value,Exchange rate\n"
    "ELM,USD,100,50,5000,\nFIR,JPY,200,3200,640000,160\nOAK-B,USD,50,80,4000,",
    "a rate and no values": "Symbol,CurrencyPrimary,FXRateToBase,Quantity,MarkPrice\n"
    "ELM,USD,1,100,50\nFIR,JPY,0.00625,200,3200\nOAK-B,USD,1,50,80",
    "all in one foreign currency": "Symbol,Currency,FXRateToBase,Quantity,MarkPrice\n"
    "ELM,JPY,0.00625,100,8000\nFIR,JPY,0.00625,200,3200\nOAK-B,JPY,0.00625,50,12800",
    "a fund's values are converted already": "Ticker,Shares,Price,Market Value,Currency,FX Rate,Market Currency\n"
    "ELM,100,50,5000,USD,1,USD\nFIR,200,20,4000,USD,160,JPY\nOAK-B,50,80,4000,USD,1,USD",
    "blank header over a currency": "Symbol,Quantity,Value,\nELM,100,5000,EUR\nFIR,200,4000,EUR\nOAK-B,50,4000,EUR",
    "trades after positions": "Account Number,Symbol,Shares,Share Price,Total Value,\n1,ELM,100,50,5000,\n"
    "1,FIR,200,20,4000,\n1,OAK-B,50,80,4000,\n\n\nAccount Number,Trade Date,Transaction Type,Symbol,Shares,"
    "Share Price,Net Amount,\n" + "1,2024-01-02,Buy,ELM,5,40,-200,\n" * 9,
    "trades before positions": "Recent activity\nDate,Symbol,Quantity,Amount\n2024-01-02,ELM,5,200\n"
    "Holdings\nSymbol,Quantity\nELM,100\nFIR,200\nOAK-B,50",
    "percent of two accounts": "Account Name,Symbol,Current Value,Percent Of Account\n"
    "Joint,ELM,5000,55.56%\nJoint,FIR,4000,44.44%\nRoth,OAK-B,4000,100%",
    "accounts as headings": "Symbol,Value,Weight\nAccount,1\nELM,5000,55.56\nFIR,4000,44.44\nAccount,2\nOAK-B,4000,100",
    "a target beside values": "Symbol,Target Weight,Value\nELM,0.2,5000\nFIR,0.2,4000\nOAK-B,0.6,4000",
    "buy and sell": "Action,Time,Ticker,No. of shares,Price / share,Total\nDeposit,2023-01-02,,,,9000\n"
    "Market buy,2023-01-03,ELM,130,30,3900\nLimit sell,2023-02-03,ELM,30,35,1050\nMarket buy,2023-02-04,GONE,5,1,5\n"
    "Dividend (Ordinary),2023-03-03,ELM,100,0.1,10\nMarket buy,2023-04-03,FIR,200,9,1800\n"
    "Market sell,2023-05-04,GONE,5,1,5\nMarket buy,2023-05-05,OAK.B,50,9,450",
    "sales with a sign too": "Run Date,Action,Symbol,Quantity,Price\n2023-01-02,YOU BOUGHT ELM,ELM,120,3\n"
    "2023-01-03,YOU SOLD ELM,ELM,-20,4\n2023-01-04,REINVESTMENT,FIR,200,1\n2023-01-05,YOU BOUGHT,OAK-B,50,2",
    "sales in brackets": "Date,Symbol,Quantity,Value\n2023-01-02,ELM,120,360\n2023-01-03,ELM,(20),(80)\n"
    "2023-01-04,FIR,200,10\n2023-01-05,OAK-B,50,20",
    "B and S": "Symbol,B/S,Qty,Status\nELM,B,120,Filled\nELM,S,20,Filled\nELM,S,9,Cancelled\nFIR,B,200,Filled\n"
    "OAK-B,B,50,Filled",
    "ratings are no trades": "Symbol,Shares,Analyst rating\nELM,100,Sell\nFIR,200,Buy\nOAK-B,50,Hold",
    "summary and lots": "Symbol,Row,Quantity\nELM,Position,100\nELM,Lot,70\nELM,Lot,30\nFIR,Position,200\n"
    "FIR,Lot,200\nOAK-B,Position,50",
    "summary with no date": "Symbol,Acquired,Quantity,Value\nELM,Multiple,100,5000\nELM,2023-01-02,70,3500\n"
    "ELM,2023-01-03,30,1500\nFIR,2023-01-04,200,4000\nOAK-B,2023-01-04,50,4000",
    "lots with no name": "Symbol,Quantity,Value\nELM,100,5000\n,70,3500\n,30,1500\nFIR,200,4000\n01/15/2023,200,4000\n"
    "OAK-B,50,4000",
    "subtotals": "Symbol,Quantity\nELM,70\nELM,30\nTotal ELM,100\nFIR,200\nFIR Total,200\nOAK-B,50\n,350",
    "lots that look like a summary": "Symbol,Acquired,Shares,Price\nELM,2023-01-02,50,7\nELM,2023-01-03,25,8\n"
    "ELM,2023-01-04,25,9\nFIR,2023-01-04,200,5\nOAK-B,2023-01-04,50,5",
    "more titles than positions": "Account,,\nName:,A,\nNumber:,1,\nAs of:,May,\nCash:,0.00,\n\n"
    "Code,Stock,Units,Price (p),Value (£)\nELM,e,100,5000,5000\nFIR,f,200,2000,4000\nOAK-B,o,50,8000,4000",
    "framed": "BOF,U1,1\nBOS,POST,Position\nSymbol,Quantity,PositionValue\nELM,100,5000\nFIR,200,4000\nOAK-B,50,4000\n"
    "EOS,POST,3\nEOF,U1,1",
    "statement with other names": "Info,Header,Name,Value\nInfo,Data,A,B\nOwned,Header,Symbol,Quantity\n"
    "Owned,Data,ELM,100\nOwned,Data,FIR,200\nOwned,Data,OAK-B,50\nDeals,Header,Symbol,Date,Qty\nDeals,Data,ELM,May,5",
    "dividends after positions": "Symbol,Quantity\nELM,100\nFIR,200\nOAK-B,50\n\nSymbol,Amount,Paid\nELM,5,2024-01-02",
    "accounts and their sum": "Account 1\nSymbol,Shares\nELM,60\nFIR,200\n\nAccount 2\nSymbol,Shares\nELM,40\n"
    "OAK-B,50\n\nAll accounts\nSymbol,Shares\nELM,100\nFIR,200\nOAK-B,50",
    "totals among the accounts": "Account,Symbol,Shares\nA,ELM,60\nB,ELM,40\nTotal,ELM,100\nA,FIR,200\nA,OAK-B,50",
    "thousands": "Symbol,Shares,Price,Market Value ($000)\nELM,100,50,5\nFIR,200,20,4\nOAK-B,50,80,4",
    "named subtotals": "Symbol,Shares,Value\nWoods,,9000\nELM,100,5000\nFIR,200,4000\nParks,,4000\nOAK-B,50,4000\n"
    "Yhteensä,,13000",
    "top holdings": f"Top 10 holdings\nSymbol,Shares,Value\nELM,100,5000\n\nAll holdings\n{PLAIN}",
    "closed-end funds": "Stocks\nSymbol,Shares\nELM,100\nFIR,200\n\nClosed-End Funds\nSymbol,Shares\nOAK-B,50",
    "Japanese": "銘柄コード,保有株数,現在値,評価額\nELM,100,50,5000\nFIR,200,20,4000\nOAK-B,50,80,4000\n合計,,,13000",
    "Chinese trades": "证券代码,操作,数量\nELM,买入,120\nELM,卖出,20\nFIR,买入,200\nOAK-B,买入,50",
    "lots at two brokers": "Symbol,Date,Shares,Broker\nELM,2023-01-02,70,X\nELM,2023-01-03,30,Y\n"
    "FIR,2023-01-04,200,X\nOAK-B,2023-01-04,50,X",
    "equal lots": "Symbol,Date,Shares,Value\nELM,2023-01-02,50,2500\nELM,2023-02-02,50,2500\nOAK-B,2023-01-09,50,4000\n"
    + "".join(f"FIR,2023-0{month}-03,50,1000\n" for month in range(1, 5)),
    "a cash account's number": f"Cash 12345678\n\n{PLAIN}",
    "bonds by their par": "Symbol,Par,Price,Market Value\nELM,100,5000,5000\nFIR,200,2000,4000\nOAK-B,50,8000,4000",
    "market cap is no value": "Symbol,Shares,Market Cap\nELM,100,9e9\nFIR,200,1e9\nOAK-B,50,5e9",
}


@pytest.mark.parametrize("lot_size", [None, 1])
@pytest.mark.parametrize("layout", WITH_CASH | WITHOUT_CASH)
def test_every_layout_gives_the_same_account(layout, lot_size):
    assert_account(loaded((WITH_CASH | WITHOUT_CASH)[layout], lot_size=lot_size), 700 * (layout in WITH_CASH))


@pytest.mark.parametrize("layout", ["statement", "a section for each account", "blank header over a currency"])
def test_workbooks_and_frames_are_read_as_text_is(layout):
    text, cash = (WITH_CASH | WITHOUT_CASH)[layout], 700 * (layout in WITH_CASH)
    cells = pd.read_csv(io.StringIO(text), header=None, names=range(14), dtype=str).dropna(axis=1, how="all")
    cells.to_excel("account.xlsx", header=False, index=False)
    assert_account(load(PRICES, holdings="account.xlsx"), cash)
    assert_account(loaded(pd.read_excel("account.xlsx", engine="openpyxl")), cash)


@pytest.mark.parametrize("lot_size", [None, 1])
def test_a_history_in_pence_is_brought_to_the_pounds_of_the_account(lot_size):
    found = loaded(WITHOUT_CASH["pence"], history(100 * LAST), lot_size=lot_size)
    assert_account(found)
    assert "pence" in warned(found)


def test_a_history_in_several_currencies_leaves_other_assets_without_a_price():
    text, data = WITHOUT_CASH["local and base"], history(np.array([50, 3200, 72, 10]))
    assert "price of YEW is not known" in refusal(data, holdings=written(text), lot_size=1)
    assert np.isnan(loaded(text, data).problem.stated.numbers["price"]).tolist() == [False, False, False, True]
    assert_account(loaded(text, data, lot_size=1, asset_table={"asset": ["YEW"], "price": [10]}))


def test_a_funds_rates_do_not_convert_its_values_to_the_currencies_of_the_history():
    text, data = WITHOUT_CASH["a fund's values are converted already"], history(LAST * [1, 160, 1, 1])
    assert loaded(text, data).problem.stated["capital"] == pytest.approx(13000)


def test_the_accounts_own_prices_win_over_the_history_with_a_warning():
    found = loaded(WITHOUT_CASH["trades after positions"], history(LAST * [0.5, 1.03, 1, 1]), lot_size=1)
    assert_account(found)
    assert "ELM (50 against 25)" in warned(found) and "FIR" not in warned(found)


@pytest.mark.parametrize("title", ["Cash,2.5%", "Starting cash,900.00", "Cash available,900.00", "Cash,03/01/2024"])
def test_other_figures_beside_the_word_cash_are_not_counted(title):
    assert_account(loaded(f"{title}\n\n{PLAIN}"))


def test_millions_of_yen_in_a_title_are_no_accounts_number():
    found = loaded("Cash,1500000\n\nSymbol,Shares,Value\nELM,100,5000000", history(1000 * LAST))
    assert found.problem.stated["capital"] == 6_500_000


def test_pounds_with_no_shares_give_no_orders_at_prices_that_may_be_pence():
    text, data = "Symbol,Value (£)\nELM,5000\nFIR,4000\nOAK-B,4000", history(100 * LAST)
    assert "pence" in refusal(data, holdings=written(text), lot_size=1)
    assert "price" not in loaded(text, data).problem.stated.numbers
    assert_account(loaded(text, data, lot_size=1, **OWN_PRICES))
    assert_account(loaded(text, lot_size=1))


def test_any_lot_size_by_asset_asks_for_shares():
    text = "Symbol,Shares,Weight\nELM,100,0.2\nFIR,200,0.2\nOAK-B,50,0.6"
    assert_account(loaded(text, lot_size=pd.Series({"ELM": 10})))
    assert_account(loaded(text, asset_table={"asset": ["ELM"], "lot_size": [10]}))
    assert loaded(text, lot_size={"ELM": 0}).problem.holdings == pytest.approx([0.2, 0.2, 0.6, 0])


@pytest.mark.parametrize(
    "source",
    [
        np.array([0.6, 0.4, 1, 0]),
        {"ELM": 0.6, "FIR": 0.4, "OAK-B": 1},
        "asset,weight\nELM,0.6\nFIR,0.4\nOAK-B,1",
        "Symbol,Weight,Value\nELM,0.6,6000\nOAK-B,1,10000\nFIR,0.4,4000",
    ],
)
def test_an_account_may_borrow_as_much_as_it_owns(source):
    assert loaded(source).problem.holdings == pytest.approx([0.6, 0.4, 1, 0])


def test_weights_that_no_turnover_could_bring_back_to_one_are_of_several_accounts():
    keys = {"holdings": written("Symbol,Weight\nELM,60%\nOAK-B,100%\nFIR,40%"), "max_turnover": 0.2}
    assert "several accounts" in refusal(PRICES, **keys)
    assert load(PRICES, net_exposure=2, **keys).problem.holdings.sum() == pytest.approx(2)


@pytest.mark.parametrize(("header", "cell"), [("Multiplier", "100"), ("Description", "OAK Jul 19 Call")])
def test_an_option_is_priced_by_the_contract(header, cell):
    text = f"Symbol,Shares,Price,Value,{header}\nELM,100,50,5000,\nFIR,200,20,4000,\nOAK-B,50,0.80,4000,{cell}"
    assert_account(loaded(text, history(LAST * [1, 1, 0.01, 1]), lot_size=1))


@pytest.mark.parametrize("header", ["time,close", "close,time"])
def test_a_benchmark_with_unix_times_is_an_index(header):
    index = pd.DataFrame({"time": [day.timestamp() for day in PRICES.index], "close": PRICES["YEW"].to_numpy()})
    problem = load(PRICES, benchmark=written(index[header.split(",")].to_csv(index=False))).problem
    means = PRICES.pct_change().mean()
    assert problem.stated.markets[0].means[0] == pytest.approx((means - means["YEW"]).to_numpy())


@pytest.mark.parametrize("lot_size", [None, 1])
@pytest.mark.parametrize("short", ["-200,20,4000", "200,20,-4000"])
def test_one_sign_makes_a_position_short(short, lot_size):
    found = loaded(PLAIN.replace("200,20,4000", short), max_short=1, lot_size=lot_size)
    assert_account(found, shares=SHARES * [1, -1, 1, 1])


def test_of_several_sheets_the_positions_are_the_holdings():
    with pd.ExcelWriter("account.xlsx") as book:
        PRICES.to_excel(book, sheet_name="Quotes")
        pd.read_csv(io.StringIO(PLAIN)).to_excel(book, sheet_name="Positions", index=False)
    assert_account(load(PRICES, holdings="account.xlsx"))


def test_a_column_of_sides_makes_a_position_short():
    text = "Symbol,Side,Quantity,Value\nELM,Long,100,5000\nFIR,Short,200,4000\nOAK-B,Long,50,4000"
    assert_account(loaded(text, max_short=1), shares=SHARES * [1, -1, 1, 1])


@pytest.mark.parametrize(
    "header",
    ["Target Weight,Current Weight", "Target %,Actual %", "Weight (target),Weight (current)", "Model,% of Portfolio"],
)
def test_the_current_weight_is_held_and_the_target_is_a_benchmark(header):
    text = f"Symbol,{header}\nELM,50%,70%\nFIR,50%,30%"
    problem = loaded(text).problem
    assert problem.holdings == pytest.approx([0.7, 0.3, 0, 0])
    assert loaded(text, holdings_column=header.split(",")[0]).problem.holdings == pytest.approx([0.5, 0.5, 0, 0])


@pytest.mark.parametrize("layout", ["local and base", "a rate and no values", "summary and lots", "pence"])
def test_a_benchmark_is_read_in_the_same_way(layout):
    problem = load(PRICES, benchmark=written(WITHOUT_CASH[layout])).problem
    assert problem.stated.markets[0].benchmark == pytest.approx(SHARES * LAST / 13000)


OWN_PRICES = {"asset_table": {"asset": PRICES.columns, "price": LAST}}
CASH_ABOVE_EACH = (
    "Account 1\nCash,{}\nSymbol,Shares,Value\nELM,100,5000\nFIR,200,4000\n\n"
    "Account 2\nCash,{}\nSymbol,Shares,Value\nOAK-B,50,4000"
)
MIXED = "Symbol,Currency,Shares,Price,Value\nELM,USD,100,50,5000\nFIR,JPY,200,3200,640000\nOAK-B,USD,50,80,4000"


@pytest.mark.parametrize(
    ("text", "cause", "settling"),
    [
        (MIXED, "several currencies", OWN_PRICES),
        ("Symbol,Currency,Shares\nELM,USD,100\nFIR,JPY,200\nOAK-B,USD,50", "JPY, USD", OWN_PRICES),
        ("Symbol,Ccy,Value\nELM,USD,5000\nFIR,JPY,4000\nOAK-B,USD,4000", "JPY, USD", {"holdings_column": "Value"}),
        ("Symbol,Value\nELM,$5000\nFIR,¥640000", "several currencies", None),
        ("Symbol,Ccy,Value,FX\nELM,USD,5000,1\nFIR,EUR,3200,1.25", "FX rate to base", None),
        ("Symbol,Shares\nELM,100\nUSD,50\nJPY,9000", "several currencies", None),
        ("Symbol,Shares,Price\nELM,100,5000\nFIR,200,2000", "100 times", None),
        (
            "Symbol,Shares,Price,Value\nELM,100,50,2000\nFIR,200,20,4000\nOAK-B,50,80,4000",
            "line 2: the shares of ELM times their price are 5,000.00",
            {"holdings_column": "Shares"},
        ),
        (
            "Symbol,Shares,Value\nELM,70,700\nELM,30,900\nFIR,200,400\nOAK-B,50,90",
            "several prices for ELM",
            {"holdings_column": "Shares"},
        ),
        ("Account,Symbol,Weight\nA,ELM,60%\nA,FIR,40%\nB,ELM,100%", "several accounts", None),
        ("Symbol,% of Account\nELM,60%\nFIR,40%\nYEW,100%", "several accounts", None),
        (f"Cash,100.00\nTotal cash,900.00\n\n{PLAIN}", "cash is unclear", {"cash": 0}),
        (f"Cash,99000.00\n\n{PLAIN}", "cash is unclear", {"cash": 0}),
        (CASH_ABOVE_EACH.format(500, 900), "'Cash 500', 'Cash 900'", {"cash": 0}),
        (CASH_ABOVE_EACH.format(500, 500), "cash is unclear", {"cash": 0}),
        ("Symbol,Weight\nELM,60%\nFIR,40%\nOAK-B,50%\nYEW,50%", "several accounts", None),
        (
            "Date,Symbol,Shares,Value\n" + "".join(f"2024-0{n}-28,{name},9,90\n" for n in (1, 2) for name in PRICES),
            "several days",
            None,
        ),
        ("Cash (JPY),900\n\nSymbol,Value (USD)\nELM,5000\nFIR,4000", "cash is unclear", None),
        ("Symbol,Shares,Value\nELM,100,5000\nUSD,50,50\nJPY,9000,9000", "JPY, USD", None),
        (
            "Date,Symbol,Shares,Smer\n2023-01-02,ELM,70,Nakup\n2023-01-03,ELM,30,Prodej\n2023-01-04,FIR,200,Nakup\n"
            "2023-01-05,OAK-B,50,Nakup",
            "may list transactions",
            {"holdings_column": "Shares"},
        ),
        (
            "Date,Symbol,Value\n" + "".join(f"2024-0{n}-28,{name},900\n" for n in (1, 2) for name in PRICES),
            "several days",
            None,
        ),
        ("Symbol,Shares,Value\nELM,100,5000\nFIR,200,640000", "160 times", None),
        ("Symbol,Quoted,Value\nELM,USD,5000\nFIR,JPY,640000", "JPY, USD", None),
        ("A 1 (USD)\nSymbol,Value\nELM,5000\n\nB 2 (JPY)\nSymbol,Value\nFIR,640000", "JPY, USD", None),
        ("Symbol,Shares,Transaction Type\nELM,120,IN\nELM,20,OUT", "'IN'", None),
        ("Symbol,Kind,Class,Shares\nELM,,,1\nFIR,Stock,Equity,N/A\nYEW,,,2", "line 3, column Shares", None),
        ("Symbol,Weight in May,Weight in June\nELM,1,1", "--holdings-column", None),
        ("Symbol,Action,Shares\nELM,Buy,10\nELM,Sell,30", "sell 20 more shares of ELM", None),
        ("Symbol,Action,Shares\nELM,Buy,10\nELM,Stock split,30", "'Stock split'", None),
        ("Symbol,Action,Value\nELM,Buy,100\nELM,Sell,30", "no numbers of shares", None),
        ("Date,Symbol,Shares,Amount\n2023-01-02,ELM,9,-90\n2023-01-03,ELM,4,50", "only Amount has a sign", None),
        ("Symbol,Shares\nELM,100\nELM,70\nELM,30\nFIR,200", "could be their summary", None),
        ("Symbol,Level,Shares\nELM,Summary,100\nELM,Lot,70", "its lots have 70", None),
        ("As of,Symbol,Shares\n2024-01-31,ELM,100\n2024-02-29,ELM,110", "several days", None),
        (STATEMENT.replace("Open Positions", "Trades").replace("DataDiscriminator", "Kind"), "no table of", None),
        ("Symbol,Shares\nELM,100\nFIR,200 shs", "is not a number", None),
        ("Symbol,Shares\nELM,100\nFIR,#REF!", "#REF!", None),
    ],
)
def test_what_could_mean_two_things_is_refused_and_the_key_that_is_named_settles_it(text, cause, settling):
    message = refusal(PRICES, holdings=written(text))
    assert cause in message and "empty" not in message
    if settling:
        assert "--" + next(iter(settling)).replace("_", "-") in message
        assert_account(loaded(text, **settling))


@pytest.mark.parametrize(
    ("names", "text", "keys", "warning"),
    [
        ("ELM 7203.T", "Symbol,Shares\nELM,100\n7203.T,200", {}, "JPY for 7203.T, USD for ELM"),
        ("SAP.DE NESN.SW", "Symbol,Value\nSAP.DE,100\nNESN.SW,200", {}, "EUR for SAP.DE, CHF for NESN.SW"),
        ("ELM 7203.T", "Symbol,Shares,Value (USD)\nELM,100,5000", {}, "USD for the account"),
        ("ELM 7203.T", None, {"capital": 1e6}, "JPY for 7203.T"),
        ("ELM 7203.T", "Symbol,Weight\nELM,1", {}, None),
        ("ELM 7203.T", "Symbol,Shares,Value (USD)\nELM,100,5000\n7203.T,200,4000", {}, None),
        ("ELM 7203.T", "Symbol,Shares\nELM,100", {"asset_table": {"asset": ["7203.T"], "price": [9]}}, None),
        ("SAP.DE MC.PA", "Symbol,Shares\nSAP.DE,100\nMC.PA,200", {}, None),
        ("ELM BRK.B", "Symbol,Shares\nELM,100\nBRK.B,200", {}, None),
    ],
)
def test_tickers_betray_currencies_that_no_table_names(names, text, keys, warning):
    data = PRICES[["ELM", "FIR"]].set_axis(names.split(), axis=1)
    said = " ".join(load(data, holdings=text and written(text), **keys).problem.warnings)
    assert warning in said if warning else "currencies" not in said


def test_weights_betray_a_value_in_another_currency():
    text = "Symbol,Shares,Value,Weight\nELM,100,5000,38.46%\nFIR,200,640000,30.77%\nOAK-B,50,4000,30.77%"
    assert "does not fit its weight" in refusal(history(LAST * [1, 160, 1, 1]), holdings=written(text), lot_size=1)
    assert_account(loaded(text, lot_size=1, **OWN_PRICES))


def test_taxes_take_the_lots_and_not_their_summary_with_costs_in_pounds():
    text = """Symbol,Acquired,Quantity,Unit Cost,Price,Value
ELM,,100,4300,5000,5000\nELM,2022-01-03,70,4000,5000,3500\nELM,2023-01-03,30,5000,5000,1500"""
    lots = loaded(text, long_term_tax=0.2).problem.stated.lots
    assert (lots.shares.tolist(), lots.basis.tolist()) == ([70, 30], [40, 50])
    assert "which tax lots" in refusal(PRICES, holdings=written(WITHOUT_CASH["buy and sell"]), long_term_tax=0.2)
    assert "other currencies" in refusal(PRICES, holdings=written(STATEMENT), long_term_tax=0.2)


def test_a_section_for_each_account_is_a_book():
    book = read_book(gather_settings(PRICES, {"holdings": written(TWO_SECTIONS), "lot_size": 1}), must_be_read=True)
    capitals = {name: AccountLoader(book).load(own).stated["capital"] for name, own in book.accounts.items()}
    assert capitals == pytest.approx({"Individual ...123": 7500, "Roth IRA ...456": 6200})


def test_a_book_gives_no_account_the_cash_that_stands_above_another():
    keys = gather_settings(PRICES, {"holdings": written(CASH_ABOVE_EACH.format(500, 900)), "lot_size": 1})
    book = read_book(keys, must_be_read=True)
    problems = {name: AccountLoader(book).load(own) for name, own in book.accounts.items()}
    assert {name: own.stated["capital"] for name, own in problems.items()} == {"Account 1": 9000, "Account 2": 4000}
    assert "'Cash 900' outside the tables was not counted" in " ".join(book.journal.warnings)


def test_a_share_class_is_matched_only_where_one_can_be_meant():
    assert list(map(Names(["BRK-B", "BRK-A"]).find, ["BRK.B", "brk/a", "BRK B", "BRKB", "BRK"])) == [
        0,
        1,
        0,
        None,
        None,
    ]
    assert Names(["BRK-B", "BRK.B"]).find("BRK/B") is None
    assert Names(["BRK-B"]).find_all(["BRK.B", "BRK-B"]) == [None, 0]


@pytest.mark.parametrize("arguments", [["data.csv"], ["prices.csv", "--holdings", "data.csv"]])
def test_inspect_shows_the_column_the_rows_left_out_the_total_and_the_cash(arguments):
    PRICES.to_csv("prices.csv")
    written(STATEMENT)
    found = run("inspect", *arguments, "--json").json()["holdings"]
    assert (found["column"], found["total"], found["cash"], found["currency"]) == ("Value", 13700, 700, "USD")
    assert [position["shares"] for position in found["positions"]] == [200, 100, 50]
    reasons = {row["line"]: row["reason"] for row in found["left_out"]}
    assert "lot" in reasons[16] and "Trades" in reasons[20]
    shown = run("inspect", *arguments)
    assert shown.code == 0 and all(part in shown.out for part in ("'Value'", "13,700.00", "Cash: 700.00", "16, 17"))


@pytest.mark.parametrize("layout", ["named subtotals", "sales in brackets", "lots at two brokers"])
def test_inspect_finds_the_positions_without_the_data(layout):
    found = run("inspect", written(WITHOUT_CASH[layout]), "--json").json()["holdings"]
    assert [position["shares"] for position in found["positions"]] == [100, 200, 50]


def test_inspect_does_not_take_a_covariance_matrix_for_an_account():
    assert run("inspect", written("asset,NOW,WT\nNOW,0.04,0\nWT,0,0.09"), "--json").json()["holdings"] is None


def test_inspect_takes_shares_with_no_prices_and_shows_the_cells_of_a_refused_account():
    assert "not known without prices" in run("inspect", written(WITHOUT_CASH["buy and sell"])).out
    refused = run("inspect", written(MIXED))
    assert refused.code == 2 and "640000" in refused.out and "several currencies" in refused.err

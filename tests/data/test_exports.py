"""Files as vendors, funds and brokers export them. Each must give the very numbers of its clean form."""

import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from distbb.data.spec.load import load, load_problem
from tests.command import run
from tests.data.samples import assert_returns, history, refusal, warned, written

NAMES, DAYS = ("ELM", "FIR", "OAK"), pd.bdate_range("2024-02-05", periods=30, name="Date")
MOVES = np.random.default_rng(3).normal(0, 0.012, (30, 3))
PRICES = pd.DataFrame(([40, 95, 210] * np.cumprod(1 + MOVES, axis=0)).round(2), DAYS, NAMES)


def assert_reads(data, prices=PRICES, names=NAMES, **keys):
    loaded = history(data, **keys)
    assert_returns(loaded, prices.ffill().pct_change().to_numpy()[1:], names)
    return loaded


def quotes(name, header=("Open", "High", "Low", "Close", "Volume")):
    rng, close = np.random.default_rng(0), PRICES[name]
    opening = close.shift().bfill() * (1 + rng.normal(0, 0.003, 30))
    high, low = np.maximum(opening, close) * 1.004, np.minimum(opening, close) * 0.995
    return pd.DataFrame(dict(zip(header, (opening, high, low, close, rng.integers(1e5, 1e6, 30)), strict=True)), DAYS)


def with_holidays():
    prices = PRICES.copy()
    prices.iloc[[4, 11], 0] = prices.iloc[7, 2] = np.nan
    return prices


@pytest.mark.parametrize(
    ("top", "block", "spell"),
    [
        ("", "Date,{}", "%Y-%m-%d"),
        ("", "{} date,{}", "%d.%m.%Y"),
        ("", "{},", "%Y-%m-%d"),
        ("", "Date,{},", "%Y%m%d"),
        ("{},,", "Date,PX_LAST,", "%Y-%m-%d"),
        (",{}", "Timestamp,Trade Close", "%d-%b-%Y"),
    ],
)
def test_a_column_of_dates_for_each_asset_is_joined_by_date(top, block, spell):
    prices, pad = with_holidays(), "," * (block.count(",") - 1)
    series = [[f"{day:{spell}},{price}{pad}" for day, price in prices[name].dropna().items()] for name in NAMES]
    lines = [",".join(row.format(name, name) for name in NAMES) for row in (top, block) if row]
    lines += [",".join(own[row] if row < len(own) else f",{pad}" for own in series) for row in range(30)]
    assert_reads(written("\n".join(lines)), prices)


def test_so_is_a_frame_of_such_pairs():
    prices = with_holidays()
    frame = pd.concat([prices[name].dropna().reset_index() for name in NAMES], axis=1)
    assert_reads(frame, prices)
    assert history(frame, exclude="FIR").problem.names == ("ELM", "OAK")


@pytest.mark.parametrize("unit", [" (%)", " %", " [% p.a.]", "_pct", " in percent", " (bps)"])
def test_a_unit_in_a_header_counts_in_every_kind_of_table(unit):
    k = 1e4 if "bps" in unit else 100
    moments = f"asset,mean{unit},volatility{unit},A,B\nA,{0.05 * k},{0.2 * k},1,0.5\nB,{0.07 * k},{0.3 * k},0.5,1"
    factors = f"asset,mean{unit},specific risk{unit},Market\nA,{0.05 * k},{0.12 * k},0.16\nB,{0.07 * k},{0.18 * k},0.24"
    row = f",A,B\nA,0.04,0.03\nB,0.03,0.09\nMean{unit},{0.05 * k},{0.07 * k}"
    for text in (moments, factors, row):
        market = load_problem(written(text)).stated.markets[0]
        np.testing.assert_allclose([market.means[0], market.covariances[0].variances()], [[0.05, 0.07], [0.04, 0.09]])
    returns = PRICES.pct_change()[1:]
    long = (k * returns).stack().rename_axis(["date", "ticker"]).rename(f"return{unit}").reset_index()
    assert_reads(written(long.to_csv(index=False)))
    mixed = returns.assign(OAK=k * returns["OAK"]).rename(columns={"OAK": f"OAK{unit}"})
    assert_reads(written(mixed.to_csv()), names=mixed.columns)


def test_a_coupon_in_a_name_is_no_unit():
    names = ["UST 2.5% 2030", "BP", "PCT"]
    assert_reads(PRICES.pct_change()[1:].set_axis(names, axis=1), names=names)


@pytest.mark.parametrize(
    "fields", [("PRC", "RET"), ("Close", "Total Return"), ("PX_LAST", "TOT_RETURN_INDEX_GROSS_DVDS")]
)
def test_a_total_return_wins_over_a_plain_price(fields):
    plain = PRICES.mul(np.where(np.arange(30) < 15, 1.0, 0.5), axis=0)
    total = PRICES if "INDEX" in fields[1] else PRICES.pct_change()
    long = pd.DataFrame(dict(zip(fields, (plain.stack(), total.stack()), strict=True))).rename_axis(["date", "ticker"])
    assert_reads(written(long.to_csv()))
    assert "looks like a split" in warned(history("data.csv", price_field=fields[0]))


@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 0.4, 1.95])
def test_a_jump_like_a_split_is_named(factor):
    prices = PRICES.assign(FIR=PRICES["FIR"] * np.where(np.arange(30) < 9, 1.0, factor))
    assert "split or a spin-off, in 1 asset: FIR at 2024-02-16" in warned(load(prices))
    assert not warned(load(PRICES))


def test_the_false_jumps_of_the_public_closes_are_all_named(shared):
    (warning,) = [line for line in load(shared / "data/sp500/raw-closes.csv.gz").problem.warnings if "spin-off" in line]
    assert all(f" {name} at " in warning for name in ("DISCA", "DISCK", "BAX", "NI", "EBAY", "LNT", "NWL"))


@pytest.mark.parametrize(("rows", "kept"), [([0], slice(1, None)), ([-1], slice(-1)), ([0, 1, -1], slice(2, -1))])
def test_an_incomplete_edge_is_trimmed(rows, kept):
    prices = PRICES.copy()
    prices.iloc[rows, 1:] = np.nan
    assert "at the edge" in warned(assert_reads(prices, PRICES[kept]))


@pytest.mark.parametrize("hours", [(0, 5, 5), (16, 21, 6), (-9, 5, 0)])
def test_a_day_at_several_hours_is_one_period(hours):
    stamped = [PRICES[name].shift(hour, freq="h") for name, hour in zip(NAMES, hours, strict=True)]
    assert assert_reads(pd.concat(stamped, axis=1, sort=True)).problem.stated["periods_per_year"] == 252
    long = pd.concat([own.rename("close").reset_index().assign(ticker=own.name) for own in stamped])
    assert_reads(written(long.to_csv(index=False)))


@pytest.mark.parametrize("spell", [None, "%Y-%m-%d %H:%M:%S%z", "%Y-%m-%d %H:%M %Z"])
def test_hourly_bars_pass_a_change_of_the_clock(spell):
    bars = PRICES.set_axis(pd.date_range("2024-11-02 12:00", periods=30, freq="h", tz="America/New_York", name="Date"))
    assert_reads(bars if spell is None else written(bars.to_csv(date_format=spell)))


@pytest.mark.parametrize(
    "header", [("Avaus", "Ylin", "Alin", "Päätös", "Vaihto"), ("始値", "高値", "安値", "終値", "出来高")]
)
def test_one_stocks_quotes_are_known_by_their_numbers(header):
    assert "one asset" in refusal(written(quotes("FIR", header)[::-1].to_csv()))
    assert len(load_problem("data.csv", layout="wide", data_kind="prices").names) == 5
    assert_reads({name: quotes(name, header) for name in NAMES})


@pytest.mark.parametrize("seed", range(40))
def test_assets_that_start_at_one_level_are_not_taken_for_quotes(seed):
    rng = np.random.default_rng(seed)
    moves = rng.normal(0, 0.01, (12, 1)) + rng.normal(0, rng.choice([0.001, 0.01]), (12, 6))
    assert load_problem(pd.DataFrame(100 * np.cumprod(1 + moves, axis=0), DAYS[:12], list("abcdef"))).size == 6


def test_one_file_for_each_ticker():
    prices, frames = with_holidays(), {}
    Path("quotes/more").mkdir(parents=True)
    with zipfile.ZipFile("quotes.zip", "w") as archive:
        for name, path in zip(NAMES, ("ELM.csv", "FIR.CSV", "more/OAK.csv.gz"), strict=True):
            frames[name] = quotes(name)[prices[name].notna()]
            frames[name].to_csv(f"quotes/{path}")
            archive.write(f"quotes/{path}")
        archive.write(written("Downloaded today.", "quotes/README.txt"))
    for data in ("quotes", "quotes.zip", frames):
        assert_reads(data, prices)
    written("Date,Close\nsoon,1\n", "quotes/BAD.csv")
    assert "BAD.csv" in refusal("quotes")
    assert_reads("quotes", prices, exclude="BAD")


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize(
    "kinds", ["prices prices", "prices returns", "returns prices", "returns returns", "prices quotes"]
)
def test_an_index_in_a_file_of_its_own(kinds, step):
    shapes = {
        "prices": lambda own: own,
        "returns": lambda own: own.pct_change()[1:],
        "quotes": lambda own: quotes("OAK"),
    }
    (ours, theirs), prices = map(shapes.get, kinds.split()), PRICES[::step]
    loaded = history(ours(prices[["ELM", "FIR"]]), benchmark=written(theirs(PRICES[["OAK"]]).to_csv()), units="auto")
    returns = prices.pct_change().to_numpy()[1:]
    assert_returns(loaded, returns[:, :2] - returns[:, 2:], NAMES[:2])


def test_an_index_on_other_days_is_refused():
    assert "hardly any" in refusal(PRICES[::5], benchmark=PRICES["OAK"][2::5])


FUND = """Timber Fund
Holdings as of,"Mar 15, 2024"

Ticker,Name,Asset Class,Market Value,{weight},Currency
ELM,ELM INC,Equity,"4,900.00",49.0,USD
FIR,FIR PLC,Equity,"2,940.00",29.4,USD
OAK,OAK AG,Equity,"1,960.00",19.6,USD
XOAK,LIQUIDITY FUND,Money Market,150.00,1.5,USD
-,US DOLLAR,Cash,50.00,0.5,USD
,Total,,"10,000.00",100.0,

"Holdings may change, and past performance is no guide."
Printed in 2024
"""


@pytest.mark.parametrize("weight", ["Weight (%)", "% of Net Assets", "Percent Of Account", "Unrelated"])
def test_a_funds_or_brokers_list_gives_weights(weight):
    problem = load_problem(PRICES, benchmark=written(FUND.format(weight=weight)), holdings="data.csv", max_trades=2)
    np.testing.assert_allclose([problem.stated.markets[0].benchmark, problem.holdings / 0.98], [[0.5, 0.3, 0.2]] * 2)


def test_a_brokers_shares_and_cash_give_the_capital():
    text = "Account,Symbol,Quantity,Value,Type\nA,ELM,100,$4000,Cash\nB,ELM,50,$2000,Cash\nB,Cash sweep,,$900,Cash\n"
    problem = load_problem(PRICES, holdings=written(text), lot_size=1)
    assert problem.stated["capital"] == pytest.approx(6900)


def test_assets_that_the_data_lacks_need_a_policy_and_no_other_stock_is_offered():
    benchmark = {"ELM": 0.4, "FIR": 0.2, "OAK": 0.2, "OAKS": 0.2}
    assert "--absent-assets" in (message := refusal(PRICES, benchmark=benchmark)) and "mean" not in message
    assert "Did you mean 'OAK'" in refusal(PRICES, benchmark={"OAK US Equity": 1.0})
    loaded = load(PRICES, benchmark=benchmark, absent_assets="rescale", exclude="FIR")
    assert loaded.problem.stated.markets[0].benchmark == pytest.approx([2 / 3, 1 / 3]) and "40.00%" in warned(loaded)


@pytest.mark.parametrize(
    ("fields", "is_reversed"),
    [(("Last Price", "Market Cap"), False), (("Last Price", "Size"), True), (("Kurs", "Umsatz"), False)],
)
def test_two_header_rows_of_ticker_and_field(fields, is_reversed):
    pairs = [(name, field) for name in NAMES for field in fields]
    tickers = [name * (is_reversed or field == fields[0]) for name, field in pairs]
    rows = [["", *tickers], ["Dates", *(field for _, field in pairs)]][:: -1 if is_reversed else 1]
    rows += [
        [f"{day:%F}", *(str(own[name] * (1 + 999 * (field == fields[1]))) for name, field in pairs)]
        for day, own in PRICES.iterrows()
    ]
    data = written("Start Date,2024-02-05,,,,,\n\n" + "\n".join(map(",".join, rows)))
    assert_reads(data, price_field="Kurs" if fields[0] == "Kurs" else None)


@pytest.mark.parametrize("code", ["C", ".B", "-66.0"])
def test_codes_for_missing_returns(code):
    long = PRICES.pct_change().stack().rename_axis(["date", "ticker"]).rename("RET").astype(object).fillna(code)
    assert "missing" in warned(assert_reads(written(long.to_csv())))


def test_an_identifier_that_we_do_not_know():
    long = PRICES.set_axis(["001", "002", "010"], axis=1).stack().rename_axis(["date", "key"]).rename("x").reset_index()
    data = written(long.assign(y=1.5).to_csv(index=False))
    assert "--asset-column" in refusal(data) and "no 'id'" in refusal(data, asset_column="id")
    assert_reads(data, names=["001", "002", "010"], asset_column="key", price_field="x")


@pytest.mark.parametrize(
    "text",
    ["OAK,ELM,FIR\n0.3,0.1,0.2", ",ELM,FIR,OAK\n0,0.1,0.2,0.3", "Ticker,ELM,FIR,OAK\nMean (%),10,20,30\nBeta,1,1,1"],
)
def test_means_as_a_row(text):
    assert load_problem(PRICES, means=written(text)).stated.markets[0].means[0] == pytest.approx([0.1, 0.2, 0.3])


def test_old_and_open_workbooks():
    xlwt, _ = pytest.importorskip("xlwt"), pytest.importorskip("odf")
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "See the next sheet")
    sheet, dated = book.add_sheet("Prices"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for row, cells in enumerate([("Date", *NAMES), *PRICES.itertuples()], 2):
        for column, cell in enumerate(cells, 1):
            sheet.write(row, column, cell, *[dated] * isinstance(cell, datetime))
    book.save("prices.xls")
    PRICES.to_excel("prices.ods")
    for path in ("prices.xls", "prices.ods"):
        assert_reads(path)
        assert "workbook" in refusal(written(Path(path).read_bytes()[:700], f"cut-{path}"))


def test_formulas_with_no_stored_values_are_named():
    prices, weights = Workbook(), Workbook()
    for row in [("Date", "ELM", "Twice"), *((DAYS[0] + timedelta(n), 40 + n % 3, f"=2*B{n + 2}") for n in range(9))]:
        prices.active.append(row)
    for row in [("asset", "weight"), ("ELM", "=1/2"), ("FIR", "=1/2")]:
        weights.active.append(row)
    prices.save("prices.xlsx")
    weights.save("weights.xlsx")
    assert "column Twice holds formulas" in warned(load("prices.xlsx"))
    assert "column weight holds formulas" in refusal(PRICES, benchmark="weights.xlsx")


def test_inspect_shows_the_ends_and_the_doubts_even_of_a_file_that_is_refused():
    shown = run("inspect", written(with_holidays().to_csv()))
    assert shown.code == 0 and "prices of 3 assets" in shown.out and "Warning: data.csv: filled 3" in shown.out
    found = run("inspect", "data.csv", "--json").json()
    assert found["rows"][-1] == ["2024-03-15", *PRICES.iloc[-1]] and found["row_count"] == 30
    refused = run("inspect", written("Date,A,B\n2024-01-02,1,oops\n2024-01-03,2,3.5\n"))
    assert refused.code == 2 and "oops" in refused.out and "not a number" in refused.err
    assert "0.2" in run("inspect", written(",A,B\nA,0.04,0\nB,0,0.09")).out

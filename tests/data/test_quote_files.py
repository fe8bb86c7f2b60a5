"""Numbered fields, Unix times, and folders with a file for each day. Each must give the numbers of its clean form."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distbb.data.generate.synthetic import synthetic_market
from distbb.data.spec.load import load
from tests.data.samples import refusal, warned
from tests.data.test_exports import DAYS, NAMES, PRICES, assert_reads, quotes

SECONDS = (DAYS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
FEW = PRICES[5:11]  # from 12 to 19 February


def saved(frame, name, **how):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    (frame.to_parquet if path.suffix == ".parquet" else frame.to_csv)(path, **{"index": False, **how})
    return path


def numbered(name, style="{}. {}"):
    frame = quotes(name) * np.linspace(1.3, 1, 30)[:, None]
    frame.insert(4, "adjusted close", PRICES[name])
    frame["dividend amount"], frame["split coefficient"] = 0.0, 1.0
    return frame.set_axis([style.format(n, field.lower()) for n, field in enumerate(frame, 1)], axis=1)


@pytest.mark.parametrize("style", ["{}. {}", "X{}..{}", "{}_{}", "({}) {}"])
def test_the_adjusted_close_wins_among_numbered_fields(style):
    frames = {name: numbered(name, style) for name in NAMES}
    for name, frame in frames.items():
        saved(frame, f"quotes/{name}.csv", index=True)
    assert not assert_reads("quotes").problem.warnings
    assert_reads({name: frame.iloc[:, 3:5] for name, frame in frames.items()})
    assert_reads(saved(pd.concat(frames, names=["symbol"]), "long.csv", index=True))
    assert_reads("quotes", PRICES * np.linspace(1.3, 1, 30)[:, None], price_field="close")
    assert "quotes of one asset" in refusal("quotes/ELM.csv")


def test_numbered_fields_under_tickers_and_of_an_index():
    both = pd.concat({name: numbered(name) for name in NAMES}, axis=1)
    for data in (both, both.swaplevel(axis=1), saved(both, "two_rows.csv", index=True)):
        assert_reads(data)
    index = saved(numbered("OAK"), "index.csv", index=True)
    means = load(PRICES[["ELM", "FIR"]], benchmark=index).problem.stated.markets[0].means[0]
    usual = PRICES.pct_change().mean().to_numpy()
    assert means == pytest.approx(usual[:2] - usual[2])


def test_short_numbers_may_still_be_tickers():
    names = ("5", "11", "16")
    closes = PRICES.set_axis([f"{name}_Close" for name in names], axis=1)
    assert_reads(closes, names=closes.columns)
    assert_reads(closes.assign(**{f"{name}_Volume": 900 for name in names}), names=names)


def test_a_close_in_two_currencies_must_be_chosen():
    frames = {n: pd.DataFrame({"4a. close (CNY)": PRICES[n], "4b. close (USD)": PRICES[n] + 9}) for n in NAMES}
    assert "--price-field" in refusal(frames)
    assert_reads(frames, price_field="4a. close (CNY)")


def assert_dated(data, prices=PRICES, **keys):
    loaded = assert_reads(data, prices, **keys)
    assert f"from {prices.index[1]:%F}" in loaded.notes[-1] and f"to {prices.index[-1]:%F}" in loaded.notes[-1]
    return loaded


@pytest.mark.parametrize(("ticks", "title"), [(1, "time"), (10**3, "open_time"), (10**6, "x"), (10**9, "window_start")])
def test_unix_times_in_any_unit_and_format(ticks, title):
    wide = PRICES.set_axis(pd.Index(SECONDS * ticks, name=title))
    long = wide.reset_index().melt(title, var_name="symbol", value_name="close")[["symbol", "close", title]]
    for frame in (wide.reset_index()[::-1], long):
        for data in (frame.reset_index(drop=True), saved(frame, "a.csv"), saved(frame, "a.parquet")):
            assert_dated(data)
    assert_dated(wide.rename_axis(None))


def test_other_columns_of_times_are_no_assets():
    assert_dated(PRICES.assign(unix=SECONDS * 1000))
    assert_dated({n: quotes(n, "ohlcv").assign(t=SECONDS * 1000).reset_index(drop=True) for n in NAMES})
    assert_dated({n: pd.DataFrame({"time": SECONDS, "price": PRICES[n].array, "cap": 1e9, "sold": 5}) for n in NAMES})
    for name in NAMES:
        bars = quotes(name).set_axis(SECONDS * 1000).assign(close_time=SECONDS * 1000 + 86_399_999, trades=7)
        saved(bars, f"named/{name}.csv", index=True, index_label="open_time")
        saved(bars, f"bare/{name}.csv", index=True, header=False)
    assert not assert_dated("named").problem.warnings
    assert_dated("bare")
    pairs = [
        PRICES[name].set_axis(pd.Index(SECONDS, name=f"{name}_time"))[::way]
        for name, way in zip(NAMES, (1, -1, 1), strict=True)
    ]
    assert_dated(saved(pd.concat([pair.reset_index() for pair in pairs], axis=1), "pairs.csv"))


def test_times_that_change_their_unit_or_begin_before_1970_or_are_written_as_digits():
    assert_dated(PRICES.set_axis(pd.Index(SECONDS * np.repeat([10**3, 10**6], 15), name="open_time")))
    years = PRICES.set_axis(pd.date_range("1950", periods=30, freq="YE"))
    assert_dated(years.set_axis(pd.Index((years.index - pd.Timestamp(0)) // pd.Timedelta("1ms"), name="time")), years)
    assert_dated(PRICES.set_axis(pd.Index(DAYS.strftime("%Y%m%d1600"), name="time")))


def test_large_prices_are_no_times():
    prices = (PRICES * 1e7).round().assign(ELM=1e9 + 1001 * np.arange(30) ** 2)
    assert_reads(prices.reset_index(drop=True), prices)


def write_days(name, table, prices=FEW, **how):
    for day, close in prices.iterrows():
        saved(pd.DataFrame(table(day, close.to_numpy())), f"days/{day:{name}}", **how)
    return "days"


def plain(day, close):
    return {"Ticker": NAMES, "Open": close + 1, "Close": close}


@pytest.mark.parametrize(
    "name",
    [
        *("%Y-%m-%d.csv.gz", "NYSE_%Y%m%d.txt", "cm%d%b%Ybhav.csv.zip", "EQ%d%m%y.CSV", "all_%m%d%Y.csv"),
        *("%Y/%m/%d.csv", "date=%Y-%m-%d/part-0.parquet", "sp500_%d_%m_%Y.csv", "Prices %B %d, %Y.csv"),
    ],
)
def test_the_day_is_read_from_the_name_of_its_file(name):
    assert not assert_dated(write_days(name, plain), FEW).problem.warnings


def bar(close):
    return {"open": close + 1, "high": close + 2, "low": close - 1, "close": close, "volume": 900}


VENDORS = {
    "flat file": lambda day, close: {"ticker": NAMES, **bar(close), "window_start": day.value + 5 * 3600 * 10**9},
    "initials": lambda day, close: {"T": NAMES, **{k[0]: v for k, v in bar(close).items()}, "t": day.value // 10**6},
    "adjusted": lambda day, close: {"Code": NAMES, "Date": f"{day:%m/%d/%Y}", **bar(close + 3), "Adj_close": close},
    "brackets": lambda day, close: {"<TICKER>": NAMES, "<PER>": "D", "<DATE>": f"{day:%Y%m%d}", "<CLOSE>": close},
    "last trades": lambda day, close: {"symbol": NAMES, "time": day.value // 10**9 + np.arange(3), "price": close},
    "ISO tags": lambda day, close: {"TradDt": day, "ISIN": list("abc"), "TckrSymb": NAMES, "Low": 1, "ClsPric": close},
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_the_day_is_read_from_a_column(vendor):
    assert not assert_dated(write_days("file%j.csv", VENDORS[vendor]), FEW).problem.warnings


def test_days_with_no_header_or_in_a_dict_or_a_row_each():
    write_days("%j.txt", lambda day, close: {"a": NAMES, "b": f"{day:%Y%m%d}", **bar(close)}, header=False)
    assert_dated("days", FEW)
    assert_dated({day: pd.DataFrame(bar(close)) for day, close in FEW.iterrows()}, FEW)
    assert_dated({f"part{row}": FEW[row : row + 1] for row in range(6)}, FEW)
    assert_dated({"first": PRICES[:20], "second": PRICES[19:]})
    assert "ELM at 2024-03-01 more than once" in refusal({"first": PRICES[:20], "second": PRICES[19:] + 1})
    assert "another unit" in refusal({"first": PRICES[:20], "second": PRICES[20:].astype(str) + "%"})


def test_a_maturity_is_not_the_day():
    write_days("%F.csv", lambda day, close: {**plain(day, close), "Maturity": "2030-01-15"})
    assert_dated("days", FEW)


def test_a_bhavcopy_gives_its_shares_and_not_their_bonds():
    def bhavcopy(day, close):
        series = ["N1", "EQ", "BE" if day.day > 14 else "EQ", "EQ", "BL", "N2"]
        symbols = ["ELM", *NAMES, "OAK", "BOND"]
        return {"SYMBOL": symbols, "SERIES": series, "CLOSE": [999, *close, 5, 7], "TIMESTAMP": f"{day:%d-%b-%Y}"}

    assert "other series were left out" in warned(assert_dated(write_days("cm%d%b%Y.csv", bhavcopy), FEW))


def test_days_that_could_mean_two_things_are_refused_until_a_flag_settles_them():
    write_days("%d-%m-%Y.csv", plain, PRICES[:5])
    assert "--date-order" in refusal("days")
    saved(pd.DataFrame({"Ticker": NAMES, "Close": 1.5}), "days/latest.csv")
    assert "latest.csv has a row for each asset, but no date" in refusal("days", date_order="dmy")
    assert_dated("days", PRICES[:5], date_order="dmy", exclude="latest")


def test_a_ticker_twice_on_a_day_is_refused_unless_it_is_excluded():
    write_days("%F.csv", lambda day, close: {"Ticker": [*NAMES, "X", "X"], "Close": [*close, 1, 2]})
    assert "repeats line 5 with other values" in refusal("days")
    assert_dated("days", FEW, exclude="X")


def test_a_turbulent_week_of_the_whole_market_is_no_split_and_hides_none():
    market = synthetic_market(50, seed=2)
    prices = market.price_history(260)
    assert not load(prices).problem.warnings
    prices[100:, 3] /= 2
    assert "in 1 asset: A4 at row 101" in warned(load(prices))

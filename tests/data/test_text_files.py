import gzip
import os
import zipfile

import numpy as np
import pytest

from tests.data.samples import (
    DATES,
    NAMES,
    PRICES,
    RETURNS,
    assert_returns,
    history,
    refusal,
    table_text,
    warned,
    written,
)

CLEAN = table_text()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def long_text(header="Date,Ticker,Price", row="{day},{name},{price}"):
    rows = [
        row.format(day=day, name=name, price=PRICES[i, j], other=1000 + i)
        for j, name in enumerate(NAMES)
        for i, day in enumerate(DATES)
    ]
    return "\n".join([header, *rows])


def quotes(header):
    """Close, which is wrong for this market, beside Adj Close and Volume."""
    values = np.hstack([PRICES + 5, PRICES, np.full_like(PRICES, 1e6)])
    return header + table_text(values, NAMES * 3).split("\n", 1)[1]


FIELDS = [field for field in ("Close", "Adj Close", "Volume") for _ in NAMES]
FIELD_ROW, TICKER_ROW, DATE_ROW = f"Price,{','.join(FIELDS)}\n", f"Ticker,{','.join(NAMES * 3)}\n", f"Date{',' * 12}\n"
SAME_PRICES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": table_text(sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "bars": table_text(sep="|"),
    "spaces": table_text(sep="   "),
    "sep line": "sep=;\n" + table_text(sep=";"),
    "decimal commas": table_text(sep=";", number=european),
    "three decimals": table_text(
        PRICES / [1, 1, 10, 1], sep=";", number=lambda value: f"{value:.3f}".replace(".", ",")
    ),
    "thousands commas": table_text(number=lambda value: f'"${value:,.2f}"'),
    "thousands spaces": table_text(sep=";", number=lambda value: european(value).replace(".", "\u00a0")),
    "swiss thousands": table_text(sep=";", number=lambda value: f"{value:,.2f}".replace(",", "'")),
    "stray spaces": table_text(sep=" , ", corner=" DATE"),
    "spaces before quotes": table_text(sep=", ", number=lambda value: f'"{value:,.2f}"'),
    "titles": "Prices, in CHF\nExported,2024-03-01\nRows,12\n\n" + CLEAN,
    "units row": HEADER + ",CHF,USD,HKD,JPY\n" + BODY,
    "group row": ",Food,Banks,Tech,\n" + CLEAN,
    "empty rows": HEADER + "\n" + ROWS[0] + ",,,,\n   \n" + "".join(ROWS[1:]) + "\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER.replace("Date", "Europe") + BODY.replace("\n", ",\n"),
    "footer": CLEAN + "\nSource: our desk\n",
    "total": CLEAN + "Total,1,2,3,4\n",
    "text column": HEADER.replace("\n", ",Note\n") + BODY.replace("\n", ',"fine, thanks"\n'),
    "row numbers": "," + HEADER + "".join(f"{number},{row}" for number, row in enumerate(ROWS)),
    "no corner": CLEAN.removeprefix("Date,"),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "shuffled": HEADER + "".join(ROWS[::2] + ROWS[1::2]),
    "repeated row": CLEAN + ROWS[3],
    "counting down": table_text(PRICES[::-1], labels=[f"T{12 - i}" for i in range(12)], corner="Week"),
    "undated": "".join(line.split(",", 1)[1] for line in [HEADER, *ROWS]),
    "long": long_text(),
    "long, ticker first": long_text("symbol;date;close", "{name};{day};{price}"),
    "long, other words": long_text("when,what,level"),
    "long, several fields": long_text("date,ticker,open,adj_close,volume", "{day},{name},{other},{price},{other}"),
    "transposed": table_text(PRICES.T, [str(day) for day in DATES], NAMES, corner="Ticker"),
    "yfinance": quotes(FIELD_ROW + TICKER_ROW + DATE_ROW),
    "yfinance by ticker": quotes(TICKER_ROW + FIELD_ROW + DATE_ROW),
    "old yfinance": quotes(FIELD_ROW.removeprefix("Price") + TICKER_ROW.removeprefix("Ticker") + DATE_ROW),
    "merged fields": quotes(",Close,,,,Adj Close,,,,Volume,,,\n" + TICKER_ROW),
    "squeezed fields": quotes(f"Date,{','.join(f'{n}_{f}' for n, f in zip(NAMES * 3, FIELDS, strict=True))}\n"),
}


@pytest.mark.parametrize("form", SAME_PRICES)
def test_every_form_gives_the_same_returns(form):
    assert_returns(history(written(SAME_PRICES[form])))


@pytest.mark.parametrize("form", ["titles", "empty rows", "footer", "decimal commas", "long"])
def test_a_file_of_many_blocks(form, monkeypatch):
    monkeypatch.setattr("distbb.data.tables.delimited._BLOCK_BYTES", 100)
    assert_returns(history(written(SAME_PRICES[form])))


DATE_FORMATS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"),
    *("%d %B %Y", '"%b %d, %Y"', "%d%b%Y", "%a %d %b %Y", "%Y-%m-%d 00:00:00-05:00", "%m/%d/%Y 12:00:00 AM"),
)
SPELLINGS = [lambda day, pattern=pattern: day.strftime(pattern) for pattern in DATE_FORMATS] + [
    lambda day: str(day.toordinal() - 693594),
    lambda day: str((day.toordinal() - 719163) * 86400_000),
]


@pytest.mark.parametrize("spell", SPELLINGS)
def test_dates_in_any_spelling_are_sorted_and_reported(spell):
    loaded = history(written(table_text(PRICES[::-1], labels=DATES[::-1], day=spell)))
    assert_returns(loaded)
    assert "prices of 4 assets; 11 returns from 2024-01-05 to 2024-02-04" in loaded.notes[-1]


def test_unclear_dates_ask_for_their_order():
    path = written(table_text(labels=[f"{month:02}/01/2024" for month in range(1, 13)]))
    assert "--date-order" in refusal(path)
    assert "to 2024-12-01" in history(path, date_order="mdy").notes[-1]
    assert "to 2024-01-12" in history(path, date_order="dmy").notes[-1]


@pytest.mark.parametrize(
    ("cells", "mark", "values"),
    [(("1,001", "1,020", "990"), "point", (1001, 1020, 990)), (("1.001", "1.020", "990"), "comma", (1001, 1020, 990))],
)
def test_an_unclear_separator_asks_for_the_decimal_mark(cells, mark, values):
    path = written("date;A\n" + "".join(f"{day};{cell}\n" for day, cell in zip(DATES, cells, strict=False)))
    assert "--decimal" in refusal(path)
    assert_returns(history(path, decimal=mark), (np.diff(values) / values[:-1])[:, None], ["A"])


def test_a_header_of_numbers_is_kept_or_asked_about():
    names = ("7203", "6758", "0700", "0005")
    for corner in ("Date", ""):
        assert_returns(history(written(table_text(names=names, corner=corner))), names=names)
    assert_returns(history(written(table_text(names=names, labels=range(12), corner=""))), names=names)
    rows = "".join(row.split(",", 1)[1] for row in ROWS)
    path = written(",".join(names) + "\n" + rows)
    assert "--header-row 1" in refusal(path)
    assert_returns(history(path, header_row=1), names=names)
    assert_returns(history(written(rows)), names=("A1", "A2", "A3", "A4"))


@pytest.mark.parametrize(
    "names", [("T", "DAY", "LOW", "OPEN"), ("TIME", "DATA", "MU", "NAN"), ("MAR", "PERIOD", "NO", "TRUE")]
)
def test_tickers_that_are_also_words_stay_assets(names):
    assert_returns(history(written(table_text(names=names))), names=names)
    undated = "".join(line.split(",", 1)[1] for line in table_text(names=names).splitlines(keepends=True))
    assert_returns(history(written(undated)), names=names)


def test_a_code_page_is_named_or_chosen():
    names = ("Газпром", "B", "C", "D")
    path = written(table_text(names=names).encode("cp1251"))
    assert "--encoding" in warned(history(path))
    assert_returns(history(path, encoding="cp1251"), names=names)
    assert "--encoding" in refusal(path, holdings={"Газпром": 1})


def test_a_price_field_can_be_chosen():
    path = written(SAME_PRICES["yfinance"])
    assert_returns(history(path, price_field="close"), (PRICES[1:] + 5) / (PRICES[:-1] + 5) - 1)
    assert "Adj Close" in refusal(path, price_field="Adj Clos")


@pytest.mark.parametrize("sep", [",", "  "])
def test_fama_french_file(sep):
    monthly = np.array([[2.96, -2.56, 0.22], [2.64, -99.99, 0.25], [0.36, -1.4, 0.23], [-3.24, -0.09, 0.32]])
    names, annual = ("Mkt-RF", "SMB", "RF"), np.array([[29.47, -2.04, 3.12], [35.39, 4.51, 3.56]])
    path = written(
        "This file was made from a database.\nMissing data are indicated by -99.99 or -999.\n\n"
        + table_text(monthly, names, range(192607, 192611), sep, corner="")
        + "\n Annual Factors: January-December \n"
        + table_text(annual, names, (1927, 1928), sep, corner="")
        + "\nCopyright notice\n"
    )
    loaded = history(path)
    assert_returns(loaded, np.where(monthly == -99.99, 0, monthly) / 100, names)
    assert "--header-row 11" in warned(loaded)
    assert "SMB at 1926-08-01" in warned(loaded)
    assert_returns(history(path, header_row=11), annual / 100, names)


def test_returns_in_each_unit():
    assert_returns(history(written(table_text(RETURNS))))
    assert_returns(history(written(table_text(RETURNS, number=lambda value: f"{value:.14%}"))))
    assert_returns(history(written("Returns in percent\n" + table_text(100 * RETURNS))))
    for values, keys, flag in (
        (100 * RETURNS, {"units": "percent"}, "--units percent"),
        (1 + RETURNS, {"data_kind": "gross-returns"}, "--data-kind gross-returns"),
    ):
        path = written(table_text(values))
        assert flag in refusal(path)
        assert_returns(history(path, **keys))


def test_returns_with_no_loss_are_not_taken_for_prices():
    path = written(table_text(np.abs(RETURNS)))
    assert "--data-kind" in refusal(path)
    assert_returns(history(path, data_kind="returns"), np.abs(RETURNS))


def with_row(number, row):
    return HEADER + "".join(ROWS[:number]) + row + "\n" + "".join(ROWS[number + 1 :])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        (HEADER, "no rows of data"),
        (HEADER + ROWS[0], "fewer than 2 returns"),
        (bytes(range(256)), "not a table"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "Excel"),
        ("<!DOCTYPE html><html>Too many requests</html>", "HTML"),
        ("Dear reader,\nthis is a letter.\n", "data.csv"),
        (with_row(0, "2024-01-02,about 1,x,y,z"), "line 2, column Nestlé: 'about 1'"),
        (with_row(2, "2024-01-08,100,inf,1350,55"), "line 4, column NA"),
        (with_row(2, "2024-01-08,100,20,1,350.5,55"), "line 4 has 6 cells"),
        (with_row(11, "2024-02-04,100,2"), "line 13 has 3 cells"),
        (with_row(2, '2024-01-08,"100,20,1350,55'), "quotation mark"),
        (with_row(2, '2024-01-08,"100,5",20,1350,55'), "--decimal"),
        (with_row(2, "2024-01-08,1%,20,1350,55"), "percent sign"),
        (with_row(2, "2024-02-30,100,20,1350,55"), "line 4, column Date: '2024-02-30'"),
        (with_row(2, "2024-01-05,100,20,1350,55"), "line 4 (2024-01-05) repeats line 3"),
        (with_row(2, "2024-01-08,100,0,1350,55"), "NA at 2024-01-08 (0)"),
        (with_row(2, "2024-01-08,100,20,-1350,55"), "0700 at 2024-01-08 (-1350)"),
        (table_text(names=(*NAMES, "Extra")), "has 6 cells, but the rows have 5"),
        (table_text(names=("A", "B", "A", "C")), "lists A more than once"),
        (table_text(names=("A", "", "B", "C")), "column 3 holds numbers but has no name"),
        (table_text(names=("Open", "High", "Low", "Close")), "one asset"),
        (table_text(np.column_stack([PRICES[1:, 0], RETURNS[:, 1:]])), "mix prices (Nestlé)"),
        (long_text() + "\n2024-01-02,NA,21", "repeats line 14"),
        (long_text().replace(f",{PRICES[0, 0]}", ",x1", 1), "line 2, column Price"),
        (long_text("date,ticker,bid,ask", "{day},{name},{price},{price}"), "--price-field"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_flaw_is_named(content, expected):
    assert expected in refusal(written(content))


def test_a_zip_archive_of_one_table():
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("prices.csv", CLEAN)
    assert_returns(history("data.zip"))
    with zipfile.ZipFile("data.zip", "a") as archive:
        archive.writestr("more.csv", table_text(PRICES + 1))
    assert "more than once" in refusal("data.zip")


def test_missing_files_and_folders(prices):
    assert "Did you mean 'prices.csv'" in refusal("price.csv")
    os.mkdir("empty")
    assert "holds no tables" in refusal("empty")


@pytest.mark.parametrize(
    "limit",
    [
        "files.MAX_FILE_BYTES",
        "tables.delimited.MAX_CELLS",
        "tables.delimited.MAX_COLUMNS",
        "history.wide.MAX_ASSETS",
    ],
)
def test_size_limits(prices, monkeypatch, limit):
    monkeypatch.setattr(f"distbb.data.{limit}", 3)
    assert "the limit is 3" in refusal(prices)

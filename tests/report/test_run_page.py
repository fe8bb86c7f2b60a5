"""What the page of a solve says, against figures worked out independently."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import distbb
from distbb.cli.output import print_result
from distbb.report.folder import read_result
from distbb.report.frontier import frontier_table
from distbb.report.layout import long_table
from distbb.report.render import render
from tests.problems import random_returns

NAMES = list("ABCDEF")
RETURNS = pd.DataFrame(random_returns(3, 6), pd.date_range("2023-01-06", periods=60, freq="7D", name="date"), NAMES)


def solved(out, data=RETURNS, **keys):
    return distbb.solve(data, out=out, workers=0, **keys), render(out)


def rows_of(page, title):
    """The text of each cell in the section with this title, without the headers."""
    content = page.split(f"<h3>{title}</h3>")[1].split("</section>")[0]
    rows = [re.findall("<td>(.*?)</td>", row) for row in content.split("<tr>")]
    return [[re.sub("<.*?>", "", cell).strip() for cell in row] for row in rows if row]


def test_the_risk_of_what_is_not_held_is_listed_by_name(tmp_path):
    result, page = solved(tmp_path, benchmark="equal", max_assets=2)
    active = pd.Series(result.weights).reindex(NAMES).fillna(0) - 1 / 6
    parts = active * (RETURNS.cov() @ active)
    shares = (parts / parts.sum()).sort_values(key=abs, ascending=False)
    rows = rows_of(page, "Active risk by asset")
    assert [row[0] for row in rows] == list(shares.index)
    assert [float(row[-1].rstrip("%")) for row in rows] == pytest.approx(list(100 * shares), abs=0.006)
    assert [row[1:3] for row in rows if row[0] not in result.weights] == [["not held", "-16.67%"]] * 4


@pytest.mark.parametrize("data", [RETURNS, RETURNS.to_numpy()], ids=["dated", "undated"])
def test_figures_against_a_benchmark_say_so(data, tmp_path, capsys):
    result, page = solved(tmp_path, data, benchmark="equal", max_assets=2)
    print_result(result)
    for text in (page, capsys.readouterr().out, result._repr_html_()):
        assert "Active return per period" in text and "Active variance per period" in text
        assert "Expected return" not in text


def test_an_older_result_knows_its_benchmark_by_its_tracking_error():
    stored = {"format_version": 1, "status": "optimal", "yearly": {"tracking_error": 0.02}}
    older = distbb.Result.from_dict(stored)
    assert older.has_benchmark and not distbb.Result.from_dict(stored | {"yearly": {}}).has_benchmark
    del vars(older)["has_benchmark"]
    assert pickle.loads(pickle.dumps(older)).has_benchmark


def test_orders_are_totalled_and_only_broken_rules_are_red(tmp_path):
    caps = pd.DataFrame({"asset": NAMES, "max_weight": [0.7, 0.7, 0.05, 0.05, 0.05, 0.05]})
    keys = {"holdings": {"A": 0.5, "B": 0.5}, "capital": 1000, "asset_table": caps, "assets": 6, "min_weight": 0.05}
    result, page = solved(tmp_path, **keys)
    bought = sum(max(weight - keys["holdings"].get(name, 0), 0) for name, weight in result.weights.items())
    assert rows_of(page, "Buy")[-1][1] == rows_of(page, "Sell")[-1][1] == f"{1000 * bought:.2f}"
    assert re.findall('class="outside">(.*?)<', page) == ["2"]  # the count; 50% is within the limits of A and B


def test_a_price_in_basis_points_is_what_a_looser_limit_gives(tmp_path):
    result, page = solved(tmp_path, max_weight=0.18)
    looser = distbb.solve(RETURNS, max_weight=0.18001, workers=0)
    change = (looser.yearly["volatility"] - result.yearly["volatility"]) * 1000 * 1e4  # for a point, in bp
    row = next(row for row in rows_of(page, "If one limit were looser") if row[0] == "max_weight")
    assert change < -1
    assert float(row[-1].removesuffix(" bp")) == pytest.approx(change, rel=0.02)


def test_a_folded_table_keeps_every_row():
    rows = [(number,) for number in range(40)]
    assert "<details>" not in long_table(["N"], rows[:20])
    assert "25 more rows" in long_table(["N"], rows) and long_table(["N"], rows).count("<td>") == 40


def test_a_frontier_shows_its_risk_without_the_penalty():
    table = pd.DataFrame({"asset": NAMES, "beta": np.ones(6)})
    soft = [{"of": "beta", "max": 0.5, "penalty": 0.1}]  # every portfolio passes it by as much
    plain = distbb.frontier(RETURNS, returns=[-1.0], workers=0)
    penalised = distbb.frontier(RETURNS, returns=[-1.0], asset_table=table, limits=soft, workers=0)
    assert penalised.points[0].objective == pytest.approx(plain.points[0].risk + 0.05)
    assert frontier_table(penalised)[1][0][:4] == frontier_table(plain)[1][0][:4]
    ticks = [re.findall(">([^<]+)</text>", curve._repr_svg_()) for curve in (plain, penalised)]
    assert ticks[0] == ticks[1]


def test_the_folders_of_earlier_releases_have_a_report(shared):
    folders = [path.parent for path in sorted((shared / "released").glob("*/*/result.json"))]
    if not folders:
        pytest.skip("needs the folders of earlier releases")
    for folder in folders:
        weights = read_result(folder).weights
        page = render(folder)
        assert {row[0] for row in rows_of(page, "Weights")} == set(weights) if weights else "no portfolio" in page

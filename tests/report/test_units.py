"""Results in yearly units, in the report and in a notebook."""

import json

import numpy as np
import pandas as pd
import pytest

import distbb
from tests.command import run
from tests.problems import random_returns

NAMES = ["<b>A</b>", "B", "C", "D"]
RETURNS = pd.DataFrame(random_returns(2, 4), pd.date_range("2023-01-06", periods=60, freq="7D", name="date"), NAMES)


def test_the_report_shows_the_history_and_the_groups(tmp_path):
    sectors = pd.DataFrame({"asset": NAMES, "sector": ["<i>", "<i>", "y", "y"]})
    result = distbb.solve(RETURNS, benchmark="equal", asset_table=sectors, max_assets=2, out=tmp_path, workers=0)
    stored, x = (
        json.loads((tmp_path / "portfolio.json").read_text()),
        pd.Series(result.weights).reindex(NAMES).fillna(0),
    )
    ends = {name: levels[-1] for name, levels in stored["history"]["levels"].items()}
    assert ends == pytest.approx(
        {"Portfolio": 100 * (1 + RETURNS @ x).prod(), "Benchmark": 100 * (1 + RETURNS.mean(axis=1)).prod()}, rel=1e-5
    )
    assert stored["history"]["times"][1] == pytest.approx(2023.014, abs=0.003)
    assert stored["groups"]["sector"]["y"] == pytest.approx([x["C"] + x["D"], 0.5])
    assert (
        run("resume", tmp_path, "--workers", 0).out.split("Invested")[1].splitlines()[1].startswith("Yearly tracking")
    )
    assert run("report", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text()
    assert "History, in-sample" in page and "Weights by sector" in page and "&lt;i&gt;" in page


def test_a_frontier_is_drawn_and_listed_in_yearly_percent(tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    curve, shown = (
        distbb.frontier(RETURNS, points=2, workers=0),
        run("frontier", tmp_path / "returns.csv", "--points", 2),
    )
    last = RETURNS[max(NAMES, key=lambda name: RETURNS[name].mean())]
    assert f"{52 * last.mean():.2%}" in shown.out and f"{52**0.5 * last.std(ddof=0):.2%}" in shown.out
    assert "Yearly volatility, %" in curve._repr_svg_()
    assert curve.to_pandas()["yearly_return"].iloc[-1] == pytest.approx(52 * last.mean())
    assert "Variance per period" in distbb.frontier(RETURNS.to_numpy(), points=2, workers=0)._repr_svg_()


def test_a_result_is_a_table():
    result = distbb.solve(RETURNS, holdings={"B": 1.0}, min_weight=0.1, assets=4, max_turnover=1.5, workers=0)
    assert result.to_pandas()["weight"].to_dict() == result.weights
    assert result.to_arrow("orders").to_pylist() == list(result.orders)
    assert np.isclose(result.to_pandas("limits").loc["budget", "level"], 1)
    assert "&lt;b&gt;A" in result._repr_html_() and "Yearly volatility" in result._repr_html_()
    assert distbb.Result(distbb.Status.INTERRUPTED).to_arrow().column_names == ["asset", "weight"]

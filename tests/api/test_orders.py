"""From an account to orders, checked in shares and money."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

import distbb
from tests.command import run
from tests.problems import random_returns

NAMES = ["AAA", "BBB", "=C", "DDD", "EEE"]
SHARES, CASH = {"AAA": 33, "=C": 50}, 2500.0


@pytest.fixture
def prices():
    levels = 40 * np.cumprod(1 + random_returns(6, 5), axis=0) * [1, 2, 0.5, 3, 1.5]
    return pd.DataFrame(levels.round(2), pd.bdate_range("2024-01-01", periods=len(levels), name="date"), NAMES)


def account():
    return pd.DataFrame({"asset": list(SHARES), "shares": list(SHARES.values())})


def rebalance(prices, **keys):
    keys = dict(holdings=account(), cash=CASH, lot_size=5, objective="utility", risk_aversion=8, workers=0) | keys
    return distbb.solve(prices, **keys)


@pytest.mark.parametrize("engine", ["compiled", "highs"])
def test_orders_are_whole_lots_and_are_paid_for(prices, engine):
    result, last = rebalance(prices, buy_cost=0.002, sell_cost=0.001, max_cash=0.03, engine=engine), prices.iloc[-1]
    capital = CASH + sum(count * last[name] for name, count in SHARES.items())
    shares, cash = dict.fromkeys(NAMES, 0) | SHARES, CASH
    for order in result.orders:
        sign, name = {"buy": 1, "sell": -1}[order["side"]], order["asset"]
        shares[name] += sign * order["shares"]
        cash -= sign * order["value"] + (0.002 if sign > 0 else 0.001) * order["value"]
        assert order["shares"] % 5 == 0 or shares[name] == 0
        assert (order["price"], order["value"]) == pytest.approx((last[name], order["shares"] * last[name]))
    assert result.orders and 0 <= cash <= 0.03 * capital
    assert result.weights == pytest.approx({name: n * last[name] / capital for name, n in shares.items() if n})
    sides = [order["side"] for order in result.orders]
    assert sides == sorted(sides, reverse=True)


def test_the_price_of_the_asset_table_wins(prices):
    table = pd.DataFrame({"asset": NAMES, "price": [10.0, 20.0, 30.0, None, None]})
    result = rebalance(prices, asset_table=table, min_weight=0.1, required=NAMES, max_cash=0.1)
    expected = dict(prices.iloc[-1]) | {"AAA": 10.0, "BBB": 20.0, "=C": 30.0}
    assert len(result.orders) > 2 and all(order["price"] == expected[order["asset"]] for order in result.orders)


def test_without_money_orders_are_weights(prices):
    result = distbb.solve(prices, holdings={"AAA": 0.5, "BBB": 0.5}, max_trades=2, workers=0)
    assert len(result.orders) == 2 and {order["shares"] for order in result.orders} == {None}
    assert sum(order["weight_after"] - order["weight_before"] for order in result.orders) == pytest.approx(0, abs=1e-7)


def test_the_run_folder_the_report_and_verify_know_the_orders(prices, tmp_path):
    prices.to_csv(data := tmp_path / "prices.csv")
    account().to_csv(holdings := tmp_path / "account.csv", index=False)
    flags, out = ("--holdings", holdings, "--cash", CASH, "--lot-size", 5, "--max-weight", 0.3), tmp_path / "run"
    solved = run("solve", data, *flags, "--out", out, "--workers", 0)
    stored = json.loads((out / "result.json").read_text())
    rows = list(csv.DictReader((out / "orders.csv").open()))
    assert [float(row["shares"]) for row in rows] == [order["shares"] for order in stored["orders"]] != []
    assert not any(row["asset"].startswith("=") for row in rows)
    assert "Shares" in solved.out and "binds" in solved.out
    assert distbb.Result.from_dict(stored).to_dict() == stored
    assert run("report", out).code == 0 and "Orders" in (out / "report.html").read_text()
    assert run("verify", data, out, *flags).code == 0
    stored["orders"][0]["shares"] += 5
    (out / "result.json").write_text(json.dumps(stored))
    assert run("verify", data, out, *flags, "--time-limit", 0).code == 1


def test_limits_give_each_exposure_against_its_ends(prices):
    table = pd.DataFrame({"asset": NAMES, "sector": list("xxyyy"), "cap": [3e9, 1e9, 2e9, 5e9, 4e9]})
    limits = [{"by": "sector", "active": True, "max": 0.01, "min": -0.01}, {"of": "cap", "min": 3.6e9}]
    result = distbb.solve(prices, asset_table=table, limits=limits, benchmark="equal", max_assets=5, workers=0)
    x, found = pd.Series(result.weights).reindex(NAMES).fillna(0), {limit["name"]: limit for limit in result.limits}
    assert found["cap"]["level"] == pytest.approx(x.to_numpy() @ table["cap"]) == pytest.approx(3.6e9)
    assert found["cap"]["binds"] and (found["cap"]["min"], found["cap"]["max"]) == (pytest.approx(3.6e9), None)
    assert found["active sector x"]["level"] == pytest.approx(x.iloc[:2].sum() - 0.4)


def test_yearly_figures_and_limits_follow_the_dates(prices):
    result = distbb.solve(prices, objective="max-return", max_yearly_volatility=0.36, max_assets=3, workers=0)
    series = prices.pct_change().dropna() @ pd.Series(result.weights).reindex(NAMES).fillna(0)
    assert result.periods_per_year == 252 and result.engine == "compiled"
    assert result.yearly["return"] == pytest.approx(252 * series.mean())
    assert result.yearly["volatility"] == pytest.approx(252**0.5 * series.std(ddof=0)) == pytest.approx(0.36, rel=1e-4)
    same = distbb.solve(prices, min_yearly_return=result.yearly["return"], max_assets=3, workers=0)
    assert same.yearly == pytest.approx(result.yearly, rel=1e-3)
    assert distbb.solve(prices.pct_change().dropna().to_numpy(), workers=0).yearly == {}


def test_a_frontier_keeps_the_rules(prices):
    curve = distbb.frontier(prices, points=3, holdings=account(), cash=CASH, lot_size=5, max_trades=3, workers=0)
    assert len(curve.points) == 3 and all(point.status == "optimal" for point in curve.points)
    for point, free in zip(curve.points, curve.unconstrained, strict=True):
        assert 0 < len(point.orders) <= 3 and free.risk <= point.risk * (1 + 1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (dict(lot_size=1), "lot_size needs capital"),
        (
            dict(lot_size=1, capital=1e4, objective="revision", risk_aversion=1),
            "revision is not supported with lot_size",
        ),
        (dict(holdings={"AAA": 1.0}, cash=5), "cash goes with holdings in shares"),
        (dict(required="AAA"), "required needs min_weight"),
        (dict(required="ZZZ", min_weight=0.1), "no asset 'ZZZ'"),
        (dict(large_position=0.05), "go together"),
        (dict(max_active_weight=0.1), "benchmark"),
        (dict(limits=[{"by": "sector", "max": 0.3}]), "no column 'sector'"),
        (dict(limits=[{"by": "sector"}]), "limits nothing"),
        (dict(limits=[{"by": "sector", "mx": 0.3}]), "'mx'"),
        (dict(risk_limits=[{"risk": "cvar"}]), "both risk and max"),
        (dict(risk_limits=[{"risk": "variance", "max": 1, "active": True}]), "benchmark"),
    ],
)
def test_what_cannot_be_meant_is_refused_by_name(prices, keys, words):
    with pytest.raises(distbb.InputError, match=words):
        distbb.solve(prices, workers=0, **keys)

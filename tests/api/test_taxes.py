"""Taxes and costs as a user meets them, against sums worked out by hand."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import distbb
from distbb import InfeasibleError, InputError, Result, UnsupportedError
from distbb.api.verify import verify_result
from distbb.data.spec.load import load_problem
from distbb.problem import Status, build_problem, build_result, violations
from distbb.runtime.storage.codec import decode, encode
from tests.problems import random_returns

# A is at 100 and B at 50, on 2024-03-01. The account is worth 4,000, and three quarters of it are in A.
LOTS = """asset,shares,basis,acquired
A,10,60,2020-05-05
A,10,120,2023-03-01
A,10,130,2023-02-28
B,20,50,2024-02-20
"""
RATES = dict(long_term_tax=0.2, short_term_tax=0.4, horizon=252)
HALF_OF_A = np.array([0.375, 0.625])  # sells 15 shares


@pytest.fixture
def account(tmp_path):
    """Makes the arguments of a solve from the text of the holdings."""
    prices = np.cumprod(1 + random_returns(0, 2, 61), axis=0)
    prices *= [100, 50] / prices[-1]
    days = np.datetime64("2024-03-01") - np.arange(61)[::-1]
    lines = [f"{day},{a:.10f},{b:.10f}\n" for day, (a, b) in zip(days, prices, strict=True)]
    (tmp_path / "prices.csv").write_text("date,A,B\n" + "".join(lines))

    def arguments(text=LOTS, **keys):
        (tmp_path / "held.csv").write_text(text)
        for key in keys.keys() & {"recent_losses", "asset_table"}:
            (tmp_path / f"{key}.csv").write_text(keys[key])
            keys[key] = tmp_path / f"{key}.csv"
        return dict(data=tmp_path / "prices.csv", holdings=tmp_path / "held.csv", objective="min-cost") | RATES | keys

    return arguments


def scored(arguments, x=HALF_OF_A):
    return build_result(load_problem(**arguments), Status.LOCAL, x, None, None)


def money(result):
    return {part["kind"]: part["money"] for part in result.cost_parts}


@pytest.mark.parametrize(
    ("order", "sales"),
    [  # the lot of 2023-03-01 is on its anniversary, and so is still short-term
        ("least-tax", [("2023-03-01", 10, -200, "short", -80), ("2023-02-28", 5, -150, "long", -30)]),
        ("hifo", [("2023-02-28", 10, -300, "long", -60), ("2023-03-01", 5, -100, "short", -40)]),
        ("fifo", [("2020-05-05", 10, 400, "long", 80), ("2023-02-28", 5, -150, "long", -30)]),
        ("lifo", [("2023-03-01", 10, -200, "short", -80), ("2023-02-28", 5, -150, "long", -30)]),
    ],
)
def test_the_lots_and_their_tax_are_as_worked_out_by_hand(account, order, sales):
    result = scored(account(lot_order=order))
    assert [
        tuple(sale[name] for name in ("acquired", "shares", "gain", "term", "tax")) for sale in result.lots
    ] == sales
    tax = sum(sale[-1] for sale in sales)
    assert money(result) == pytest.approx({"tax": tax})
    assert result.costs == pytest.approx(tax / 4000 / 252)


@pytest.mark.parametrize(
    ("as_of", "bought", "term"),
    [("2024-02-29", "2023-02-28", "long"), ("2024-02-29", "2023-03-01", "short"), ("2025-03-01", "2024-02-29", "long")],
)
def test_the_term_around_a_leap_day(account, as_of, bought, term):
    text = f"asset,shares,basis,acquired\nA,30,60,{bought}\nB,20,50,2020-01-01\n"
    assert scored(account(text, as_of=as_of)).lots[0]["term"] == term


def test_a_broker_s_export_with_total_costs_gives_the_same_lots(account):
    export = """Symbol,Description,Date Acquired,Quantity,Cost Basis,Market Value,% of Account
A,Alpha Inc,05/05/2020,10,$600.00,"$1,000.00",25%
A,Alpha Inc,03/01/2023,10,"$1,200.00","$1,000.00",25%
A,Alpha Inc,02/28/2023,10,"$1,300.00","$1,000.00",25%
B,Beta Inc,02/20/2024,20,"$1,000.00","$1,000.00",25%
Total,,,,"$4,100.00","$4,000.00",100%
"""
    assert scored(account(export)).lots == scored(account()).lots
    assert scored(account(LOTS.replace("basis", "Cost (per share)"))).lots == scored(account()).lots


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LOTS, dict(as_of="2024-02-19"), "line 5, column acquired: 2024-02-20 is after as_of"),
        (LOTS.replace(",120,", ",-120,"), {}, "line 3, column basis: the lot has a negative cost"),
        (LOTS.replace(",120,", ",,"), {}, "line 3, column basis: the lot has no cost"),
        (LOTS.replace("2020-05-05", "Various"), {}, "line 2, column acquired: 'Various' is not a date"),
        (LOTS.replace("B,20", "B,-20"), {}, "line 5 is a short position"),
        (LOTS, dict(cash=-4000.01), "cash is -4,000.01, a withdrawal .* worth 4,000.00"),
        (LOTS, dict(as_of="soon"), "as_of must be a date"),
        ("asset,shares\nA,30\nB,20\n", {}, "Taxes need a row for each lot"),
        ("asset,weight\nA,0.5\nB,0.5\n", {}, "has no shares"),
        (LOTS, dict(wash_days=30, recent_losses="asset,date\nB,2024-03-02\n"), "line 2, column date: .* after as_of"),
        (LOTS, dict(max_participation=0.1), "needs an asset_table with a column daily_volume"),
        (LOTS, dict(limits=[dict(of="price", max_assets=1, penalty=1)]), "penalty is the price of passing min or max"),
    ],
)
def test_bad_input_names_its_row_or_key(account, text, keys, message):
    with pytest.raises(InputError, match=message):
        load_problem(**account(text, **keys))


@pytest.mark.parametrize(
    "keys",
    [
        dict(objective="revision"),
        dict(impact_cost=0.01, target_return=0.001),
        dict(objective="max-sharpe", limits=[dict(of="price", max=70, penalty=1)]),
    ],
)
def test_what_no_engine_solves_is_refused(account, keys):
    with pytest.raises(UnsupportedError, match="not supported with"):
        distbb.solve(**account(**keys), workers=0)


@pytest.mark.parametrize(("order", "most_sold"), [("hifo", 11), ("fifo", 10), ("lifo", 1)])
def test_a_new_lot_blocks_the_losses_of_the_others(account, order, most_sold):
    problem = load_problem(**account(LOTS + "A,1,101,2024-01-31\n", wash_days=30, lot_order=order))
    for shares, broken in ((most_sold, []), (most_sold + 0.1, ["wash_days"])):
        assert violations(problem, problem.holdings + np.array([-1, 1]) * shares * 100 / 4100) == broken


@pytest.mark.parametrize(("day", "broken"), [("2024-01-31", ["recent_losses"]), ("2024-01-30", [])])
def test_a_recent_loss_bars_a_purchase(account, day, broken):
    problem = load_problem(**account(wash_days=30, recent_losses=f"asset,date\nB,{day}\n"))
    assert violations(problem, HALF_OF_A) == broken


def test_a_withdrawal_harvests_the_losses_and_is_saved_and_verified(account, tmp_path):
    keys = account(cash=-1500, risk_aversion=0.0, max_buy=0.0)
    result = distbb.solve(**keys, workers=0, out=tmp_path / "run")
    assert result.status == "optimal" and money(result) == pytest.approx({"tax": -110})
    rows = list(csv.DictReader((tmp_path / "run" / "lots.csv").open()))
    assert [(row["acquired"], float(row["shares"])) for row in rows] == [("2023-03-01", 10), ("2023-02-28", 5)]
    assert Result.from_dict(result.to_dict()) == result
    assert result.to_arrow("lots")["tax"].to_pylist() == [-80, -30]

    problem = load_problem(**keys)
    assert verify_result(problem, result, None).faults == []
    assert "lots" in verify_result(problem, replace(result, lots=result.lots[:1]), None).faults[0]
    forged = ({**result.cost_parts[0], "money": -111.0},)
    assert "cost_parts" in verify_result(problem, replace(result, cost_parts=forged), None).faults[0]


def test_a_lots_file_of_the_user_s_is_never_replaced(account, tmp_path):
    (tmp_path / "lots.csv").write_text(LOTS)
    result = distbb.solve(**account(), workers=0, out=tmp_path, overwrite=True)
    assert (tmp_path / "lots.csv").read_text() == LOTS and "a file of yours" in result.warnings[-1]


def test_a_conflict_names_the_budget_of_gains_and_mends_it(account):
    with pytest.raises(InfeasibleError, match=r"max_gain cannot be met.* for max_gain is -(500|499\.9)"):
        distbb.solve(**account(max_gain=-600), workers=0)


def test_a_stored_statement_keeps_its_lots(account):
    problem = load_problem(**account(wash_days=30, recent_losses="asset,date\nA,2024-02-01\n"))
    arrays = []
    again = build_problem(decode(encode(problem.stated, arrays), arrays))
    assert build_result(again, Status.LOCAL, HALF_OF_A, None, None).lots == scored(account()).lots
    assert violations(again, np.array([0.8, 0.2])) == ["recent_losses"]


def test_a_yearly_limit_that_was_stored_before_the_horizon_keeps_its_meaning(account):
    stated = load_problem(**account(min_yearly_return=0.1, periods_per_year=252)).stated
    older = replace(stated, values={key: value for key, value in stated.values.items() if key != "horizon"})
    arrays = []
    assert decode(encode(older, arrays), arrays)["horizon"] == 1


@pytest.mark.parametrize(("horizon", "times_a_year"), [(None, 1), (21, 12), (1, 252)])
def test_a_yearly_figure_pays_a_one_off_cost_once_a_year_or_once_a_horizon(account, horizon, times_a_year):
    keys = account(periods_per_year=252, horizon=horizon, sell_cost=0.01)
    gross = 252 * load_problem(**keys).stated.markets[0].means[0] @ HALF_OF_A
    yearly = gross - times_a_year * (15 - 110) / 4000
    assert scored(keys).yearly["return"] == pytest.approx(yearly)
    for extra, broken in ((-1e-4, []), (1e-4, ["min_yearly_return"])):
        assert violations(load_problem(**keys, min_yearly_return=yearly + extra), HALF_OF_A) == broken


def test_impact_and_participation_follow_from_the_volume(account):
    keys = account(asset_table="asset,daily_volume\nA,16000\nB,64000\n", impact_factor=0.5, periods_per_year=252)
    volatility = load_problem(**keys).stated.markets[0].covariances[0].variances() ** 0.5
    impact = 1500 * 0.5 * volatility @ np.sqrt(1500 / np.array([16000, 64000]))
    assert money(scored(keys))["impact"] == pytest.approx(impact)
    assert violations(load_problem(**keys, max_participation=1500 / 16000), HALF_OF_A) == []
    assert violations(load_problem(**keys, max_participation=0.09), HALF_OF_A) == ["max_participation"]

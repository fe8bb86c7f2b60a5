"""What a newcomer types: yearly figures, other libraries' words, and values by asset."""

import re

import numpy as np
import pandas as pd
import pytest

import distbb
from distbb.data.spec.load import load_problem
from distbb.problem import other_libraries
from distbb.problem.keys import KEYS, PER_ASSET_KEYS
from distbb.problem.options import OPTIONS
from tests.command import run

NAMES = ["A", "B", "BRK.B", "D"]
_MOVES = np.random.default_rng(0).normal(0, 0.03, (60, 4))
WEEKLY = pd.DataFrame(
    _MOVES - _MOVES.mean(axis=0) + [0.004, 0.003, 0.002, 0.001],
    pd.date_range("2023-01-06", periods=60, freq="7D"),
    NAMES,
)


def refusal(data=WEEKLY, **keys):
    with pytest.raises(distbb.InputError) as caught:
        distbb.solve(data, **{"workers": 0, **keys})
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"max_risk": 0.15}, f"write {0.15**2 / 52:.3g}, or set max_yearly_volatility = 0.15"),
        ({"max_risk": 15}, "max_yearly_volatility = 0.15"),
        ({"max_risk": 0.02, "benchmark": "equal"}, "max_yearly_volatility = 0.02"),
        ({"risk_limits": {"risk": "cvar", "max": 0.2}}, f"about {0.2 / 52**0.5:.3g}"),
        ({"risk_limits": {"risk": "max-drawdown", "max": 20}}, "write 20% as 0.2"),
        ({"min_return": 0.08}, f"write {0.08 / 52:.3g}, or set min_yearly_return = 0.08"),
        ({"target_return": 8}, "min_yearly_return = 0.08"),
        ({"risk": "semivariance", "downside_target": 0.05}, f"write {0.05 / 52:.3g}"),
        ({"risk_free_rate": 0.02, "objective": "utility"}, f"104% a year. For 2% a year, write {0.02 / 52:.3g}"),
        ({"borrow_cost": 0.005, "max_short": 0.1, "objective": "utility"}, "26% a year"),
        ({"buy_cost": 0.1, "objective": "utility"}, "For 0.1%, write 0.001"),
        ({"max_turnover": 20, "holdings": {"A": 1}}, "write 20% as 0.2"),
    ],
)
def test_a_figure_far_from_the_scale_of_the_data_is_named(keys, advice):
    (warning,) = load_problem(WEEKLY, **keys).warnings
    assert advice in warning


def test_figures_of_the_right_scale_pass_and_undated_data_is_judged_too():
    keys = {"max_risk": 0.15**2 / 52, "min_return": 0.004, "risk_free_rate": 0.05 / 52, "buy_cost": 0.01}
    assert not load_problem(WEEKLY, risk_limits={"risk": "cvar", "max": 0.05}, **keys).warnings
    cap, rate = load_problem(WEEKLY.to_numpy(), max_risk=0.15, risk_free_rate=0.02).warnings
    assert "periods_per_year" in cap and "divided by the periods" in rate


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"risk_free_rate": 0.001}, "risk_free_rate allows cash, and cash has no risk"),
        ({"risk_free_rate": 0.001, "min_return": 0.0005}, "it meets min_return"),
        ({"max_cash": 1}, "max_cash allows"),
        ({"net_exposure": 0, "max_short": 0.5}, "net_exposure = 0"),
        ({"net_exposure": 0, "objective": "utility"}, "Set max_short"),
        ({"risk_free_rate": 0.005, "objective": "utility"}, "no asset that may be held is expected to beat cash"),
        ({"risk_free_rate": 0, "objective": "utility", "buy_cost": 0.01}, "buy_cost"),
        ({"risk_free_rate": 0, "objective": "utility", "risk_aversion": 99, "min_weight": 0.5}, "min_weight allows"),
        ({"risk_free_rate": 0, "objective": "max-return", "max_risk": 1e-6, "min_weight": 0.5}, "for max_risk"),
        ({"risk_free_rate": 0, "objective": "utility", "max_trades": 0}, "max_trades is 0"),
        ({"risk_free_rate": 0, "objective": "utility", "max_weight": 0}, "no position meets the limits"),
    ],
)
def test_a_portfolio_that_is_all_cash_says_why(keys, cause):
    result = distbb.solve(WEEKLY, workers=0, **keys)
    assert sum(map(abs, result.weights.values())) < 1e-6 and cause in result.warnings[-1]


def test_only_an_empty_portfolio_is_called_cash_in_a_batch_too():
    problems = {"idle": {"data": WEEKLY}, "invested": {"data": WEEKLY, "min_return": 0.002}}
    results = distbb.batch(problems, risk_free_rate=0.001, workers=0).results
    assert "all cash" in results["idle"].warnings[0] and not results["invested"].warnings


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"max_tracking_error": 0.02}, "max_yearly_volatility with a benchmark"),
        ({"upperCVaR": 0.02}, 'risk = "cvar"'),
        ({"weight_bounds": (0, 1)}, "max_weight"),
        ({"objective": "min_volatility"}, "objective = min-risk"),
        ({"objective": "ObjectiveFunction.MAXIMIZE_RATIO"}, "objective = max-sharpe"),
        ({"risk_limits": {"risk": "MDD", "max": 0.1}}, "risk = max-drawdown"),
        ({"risk": "EVaR"}, "no such risk measure"),
        ({"covariance": "sample_cov"}, "covariance = sample"),
        ({"covariance": WEEKLY.cov()}, "not the DataFrame that was given. Give your own matrix"),
        ({"budget": 1.0}, "net_exposure"),
    ],
)
def test_the_words_of_other_libraries_lead_to_ours(keys, advice):
    assert advice in refusal(**keys)


def test_a_covariance_can_be_given_in_both_ways_that_the_error_names():
    own = pd.DataFrame(np.diag([1.0, 2, 4, 4]), NAMES, NAMES) / 1000
    for data, keys in ((own, {"means": WEEKLY.mean()}), (WEEKLY, {"risk_scenarios": own})):
        weights = distbb.solve(data, workers=0, **keys).weights
        assert weights == pytest.approx(dict(zip(NAMES, [0.5, 0.25, 0.125, 0.125], strict=True)), abs=1e-6)


def test_other_words_are_known_in_files_and_flags(tmp_path):
    (tmp_path / "p.toml").write_text('data = "none.csv"\ncardinality = 3')
    assert "Use max_assets" in refusal(tmp_path / "p.toml")
    outcome = run("solve", "none.csv", "--max-tracking-error=0.02")
    assert outcome.code == 2 and "Use --max-yearly-volatility with a --benchmark" in outcome.err


def test_the_advice_names_only_our_keys_and_hides_none_of_our_flags():
    tables = [other_libraries._KEYS, other_libraries._OTHER_VALUES, *other_libraries._VALUES.values()]
    for name, value in re.findall(r"`(\w+) ?([^`]*)`", " ".join(text for table in tables for text in table.values())):
        choices = (KEYS | OPTIONS)[name].choices
        assert not value or not choices or value in choices
    helps = " ".join(run(command, "--help").out for command in ("frontier", "batch", "submit", "verify", "speedup"))
    assert not [
        flag for flag in {*re.findall(r"--[\w-]+", helps), *KEYS, *OPTIONS} if other_libraries.advice_on_key(flag)
    ]


@pytest.mark.parametrize("large", [WEEKLY, list(range(-500, 0)), {"x" * 9: list(range(500))}])
def test_no_error_dumps_a_large_value(large):
    for name, key in (KEYS | OPTIONS).items():
        if not key.table and name not in ("exclude", "required"):
            message = refusal(**{name: large})
            assert len(message) < 350 and "\n" not in message, name


@pytest.mark.parametrize("name", PER_ASSET_KEYS)
def test_values_by_name_are_those_of_an_asset_table(name):
    keys = {"benchmark": "equal", "capital": 1e6, "max_short": 0.5, "exclude": "D"}
    prices = 100 * (1 + WEEKLY).cumprod()
    values = pd.Series({"brk.b": 0.25, "D": 0.1, "A": 0.5, "B": np.nan})
    table = pd.DataFrame({"asset": values.index, name: values.to_numpy()})
    ours = load_problem(prices, **keys | {name: values}).stated[name]
    np.testing.assert_array_equal(ours, load_problem(prices, **keys | {name: None}, asset_table=table).stated[name])
    assert ours[2] == 0.25


def test_flawed_values_by_name_are_refused():
    assert "no asset 'BRKB'. Did you mean 'BRK.B'?" in refusal(max_weight={"BRKB": 0.1})
    assert "max_weight of A must be at least 0" in refusal(max_weight={"A": -1})
    assert "lists A more than once" in refusal(max_weight={"A": 0.1, "a": 0.2})
    assert "Quote a name with a dot" in refusal(max_weight={"BRK": {"B": 0.1}})
    assert "is above max_weight (0.1) for A" in refusal(max_weight={"A": 0.1}, min_weight=0.2)


def test_an_inline_table_holds_in_a_saved_run_a_batch_and_a_book(tmp_path):
    WEEKLY.to_csv(tmp_path / "weekly.csv")
    problem = tmp_path / "p.toml"
    problem.write_text('data = "weekly.csv"\nobjective = "max-return"\nmax_weight = {A = 0.1, B = 0, "BRK.B" = 0.3}')
    best = pytest.approx({"A": 0.1, "BRK.B": 0.3, "D": 0.6})
    assert distbb.solve(problem, workers=0, min_weight=0.05, out=tmp_path / "run").weights == best
    assert run("verify", problem, tmp_path / "run", "--min-weight", 0.05).code == 0
    assert distbb.batch([problem], workers=0).results["p"].weights == best
    book = pd.DataFrame({"account": ["x", "y"], "asset": ["A", "B"], "weight": 1.0})
    assert distbb.batch(problem, holdings=book, workers=0).results["y"].weights == best

import json
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import distbb
from distbb.api.explanation.portfolio import explain_portfolio
from distbb.data.spec.load import load_problem
from distbb.problem.result import build_result
from tests.command import run, write_returns

SIZE = 8
NAMES = [f"N{i + 1}" for i in range(SIZE)]
RNG = np.random.default_rng(3)
SHOCKS = RNG.normal(0, 0.015, (70, 1)) + RNG.normal(0, 1, (70, SIZE)) * np.linspace(0.012, 0.04, SIZE)
RETURNS = pd.DataFrame(SHOCKS - SHOCKS.mean(axis=0) + np.linspace(0.001, 0.006, SIZE), columns=NAMES)
COVARIANCE = np.cov(RETURNS.T, ddof=0)
HELD = dict(zip(NAMES, [0, 0, 0.05, 0.1, 0.15, 0.2, 0.2, 0.3], strict=True))
TABLE = pd.DataFrame({"asset": NAMES, "side": ["a"] * 3 + ["b"] * 5, "beta": np.linspace(5, 15, SIZE), "price": 10.0})
LOTS = pd.DataFrame(
    {"asset": NAMES[2:] * 2, "shares": 100.0, "basis": np.linspace(4, 11, 12), "acquired": "2020-01-02"}
)
TAXED = {
    "holdings": LOTS,
    "as_of": "2024-06-28",
    "long_term_tax": 0.2,
    "objective": "min-cost",
    "risk_aversion": 5,
    "horizon": 100,
}


def solve(**keys):
    return distbb.solve(RETURNS, **{"asset_table": TABLE, "gap": 1e-7, "workers": 0} | keys)


def weights_of(result):
    return np.array([result.weights.get(name, 0.0) for name in NAMES])


def limit_of(result, name):
    return next(limit for limit in result.limits if limit["name"] == name)


def key(name, **keys):
    return lambda level: keys | {name: level}


def entry(end, **fields):
    return lambda level: {"limits": [fields | {end: level}]}


def both_sides(level):
    return {"limits": [{"by": "side", "only": "a", "max": level}, {"by": "side", "only": "b", "min": 0.7}]}


PRICED = {
    "cap": ("max_weight", 0.2, key("max_weight")),
    "floor": ("min_weight", 0.15, key("min_weight", max_assets=5, min_assets=5)),
    "cap with a count": ("max_weight", 0.35, key("max_weight", max_assets=3)),
    "cap that fills the budget": ("max_weight", 0.25, key("max_weight", objective="max-return")),
    "return": ("min_return", 0.004, key("min_return", max_assets=4)),
    "yearly return": ("min_yearly_return", 0.2, key("min_yearly_return", periods_per_year=52)),
    "worst return": ("min_return", 0.003, key("min_return", return_scenarios=2)),
    "variance cap": ("max_risk", 4e-4, key("max_risk", objective="max-return")),
    "volatility cap": (
        "max_yearly_volatility",
        0.15,
        key("max_yearly_volatility", objective="max-return", periods_per_year=52),
    ),
    "cvar cap": (
        "risk limit 1 (cvar)",
        0.04,
        lambda level: {"objective": "max-return", "risk_limits": [{"risk": "cvar", "max": level}]},
    ),
    "class": ("side a", 0.3, entry("max", by="side", only="a")),
    "class that another limit holds": ("side a", 0.3, both_sides),
    "exposure": ("beta", 11, entry("min", of="beta")),
    "soft, met": ("beta, soft", 11, entry("min", of="beta", penalty=1.0)),
    "soft, passed": ("beta, soft", 13, entry("min", of="beta", penalty=1e-5)),
    "turnover": (
        "max_turnover",
        0.5,
        key("max_turnover", holdings=HELD, objective="utility", risk_aversion=20, buy_cost=1e-3),
    ),
    "purchases": ("max_buy", 0.1, key("max_buy", holdings=HELD, max_trades=5)),
    "band": ("max_active_weight", 0.05, key("max_active_weight", benchmark="equal", objective="utility")),
    "shorts": ("max_short", 0.05, key("max_short", objective="utility", risk_aversion=2)),
    "leverage": ("max_leverage", 1.2, key("max_leverage", objective="utility", risk_aversion=2, max_short=0.5)),
    "ratio": ("max_weight", 0.18, key("max_weight", objective="max-sharpe")),
    "ratio to cvar": ("max_weight", 0.18, key("max_weight", objective="max-sharpe", risk="cvar")),
    "impact": ("max_weight", 0.2, key("max_weight", holdings=HELD, objective="utility", impact_cost=0.01)),
    "worst variance": ("max_weight", 0.2, key("max_weight", risk_scenarios=3)),
    "gains": ("max_gain", 300, key("max_gain", **TAXED)),
    "cap with tax": ("max_weight", 0.15, key("max_weight", **TAXED)),
    **{
        risk: ("min_return", 0.0042, key("min_return", risk=risk, max_assets=5, downside_target=0))
        for risk in ("cvar", "mad", "semivariance", "cdar", "max-drawdown")
    },
}


@pytest.mark.parametrize("case", PRICED)
def test_a_price_is_the_gain_from_solving_again_with_a_looser_limit(case):
    name, level, keys = PRICED[case]
    result = solve(**keys(level))
    limit = limit_of(result, name)
    step = 3e-4 * level
    looser = solve(**keys(level + step if limit["loosen"] == "max" else level - step))
    gain = abs(looser.objective - result.objective) / step
    assert limit["binds"]
    assert limit["price"] == pytest.approx(gain, rel=0.02, abs=1e-9)
    assert (limit["price"] > 0) == (case != "class that another limit holds")


def test_the_budget_is_priced_by_the_closed_form():
    result = solve(max_short=5)
    budget = limit_of(result, "budget")
    assert (budget["price"], budget["loosen"]) == (pytest.approx(2 * result.risk, rel=1e-6), "min")


def test_counts_slack_limits_and_whole_lots_have_no_price():
    counted = solve(max_assets=3, max_weight=0.9)
    assert [limit_of(counted, name)["price"] for name in ("assets", "max_weight")] == [None, None]
    in_lots = solve(capital=1000, lot_size=5, max_weight=0.2, gap=1e-3)
    assert limit_of(in_lots, "max_weight")["binds"]
    assert {limit["price"] for limit in in_lots.limits} == {None}


def test_weights_that_are_not_the_best_for_their_assets_have_no_price():
    problem = load_problem(RETURNS, max_weight=0.3)
    poor = build_result(problem, "local", np.array([0.3, *[0.1] * 7]), None, None)
    assert {limit["price"] for limit in explain_portfolio(problem, poor).limits} == {None}


def test_before_is_the_holdings_left_alone():
    result = solve(holdings=HELD, max_turnover=0.5, periods_per_year=52, limits=[{"of": "beta", "max": 12}])
    held = np.array(list(HELD.values()))
    assert result.before["risk"] == pytest.approx(held @ COVARIANCE @ held)
    assert result.before["expected_return"] == pytest.approx(RETURNS.mean() @ held)
    assert result.before["yearly"]["volatility"] == pytest.approx(np.sqrt(52 * held @ COVARIANCE @ held))
    assert limit_of(result, "beta")["before"] == pytest.approx(TABLE.beta @ held)
    assert limit_of(result, "max_turnover")["before"] == 0
    assert solve().before is None


def test_the_deferred_tax_counts_lots_that_a_wash_sale_blocks():
    lots = LOTS.assign(acquired=["2020-01-02"] * 6 + ["2024-06-20"] * 6, basis=LOTS.basis.to_numpy()[::-1])
    result = solve(**TAXED | {"holdings": lots, "wash_days": 30, "short_term_tax": 0.4})
    by_hand = (100 * (10 - lots.basis) * np.repeat([0.2, 0.4], 6)).sum()
    assert (result.capital, result.before["deferred_tax"]) == pytest.approx((12000, by_hand))


RISKS = {
    "variance": lambda series: series.var(),
    "semivariance": lambda series: (np.minimum(series, 0) ** 2).mean(),
    "mad": lambda series: np.abs(series - series.mean()).mean(),
    "cvar": lambda series: -np.sort(series)[:7].mean(),
    "max-drawdown": lambda series: (np.maximum.accumulate(np.append(0, series.cumsum()))[1:] - series.cumsum()).max(),
}


@pytest.mark.parametrize("risk", RISKS)
def test_an_assets_share_is_how_fast_the_risk_grows_with_it(risk):
    confidence = {"confidence": 0.9} if risk == "cvar" else {}
    result = solve(risk=risk, objective="max-return", max_weight=0.3, benchmark="equal", **confidence)
    active = weights_of(result) - 1 / SIZE
    grown = [RISKS[risk](RETURNS.to_numpy() @ (active * (1 + 1e-7 * unit))) for unit in np.eye(SIZE)]
    growth = np.array(grown) - RISKS[risk](RETURNS.to_numpy() @ active)
    assert list(result.risk_shares.values()) == pytest.approx(growth / growth.sum(), abs=1e-5)


def test_correlated_factors_share_the_risk_under_their_own_names():
    is_first = np.arange(SIZE) < 3
    loadings = pd.DataFrame({"market": 1.0, "early": 1.0 * is_first, "late": 1.0 * ~is_first}, index=NAMES)
    root = RNG.normal(0, 0.02, (3, 3))
    factors = pd.DataFrame(root @ root.T, loadings.columns, loadings.columns)
    model = loadings.assign(specific_variance=np.linspace(1e-4, 9e-4, SIZE), mean=0.0).rename_axis("asset")
    result = distbb.solve(model, factor_covariance=factors, max_assets=4, workers=0)
    exposures = weights_of(result) @ loadings
    assert result.factor_shares == pytest.approx((exposures * (factors @ exposures) / result.risk).to_dict())
    assert result.specific_share == pytest.approx(weights_of(result) ** 2 @ model.specific_variance / result.risk)
    assert result.to_pandas("factor_shares").share.is_monotonic_decreasing


def test_it_repeats_is_stored_and_is_optional():
    keys = TAXED | {"covariance": "factor", "factors": 2, "max_weight": 0.15}
    results = [solve(**keys) for _ in range(3)]
    stored = [result.to_dict() | {"solve_seconds": 0, "wall_seconds": 0} for result in results]
    assert all(first == second for first, second in pairwise(stored))
    assert distbb.Result.from_dict(json.loads(json.dumps(results[0].to_dict()))) == results[0]
    older = {name: value for name, value in stored[0].items() if "share" not in name and name != "before"}
    for limit in older["limits"]:
        del limit["price"], limit["before"], limit["loosen"]
    assert distbb.Result.from_dict(older).to_pandas("limits").price.isna().all()
    del vars(results[2])["risk_shares"]
    assert pickle.loads(pickle.dumps(results[2])).to_dict()["risk_shares"] == {}
    with pytest.raises(distbb.InputError, match="before"):
        distbb.Result.from_dict(stored[1] | {"before": stored[1]["before"] | {"yearly": {"return": "high"}}})


def test_the_terminal_and_the_page_show_it(tmp_path):
    LOTS.to_csv(tmp_path / "held.csv", index=False)
    TABLE.to_csv(tmp_path / "assets.csv", index=False)
    keys = TAXED | {"holdings": tmp_path / "held.csv", "asset_table": tmp_path / "assets.csv", "max_weight": 0.15}
    keys |= {"covariance": "factor", "factors": 2, "out": tmp_path / "run", "workers": 0}
    flags = [part for name, value in keys.items() for part in (f"--{name.replace('_', '-')}", value)]
    printed = run("solve", write_returns(tmp_path / "returns.csv", RETURNS.to_numpy()), *flags).out
    assert run("report", tmp_path / "run").code == 0
    result = distbb.Result.from_dict(json.loads((tmp_path / "run" / "result.json").read_text()))
    figures = (
        f"{sum(lot['tax'] for lot in result.lots):,.2f}",
        f"{result.before['risk']:.6g}",
        f"{result.specific_share:.2%}",
        f"{limit_of(result, 'max_weight')['price'] / 100:.3g}",
    )
    assert f"{figures[-1]} for +1%" in printed
    for text in (printed, (tmp_path / "run" / "report.html").read_text()):
        assert [figure for figure in figures if figure not in text] == []

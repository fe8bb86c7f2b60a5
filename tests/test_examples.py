import csv
import runpy
import shlex
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from tests.command import run

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("problem", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_problem_is_proved_without_a_warning(problem):
    result = run("solve", problem, "--json", "--workers", 0).json()
    assert result["status"] == "optimal"
    assert result["warnings"] == []
    assert problem.name in (EXAMPLES / "README.md").read_text()


def test_the_book_goes_from_generated_lots_to_one_file_of_orders(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES / "book", tmp_path / "examples" / "book", ignore=shutil.ignore_patterns("*.csv"))
    monkeypatch.chdir(tmp_path)
    script = (EXAMPLES / "README.md").read_text().partition("```sh\n")[2].partition("```")[0]
    monkeypatch.chdir(script.splitlines()[0].removeprefix("cd "))
    for line in script.replace("\\\n", " ").splitlines()[1:]:
        outcome = run(*shlex.split(line)[1:], *(["--workers", 0] if " batch " in line else []))
        assert outcome.code == 0 and "Warning" not in outcome.err, outcome.err
    orders = list(csv.DictReader(Path("run/orders.csv").read_text().splitlines()))
    assert "20 optimal" in outcome.out and len({order["account"] for order in orders}) == 20


def least_variance(covariance, fixed, free_sets):
    """The least variance of a long portfolio that has the `fixed` weights outside one of the `free_sets`.

    On each set, only the budget binds, so the weights have a closed form. A set that needs a short sale is dropped:
    its best long portfolio is that of a smaller set.
    """
    free = np.array(list(free_sets))
    if not len(free):
        return np.inf
    block = covariance[free[:, :, None], free[:, None, :]]
    pull = (covariance @ fixed)[free]
    solved = np.linalg.solve(block, np.stack([np.ones_like(pull), pull], axis=2))
    direction = solved[:, :, 0]
    hedge = solved[:, :, 1]
    multiplier = (1 - fixed.sum() + hedge.sum(axis=1)) / direction.sum(axis=1)
    weights = multiplier[:, None] * direction - hedge
    variances = np.einsum("si,sij,sj->s", weights, block, weights) + 2 * (weights * pull).sum(axis=1)
    is_long = (weights >= 0).all(axis=1)
    return fixed @ covariance @ fixed + variances[is_long].min(initial=np.inf)


def least_variance_from_cash(covariance, max_assets):
    assets = range(len(covariance))
    nothing = np.zeros(len(covariance))
    return min(least_variance(covariance, nothing, combinations(assets, size)) for size in range(1, max_assets + 1))


def least_variance_from_holdings(covariance, holdings, max_assets, max_trades):
    """Tries every choice of positions to trade, of those among them to keep, and of new stocks to buy."""
    held = np.flatnonzero(holdings).tolist()
    others = np.flatnonzero(holdings == 0).tolist()
    best = holdings @ covariance @ holdings
    for traded in subsets(held, max_trades):
        fixed = holdings.copy()
        fixed[list(traded)] = 0
        for kept in subsets(traded, max_trades):
            room = min(max_trades - len(traded), max_assets - np.count_nonzero(fixed) - len(kept))
            for count in range(0 if kept else 1, room + 1):
                free_sets = (kept + bought for bought in combinations(others, count))
                best = min(best, least_variance(covariance, fixed, free_sets))
    return best


def subsets(items, most):
    return [subset for size in range(most + 1) for subset in combinations(items, size)]


def test_the_backtest_holds_the_enumerated_optimum_in_each_quarter(capsys):
    pytest.importorskip("skfolio")
    from sklearn.covariance import ledoit_wolf

    backtest = runpy.run_path(str(EXAMPLES / "backtest.py"))["backtest"]
    prices = np.loadtxt(EXAMPLES / "prices.csv", delimiter=",", skiprows=1, usecols=range(1, 31))
    returns = prices[1:] / prices[:-1] - 1
    holdings = None
    earned = []
    for today, quarter in zip(range(104, len(returns), 13), backtest, strict=True):
        covariance, _ = ledoit_wolf(returns[today - 104 : today])
        weights = quarter.weights
        assert weights.sum() == pytest.approx(1)
        assert weights.min() >= 0
        assert np.count_nonzero(weights) <= 6
        if holdings is None:
            best = least_variance_from_cash(covariance, max_assets=6)
        else:
            assert np.count_nonzero(abs(weights - holdings) > 1e-9) <= 4
            best = least_variance_from_holdings(covariance, holdings, max_assets=6, max_trades=4)
        assert weights @ covariance @ weights == pytest.approx(best, rel=1e-4)
        earned.extend(returns[today : today + 13] @ weights)
        holdings = weights

    assert backtest.returns == pytest.approx(earned)
    deviation = np.std(earned, ddof=1)
    volatility = deviation * np.sqrt(52)
    sharpe_ratio = np.mean(earned) / deviation * np.sqrt(52)
    assert f"volatility {volatility:.1%}, Sharpe ratio {sharpe_ratio:.2f}\n" in capsys.readouterr().out

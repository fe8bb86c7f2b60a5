import numpy as np
import pyarrow.parquet as pq
import pytest

from distbb.data.generate import synthetic
from distbb.data.generate.synthetic import synthetic_market
from distbb.data.generate.writing import write_tables
from distbb.data.spec.load import load_problem
from distbb.errors import InputError
from tests.command import run
from tests.oracle import dense


def drawn(market, periods):
    return np.vstack(list(market.return_batches(periods)))


def test_returns_have_the_models_moments_and_fat_tails():
    market = synthetic_market(8, 3, seed=1)
    returns = drawn(market, 200_000)
    covariance = market.loadings @ market.loadings.T + np.diag(market.specific)
    assert returns.mean(0) == pytest.approx(market.mean, abs=4e-4)
    assert np.cov(returns.T) == pytest.approx(covariance, abs=4e-5)
    assert (((returns - market.mean) / returns.std(0)) ** 4).mean() > 4


def test_only_the_seed_decides_the_draws(monkeypatch):
    whole = drawn(synthetic_market(5, seed=3), 100)
    monkeypatch.setattr(synthetic, "BATCH_CELLS", 35)
    assert drawn(synthetic_market(5, seed=3), 100) == pytest.approx(whole, abs=1e-15)
    assert not np.allclose(drawn(synthetic_market(5, seed=4), 100), whole)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("kind", ["prices", "returns", "scenarios"])
def test_every_history_reads_back_as_the_same_returns(tmp_path, kind, suffix):
    path = tmp_path / f"market.{suffix}"
    assert run("generate", path, "--kind", kind, "--assets", 6, "--periods", 40, "--seed", 2).code == 0
    returns = load_problem(path, risk="mad").stated.markets[0].returns
    assert returns == pytest.approx(drawn(synthetic_market(6, seed=2), 40), abs=1e-12)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_factor_model_reads_back_in_factor_form(tmp_path, suffix):
    path, market = tmp_path / f"model.{suffix}", synthetic_market(300, 20)
    assert run("generate", path, "--kind", "factor-model", "--assets", 300, "--factors", 20).code == 0
    view = load_problem(path).stated.markets[0]
    assert view.covariances[0].matrix is None
    assert dense(view.covariances[0]) == pytest.approx(market.loadings @ market.loadings.T + np.diag(market.specific))
    assert view.means[0] == pytest.approx(market.mean)


def test_the_example_account_trades_in_whole_shares():
    assert run("generate", "p.csv", "--assets", 30, "--holdings", "h.csv").code == 0
    for keys in ({}, {"capital": 1e6}):
        stated = load_problem("p.csv", holdings="h.csv", lot_size=1, **keys).stated
        shares = stated["holdings"] * stated["capital"] / stated.numbers["price"]
        assert shares == pytest.approx(shares.round(), abs=1e-6) and np.count_nonzero(shares) == 10


def test_holdings_and_groups_fit_the_market(tmp_path):
    prices, holdings, table = (tmp_path / name for name in ("p.csv", "h.csv", "a.csv"))
    assert run("generate", prices, "--assets", 12, "--holdings", holdings, "--asset-table", table).code == 0
    problem = load_problem(prices, holdings=holdings, asset_table=table, groups={"tech": {"max_weight": 0.3}})
    assert problem.stated["holdings"].sum() == pytest.approx(1)
    assert np.flatnonzero(problem.row("group tech").total.coefficients).tolist() == [0, 4, 8]


def test_scenarios_are_written_batch_by_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(synthetic, "BATCH_CELLS", 40)
    assert run("generate", tmp_path / "s.parquet", "--kind", "scenarios", "--assets", 4, "--periods", 25).code == 0
    file = pq.ParquetFile(tmp_path / "s.parquet")
    assert file.num_row_groups == 3
    assert file.read()["scenario"].to_pylist() == list(range(1, 26))


def test_nothing_is_written_if_one_file_exists(tmp_path):
    kept = tmp_path / "holdings.csv"
    kept.write_text("mine")
    outcome = run("generate", tmp_path / "prices.csv", "--holdings", kept)
    assert outcome.code == 2 and "--overwrite" in outcome.err
    assert list(tmp_path.iterdir()) == [kept] and kept.read_text() == "mine"
    assert run("generate", tmp_path / "prices.csv", "--holdings", kept, "--overwrite").code == 0
    assert kept.read_text().startswith("asset,shares")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def tables():
        yield synthetic_market(3).holdings()
        raise OSError(28, "No space left on device")

    path = tmp_path / "old.csv"
    path.write_text("mine")
    with pytest.raises(InputError, match="No space"):
        write_tables(path, tables())
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["m.txt"], ".csv or .parquet"),
        (["nowhere/m.csv"], "does not exist"),
        (["m.csv", "--holdings", "m.csv"], "twice"),
        (["m.csv", "--assets", 0], "assets"),
        (["m.csv", "--periods", 10**6], "--kind scenarios"),
        (["m.csv", "--kind", "scenarios", "--periods", 0], "periods"),
        (["m.csv", "--seed", -1], "seed"),
    ],
)
def test_bad_flags_are_named(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    outcome = run("generate", *arguments)
    assert outcome.code == 2 and words in outcome.err
    assert not list(tmp_path.iterdir())

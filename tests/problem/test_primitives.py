"""The primitives say what the keys mean, and no engine drops one that it does not know."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pytest

from distbb.engines.choice import choose_engine
from distbb.engines.first_order.solving import solve_first_order
from distbb.engines.kernel.active_set.obstacles import obstacles
from distbb.errors import InputError, UnsupportedError
from distbb.problem import SearchOptions, loss, restated, violations
from distbb.problem.primitives import Cells, Charge, Count, Distance, Domain, Quadratic, RiskCap, Row, Total
from scripts.benchmark.mandate import Mandate
from tests import oracle
from tests.enumeration import best_loss
from tests.mandates import MODELS, draw, search
from tests.problems import make_problem, random_returns

PLAIN = make_problem(random_returns(0, 5), max_assets=3)
ONES = np.ones(5)
FIRST = np.arange(5) == 0


@pytest.mark.parametrize("model", MODELS)
def test_any_weights_are_scored_and_checked_as_the_oracle_does(model):
    problem = draw(model, 0)
    rng = np.random.default_rng(0)
    for _ in range(40):
        x = rng.normal(0.3, 0.3, problem.size) * (rng.random(problem.size) < 0.7)
        x = x / x.sum() if x.sum() > 0.5 else x + 0.01
        # Without shorts, leverage is measured as the plain sum. A negative weight is then named by max_short alone.
        unnamed = {"max_leverage"} if x.min() < 0 and not problem.has_shorts else set()
        assert set(violations(problem, x)) - unnamed == set(oracle.violations(Mandate(problem), x)) - unnamed
        assert loss(problem, x) == pytest.approx(oracle.loss(Mandate(problem), x), rel=1e-9)


@pytest.mark.parametrize("keys", [dict(risk="var"), dict(objective="min"), dict(budget="total"), dict(max_beta=1)])
def test_an_unknown_name_raises(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        restated(PLAIN, **keys)


@dataclass(frozen=True, eq=False)
class Large(Total):
    """The sum of the weights above a size: a shape that no engine has heard of."""

    size: float

    def value(self, x):
        return x[x > self.size + 1e-7].sum()

    def cells(self):
        return Cells.of((-np.inf, self.size), (self.size + 2e-7, np.inf))

    def charge(self, pieces):
        return Charge(1.0 * (pieces.low > self.size), np.zeros_like(pieces.low))


def test_a_new_total_is_solved_on_pieces_and_refused_elsewhere():
    free = restated(PLAIN, max_assets=5)
    problem = replace(free, rows=(*free.rows, Row("large", Large(0.21), high=0.25)))
    # At most one position can be large, so the optimum is that of one of five plain problems.
    best = min(best_loss(restated(free, max_weight=np.where(np.arange(5) == i, 0.25, 0.21))) for i in range(5))
    for engine in ("highs", "compiled"):
        assert best_loss(free) * 1.001 < search(problem, engine=engine)[0].loss == pytest.approx(best, rel=2e-6)
    with pytest.raises(UnsupportedError, match="large"):
        choose_engine(problem, SearchOptions(engine="semidefinite"))
    with pytest.raises(UnsupportedError, match="large"):
        solve_first_order(problem, SearchOptions(method="projected-gradient"))


def test_a_position_that_must_be_held_is_held():
    worst = int(np.argmax(PLAIN.risk.terms[0].variances()))
    floors = np.where(np.arange(5) == worst, 0.4, 0.0)
    problem = replace(PLAIN, domains=(*PLAIN.domains, Domain("held", Cells.of((floors, np.inf)))))
    others = [asset for asset in range(5) if asset != worst]
    supports = [np.isin(np.arange(5), [worst, *pair]) for pair in combinations(others, 2)]
    held = [dict(max_weight=1.0 * support, min_weight=np.maximum(floors, 1e-7) * support) for support in supports]
    best = min(best_loss(restated(PLAIN, assets=3, **keys)) for keys in held)
    for engine in ("highs", "compiled"):
        assert search(problem, engine=engine)[0].loss == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    "rows",
    [
        [Row("a", Count(np.arange(5) < 3), high=1), Row("b", Count(np.arange(5) > 1), high=1)],
        [Row("a", Distance.plain(ONES / 5), high=1), Row("b", Distance.plain(1.0 * FIRST), high=1)],
        [Row("a", Distance.plain(ONES / 5), low=1)],
    ],
)
def test_the_kernel_of_legs_declines_known_forms_in_ways_that_it_cannot_state(rows):
    problem = replace(PLAIN, rows=(*PLAIN.rows, *rows))
    assert any(obstacles(problem))
    assert search(problem, engine="compiled")[0].loss == pytest.approx(
        search(problem, engine="highs")[0].loss, rel=3e-6
    )


def test_a_risk_that_no_engine_lists_is_checked_but_refused():
    class Novel(Quadratic):
        pass

    novel = PLAIN.risk._replace(name="novel", terms=(Novel(**vars(PLAIN.risk.terms[0])),))
    capped = replace(PLAIN, risk_caps=(RiskCap("second cap", 1e-9, novel),))
    assert violations(capped, 1.0 * FIRST) == ["second cap"]
    for problem, name in ((replace(PLAIN, risk=novel), "novel"), (capped, "second cap")):
        with pytest.raises(UnsupportedError, match=name):
            choose_engine(problem, SearchOptions())

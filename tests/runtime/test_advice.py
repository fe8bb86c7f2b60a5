"""What the user is told when the model is the trouble."""

import pytest

import distbb
from tests.problems import random_returns

TRACKING = dict(data_kind="returns", benchmark="equal", max_assets=6, workers=0)


def test_shorts_with_too_few_periods_draw_a_warning_that_names_the_estimators():
    result = distbb.solve(random_returns(0, 30, 12), data_kind="returns", max_assets=3, max_short=0.5, node_limit=1)
    assert all(words in result.warnings[0] for words in ("short positions", "100%", "ledoit-wolf", "factor"))


@pytest.mark.parametrize(
    ("periods", "keys", "words"),
    [
        (20, {}, "ledoit-wolf"),
        (20, dict(risk="mad"), "only 20 periods"),
        (200, dict(risk="mad"), "fewer assets to choose from"),
        (200, dict(engine="highs"), "--engine auto"),
    ],
)
def test_a_search_that_ends_at_a_limit_says_what_would_help(periods, keys, words):
    result = distbb.solve(random_returns(0, 36, periods), node_limit=1, **TRACKING, **keys)
    assert result.status == "node-limit" and words in result.warnings[-1]


def test_a_proof_needs_no_advice():
    result = distbb.solve(random_returns(0, 8), **TRACKING)
    assert result.status == "optimal" and not result.warnings

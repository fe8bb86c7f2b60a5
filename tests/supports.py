"""Tracking problems that are large for enumeration, and their optima by closed forms."""

import itertools

import numpy as np

from distbb.engines.kernel.active_set.backend import ActiveSetBackend
from distbb.engines.kernel.active_set.model import LegModel
from tests.oracle import dense
from tests.problems import make_problem, random_returns


def tracking(seed, assets=18, count=6, periods=60, **keys):
    returns = random_returns(seed, assets, periods)
    return make_problem(returns, benchmark=np.full(assets, 1 / assets), max_assets=count, **keys)


def losses_by_support(problem):
    """Closed forms on every support whose best weights are positive. For problems with a budget and a count only."""
    view = problem.stated.markets[0]
    matrix = dense(view.covariances[0])
    pull = matrix @ view.benchmark
    matrix = matrix + problem.stated["ridge"] * np.eye(problem.size)
    losses = {}
    for count in range(1, problem.stated["max_assets"] + 1):
        supports = np.array(list(itertools.combinations(range(problem.size), count)))
        blocks = matrix[supports[:, :, None], supports[:, None, :]]
        free, unit = np.linalg.solve(blocks, np.stack([pull[supports], np.ones(supports.shape)], 2)).transpose(2, 0, 1)
        x = free + unit * ((1 - free.sum(1)) / unit.sum(1))[:, None]
        values = np.einsum("si,sij,sj->s", x, blocks, x) - 2 * (x * pull[supports]).sum(1) + view.benchmark @ pull
        is_positive = (x > 0).all(1)
        losses.update(zip(map(tuple, supports[is_positive]), values[is_positive], strict=True))
    return losses


def relaxed_root(problem):
    backend = ActiveSetBackend(LegModel(problem))
    return backend, backend.relax(np.zeros(len(backend.model.asset), np.uint8))

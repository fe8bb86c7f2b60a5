"""Return scenarios by simulation and clustering (Moeini, 2008)."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.cluster.vq import vq

from distbb.data.generate.writing import PROBABILITY
from distbb.data.spec.load import Loaded, load
from distbb.errors import InputError
from distbb.problem import Covariance, Floats, Ints

MOST_CELLS = 50_000_000


class ReturnSource(NamedTuple):
    """The distribution of one period's returns: a way to draw from it, and its moments."""

    draw_growth: Callable[[np.random.Generator, int], Floats]  # so many rows of 1 + return
    mean: Floats
    deviation: Floats


class Stage(NamedTuple):
    """The nodes of a scenario tree at one depth."""

    returns: Floats  # from today to the node, compounded
    chances: Floats  # of reaching the node; they add up to one
    parents: Ints  # rows of the stage before


def load_source(data: Any, keys: dict[str, Any], from_history: bool) -> tuple[Loaded, ReturnSource]:
    """The market that `data` describes. Its rules for a portfolio play no part."""
    needs = {"risk": "mad" if from_history else "variance", "risk_scenarios": 1, "return_scenarios": 1}
    loaded = load(data, **(keys | needs | {"log_returns": False, "benchmark": "equal"}))
    market = loaded.problem.stated.markets[0]
    if from_history:
        assert market.returns is not None
        return loaded, bootstrap(market.returns, loaded.problem.stated.probabilities)
    return loaded, lognormal(market.means[0], market.covariances[0])


def lognormal(mean: Floats, covariance: Covariance) -> ReturnSource:
    """Geometric Brownian motion with exactly this mean return and, to first order, this covariance."""
    if mean.min() <= -1:
        raise InputError("A mean return is -100% or less, which no price can follow. Are the returns in percent?")
    loadings = covariance.loadings
    if loadings is None:
        values, vectors = np.linalg.eigh(covariance.common())
        loadings = vectors * np.sqrt(np.maximum(values, 0))
    growth = 1 + mean
    factors = loadings.shape[1]

    def simulate(rng: np.random.Generator, paths: int) -> Floats:
        moves = rng.standard_normal((paths, factors)) @ loadings.T
        moves += rng.standard_normal(moves.shape) * np.sqrt(covariance.specific)
        return growth * np.exp(moves / growth - covariance.variances() / (2 * growth**2))

    return ReturnSource(simulate, mean, np.sqrt(covariance.variances()))


def bootstrap(returns: Floats, probabilities: Floats | None = None) -> ReturnSource:
    """Whole periods of the history, drawn with replacement: this keeps its fat tails."""
    weights = np.full(len(returns), 1 / len(returns)) if probabilities is None else probabilities

    def draw_growth(rng: np.random.Generator, paths: int) -> Floats:
        periods = rng.choice(len(weights), paths, p=weights)
        return 1 + returns[periods]

    return ReturnSource(draw_growth, *moments(returns, weights))


def cluster(paths: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Group each path with the nearest of `count` random seeds; give each group's most central path and its share.

    There are fewer groups if there are fewer distinct paths.
    """
    distinct = np.sort(np.unique(paths, axis=0, return_index=True)[1])
    seeds = rng.choice(distinct, min(count, len(distinct)), replace=False)
    centred = paths - paths.mean(axis=0)
    nearest = vq(centred, centred[seeds])[0]
    sizes = np.bincount(nearest)
    sizes = sizes[sizes > 0]
    groups = np.split(paths[np.argsort(nearest, kind="stable")], np.cumsum(sizes)[:-1])
    return np.array([_most_central(group) for group in groups]), sizes / len(paths)


def _most_central(paths: Floats) -> Floats:
    squared_distances = ((paths - paths.mean(axis=0)) ** 2).sum(axis=1)
    return paths[squared_distances.argmin()]


def moments(returns: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Each asset's mean and standard deviation."""
    mean = probabilities @ returns
    return mean, np.sqrt(probabilities @ (returns - mean) ** 2)


def grow_tree(
    source: ReturnSource, branches: Sequence[int], paths: int, seed: int = 0, match: bool = False
) -> list[Stage]:
    """One stage a period: every node of a stage gets `branches[stage]` children.

    With `match`, each node's children are shifted and stretched to the source's means and deviations.
    """
    assets = len(source.mean)
    _check_sizes(assets, branches, paths)
    rng = np.random.default_rng(seed)
    stages = [Stage(np.zeros((1, assets)), np.ones(1), np.zeros(1, dtype=np.int64))]
    for count in branches:
        families = []
        for parent, (so_far, probability) in enumerate(zip(stages[-1].returns, stages[-1].chances, strict=True)):
            growth, shares = cluster(source.draw_growth(rng, paths), count, rng)
            if match:
                growth = 1 + _with_moments(growth - 1, shares, source.mean, source.deviation)
            families.append(((1 + so_far) * growth - 1, probability * shares, np.full(len(shares), parent)))
        stages.append(Stage(*map(np.concatenate, zip(*families, strict=True))))
    return stages[1:]


def node_table(names: Sequence[str], stages: list[Stage]) -> pa.Table:
    """A row a node. Today is node 0, which has no row."""
    sizes = [len(stage.chances) for stage in stages]
    firsts = np.cumsum([0, 1, *sizes])
    labels = {
        "node": np.arange(1, sum(sizes) + 1),
        "parent": np.concatenate([first + stage.parents for first, stage in zip(firsts, stages, strict=False)]),
        "period": np.repeat(np.arange(1, len(stages) + 1), sizes),
        PROBABILITY: np.concatenate([stage.chances for stage in stages]),
    }
    returns = np.vstack([stage.returns for stage in stages])
    return pa.table([*labels.values(), *returns.T], names=[*labels, *names])


def describe_fit(source: ReturnSource, stage: Stage) -> str:
    """How far clustering has moved one period's moments."""
    mean, deviation = moments(stage.returns, stage.chances)
    kept = deviation.sum() / source.deviation.sum() if source.deviation.any() else 1.0
    error = np.abs(mean - source.mean).mean()
    return f"The scenarios keep {kept:.0%} of the data's volatility, and their means are off by {error:.2g} on average."


def _with_moments(returns: Floats, probabilities: Floats, mean: Floats, deviation: Floats) -> Floats:
    own_mean, own_deviation = moments(returns, probabilities)
    stretch = np.divide(deviation, own_deviation, out=np.zeros(len(mean)), where=own_deviation > 1e-9 * deviation)
    return np.maximum(mean + (returns - own_mean) * stretch, -1)


def _check_sizes(assets: int, branches: Sequence[int], paths: int) -> None:
    if min(branches) < 1:
        raise InputError("Every stage needs at least one scenario.")
    if paths < max(branches):
        raise InputError(f"{paths:,} paths cannot make {max(branches):,} scenarios. Raise --paths.")
    for name, rows in (("paths", paths), ("scenarios", math.prod(branches))):
        if rows * assets > MOST_CELLS:
            raise InputError(f"{rows:,} {name} of {assets:,} assets are over the limit of {MOST_CELLS:,} numbers.")

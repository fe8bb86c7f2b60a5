"""A tree whose leaves are known portfolios, so that every claim of the coordinator can be checked."""

import math
import struct

import numpy as np
import pytest

from distbb.problem import loss
from distbb.search import Dive, Explorer, Incumbent, Node, SubtreeWorker
from distbb.search.bundle import unpack
from tests.problems import make_problem, random_returns

PROBLEM = make_problem(random_returns(0, 4))
GAP = 1e-6


class ToyEngine:
    """A node is a range of leaves. With `feasible` off no leaf holds a portfolio, so nothing is ever pruned."""

    name = "toy"
    tuning = b""

    def __init__(self, seed, leaves, feasible=True, pauses=0.0):
        self._rng = np.random.default_rng(seed)
        self.weights = self._rng.dirichlet(np.ones(PROBLEM.size), leaves)
        self.losses = [loss(PROBLEM, weights) for weights in self.weights]
        self.is_feasible = feasible
        self._pauses = pauses

    def span(self, node):
        return range(*struct.unpack("<II", node.code)) if node.code else range(len(self.losses))

    def leaves_under(self, bundles):
        return [leaf for node in unpack(bundles) for leaf in self.span(node)]

    def adopt(self, tuning):
        self.tuning = tuning

    def dive(self, node, incumbent, seconds, max_nodes, fans_out=False):
        span = self.span(node)
        if self._rng.random() < self._pauses:
            return Dive([node], math.inf, 0, self.weights[span.start], is_paused=True)
        if len(span) > 1:
            cuts = (span.start, span[len(span) // 2], span.stop)
            children = [self._node(*cuts[:2], node), self._node(*cuts[1:], node)]
            return Dive(children, math.inf, 1, self.weights[span.start])
        if not self.is_feasible:
            return Dive([], math.inf, 1)
        incumbent.offer(self.weights[span.start], "tree")
        return Dive([], self.losses[span.start], 1)

    def improve(self, point, incumbent, seconds, tally):
        tally["calls"] += 1
        if self.is_feasible:
            incumbent.offer(self.weights[self._rng.integers(len(self.weights))], "dca")

    def worker(self, keep_going=lambda: True):
        return SubtreeWorker(lambda: Explorer(self, self, Incumbent(PROBLEM, GAP)), keep_going)

    def _node(self, start, stop, parent):
        """Bounds are valid but loose, and tighter with depth."""
        slack = self._rng.uniform(0.5, 1) * 0.8**parent.depth
        bound = max(parent.bound, min(self.losses[start:stop]) * (1 - slack))
        return Node(bound, parent.depth + 1, struct.pack("<II", start, stop))


def assert_sound_to_the_end(step, engine, seed):
    """`step` lets something happen, and returns the driver's ledger."""
    leaves = len(engine.losses)
    optimum = min(engine.losses) if engine.is_feasible else math.inf
    bound = -math.inf
    for _ in range(50_000):
        ledger = step()
        assert bound <= ledger.bound <= optimum, seed
        bound = ledger.bound
        still_open = engine.leaves_under(ledger.state(0.0).open)
        assert len(still_open) == len(set(still_open)), seed
        if engine.is_feasible and (closed := set(range(leaves)) - set(still_open)):
            assert min(engine.losses[leaf] for leaf in closed) >= ledger.closed_bound >= ledger.incumbent.cutoff
        if ledger.is_exhausted:
            break
    assert ledger.is_exhausted, seed
    if engine.is_feasible:
        assert ledger.is_proved and ledger.incumbent.loss == pytest.approx(optimum, rel=GAP), seed
    else:
        assert (ledger.bound, ledger.nodes) == (math.inf, 2 * leaves - 1), seed

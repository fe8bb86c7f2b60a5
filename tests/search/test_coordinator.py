import itertools
import math
import random
import struct
from collections import deque

import numpy as np
import pytest

from distbb.errors import ClusterError
from distbb.runtime.ray.placement import plan_workers
from distbb.search import ROOT, Coordinator, Incumbent, Loan, News, Node, Portfolio, SearchState
from distbb.search.bundle import bundle_up, from_bytes, pack, unpack
from distbb.search.coordinator import GIVE_UP, MOST_STRIKES, PATIENCE
from distbb.search.messages import Elsewhere
from distbb.search.pace import QUICKEST_NODE, Pace, Terms
from distbb.search.pool import BUNDLE_OVERHEAD
from tests.search.toy import GAP, PROBLEM, ToyEngine, assert_sound_to_the_end


def coordinator(state=None, pool_bytes=math.inf, node_limit=None):
    return Coordinator(Incumbent(PROBLEM, GAP), state or SearchState(), pool_bytes, node_limit)


class Storm:
    """Workers join, die, hang and are cut off; replies come late, twice or never; the driver restarts."""

    def __init__(self, seed, engine):
        self.random = random.Random(seed)
        self.engine = engine
        self.pool_bytes = self.random.choice([math.inf, 1000])
        self.search = coordinator(pool_bytes=self.pool_bytes)
        self.numbers = itertools.count(1)
        self.workers = {}
        self.mail = []
        self.frozen = set()
        self.now = 0.0

    def step(self):
        actions = {self.work: 10, self.deliver: 10, self.join: 2, self.die: 1, self.freeze: 1, self.thaw: 1}
        actions |= {self.wait: 2, self.spread_news: 1, self.lose_reply: 0.3, self.restart: 0.2}
        try:
            self.random.choices(list(actions), list(actions.values()))[0]()
        except ClusterError:
            self.restart()
        for worker, loan in self.search.assign(self.now):
            self.workers[worker][1].append(loan)
        return self.search

    def join(self):
        worker = next(self.numbers)
        self.workers[worker] = self.engine.worker(lambda: self.random.random() < 0.8), deque()
        self.search.join(worker)

    def work(self):
        if ready := [worker for worker, (_, loans) in self.workers.items() if loans and worker not in self.frozen]:
            worker = self.random.choice(ready)
            handler, loans = self.workers[worker]
            loan = loans.popleft()._replace(seconds=60.0, max_nodes=self.random.randint(1, 6))
            self.mail += [(worker, handler.answer(loan))] * self.random.choice([1, 1, 2])

    def deliver(self):
        if self.mail:
            self.search.settle(*self.mail.pop(self.random.randrange(len(self.mail))))

    def lose_reply(self):
        del self.mail[-1:]

    def die(self):
        """It may only have been cut off, in which case it goes on working and replying."""
        if self.workers:
            worker = self.random.choice(list(self.workers))
            if self.random.random() < 0.5:
                del self.workers[worker]
            self.search.lose(worker, self.random.choice([None, "it crashed"]))

    def freeze(self):
        self.frozen.update(self.random.sample(list(self.workers), min(1, len(self.workers))))

    def thaw(self):
        self.frozen.clear()

    def wait(self):
        self.now += self.random.choice([1, PATIENCE, 3 * PATIENCE])
        for worker in self.search.find_hung(self.now):
            self.search.lose(worker, "it hung")

    def spread_news(self):
        for handler, _ in self.workers.values():
            handler.hear(self.search.news)

    def restart(self):
        state = self.search.state(self.now)
        state.open[:] = [from_bytes(bundle.data) for bundle in state.open]
        self.search = coordinator(state, self.pool_bytes)
        self.workers = {}
        self.mail = []


def test_hundreds_of_fault_schedules_lose_no_node_and_give_no_false_bound():
    for seed in range(250):
        engine = ToyEngine(seed, leaves=6 + seed % 13, feasible=seed % 4 > 0, pauses=0.3 * (seed % 3))
        assert_sound_to_the_end(Storm(seed, engine).step, engine, seed)


def drain(search, engine, nodes_a_loan=3):
    """Yields after each reply of a single worker."""
    handler = engine.worker()
    search.join(1)
    while loans := list(search.assign(0.0)):
        loan = loans[0][1]
        search.settle(1, handler.answer(loan._replace(seconds=60, max_nodes=min(nodes_a_loan, loan.max_nodes))))
        yield


def test_the_pool_stays_near_its_cap_and_the_tree_is_still_searched_in_full():
    def peak_bytes(cap):
        search = coordinator(pool_bytes=cap)
        pools = (search.state(0.0).open for _ in drain(search, ToyEngine(0, 2048, feasible=False)))
        peak = max(sum(len(bundle.data) + BUNDLE_OVERHEAD for bundle in pool) for pool in pools)
        assert search.nodes == 2 * 2048 - 1
        return peak

    assert peak_bytes(20_000) < 25_000 < peak_bytes(math.inf) / 2


def test_the_node_limit_is_met_exactly():
    search = coordinator(node_limit=10)
    list(drain(search, ToyEngine(0, 64, feasible=False)))
    assert search.nodes == 10 and search.is_out_of_nodes and not search.is_exhausted


def test_a_subtree_that_keeps_killing_workers_ends_the_run_and_is_kept():
    search = coordinator()
    with pytest.raises(ClusterError, match=rf"{MOST_STRIKES} workers.*out of memory"):
        for worker in range(MOST_STRIKES):
            search.join(worker)
            assert len(list(search.assign(0.0))) == 1
            search.lose(worker, "out of memory")
    assert search.state(0.0).open[0].data == SearchState().open[0].data


def test_machines_that_leave_bring_no_blame():
    search = coordinator()
    for worker in range(3 * MOST_STRIKES):
        search.join(worker)
        assert len(list(search.assign(0.0))) == 1
        search.lose(worker)


def test_a_late_loan_goes_to_a_second_worker_and_the_first_reply_counts():
    search = coordinator()
    engine = ToyEngine(0, 16, feasible=False)
    search.join(1)
    ((_, loan),) = search.assign(0.0)
    search.join(2)
    assert search.find_hung(1.0) == [] and list(search.assign(1.0)) == []
    assert search.find_hung(2 * PATIENCE) == []
    assert list(search.assign(2 * PATIENCE)) == [(2, loan._replace(local_seconds=0.0, wants_point=True))]
    reply = engine.worker().answer(loan._replace(seconds=60, max_nodes=2))
    search.settle(2, reply)
    assert search.find_hung(2 * GIVE_UP * PATIENCE) == [1]
    search.settle(1, reply)
    assert search.nodes == 2 and sorted(engine.leaves_under(search.state(0.0).open)) == list(range(16))


def test_tuning_reaches_other_workers_and_the_root_stays_with_its_tuner():
    search = coordinator()
    other = ToyEngine(0, 4)
    for worker in (1, 2, 3):
        search.join(worker)
    ((tuner, loan),) = search.assign(0.0)
    reply = ToyEngine(0, 4).worker().answer(loan)._replace(open=loan.bundles, found=[], tuning=b"diagonal")
    search.settle(tuner, reply._replace(point=None))
    ((worker, loan),) = search.assign(0.0)
    handler = other.worker()
    handler.hear(search.news)
    handler.answer(loan)
    assert (worker, other.tuning) == (tuner, b"diagonal")


def test_a_paused_node_waits_for_its_worker_until_that_is_lost():
    search = coordinator()
    handler = ToyEngine(0, 4, pauses=1.0).worker(lambda: False)
    search.join(1)
    search.join(2)
    for _ in range(3):
        ((worker, loan),) = search.assign(0.0)
        search.settle(worker, handler.answer(loan._replace(is_feeding=False))._replace(point=None))
        assert worker == 2 and search.open_nodes == 1
    search.lose(2)
    assert [(worker, unpack(loan.bundles)) for worker, loan in search.assign(0.0)] == [(1, [ROOT])]


def at_a_paused_root(workers):
    """The coordinator, and the loans that follow the root's first step: its next, and those for local search."""
    search = coordinator()
    for worker in range(workers):
        search.join(worker)
    ((solver, loan),) = search.assign(0.0)
    reply = ToyEngine(0, 64, pauses=1.0).worker().answer(loan)
    assert "calls" not in reply.tally
    search.settle(solver, reply)
    root, *searches = search.assign(1.0)
    assert (root[0], root[1].local_seconds) == (solver, 0.0)
    return search, root, searches


@pytest.mark.parametrize(("workers", "scouts"), [(2, 1), (3, 1), (10, 3)])
def test_a_few_idle_workers_search_locally_while_another_solves_the_root(workers, scouts):
    search, (solver, root), searches = at_a_paused_root(workers)
    assert [loan.bundles for _, loan in searches] == [[]] * scouts and list(search.assign(1.0)) == []
    scout, local = searches[0]
    search.settle(scout, ToyEngine(0, 64).worker().answer(local))
    assert (search.tally["calls"], search.open_nodes) == (1, 1)
    search.settle(solver, ToyEngine(0, 64).worker().answer(root._replace(max_nodes=1))._replace(point=None))
    assert all(loan.bundles for _, loan in search.assign(2.0))


@pytest.mark.parametrize("is_lost", [False, True])
def test_the_root_is_branched_only_after_the_first_local_search_or_a_while(is_lost):
    search, (solver, root), ((scout, local),) = at_a_paused_root(2)
    ready = ToyEngine(0, 64, pauses=1.0).worker().answer(root)._replace(open=bundle_up([ROOT]))
    search.settle(solver, ready)
    assert list(search.assign(1.1)) == [] and not search.is_exhausted
    if is_lost:
        search.lose(scout)
    else:
        search.settle(scout, ToyEngine(0, 64).worker().answer(local))
    worker, loan = next(search.assign(9.0 if is_lost else 1.2))
    assert (worker, unpack(loan.bundles)) == (solver, [ROOT])


def crowd_with(nodes):
    """Two workers and a portfolio, which prunes none of these nodes."""
    engine = ToyEngine(0, 64)
    worst = Portfolio(max(engine.losses), engine.weights[np.argmax(engine.losses)], "start")
    search = coordinator(SearchState(open=nodes, portfolio=worst))
    search.join(1)
    search.join(2)
    return search, engine


def test_among_workers_no_node_waits_for_a_local_search():
    eighths = [Node(0.0, 1, struct.pack("<II", start, start + 8)) for start in range(0, 64, 8)]
    search, engine = crowd_with([pack([node]) for node in eighths])
    (scout, loan), (_, other) = search.assign(1.0)
    assert loan.wants_point and not other.wants_point
    reply = engine.worker().answer(loan._replace(max_nodes=1))
    assert "calls" not in reply.tally
    search.settle(scout, reply)
    ((worker, local),) = search.assign(1.0)
    assert (worker, local.bundles) == (scout, []) and engine.worker().answer(local).tally["calls"] == 1


def test_a_loan_holds_no_more_nodes_than_it_has_time_to_begin(monkeypatch):
    terms = Terms(bundles=8, seconds=250 * QUICKEST_NODE, is_feeding=False)
    monkeypatch.setattr(Pace, "terms", lambda *_, **__: terms)
    search, _ = crowd_with([pack([Node(0.0, 1, bytes([number]))] * 100) for number in range(20)])
    assert [len(loan.bundles) for _, loan in search.assign(1.0)] == [2, 2]


@pytest.mark.parametrize(("workers", "now", "fans_out"), [(0, 0.5, False), (200, 0.5, True), (200, 5.0, False)])
def test_dives_that_feed_nobody_fan_out_only_early_in_a_crowd(workers, now, fans_out):
    search, _ = crowd_with([pack([Node(0.0, 1, bytes([number]))]) for number in range(20)])
    search.elsewhere = Elsewhere(workers)
    assert {(loan.is_feeding, loan.fans_out) for _, loan in search.assign(now)} == {(False, fans_out)}


def test_the_first_loan_feeds_if_the_pool_cannot_serve_the_idle():
    assert Pace().terms(workers=32, idle=32, pooled=5, gap=1.0, elapsed=1.0).is_feeding


def test_idle_workers_do_not_cut_the_loans_any_smaller():
    pace = Pace()
    pace.learn(gap=1.0, bundles=10, seconds=0.01, nodes=1000, is_finished=True)
    assert pace.terms(256, 236, 100, 1.0, 1.0) == pace.terms(1024, 1004, 100, 1.0, 1.0)


def test_a_long_loan_is_recalled_once_when_another_worker_is_idle():
    engine = ToyEngine(0, 4096, feasible=False)
    halves = engine.dive(ROOT, None, 0.0, 1).open
    search = coordinator(SearchState(open=bundle_up(halves[:1])))
    handler = engine.worker()
    search.join(1)
    ((_, loan),) = search.assign(0.0)
    assert search.recalls(loan.seconds / 2) == []
    search.join(2)
    ((worker, recall),) = search.recalls(loan.seconds / 2)
    assert worker == 1 and search.recalls(loan.seconds / 2) == []
    handler.hear(recall)
    assert handler.answer(loan._replace(seconds=60)).nodes == 1


def test_a_busy_worker_prunes_with_news_at_once():
    engine = ToyEngine(0, 4096, feasible=False)  # so that nothing else prunes
    best = int(np.argmin(engine.losses))
    handler = engine.worker()
    turns = handler.turns(Loan(0, SearchState().open, 60.0, is_feeding=True))
    assert next(turns) is None
    handler.hear(News(1, Portfolio(engine.losses[best], engine.weights[best], "elsewhere"), b""))
    reply = next(reply for reply in turns if reply is not None)
    assert not reply.open and not reply.found and reply.nodes < 4096


def test_bundles_keep_every_node():
    nodes = [Node(float(number % 97), number, bytes(number % 7)) for number in range(3000)]
    bundles = bundle_up(nodes)
    assert unpack(bundles) == sorted(nodes) and [from_bytes(bundle.data) for bundle in bundles] == bundles
    assert bundles[0].size == 1 and len(bundles) < 50


def test_runs_divide_the_cores_and_none_starves():
    cores = {"a": 4, "b": 2, "c": 1}
    assert plan_workers(cores, None) == cores
    for runs in range(1, 10):
        plans = [plan_workers(cores, None, rank, runs) for rank in range(runs)]
        sizes = [plan.total() for plan in plans]
        assert min(sizes) >= 1 and max(sizes) - min(sizes) <= 1 and sum(sizes) == max(7, runs)
    assert plan_workers(cores, 14) == {"a": 8, "b": 4, "c": 2}
    assert not plan_workers({}, 3)

"""The driver's balancer and the hubs, with no transport."""

import itertools
import math
import random
from collections import deque

import pytest

from distbb.errors import ClusterError
from distbb.search import Balancer, BestKnown, Hub, Incumbent, Loan, News, SearchState
from distbb.search.bundle import from_bytes, pack, unpack
from distbb.search.coordinator import GIVE_UP, MOST_STRIKES, PATIENCE
from distbb.search.ledger import Ledger
from distbb.search.messages import LEAST_CAPACITY, Delivery, Elsewhere
from distbb.search.node import Node
from distbb.search.warm_starts import WarmStarts
from tests.search.toy import GAP, PROBLEM, ToyEngine, assert_sound_to_the_end


def new_hub(has_node_limit=False):
    incumbent = Incumbent(PROBLEM, GAP)
    return Hub(BestKnown(incumbent.gap, incumbent.absolute_gap), math.inf, has_node_limit)


class Machine:
    def __init__(self, hub):
        self.hub = hub
        self.workers = {}
        self.mail = []  # from the driver, in any order
        self.owes_report = False


class Cluster:
    """Each method is one thing that may happen next."""

    def __init__(self, seed, engine, node_limit=None):
        self.random = random.Random(seed)
        self.engine = engine
        self.node_limit = node_limit
        self.numbers = itertools.count(1)
        self.now = 0.0
        self.loans = {}  # by worker: how many it has answered
        self.start(SearchState())

    def start(self, state):
        self.ledger = Ledger(Incumbent(PROBLEM, GAP), state, math.inf, self.node_limit)
        self.balancer = Balancer(self.ledger)
        self.machines = {}
        self.reports = []
        self.orphans = []

    def add_machine(self, workers=0):
        hub = next(self.numbers)
        self.machines[hub] = Machine(new_hub(self.node_limit is not None))
        self.machines[hub].mail.append((self.ledger.news, False))
        self.balancer.join(hub)
        for _ in range(workers):
            self.add_worker(self.machines[hub])

    def add_worker(self, machine):
        """One that has outlived its hub may know a portfolio that nobody else does."""
        handler = self.orphans.pop() if self.orphans else self.engine.worker()
        handler.change_hubs()
        worker = next(self.numbers)
        machine.workers[worker] = handler, deque()
        machine.hub.join(worker)

    def drive(self):
        for hub, delivery, wants_report in self.balancer.deliveries(math.inf):
            self.machines[hub].mail.append((delivery, wants_report))

    def read_mail(self, machine):
        if machine.mail:
            message, wants_report = machine.mail.pop(self.random.randrange(len(machine.mail)))
            machine.owes_report |= wants_report
            machine.hub.hear(message, self.now)

    def serve(self, hub):
        machine = self.machines[hub]
        for worker, message in machine.hub.messages(self.now):
            handler, loans = machine.workers[worker]
            if isinstance(message, Loan):
                loans.append(message)
            else:
                handler.hear(message)
        if machine.owes_report and machine.hub.is_due(self.now):
            machine.owes_report = False
            self.reports.append((hub, machine.hub.report(self.now)))

    def work(self, machine, worker):
        handler, loans = machine.workers[worker]
        if loans:
            loan = loans.popleft()
            loan = loan._replace(seconds=60.0, max_nodes=min(self.random.randint(1, 6), loan.max_nodes))
            self.loans[worker] = self.loans.get(worker, 0) + 1
            machine.hub.settle(worker, handler.answer(loan))

    def read_report(self):
        if self.reports:
            hub, report = self.reports.pop(0)
            if hub not in self.machines:
                return
            version = self.ledger.news.version
            self.balancer.settle(hub, report)
            if self.ledger.news.version > version:
                for machine in self.machines.values():
                    machine.mail.append((self.ledger.news, False))

    def calm_step(self):
        """Everything happens once, and in turn."""
        self.now += 0.01
        self.drive()
        for hub, machine in self.machines.items():
            while machine.mail:
                self.read_mail(machine)
            self.serve(hub)
            for worker in machine.workers:
                self.work(machine, worker)
        while self.reports:
            self.read_report()

    def stormy_step(self):
        chance = self.random.random()
        self.now += self.random.choice([0.001] * 30 + [0.3] * 5 + [GIVE_UP * PATIENCE])
        if not self.machines or (chance < 0.02 and len(self.machines) < 4):
            self.add_machine(workers=1)
        hub, machine = self.random.choice(list(self.machines.items()))
        worker = self.random.choice([*machine.workers] or [None])
        try:
            if chance < 0.06:
                self.add_worker(machine)
            elif chance < 0.08 and worker:
                del machine.workers[worker]
                machine.hub.lose(worker, self.random.choice([None, "it crashed"]))
            elif chance < 0.09:
                self.orphans += [handler for handler, _ in self.machines.pop(hub).workers.values()]
                self.balancer.lose(hub, self.random.choice([None, "it crashed"]))
            elif chance < 0.092:
                self.restart()
            elif chance < 0.3:
                self.read_mail(machine)
            elif chance < 0.45:
                self.read_report()
            elif worker:
                self.work(machine, worker)
        except ClusterError:
            self.restart()
        self.drive()
        if hub in self.machines:
            self.serve(hub)
        return self.ledger

    def restart(self):
        state = self.ledger.state(self.now)
        state.open[:] = [from_bytes(bundle.data) for bundle in state.open]
        self.start(state)


def test_storms_of_lost_hubs_and_late_messages_lose_no_node_and_give_no_false_bound():
    for seed in range(100):
        engine = ToyEngine(seed, leaves=10 + seed % 40, feasible=seed % 3 > 0, pauses=0.3 * (seed % 2))
        assert_sound_to_the_end(Cluster(seed, engine).stormy_step, engine, seed)


def calm_cluster(leaves, machines, workers, node_limit=None):
    cluster = Cluster(0, ToyEngine(0, leaves, feasible=False), node_limit)
    for _ in range(machines):
        cluster.add_machine(workers)
    for _ in range(10 * leaves):
        if cluster.ledger.is_exhausted or cluster.ledger.is_out_of_nodes:
            break
        cluster.calm_step()
    return cluster


def test_every_worker_of_every_machine_gets_its_share():
    cluster = calm_cluster(4096, machines=4, workers=3)
    assert cluster.ledger.nodes == 2 * 4096 - 1 and len(cluster.loans) == 12
    assert min(cluster.loans.values()) > 0.7 * max(cluster.loans.values())


@pytest.mark.parametrize("limit", [1, 7, 200])
def test_the_node_limit_is_met_exactly_by_several_hubs(limit):
    cluster = calm_cluster(512, machines=3, workers=2, node_limit=limit)
    for _ in range(50):
        cluster.calm_step()
    assert cluster.ledger.nodes == limit and not cluster.ledger.is_exhausted


def delivery(bundles, time_left=math.inf):
    return Delivery(0, bundles, {}, 0, time_left, Elsewhere())


def single_nodes(count):
    return [pack([Node(float(number), 1, number.to_bytes(2))]) for number in range(count)]


def test_a_hub_with_too_many_nodes_gives_back_good_and_poor_ones_alike():
    hub = new_hub()
    hub.join(1)
    hub.hear(delivery(single_nodes(2 * LEAST_CAPACITY)), 0.0)
    report = hub.report(0.0)
    assert [node.bound for node in unpack(report.given)] == list(range(1, 2 * LEAST_CAPACITY, 2))
    assert report.given[0].size == 1 and len(report.given) < LEAST_CAPACITY / 4
    assert (report.kept[0].bound, report.kept[0].size) == (0.0, LEAST_CAPACITY)


def test_a_hub_whose_workers_hang_gives_up_its_pool_and_then_names_them():
    hub = new_hub()
    hub.join(1)
    hub.hear(delivery(single_nodes(9)), 0.0)
    ((_, loan),) = [(worker, message) for worker, message in hub.messages(0.0) if isinstance(message, Loan)]
    list(hub.messages(2 * PATIENCE))
    late = hub.report(2 * PATIENCE)
    assert (late.hung, late.stock.workers, len(late.given)) == ([], 0, 9 - len(loan.bundles))
    list(hub.messages(2 * GIVE_UP * PATIENCE))
    assert hub.report(2 * GIVE_UP * PATIENCE).hung == [1]


def test_a_stopped_hub_lends_no_more_and_reports_once_its_workers_have_replied():
    hub = new_hub()
    handler = ToyEngine(0, 64, feasible=False).worker()
    hub.join(1)
    hub.hear(delivery(SearchState().open), 0.0)
    *_, (_, loan) = hub.messages(0.0)
    hub.report(0.0)
    hub.hear(delivery([], time_left=0.0), 0.0)
    ((_, recall),) = hub.messages(0.0)
    assert not hub.is_due(0.0)
    handler.hear(recall)
    hub.settle(1, handler.answer(loan))
    assert list(hub.messages(0.0)) == [] and hub.is_due(0.0) and hub.report(0.0).kept[0].size == 2


def test_hubs_are_quiet_once_they_have_reported_on_the_stop_whatever_is_sent_later():
    balancer = Balancer(Ledger(Incumbent(PROBLEM, GAP), SearchState(), math.inf))
    hub = new_hub()
    hub.join(1)
    balancer.join(0)

    def exchange(deliveries):
        for _, sent, _ in deliveries:
            hub.hear(sent, 0.0)
        balancer.settle(0, hub.report(0.0))

    exchange(balancer.deliveries(math.inf))
    exchange(balancer.deliveries(math.inf))
    assert not balancer.is_quiet
    exchange(balancer.stops())
    assert list(balancer.deliveries(time_left=0.0)) and balancer.is_quiet


def test_the_drivers_echo_of_an_old_tuning_does_not_replace_a_newer_one():
    hub = new_hub()
    handler = ToyEngine(0, 64, feasible=False).worker()
    hub.join(1)
    hub.hear(delivery(SearchState().open), 0.0)
    for tuning in (b"first", b"second"):
        *_, (_, loan) = hub.messages(0.0)
        hub.settle(1, handler.answer(loan._replace(max_nodes=1))._replace(tuning=tuning))
    hub.hear(News(2, None, b"first"), 0.0)
    assert [message.tuning for _, message in hub.messages(0.0) if isinstance(message, News)] == [b"second"]


def test_hubs_that_keep_crashing_end_the_run():
    balancer = Balancer(Ledger(Incumbent(PROBLEM, GAP), SearchState(), math.inf))
    with pytest.raises(ClusterError, match="a fault"):
        for hub in range(MOST_STRIKES):
            balancer.join(hub)
            balancer.lose(hub, "a fault")


def test_warm_starts_follow_their_nodes_and_the_oldest_are_dropped(monkeypatch):
    monkeypatch.setattr("distbb.search.warm_starts.MOST_BYTES", 10)
    bundles = single_nodes(3)
    starts = WarmStarts()
    starts.keep({number.to_bytes(2): bytes([number]) * 4 for number in range(3)})
    assert starts.take(bundles[:2]) == {b"\0\1": b"\1" * 4}
    assert starts.take(bundles) == {b"\0\2": b"\2" * 4}

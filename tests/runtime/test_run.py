import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from distbb.engines.highs.relaxation.contract import Answer
from distbb.engines.highs.relaxation.linear import LinearRelaxation
from distbb.engines.highs.relaxation.quadratic import QuadraticRelaxation
from distbb.errors import ClusterError, InputError
from distbb.problem import Status
from distbb.runtime import driver, staffing
from distbb.runtime.fanout import map_tasks
from distbb.runtime.fleet import Answered, Failed, Joined, Lost
from distbb.runtime.run import run_search
from distbb.runtime.speedup.message_costs import MessageCosts
from distbb.runtime.speedup.recording import record
from distbb.runtime.speedup.study import simulate, summarise
from distbb.search import Dive, Explorer, Incumbent, Loan
from tests import supports
from tests.problems import make_problem, random_returns
from tests.runtime.cases import SMALL, endless, options, tracking, tracking_optimum

EQUAL_20 = np.where(np.arange(60) < 20, 1 / 20, 0.0)


class InlineFleet:
    """One worker that answers in this process. `fate` may turn the answer to each request into another event."""

    def __init__(self, fate=lambda answer: [answer], greeting=None):
        self.hired, self._fate, self._events, self._greeting = False, fate, [], greeting

    def hire(self, build_handler, workers):
        self.hired, self._handler = True, build_handler()
        self._events += [Joined(1)] if self._greeting is None else self._greeting

    def send(self, worker, request):
        self._events += self._fate(Answered(worker, self._handler.answer(request)))

    def want(self, cores):
        pass

    def tell(self, worker, message):
        pass

    def poll(self, seconds):
        events, self._events = self._events, []
        return events


class InlineMachine(InlineFleet):
    """A hub and one worker, in this process. `fate` may change each reply, or turn it into the loss of the worker."""

    HUB = 2

    def hire(self, build_handler, workers, build_hub):
        self.hired = True
        self._new_worker = lambda: build_handler()._worker
        self._worker = self._new_worker()
        self._hub = build_hub()
        self._hub.join(1)
        self._owes_report = False
        self._events += [Joined(1), Joined(self.HUB, is_hub=True)] if self._greeting is None else self._greeting

    def want(self, cores, busy):
        pass

    def interrupt(self, hubs):
        pass

    def send(self, hub, delivery):
        self._owes_report = True
        self.tell(hub, delivery)

    def tell(self, hub, message):
        self._hub.hear(message, time.perf_counter())

    def publish(self, news):
        self.tell(self.HUB, news)

    def poll(self, seconds):
        if self.hired and self._greeting is None:
            for _, message in list(self._hub.messages(time.perf_counter())):
                self._pass_on(message)
            if self._owes_report and self._hub.is_due(time.perf_counter()):
                self._owes_report = False
                self._events.append(Answered(self.HUB, self._hub.report(time.perf_counter())))
        return super().poll(seconds)

    def _pass_on(self, message):
        if not isinstance(message, Loan):
            self._worker.hear(message)
            return
        (outcome,) = self._fate(self._worker.answer(message))
        if isinstance(outcome, Lost):
            self._hub.lose(*outcome)
            self._worker = self._new_worker()
            self._hub.join(1)
        else:
            self._hub.settle(1, outcome)


def test_a_search_agrees_with_enumeration_and_leaves_a_true_trace(tmp_path):
    seen, optimum = [], tracking_optimum(*SMALL)
    result = run_search(tracking(*SMALL), options(out=tmp_path), progress=seen.append)
    assert result.status == Status.OPTIMAL and result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.workers == 0 and result.dca["calls"] > 0 and seen[-1].nodes == result.nodes
    rows = pq.read_table(tmp_path / "trace.parquet").to_pylist()
    bounds = [row["bound"] for row in rows if row["bound"] is not None]
    assert bounds == sorted(bounds) and bounds[-1] == result.bound <= optimum * (1 + 1e-9)
    assert [row for row in rows if row["event"] == "incumbent"][-1]["objective"] == result.objective
    assert sum(row["nodes"] for row in rows if row["event"] == "work") == result.nodes


@pytest.mark.parametrize(
    ("limit", "status"), [({"node_limit": 3}, Status.NODE_LIMIT), ({"time_limit": 0.2}, Status.TIME_LIMIT)]
)
def test_a_limit_returns_the_best_portfolio_and_its_gap(limit, status):
    with ThreadPoolExecutor() as threads:  # off the main thread, where no signal handler can be set
        result = threads.submit(run_search, endless(), options(**limit), start=EQUAL_20).result()
    assert result.status == status
    assert result.gap == pytest.approx(1 - result.bound / result.objective) and result.gap > 1e-4


def test_ctrl_c_stops_the_search_and_the_handler_is_put_back():
    before = signal.getsignal(signal.SIGINT)
    result = run_search(
        endless(), options(), progress=lambda now: now.objective and os.kill(os.getpid(), signal.SIGINT)
    )
    assert result.status == Status.INTERRUPTED and result.weights
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize("risk", ["variance", "cvar", "semivariance"])
def test_no_relaxation_is_given_longer_than_a_limit_may_be_late(monkeypatch, risk):
    """Here no relaxation ever ends, and the search still gets its turn back."""
    allowed = []

    def never_ends(self, program, request):
        allowed.append(request.deadline - time.perf_counter())
        return Answer(-np.inf, is_late=True)

    for relaxation in (LinearRelaxation, QuadraticRelaxation):
        monkeypatch.setattr(relaxation, "solve", never_ends)
    problem = make_problem(random_returns(0, 12), risk=risk, max_assets=3)
    result = run_search(problem, options(method="bb", node_limit=30))
    assert result.status == Status.NODE_LIMIT and len(allowed) >= 30 and max(allowed) <= 1.2


def test_a_time_limit_is_not_spent_waiting_for_workers():
    result = run_search(endless(), options(workers=2, time_limit=0.3), fleet=InlineMachine(greeting=[]))
    assert result.status == Status.TIME_LIMIT and result.nodes > 0 and result.workers == 0


def test_a_start_is_kept_only_if_it_is_feasible():
    problem = endless()
    brief = options(node_limit=1, method="bb")
    assert list(run_search(problem, brief, start=EQUAL_20).weights.values()) == [1 / 20] * 20
    # The benchmark itself has no risk, so only the check of its count can keep it from winning.
    refused = run_search(problem, options(node_limit=30), start=np.full(60, 1 / 60))
    assert 0 < len(refused.weights) <= 20 and refused.objective > 0


@pytest.mark.parametrize(("closed_bound", "status"), [(0.0, Status.LOCAL), (np.inf, Status.INFEASIBLE)])
def test_a_node_that_could_not_be_solved_proves_nothing(monkeypatch, closed_bound, status):
    class GivesUp:
        tuning = b""

        def dive(self, *_):
            return Dive([], closed_bound, 1)

    problem = make_problem(random_returns(0, 3))
    monkeypatch.setattr(driver, "build_explorer", lambda *_: Explorer(GivesUp(), None, Incumbent(problem, 1e-4)))
    result = run_search(problem, options(), start=np.eye(3)[0] if status == Status.LOCAL else None)
    assert result.status == status
    assert status == Status.INFEASIBLE or (result.gap == 1 and "without a proof" in result.warnings[-1])


def test_the_driver_rejects_a_portfolio_that_breaks_a_rule():
    def forge(reply):
        return [reply._replace(found=[portfolio._replace(weights=np.full(16, 1 / 16)) for portfolio in reply.found])]

    result = run_search(tracking(*SMALL), options(workers=1), fleet=InlineMachine(forge))
    assert result.status == Status.LOCAL and not result.weights


def test_each_of_several_workers_has_its_own_random_choices():
    assert driver.with_own_seed(options(workers=1, seed=7)).seed == 7
    assert len({driver.with_own_seed(options(workers=2, seed=7)).seed for _ in range(5)}) > 1


def test_auto_starts_no_workers_for_a_short_search():
    fleet = InlineFleet()
    run_search(endless(), options(workers="auto", node_limit=1), fleet=fleet)
    assert not fleet.hired


@pytest.mark.parametrize("greeting", [None, [Failed("no Ray here")]])
def test_auto_hands_over_to_workers_or_goes_on_without(monkeypatch, greeting):
    monkeypatch.setattr(staffing, "RAY_START_SECONDS", 0.0)
    monkeypatch.setattr(staffing, "count_cores", lambda: 2)
    result = run_search(tracking(*SMALL), options(workers="auto"), fleet=InlineMachine(greeting=greeting))
    assert result.objective == pytest.approx(tracking_optimum(*SMALL), rel=1e-4)
    assert result.status == Status.OPTIMAL and result.workers == (greeting is None)
    assert any("no Ray here" in warning for warning in result.warnings) == (greeting is not None)


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_deadly_subtree_ends_with_an_error_and_a_checkpoint(tmp_path, monkeypatch, has_folder):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fleet = InlineMachine(lambda reply: [Lost(1, "it crashed")])
    with pytest.raises(ClusterError, match=r"(?s)it crashed.*distbb resume"):
        run_search(
            tracking(*SMALL), options(workers=1, out=tmp_path if has_folder else None, node_limit=1), fleet=fleet
        )
    assert len(list(tmp_path.rglob("checkpoint.arrow"))) == 1


def test_semidefinite_nodes_outlive_their_workers():
    problem, answers = supports.tracking(0, assets=24, count=5, periods=20), itertools.count(1)

    fleet = InlineMachine(lambda reply: [Lost(1, None) if next(answers) in (1, 3) else reply])
    chosen = options(workers=1, engine="semidefinite", method="bb")
    result = run_search(problem, chosen, fleet=fleet)
    assert (result.status, result.engine) == (Status.OPTIMAL, "semidefinite")
    assert result.objective == pytest.approx(min(supports.losses_by_support(problem).values()), rel=1e-4)


def test_two_searches_cannot_share_a_folder(tmp_path):
    chosen = options(out=tmp_path, node_limit=1)
    with pytest.raises(InputError, match="another search"):
        run_search(endless(), chosen, progress=lambda _: run_search(endless(), chosen))


def test_tasks_are_drawn_lazily_and_done_again_if_their_worker_dies():
    answers, fates = {}, iter([[Lost(1, "it crashed"), Joined(2)]])
    tasks = (-1 - len(answers) for _ in range(3))
    fleet = InlineFleet(lambda event: next(fates, [event]))
    for index, answer in map_tasks(abs, tasks, options(workers=1), fleet=fleet):
        answers[index] = answer
    assert answers == {0: 1, 1: 2, 2: 3}
    with pytest.raises(TypeError):
        list(map_tasks(abs, ["text"], options(workers=1), fleet=InlineFleet()))


def test_workers_are_hired_in_the_middle_of_a_long_task(monkeypatch):
    first_has_begun = threading.Event()
    last_is_done = threading.Event()
    monkeypatch.setattr(staffing, "RAY_START_SECONDS", 0.0)
    monkeypatch.setattr(staffing.Staffing, "is_due", lambda self, _: self._may_hire and first_has_begun.is_set())
    for module in ("staffing", "fanout"):
        monkeypatch.setattr(f"distbb.runtime.{module}.count_cores", lambda: 2)

    def work(task):
        if task == "first":
            first_has_begun.set()
            return last_is_done.wait(60)
        return True

    found = []
    for index, answer in map_tasks(work, ["first", "last"], options(workers="auto"), fleet=InlineFleet()):
        found.append((index, answer))
        last_is_done.set()
    assert found == [(1, True), (0, True)]


def test_simulated_workers_reach_the_optimum_and_pay_for_messages():
    problem, chosen = tracking(*SMALL), options(method="bb")
    slow_messages = MessageCosts(round_trip=2.0, coordinator=0.0, relay=0.0, worker=0.0, local=0.0)
    usual = MessageCosts(1e-3, 1e-5, 5e-4, 2e-4, 1e-4)
    cheap = [simulate(problem, replace(chosen, workers=count), usual, machines=3) for count in (1, 8)]
    dear = simulate(problem, replace(chosen, workers=8), slow_messages)
    for timing in (*cheap, dear):
        assert timing.result.status == Status.OPTIMAL
        assert timing.result.objective == pytest.approx(tracking_optimum(*SMALL), rel=1e-4)
        assert timing.busy_seconds <= timing.workers * timing.result.solve_seconds
    assert dear.result.solve_seconds > 2 * slow_messages.round_trip
    assert [(row.kind, row.workers) for row in summarise(cheap)] == [("projected", 1), ("projected", 8)]


def test_several_workers_give_a_portfolio_at_a_limit_of_one_node():
    chosen = options(workers=4, engine="compiled", node_limit=1)
    result = simulate(endless(), chosen, MessageCosts(0.0, 0.0, 0.0, 0.0, 0.0)).result
    assert (result.status, result.nodes, result.dca["calls"]) == (Status.NODE_LIMIT, 1, 1) and result.weights


def test_a_replay_takes_the_recorded_time_and_reaches_the_recorded_optimum():
    problem, chosen = tracking(*SMALL), options(workers=1)
    recording = record(problem, chosen)
    slow = replace(recording, seconds=[20 * seconds for seconds in recording.seconds])  # so that nothing else counts
    timing = simulate(problem, chosen, MessageCosts(0.0, 0.0, 0.0, 0.0, 0.0), recording=slow)
    assert timing.result.status == Status.OPTIMAL
    assert timing.result.objective == pytest.approx(tracking_optimum(*SMALL), rel=1e-4)
    assert timing.result.nodes <= sum(recording.nodes)
    assert timing.result.solve_seconds == pytest.approx(sum(slow.seconds), rel=0.2)

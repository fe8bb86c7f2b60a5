"""A hub and its workers on real sockets, as threads of this process."""

import math
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from distbb.runtime.hub.client import HubWorker
from distbb.runtime.hub.server import HubServer
from distbb.runtime.hub.wire import SECRET_BYTES, WORKER
from distbb.search import Balancer, Explorer, Incumbent, SearchState
from distbb.search.ledger import Ledger
from tests.search.test_hubs import delivery, new_hub
from tests.search.toy import GAP, PROBLEM, ToyEngine

PATIENCE = 60


@pytest.fixture
def server():
    server = HubServer(new_hub())
    yield server
    server.close()


def toy_worker():
    return HubWorker(lambda: Explorer(ToyEngine(0, 64), None, Incumbent(PROBLEM, GAP)))


def search_on(server):
    ledger = Ledger(Incumbent(PROBLEM, GAP), SearchState(), math.inf)
    balancer = Balancer(ledger)
    balancer.join(0)
    while not ledger.is_exhausted:
        ((_, sent, _),) = balancer.deliveries(math.inf)
        balancer.settle(0, server.answer(sent))
    return ledger


def test_a_worker_that_outlives_its_hub_brings_its_portfolio_to_the_next():
    worker = toy_worker()
    with ThreadPoolExecutor() as threads:
        for _ in range(2):
            server = HubServer(new_hub())
            serving = threads.submit(worker.answer, (1, server.door))
            try:
                ledger = search_on(server)
            finally:
                server.close()
            serving.result(PATIENCE)
            assert ledger.is_proved and ledger.incumbent.loss == pytest.approx(min(ToyEngine(0, 64).losses), rel=GAP)


def test_a_hub_hangs_up_on_a_caller_without_the_secret(server):
    with socket.create_connection(("127.0.0.1", server.door.port), PATIENCE) as link:
        link.sendall(bytes(SECRET_BYTES) + WORKER.pack(1))
        assert link.recv(1) == b""
    assert server.answer(delivery([])).stock.workers == 0


def test_a_worker_leaves_a_hub_that_shows_another_secret(server):
    with ThreadPoolExecutor() as threads:
        door = server.door._replace(hub_secret=bytes(SECRET_BYTES))
        assert threads.submit(toy_worker().answer, (1, door)).exception(PATIENCE) is None


def test_a_fault_in_a_hub_fails_its_report(server):
    with pytest.raises(AttributeError):
        server.answer("neither a delivery nor news")
    with pytest.raises(AttributeError):
        server.answer(delivery([]))

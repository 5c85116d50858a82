"""Real Dask clusters on loopback that have no worker when the fit begins, or lose their last."""

import asyncio
import gc
import time

import pytest
from distributed import Client, Future, LocalCluster, Worker
from support.tables import table, xs

import matchkit as mk
from matchkit import cluster as ours
from matchkit.execution import Execution

EMPTY = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
IN_THREADS = EMPTY | {"processes": False, "protocol": "tcp://"}


def fit(**how):
    found = mk.nnmatch(table(rows=6_000), "y", "w", xs(2), robust=1, **({"progress": False} | how))
    return found, (found.estimate, found.se)


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(ours, "SECONDS_TO_WAIT_FOR_A_WORKER", 1)


def test_a_fit_starts_an_adaptive_cluster_and_lets_it_shrink_again(request):
    gc.disable()  # an idle notebook collects no garbage
    request.addfinalizer(gc.enable)
    with LocalCluster(**EMPTY) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=2)
        _kept, figures = fit(client=client)
        assert figures == fit()[1]
        assert soon(lambda: not client.nthreads())


class QueuedWorker(Worker):
    """As under a batch system, it starts long after it was asked for."""

    async def start_unsafe(self):
        await asyncio.sleep(4)
        return await super().start_unsafe()


def test_a_worker_that_was_asked_for_is_waited_for(impatient):
    with LocalCluster(worker_class=QueuedWorker, **IN_THREADS) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert fit(client=client)[1] == fit()[1]


def test_a_cluster_that_gets_no_worker_is_refused_and_left_with_no_work(impatient):
    with LocalCluster(**IN_THREADS) as cluster, Client(cluster) as client:
        with pytest.raises(mk.EstimationError, match=r"no worker for 1 second.*leave out client=") as _held:
            fit(client=client)
        assert soon(lambda: not cluster.scheduler.tasks)


def test_losing_the_last_worker_ends_the_wait(impatient):
    with LocalCluster(**IN_THREADS | {"n_workers": 1}) as cluster, Client(cluster) as client:
        blocks = Execution(client=client).blocks(lambda *_: time.sleep(0.1), None, range(100), 100, "Sleeping")
        next(blocks)
        cluster.scale(0)
        with pytest.raises(mk.EstimationError, match="no worker"):
            list(blocks)


def test_so_does_losing_it_with_a_result_not_yet_fetched(impatient, monkeypatch):
    fetch = Future.result

    def too_late(future, **how):
        cluster.scale(0)
        assert soon(lambda: not client.nthreads())
        return fetch(future, **how)

    monkeypatch.setattr(Future, "result", too_late)
    with (
        LocalCluster(**IN_THREADS | {"n_workers": 1}) as cluster,
        Client(cluster) as client,
        pytest.raises(mk.EstimationError, match="no worker"),
    ):
        list(Execution(client=client).blocks(lambda *_: 1, None, [0], 1, "Counting"))


def test_a_long_block_is_waited_for_and_its_own_timeout_is_raised(impatient):
    def block(_, seconds):
        time.sleep(seconds)
        raise TimeoutError("of the block")

    with LocalCluster(**IN_THREADS | {"n_workers": 1}) as cluster, Client(cluster) as client:
        blocks = Execution(client=client).blocks(block, None, [2.5], 1, "Sleeping")
        with pytest.raises(TimeoutError, match="of the block"):
            list(blocks)


def test_the_scheduler_sees_enough_work_to_ask_for_more_workers():
    with LocalCluster(**IN_THREADS) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=4, interval="100ms", target_duration="2s")
        blocks = Execution(client=client).blocks(lambda *_: time.sleep(0.1), None, range(100), 100, "Sleeping")
        assert max(len(client.nthreads()) for _ in blocks) == 4

"""Runs blocks of work on a Dask cluster."""

import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any

import cloudpickle
from distributed import KilledWorker

from matchkit.errors import EstimationError

SECONDS_TO_WAIT_FOR_A_WORKER = 60


def on_cluster(
    client: Any,
    function: Callable[[Any, Any], Any],
    shared: object,
    blocks: Iterable[Any],
    sent: dict[int, tuple[object, Any]],
) -> Generator[Any, None, None]:
    """function(shared, block) for each block, in order. `sent` remembers what the cluster has."""
    try:
        client.wait_for_workers(1, timeout=SECONDS_TO_WAIT_FOR_A_WORKER)
    except TimeoutError as error:
        raise EstimationError("The Dask cluster has no workers. Start some, or leave out client=.") from error
    if id(shared) not in sent:
        # A task, not client.scatter: the scheduler can rebuild a task's result after losing every copy.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            key = f"matchkit-shared-{uuid.uuid4().hex}"
            sent[id(shared)] = shared, client.submit(pickle.loads, cloudpickle.dumps(shared), key=key)
    remote = sent[id(shared)][1]
    in_flight = 8 * max(sum(client.nthreads().values()), 1)
    running: deque[Any] = deque()
    try:
        for block in blocks:
            running.append(client.submit(function, remote, block, key=f"matchkit-block-{uuid.uuid4().hex}"))
            if len(running) > in_flight:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    except KilledWorker as error:
        raise EstimationError(
            "Dask workers died repeatedly on one block, most likely for lack of memory. "
            "Raise their memory_limit, or leave out client=."
        ) from error
    finally:
        if running:
            client.cancel(list(running))

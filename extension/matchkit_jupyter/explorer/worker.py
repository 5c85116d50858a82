"""Runs the explorer's jobs, and makes sure that an outdated one can show nothing."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

import matchkit as mk


class Outdated(BaseException):
    """The choices changed while a job ran. Like KeyboardInterrupt, it passes through error handlers."""


class Ticket:
    """Valid until the choices change."""

    def __init__(self, lock: threading.RLock) -> None:
        self._lock, self.valid = lock, True

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Holds off changes while a job writes to the panel, or stops the job if it is outdated."""
        with self._lock:
            if not self.valid:
                raise Outdated
            yield


class Worker:
    def __init__(self, in_background: bool) -> None:
        self.in_background, self.lock = in_background, threading.RLock()
        self.ticket = Ticket(self.lock)
        self._queue = ThreadPoolExecutor(1, thread_name_prefix="matchkit-explorer")
        self._jobs: list[Future[None]] = []

    def outdate(self) -> None:
        with self.lock:
            self.ticket.valid, self.ticket = False, Ticket(self.lock)

    def run(self, job: Callable[[Ticket], None], beside: bool = False) -> Future[None]:
        """Jobs run in order. One that is `beside` the others always gets a thread of its own."""
        ticket = self.ticket

        def guarded() -> None:
            with suppress(Outdated), mk.quiet():
                if ticket.valid:
                    job(ticket)

        future: Future[None] = Future()
        if beside:
            own = ThreadPoolExecutor(1, thread_name_prefix="matchkit-explorer")
            future = own.submit(guarded)
            own.shutdown(wait=False)
        elif self.in_background:
            future = self._queue.submit(guarded)
        else:
            guarded()
            future.set_result(None)
        self._jobs = [*(other for other in self._jobs if not other.done()), future]
        return future

    def wait(self) -> None:
        while pending := [job for job in self._jobs if not job.done()]:
            pending[0].result()

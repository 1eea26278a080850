"""Keeping all cores busy with many jobs, each of which can itself use several.

A long simulation fills the cores with threads. Short ones spend their time in Python, so they need processes,
and batches. Which it is shows in the first job, which also compiles the engine once for all.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import Any, Generic, Protocol, TypeVar

from simrel.errors import InputError

T = TypeVar("T")

BATCH_SECONDS = 0.25  # also about what a crash can cost on each worker, beyond the job in hand
START_SECONDS = 2.0  # what it takes a process to import the libraries and load the engine
BUSY = 0.9  # the share of the cores that threads must fill to make processes needless
FEW = 32  # on a larger cluster, fewer jobs than this are each spread over all of it
QUEUED_BYTES = 10**8


class Work(Protocol):
    def __call__(self, item: Any, jobs: int = 1, cluster: Any = None, /) -> Any:
        """Do one job. It pickles, and its answer depends on the item alone."""


def spread(
    work: Work, items: list[T], jobs: int | None, cluster: Any, threaded: bool = True
) -> Generator[tuple[T, Any], None, None]:
    """Each item with its answer, in the order in which they finish. ``threaded``: jobs run on threads."""
    import joblib

    queue = _Queue(work, items)
    if not items:
        return
    if cluster is not None:
        yield from _on_cluster(queue, cluster)
        return
    cores = jobs or joblib.cpu_count()
    yield from queue.do_here(cores, lambda busy: cores > 1 and _processes_pay(queue, cores, busy, threaded))
    if queue.waiting:
        # The last long jobs would leave cores idle, so they are kept back to run on all of them.
        kept = len(queue.waiting) % cores if len(queue.waiting) > cores and queue.pace > START_SECONDS else 0
        last = [queue.waiting.pop() for _ in range(kept)]
        processes = min(cores, len(queue.waiting))
        with _lost_workers():
            yield from queue.drain(
                lambda tasks: _on_processes(tasks, processes), processes, cores // processes
            )
        queue.waiting.extend(reversed(last))
        yield from queue.do_here(cores, lambda busy: False)


def _on_cluster(queue: _Queue[T], address: Any) -> Iterator[tuple[T, Any]]:
    from simrel.experiments.cluster import client_of, connect

    with client_of(address) as client:
        with connect(client) as threads:
            if len(queue.waiting) >= min(threads, FEW):
                import cloudpickle

                # Far more is queued than the workers can take, so that those who join later find work.
                ahead = max(2 * threads, min(2000, QUEUED_BYTES // len(cloudpickle.dumps(queue.work))))
                yield from queue.drain(lambda tasks: _parallel(n_jobs=-1, pre_dispatch=ahead)(tasks), threads)
        while queue.waiting:
            item = queue.waiting.popleft()
            yield item, queue.work(item, 1, client)


def _processes_pay(queue: _Queue[Any], cores: int, busy: float, threaded: bool) -> bool:
    left = len(queue.waiting)
    if left < (2 if threaded else cores) or busy >= BUSY * cores:
        return False
    here = left * queue.pace
    return here - here * max(1.0, busy) / min(cores, left) > START_SECONDS


class _Queue(Generic[T]):
    """The jobs that have not been handed out, and the seconds that one takes."""

    def __init__(self, work: Work, items: list[T]) -> None:
        self.work, self.waiting, self.pace = work, deque(items), BATCH_SECONDS

    def do_here(self, cores: int, enough: Callable[[float], bool]) -> Iterator[tuple[T, Any]]:
        """Work until ``enough``, which is told how many cores the latest jobs kept busy."""
        recent: deque[tuple[float, float]] = deque(maxlen=16)
        first = True
        while self.waiting:
            item = self.waiting.popleft()
            wall, processor = time.perf_counter(), time.process_time()
            answer = self.work(item, cores)
            recent.append((time.perf_counter() - wall, time.process_time() - processor))
            yield item, answer
            wall, processor = map(sum, zip(*recent, strict=True))
            self.pace = wall / len(recent)
            if first and wall < 2 * START_SECONDS:  # it may have gone on imports
                recent.clear()
            elif enough(processor / max(wall, 1e-9)):
                return
            first = False

    def drain(self, launch: Callable[[Any], Any], workers: int, jobs: int = 1) -> Iterator[tuple[T, Any]]:
        import joblib

        def batches() -> Iterator[Any]:
            while self.waiting:
                size = min(BATCH_SECONDS / max(self.pace, 1e-3), len(self.waiting) / (2 * workers))
                batch = [self.waiting.popleft() for _ in range(max(1, int(size)))]
                yield joblib.delayed(_do_batch)(self.work, batch, jobs)

        while self.waiting:
            results = launch(batches())
            try:
                for done, undone, seconds in results:
                    self.pace = seconds / len(done)
                    self.waiting.extend(undone)
                    yield from done
            finally:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # that tasks were cancelled
                    results.close()


def _do_batch(work: Work, items: list[T], jobs: int) -> tuple[list[tuple[T, Any]], list[T], float]:
    """Jobs that prove slower than their forerunners are handed back, to be shared out again."""
    began, done = time.perf_counter(), []
    for item in items:
        done.append((item, work(item, jobs)))
        if time.perf_counter() - began > 3 * BATCH_SECONDS:
            break
    return done, items[len(done) :], time.perf_counter() - began


def _parallel(**options: Any) -> Any:
    import joblib

    return joblib.Parallel(return_as="generator_unordered", batch_size=1, **options)


def _on_processes(tasks: Iterator[Any], processes: int) -> Any:
    parallel = _parallel(n_jobs=processes, backend="loky", initializer=_serve, initargs=(os.getpid(),))
    if sys.platform == "win32":
        return parallel(tasks)
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    # Workers inherit the mask, so Ctrl-C makes no tracebacks as they start. Starting a tracker would lift it.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return parallel(tasks)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive one that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # where a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _lost_workers() -> Iterator[None]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        yield
    except TerminatedWorkerError as error:
        raise InputError(
            "--jobs: a worker was killed, perhaps for want of memory; repeat the command with fewer jobs"
        ) from error

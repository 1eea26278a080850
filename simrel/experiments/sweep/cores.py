"""Keeping all cores busy with many jobs, each of which can itself use several.

A long simulation fills the cores with its own threads. Shorter ones run side by side on threads, which start
at once. Those that spend their time in Python need processes, and batches. Each way is kept for as long as it
keeps the cores busy. The first job runs alone, and so compiles the engine once for all.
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
from concurrent.futures import BrokenExecutor
from typing import Any, Generic, Protocol, TypeVar

from simrel.errors import InputError

T = TypeVar("T")

BATCH_SECONDS = 0.25  # also about what a crash can cost on each worker, beyond the job in hand
START_SECONDS = 2.0  # what it takes a process to import the libraries and load the engine
THREAD_SECONDS = 0.03  # a shorter job is mostly Python, which threads cannot share
BUSY = 0.9  # the share of the cores that threads must fill to make processes needless
FEW = 32  # on a larger cluster, fewer jobs than this are each spread over all of it
QUEUED_BYTES = 10**8


class PointWork(Protocol):
    """What a worker runs for each point."""

    def __call__(self, item: Any, jobs: int = 1, cluster: Any = None, /) -> Any:
        """Do one job. It pickles, and its answer depends on the item alone."""


def spread(
    work: PointWork, items: list[T], jobs: int | None, cluster: Any, threaded: bool = True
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

    def threads_pay(busy: float) -> bool:
        return threaded and busy < BUSY * cores and queue.pace >= THREAD_SECONDS and len(queue.waiting) > 1

    def processes_pay(busy: float, pace: float) -> bool:
        return _processes_pay(len(queue.waiting), pace, cores, busy, threaded)

    yield from queue.do_here(
        cores, lambda busy: cores > 1 and (threads_pay(busy) or processes_pay(busy, queue.pace))
    )
    # The last long jobs would leave cores idle, so they are kept back to run on all of them.
    left = len(queue.waiting)
    last = [
        queue.waiting.pop() for _ in range(left % cores if left > cores and queue.pace > START_SECONDS else 0)
    ]
    if threads_pay(0.0):
        threads = min(cores, len(queue.waiting))
        launch = _parallel(n_jobs=threads, backend="threading")
        yield from queue.drain(launch, threads, cores // threads, processes_pay)
    if queue.waiting:
        processes = min(cores, len(queue.waiting))
        with _lost_workers():
            yield from queue.drain(
                lambda tasks: _on_processes(tasks, processes), processes, cores // processes
            )
    queue.waiting.extend(reversed(last))
    yield from queue.do_here(cores, lambda busy: False)


def _on_cluster(queue: _Queue[T], address: Any) -> Iterator[tuple[T, Any]]:
    from simrel.simulation.cluster import client_of, connect

    with client_of(address) as client:
        with connect(client) as threads:
            if len(queue.waiting) >= min(threads, FEW):
                from cloudpickle import dumps

                # Far more is queued than the workers can take, so that those who join later find work.
                ahead = max(2 * threads, min(2000, QUEUED_BYTES // len(dumps(queue.work))))
                yield from queue.drain(lambda tasks: _parallel(n_jobs=-1, pre_dispatch=ahead)(tasks), threads)
        while queue.waiting:
            item = queue.waiting.popleft()
            yield item, queue.work(item, 1, client)


def _processes_pay(left: int, pace: float, cores: int, busy: float, threaded: bool) -> bool:
    if left < (2 if threaded else cores) or busy >= BUSY * cores:
        return False
    here = left * pace
    return here - here * max(1.0, busy) / min(cores, left) > START_SECONDS


class _Queue(Generic[T]):
    """The jobs that have not been handed out, and the seconds that one takes."""

    def __init__(self, work: PointWork, items: list[T]) -> None:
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

    def drain(
        self,
        launch: Callable[[Any], Any],
        workers: int,
        jobs: int = 1,
        enough: Callable[[float, float], bool] = lambda busy, pace: False,
    ) -> Iterator[tuple[T, Any]]:
        """Hand out batches until ``enough``, which is told the busy cores and the seconds between answers."""
        import joblib

        def batches() -> Iterator[Any]:
            while self.waiting and not over:
                size = min(BATCH_SECONDS / max(self.pace, 1e-3), len(self.waiting) / (2 * workers))
                batch = [self.waiting.popleft() for _ in range(max(1, int(size)))]
                yield joblib.delayed(_do_batch)(self.work, batch, jobs)

        over, began, processor = False, time.perf_counter(), time.process_time()
        while self.waiting and not over:
            results = launch(batches())
            try:
                for done, undone, seconds in results:
                    self.pace = seconds / len(done)
                    self.waiting.extend(undone)
                    yield from done
                    if (wall := time.perf_counter() - began) > 4 * BATCH_SECONDS:
                        over = over or enough((time.process_time() - processor) / wall, self.pace / workers)
                        began, processor = time.perf_counter(), time.process_time()
            finally:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # that tasks were cancelled
                    results.close()


def _do_batch(work: PointWork, items: list[T], jobs: int) -> tuple[list[tuple[T, Any]], list[T], float]:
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
    if threading.current_thread() is not threading.main_thread():
        return parallel(tasks)
    # Workers inherit this, so Ctrl-C makes no tracebacks while they import.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return parallel(tasks)
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive one that is killed."""

    def watch() -> None:
        if sys.platform == "win32":  # where a launcher may stand between the two
            import ctypes

            synchronize, for_ever, kernel = 0x100000, 0xFFFFFFFF, ctypes.windll.kernel32
            if not (handle := kernel.OpenProcess(synchronize, False, parent)):
                return
            kernel.WaitForSingleObject(handle, for_ever)
        else:
            while os.getppid() == parent:
                time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _lost_workers() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise InputError(
            "--jobs: a worker was killed, perhaps for want of memory; repeat the command with fewer jobs"
        ) from error

"""Running tasks in order: here, on joblib's threads or processes, or on a cluster."""

from __future__ import annotations

import contextlib
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from simrel.engines.interface import EngineName
from simrel.errors import InputError

T = TypeVar("T")

# The events of one task: some tens of milliseconds compiled, and under a second on SimPy.
TASK_EVENTS = {"compiled": 1_000_000, "simpy": 20_000}
# A round of fewer tasks' worth than this is over before workers could start.
FEWEST_TASKS = {"compiled": 1.0, "simpy": 4.0}


class ClusterError(InputError):
    """The cluster is to blame and not the model, so no other point of a study would fare better."""


@dataclass
class Workers:
    """Where tasks run.

    ``jobs`` is None for all cores. ``tick`` hears of the events spent, for the progress bar.
    """

    engine: EngineName = "compiled"
    jobs: int | None = 1
    on_cluster: bool = False
    tick: Callable[[float], None] = lambda events: None

    @property
    def task_events(self) -> int:
        return TASK_EVENTS[self.engine]

    @contextlib.contextmanager
    def map(
        self, task: Callable[..., T], arguments: Iterable[tuple[Any, ...]], events: float
    ) -> Iterator[Iterator[T]]:
        """The results of ``task(*each, stop)`` in order, for about ``events`` in all. Leaving stops the rest.

        Tasks must be pure and pickle. ``stop`` is None, or tells a task on a thread that nobody waits for it.
        """
        small = events < FEWEST_TASKS[self.engine] * self.task_events
        if small or (self.jobs == 1 and not self.on_cluster):
            yield (task(*each, None) for each in arguments)
            return
        import joblib

        over = threading.Event()
        stop = None
        options: dict[str, Any] = {"n_jobs": self.jobs or -1}
        if self.on_cluster:
            options = {"n_jobs": -1}
        elif self.engine == "compiled":  # it releases the GIL
            options["backend"], stop = "threading", over.is_set
        else:
            options |= {"backend": "loky", "initializer": _leave_interrupts_to_the_parent}
        results: Generator[T, None, None] | None = None
        try:
            results = joblib.Parallel(return_as="generator", batch_size=1, **options)(
                joblib.delayed(task)(*each, stop) for each in arguments
            )
            assert results is not None
            yield results
        finally:
            over.set()
            if results is not None:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # that tasks were cancelled
                    results.close()


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

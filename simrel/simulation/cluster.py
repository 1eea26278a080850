"""Running joblib's tasks on a Dask scheduler."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import joblib

from simrel.errors import InputError
from simrel.simulation.workers import ClusterError
from simrel.version import __version__

CONNECT_SECONDS = 4.0
# A batch queue may take hours to start the first worker, so there is no limit to that wait, only a notice.
NOTICE_SECONDS = 3.0


@contextlib.contextmanager
def connect(address: Any) -> Iterator[int]:
    """Within this, ``joblib.Parallel`` runs on Dask. Yields the number of the workers' threads.

    ``address`` is a scheduler's address, or a Dask client or cluster, which is left open.
    """
    with client_of(address) as client:
        try:
            threads = _await_workers(client)
            with joblib.parallel_config(backend=_Backend(client, threads), n_jobs=-1):
                yield threads
        except (Exception, CancelledError) as error:
            if not isinstance(error, InputError) and (cause := _cause(client, error)):
                raise ClusterError(f"--cluster: {cause}") from error
            raise


@contextlib.contextmanager
def client_of(address: Any) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ClusterError(
            "--cluster: Dask is not installed; install simrel with its `cluster` extra"
        ) from None

    if isinstance(address, distributed.Client):
        yield address
        return
    # Given no address, Dask would start a cluster of its own, or use one named in its configuration.
    target = getattr(address, "scheduler_address", address)
    if not isinstance(target, str) or not target.strip():
        raise ClusterError("--cluster: give a Dask scheduler's address, as in tcp://HOST:8786")
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it logs tracebacks of what is reported here in one line
    try:
        try:
            client = distributed.Client(
                target.strip(),
                timeout=CONNECT_SECONDS,
                set_as_default=False,
                security=getattr(address, "security", None),
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise ClusterError(
                f"--cluster {target}: no Dask scheduler answers there ({error}); start one with "
                "`dask scheduler`, and give the address that it prints, as in tcp://HOST:8786"
            ) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close()
    finally:
        log.setLevel(level)


def _await_workers(client: Any) -> int:
    """Wait for a worker, which must have our version: another could give other numbers."""

    def installed() -> str | None:  # a local function travels whole, so it runs where simrel is missing
        try:
            from simrel.version import __version__
        except ImportError:
            return None
        return __version__

    probe = client.submit(installed, pure=False)  # a pending task also makes an adaptive cluster grow
    notice_at: float | None = time.monotonic() + NOTICE_SECONDS
    while not probe.done():
        time.sleep(0.02)
        if notice_at is not None and time.monotonic() > notice_at:
            print("Waiting for a worker to join the Dask scheduler; Ctrl-C stops.", file=sys.stderr)
            notice_at = None
    for found in {probe.result(), *client.run(installed, on_error="ignore").values()} - {__version__}:
        has = f"simrel {found}" if found else "no simrel"
        raise ClusterError(f"--cluster: a worker has {has}; install simrel {__version__} on every worker")
    return max(1, sum(client.nthreads().values()))


class _Backend(joblib.ParallelBackendBase):
    """Hands joblib's tasks to a Dask client.

    joblib's own backend for Dask does not outlast the loss of workers. It scatters large arguments, which
    are lost with the worker that holds them, and it waits for ever on a task that Dask has given up.
    """

    supports_retrieve_callback = True

    def __init__(self, client: Any, threads: int) -> None:
        super().__init__()
        self.client, self.threads = client, threads
        self.pending: set[Any] = set()

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        return max(2, self.threads)  # given 1, joblib would run the tasks here

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        future = self.client.submit(_call, _Sealed(func), pure=False)
        self.pending.add(future)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Any) -> Any:
        self.pending.discard(future)
        return future.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        if self.client.status == "running":
            self.client.cancel(list(self.pending))


class _Sealed:
    """Keeps Dask from searching a task's arguments for keys and collections of its own."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task


def _call(sealed: _Sealed) -> Any:
    return sealed.task()


def _cause(client: Any, error: BaseException) -> str | None:
    """What went wrong with the cluster, if it was the cluster."""
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "several workers in turn died on one task; give them more memory or time, and run again"
    if (
        client.status != "running"
        or isinstance(error, CancelledError)
        or "CommClosed" in type(error).__name__
    ):
        return "the connection to the scheduler was lost; start it again, then repeat the command"
    return None

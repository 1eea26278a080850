"""Running joblib's tasks on a Dask scheduler."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from simrel.errors import InputError
from simrel.version import __version__

CONNECT_SECONDS = 4.0
# A batch queue may take hours to start the first worker, so there is no limit to that wait, only a notice.
NOTICE_SECONDS = 3.0


@contextlib.contextmanager
def connect(address: Any) -> Iterator[int]:
    """Within this, ``joblib.Parallel`` runs on Dask. Yields the number of the workers' threads.

    ``address`` is a scheduler's address, or a Dask client or cluster, which is left open.
    """
    import joblib

    with client_of(address) as client:
        try:
            threads = _await_workers(client)
            with joblib.parallel_config(backend=_backend(client, threads), n_jobs=-1):
                yield threads
        except (Exception, CancelledError) as error:
            if not isinstance(error, InputError) and (cause := _cause(client, error)):
                raise InputError(f"--cluster: {cause}") from error
            raise


@contextlib.contextmanager
def client_of(address: Any) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--cluster: Dask is not installed; install simrel with its `cluster` extra"
        ) from None

    if isinstance(address, distributed.Client):
        yield address
        return
    # Given no address, Dask would start a cluster of its own, or use one named in its configuration.
    target = getattr(address, "scheduler_address", address)
    if not isinstance(target, str) or not target.strip():
        raise InputError("--cluster: give a Dask scheduler's address, as in tcp://HOST:8786")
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
            raise InputError(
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
        raise InputError(f"--cluster: a worker has {has}; install simrel {__version__} on every worker")
    return max(1, sum(client.nthreads().values()))


def _backend(client: Any, threads: int) -> Any:
    """joblib's Dask backend, mended for clusters that lose workers.

    As it comes, it scatters large arguments, which are lost with the worker that holds them, and it waits
    for ever on a task that Dask has given up. With a single thread in the cluster it would run tasks here.
    """
    from joblib._dask import DaskDistributedBackend

    class Backend(DaskDistributedBackend):
        def effective_n_jobs(self, n_jobs: int | None) -> int:
            return max(2, threads)

        def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
            future = client.submit(_call, _Sealed(func), pure=False)
            self.pending.add(future)
            future.add_done_callback(callback)
            return future

        def retrieve_result_callback(self, future: Any) -> Any:
            self.pending.discard(future)
            return future.result()

        def get_nested_backend(self) -> tuple[Any, None]:
            from joblib.parallel import SequentialBackend

            return SequentialBackend(nesting_level=1), None

        def start_call(self) -> None:
            pass

        def stop_call(self) -> None:
            pass

        def abort_everything(self, ensure_ready: bool = True) -> None:
            if client.status == "running":
                client.cancel(list(self.pending))

    backend = Backend(client=client)
    backend.pending = set()
    return backend


class _Sealed:
    """Keeps Dask from searching a task's arguments for keys and collections of its own."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task


def _call(sealed: _Sealed) -> Any:
    return sealed.task()


def _cause(client: Any, error: BaseException) -> str | None:
    """What went wrong with the cluster, if it was the cluster."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    if isinstance(error, KilledWorker):
        return "several workers in turn died on one task; give them more memory or time, and run again"
    if client.status != "running" or isinstance(error, CancelledError | CommClosedError):
        return "the connection to the scheduler was lost; start it again, then repeat the command"
    return None

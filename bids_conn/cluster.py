"""Work on a Dask cluster, and the one thread that each piece of work may use."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from bids_conn.errors import InputOutputError, UsageError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CONNECT_SECONDS = 5
WORKER_WAIT_SECONDS = 600


def connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--dask-scheduler needs Dask. Install bids-conn with its 'cluster' extra.") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputOutputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints, or leave out --dask-scheduler."
        ) from None
    return client


def map_on_cluster(
    client: Any, function: Callable[[Item], Outcome], items: Sequence[Item], on_death: Callable[[Item], Outcome]
) -> Iterator[tuple[int, Outcome]]:
    import distributed

    _wait_for_a_worker(client)
    # As a task, not scattered: each worker fetches it once, and it survives any worker's death.
    shared = client.submit(_Sealed.open, _Sealed(function), pure=False)
    pending = {
        client.submit(_call_on_one_thread, shared, _Sealed(item), pure=False): position
        for position, item in enumerate(items)
    }
    try:
        while pending:
            try:
                with client.as_current():
                    done = distributed.wait(list(pending), CONNECT_SECONDS, "FIRST_COMPLETED").done
            except TimeoutError:
                _wait_for_a_worker(client)
                continue
            for future in done:
                position = pending.pop(future)
                try:
                    yield position, future.result()
                except distributed.KilledWorker:
                    yield position, on_death(items[position])
    except distributed.CancelledError as error:
        raise InputOutputError(f"The Dask cluster dropped the work ({error}). Run again.") from None


def _wait_for_a_worker(client: Any) -> None:
    try:
        if not client.nthreads():
            logging.getLogger("bids_conn").warning("The Dask cluster has no worker; waiting for one.")
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
    except TimeoutError:
        raise InputOutputError(
            f"The Dask cluster had no worker for {WORKER_WAIT_SECONDS} s. Start one with `dask worker`."
        ) from None


class _Sealed:
    """Keeps Dask from walking into, and rebuilding, the dataclasses and lists of an argument."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value


def _call_on_one_thread(function: Callable[[Any], Outcome], item: _Sealed) -> Outcome:
    # Never restored: a worker's other threads may be in the middle of their own batches.
    thread_pools().limit(limits=1)
    return function(item.open())


@cache
def thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (the controller only sees libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

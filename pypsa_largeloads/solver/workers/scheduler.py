"""Talk to a Dask scheduler. No call waits for ever on a cluster that cannot answer."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.solver.workers.threads import WorkerLost, seconds_left

_POLL_SECONDS = 0.5
_CONNECT_SECONDS = 10.0
_REPLY_SECONDS = 60.0
_WAIT_FOR_WORKERS_SECONDS = 60.0


class ClusterError(NoPlanError):
    """The Dask cluster cannot do the work."""


def connect(scheduler: Any) -> Any:
    """A Dask client for an address, or the client that was given."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install this package with its `dask` extra."
        ) from None
    if isinstance(scheduler, Client):
        return scheduler
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address."
        ) from None


class Connection:
    """A client whose calls raise `ClusterError` if the scheduler or all workers are gone."""

    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is an address, or a client, which `close` then leaves open."""
        self.client = connect(scheduler)
        self._closes_client = self.client is not scheduler
        self._is_lost = False

    @property
    def is_open(self) -> bool:
        """Whether the scheduler is there, as far as is known without asking it."""
        return not self._is_lost and self.client.status == "running"

    def _ask_threads(self) -> dict[str, int]:
        if self.is_open:
            # What Dask raises depends on how far its client has got with closing.
            with suppress(Exception):
                return self.client.nthreads(callback_timeout=_REPLY_SECONDS)
        self._is_lost = True
        raise ClusterError(
            "The connection to the Dask scheduler was lost. Look in its log for the cause, start "
            "it again, and repeat or resume the run."
        ) from None

    @contextmanager
    def guarded(self) -> Iterator[Any]:
        """The client. An error in the block is put down to the scheduler if that is gone."""
        try:
            yield self.client
        except Exception:
            self._ask_threads()
            raise

    def threads(self, deadline: float | None = None) -> dict[str, int]:
        """Each worker's number of threads, by its address, once there is a worker."""
        give_up = time.monotonic() + _WAIT_FOR_WORKERS_SECONDS
        while not (threads := self._ask_threads()):
            if time.monotonic() > give_up:
                raise ClusterError("The Dask cluster has no workers. Start some, and run again.")
            seconds_left(deadline)
            time.sleep(_POLL_SECONDS)
        return threads

    def submit(self, call: Callable[[], Any], **placement: Any) -> Any:
        """The future of a call on a worker. Dask would search any arguments for graph keys."""
        with self.guarded() as client:
            return client.submit(call, pure=False, **placement)

    def on_every_worker(self, function: Callable[..., None], *arguments: Any) -> None:
        """Call a function on each worker that can be reached."""
        if self.is_open:
            with suppress(Exception):
                self.client.run(
                    function, *arguments, on_error="ignore", callback_timeout=_REPLY_SECONDS
                )

    def first_done(self, futures: Sequence[Any]) -> Any:
        """One of the futures, as soon as any has ended."""
        while not (done := [future for future in futures if future.done()]):
            self.threads()
            time.sleep(_POLL_SECONDS)
        return done[0]

    def result(self, future: Any, worker: str | None = None, deadline: float | None = None) -> Any:
        """A task's result. Raises `WorkerLost` if it dies, or if its only allowed `worker` does."""
        from distributed import KilledWorker

        try:
            while not future.done():
                seconds_left(deadline)
                with self.guarded(), suppress(TimeoutError):
                    future.exception(timeout=_POLL_SECONDS)
                if future.done():
                    break
                workers = self.threads(deadline)
                if worker is not None and worker not in workers:
                    with self.guarded():
                        future.cancel()
                    raise WorkerLost
            with self.guarded():
                return future.result()
        except (KilledWorker, CancelledError):
            raise WorkerLost from None
        except ImportError as error:
            raise ClusterError(
                f"A Dask worker lacks a module ({error}). Install the same packages there."
            ) from None

    def close(self) -> None:
        """Close the client, unless it is the caller's."""
        if self._closes_client:
            # A client that has lost its scheduler goes on trying to reach it, and then closes.
            with suppress(OSError, TimeoutError):
                self.client.close(timeout=_CONNECT_SECONDS)


def workers_died() -> ClusterError:
    """The error for work that no worker survives."""
    return ClusterError(
        "Dask workers died again and again on this work, or it was cancelled. Look in their logs "
        "for the cause, such as too little memory, and then repeat or resume the run."
    )

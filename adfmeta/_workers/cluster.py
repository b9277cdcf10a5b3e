"""A Dask cluster as an Executor that gives up when no worker is left."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, ParamSpec, TypeVar

from adfmeta._errors import AdfmetaError, UnverifiableError
from adfmeta._limits import CONNECT_TIMEOUT

P = ParamSpec("P")
T = TypeVar("T")

_BETWEEN_POLLS = 0.5  # seconds
_TLS_SETTINGS = (
    "Name the authority's certificate, yours and your key in Dask's settings, such as "
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
)


@contextmanager
def connected(scheduler: str, timeout: float) -> Iterator[Executor]:
    """The cluster at the address `scheduler`, which may be without workers for `timeout`.

    Raises AdfmetaError if it cannot be reached. Tasks that it loses later are unverifiable.
    """
    try:
        from distributed import Client, Security
    except ImportError:
        raise AdfmetaError("--scheduler needs Dask", "Install adfmeta's extra `cluster`.") from None
    with ExitStack() as stack:
        if not os.environ.get("ADFMETA_DEBUG"):  # Dask logs a traceback for each lost connection
            logging.disable(logging.CRITICAL)
            stack.callback(logging.disable, logging.NOTSET)
        try:
            if scheduler.startswith(("tls:", "wss:")) and not Security().tls_client_cert:
                raise AdfmetaError(f"{scheduler} needs certificates", _TLS_SETTINGS)
            client = Client(scheduler, timeout=CONNECT_TIMEOUT)
            stack.callback(_close, client)
            client.wait_for_workers(1, timeout=timeout)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            advice = "Give its address as tcp://HOST:PORT, and start a worker."
            raise AdfmetaError(
                f"no Dask scheduler with a worker answers at {scheduler}: {error}",
                _TLS_SETTINGS if scheduler.startswith("tls:") else advice,
            ) from None
        yield stack.enter_context(_Cluster(client, timeout))


def _close(client: Any) -> None:
    with suppress(Exception):  # a lost scheduler shows as errors of many kinds
        client.close(timeout=CONNECT_TIMEOUT)


class _Cluster(Executor):
    """Dask itself keeps tasks until a worker comes, however long that takes."""

    def __init__(self, client: Any, timeout: float) -> None:
        self._client, self._timeout = client, timeout
        self._executor = client.get_executor(pure=False)
        self._lock = threading.Lock()
        self._pending: set[Future[Any]] = set()
        self._is_lost = False
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            self._pending.add(future)
        future.add_done_callback(self._forget)
        if not self._is_lost and self._client.status == "running":
            with suppress(OSError, RuntimeError):  # the scheduler may have gone just now
                remote = self._executor.submit(function, *args, **kwargs)
                remote.add_done_callback(partial(self._pass_on, future))
                return future
        self._fail(future)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Closing the client then cancels what is left."""
        self._closed.set()

    def _forget(self, future: Future[Any]) -> None:
        with self._lock:
            self._pending.discard(future)

    def _pass_on(self, future: Future[T], remote: Future[T]) -> None:
        with suppress(InvalidStateError):
            if remote.cancelled() or type(remote.exception()).__module__.startswith("distributed"):
                self._fail(future)
            elif error := remote.exception():
                future.set_exception(error)
            else:
                future.set_result(remote.result())

    def _fail(self, future: Future[Any]) -> None:
        error = UnverifiableError(
            "not read, as the Dask cluster has lost its workers or its scheduler",
            "Start them and run again, or give a longer --timeout to wait for new workers.",
        )
        with suppress(InvalidStateError):
            future.set_exception(error)

    def _watch(self) -> None:
        last_seen = time.monotonic()
        while time.monotonic() - last_seen < self._timeout:
            if self._closed.wait(min(_BETWEEN_POLLS, self._timeout)):
                return
            with suppress(Exception):
                if self._client.nthreads(callback_timeout=self._timeout):
                    last_seen = time.monotonic()
        self._is_lost = True
        with self._lock:
            pending = list(self._pending)
        for future in pending:
            self._fail(future)

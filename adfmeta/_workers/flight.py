"""The batches of files that workers are busy with, and running a task on one file."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from adfmeta._digest.findings import FileProblem
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File, stamp_of
from adfmeta._files.remote.urls import is_url
from adfmeta._interrupts import result_of
from adfmeta._limits import MIB
from adfmeta._session import current
from adfmeta._workers.pool import Call
from adfmeta._workers.request import Request, Skipped
from adfmeta._workers.sharing import Sharing
from adfmeta._workers.split import for_shares, read_share
from adfmeta.engines._base import is_path
from adfmeta.engines._read_errors import WRONG_PATH, explaining_read_errors

T = TypeVar("T")
Task = Callable[[Request], T]
Submit = Callable[[list[Call]], Future[list[Any]]]

BATCH_BYTES = 16 * MIB
_WAKE_UP = 0.1  # seconds; a signal that reaches another thread ends no wait


@dataclass(eq=False)
class _Batch:
    """Files that go to one worker. There is no `future` yet while shares are being read."""

    files: list[File]
    size: int
    future: Future[list[Any]] | None = None
    sharing: Sharing | None = None
    added: float = field(default_factory=time.monotonic)

    def is_done(self) -> bool:
        return self.future is not None and self.future.done()


class Flight:
    """The batches that are under way, oldest first.

    With `here`, a file's first share and its task run in this process.
    """

    def __init__(
        self,
        task: Task[Any],
        submit: Submit,
        *,
        on_cluster: bool = False,
        here: bool = False,
        patience: float = math.inf,
    ) -> None:
        self.batches: deque[_Batch] = deque()
        self._task, self._submit, self._on_cluster, self._here = task, submit, on_cluster, here
        self._patience = patience
        self._events: SimpleQueue[None] = SimpleQueue()

    def add(self, requests: list[Request], *, shared: bool) -> None:
        files = [request.file for request in requests]
        batch = _Batch(files, sum(file.size for file in files))
        if self._on_cluster:
            requests = list(map(_with_absolute_path, requests))
        batch.sharing = self._share_out(requests[0]) if shared else None
        if batch.sharing is None:
            batch.future = self._send(requests)
        self.batches.append(batch)

    def keeps_busy(self, workers: int) -> bool:
        """Whether more batches would only wait. Small ones queue, so that no worker idles."""
        sizes = [batch.size for batch in self.batches if not batch.is_done()]
        is_much = sum(sizes) > 2 * workers * BATCH_BYTES
        return len(sizes) > 2 * workers or (is_much and len(sizes) >= workers)

    def wait(self) -> None:
        """Until something has ended. Files whose shares are all read go on to their task."""
        with suppress(Empty):
            self._events.get(timeout=_WAKE_UP)
        for batch in self.batches:
            if batch.sharing and (ready := batch.sharing.advance()):
                batch.sharing = None
                batch.future = self._send([ready]) if isinstance(ready, Request) else _done(ready)

    def ready(self) -> _Batch | None:
        """The oldest batch if it is done, or any that is done once the oldest is slow."""
        oldest = self.batches[0]
        is_slow = time.monotonic() - oldest.added > self._patience
        return next(filter(_Batch.is_done, self.batches if is_slow else [oldest]), None)

    def collect(self) -> Iterable[tuple[File, Any]]:
        """Waits for the next batch's results."""
        while not self.ready() and (
            self._patience < math.inf or any(batch.sharing for batch in self.batches)
        ):
            self.wait()
        batch = self.ready() or self.batches[0]
        assert batch.future
        results = results_of(batch.future, len(batch.files))
        self.batches.remove(batch)
        if self._on_cluster:
            current().advance(batch.size)
        return zip(batch.files, results, strict=True)

    def finished(self) -> Iterator[tuple[File, Any]]:
        """What a dismissed pool got done. Errors are left out, as the signal may be their cause."""
        for batch in self.batches:
            results = result_of(batch.future) if batch.future else []
            for file, result in zip(batch.files, results, strict=False):
                if not isinstance(result, AdfmetaError):
                    yield file, result

    def cancel(self) -> None:
        for batch in self.batches:
            if batch.sharing:
                batch.sharing.cancel()
            elif batch.future:
                batch.future.cancel()

    def _send(self, requests: list[Request]) -> Future[list[Any]]:
        if self._here or stays_here(requests[0].file):
            return _done(run_here(self._task, requests[0]))
        future = self._submit([(_run_task, (self._task, request)) for request in requests])
        future.add_done_callback(self._wake)
        return future

    def _share_out(self, request: Request) -> Sharing | None:
        stamp = request.file.stamp or stamp_of(request.file.source)
        request = request._replace(file=request.file._replace(stamp=stamp))
        bare = for_shares(request)
        if stamp is None or bare is None:
            return None
        if not self._on_cluster:  # the shares take all cores already
            bare = bare._replace(plan=replace(bare.plan, jobs=1))

        def start(share: Hashable) -> Future[list[Any]]:
            if self._here and share is None:
                return _done(run_here(partial(read_share, share=None, on_cluster=False), bare))
            return self._submit([(_run_task, (read_share, bare, share, self._on_cluster))])

        return Sharing(request, start, self._wake)

    def _wake(self, *_: object) -> None:
        if self._events.empty():
            self._events.put(None)


def _done(result: object) -> Future[list[Any]]:
    future: Future[list[Any]] = Future()
    future.set_result([result])
    return future


def _run_task(task: Callable[..., T], request: Request, *more: object) -> T:
    """Call `task`, with its progress going to the session of the process that it runs in."""
    file, plan, _ = request
    is_stale = plan._parts and stamp_of(file.source) != file.stamp
    plan = replace(plan, progress=current().advance, _parts=() if is_stale else plan._parts)
    with explaining_read_errors(but=WRONG_PATH):
        return task(request._replace(plan=plan), *more)


def stays_here(file: File) -> bool:
    return bool(file.obstacle) or not is_path(file.source)


def _with_absolute_path(request: Request) -> Request:
    file = request.file
    if stays_here(file) or is_url(file.source):
        return request
    return request._replace(file=file._replace(source=os.path.abspath(file.source)))


def run_here(task: Task[T], request: Request) -> T | Skipped | AdfmetaError:
    file = request.file
    if file.obstacle == SKIP:
        return Skipped(file.shown)
    if file.obstacle:
        return FileProblem(file.failure)
    try:
        return _run_task(task, request)
    except AdfmetaError as error:
        return error


def results_of(future: Future[list[Any]], count: int) -> list[Any]:
    """Wait for the results of `count` calls. If the executor fails, each is that error."""
    try:
        return result_of(future)
    except AdfmetaError as error:
        return [error] * count
    except Exception as error:  # an Executor gave up, as Dask does when workers keep dying
        advice = "Check that its workers run, have this adfmeta installed and see the files."
        return [AdfmetaError(f"the executor failed: {error!r}", advice)] * count

"""The batches of files that workers are busy with, and running a task on one file."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from adfmeta._digest.findings import FileProblem, finding_for
from adfmeta._digest.outcome import Outcome
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File, stamp_of
from adfmeta._files.remote.urls import is_url
from adfmeta._interrupts import result_of
from adfmeta._limits import MIB
from adfmeta._session import current
from adfmeta._workers.pool import Call
from adfmeta._workers.request import Request, Skipped
from adfmeta._workers.sharing import Sharing, for_shares, read_share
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


class PendingBatches:
    """The batches that are under way, oldest first.

    With `here`, a file's first share and its task run in this process. Once the oldest batch has
    taken `patience` seconds, the results of later ones no longer wait for it.
    """

    def __init__(
        self, task: Task[Any], submit: Submit, on_cluster: bool, here: bool, patience: float
    ) -> None:
        self._batches: deque[_Batch] = deque()
        self._task, self._submit, self._on_cluster, self._here = task, submit, on_cluster, here
        self._patience = patience
        self._events: SimpleQueue[None] = SimpleQueue()

    def add(self, requests: list[Request], *, shared: bool) -> None:
        """Start a batch. If it is `shared`, it is one file, whose shares are read first."""
        files = [request.file for request in requests]
        batch = _Batch(files, sum(file.size for file in files))
        if self._on_cluster:
            requests = list(map(_with_absolute_path, requests))
        batch.sharing = self._share_out(requests[0]) if shared else None
        if batch.sharing is None:
            batch.future = self._send(requests)
        self._batches.append(batch)

    def make_room(self, most: int, workers: int) -> Iterator[tuple[File, Any]]:
        """Give results until at `most` so many batches are left, and `workers` need another."""
        while self._batches:
            if len(self._batches) > most or self._ready():
                yield from self._collect()
            elif self._keeps_busy(workers):
                self._wait()
            else:
                break

    def finished(self) -> Iterator[tuple[File, Any]]:
        """What a dismissed pool got done. Errors are left out, as the signal may be their cause."""
        for batch in self._batches:
            results = result_of(batch.future) if batch.future else []
            for file, result in zip(batch.files, results, strict=False):
                if not isinstance(result, AdfmetaError):
                    yield file, result

    def cancel(self) -> None:
        """Drop the work that has not begun."""
        for batch in self._batches:
            if batch.sharing:
                batch.sharing.cancel()
            elif batch.future:
                batch.future.cancel()

    def _keeps_busy(self, workers: int) -> bool:
        """Whether more batches would only wait. Small ones queue, so that no worker idles."""
        sizes = [batch.size for batch in self._batches if not batch.is_done()]
        is_much = sum(sizes) > 2 * workers * BATCH_BYTES
        return len(sizes) > 2 * workers or (is_much and len(sizes) >= workers)

    def _wait(self) -> None:
        """Until something has ended. Files whose shares are all read go on to their task."""
        with suppress(Empty):
            self._events.get(timeout=_WAKE_UP)
        for batch in self._batches:
            if batch.sharing and (ready := batch.sharing.advance()):
                batch.sharing = None
                batch.future = self._send([ready]) if isinstance(ready, Request) else _done(ready)

    def _ready(self) -> _Batch | None:
        """The oldest batch if it is done, or any that is done once the oldest is slow."""
        oldest = self._batches[0]
        is_slow = time.monotonic() - oldest.added > self._patience
        return next(filter(_Batch.is_done, self._batches if is_slow else [oldest]), None)

    def _collect(self) -> Iterable[tuple[File, Any]]:
        """Waits for the next batch's results."""
        while not self._ready() and (
            self._patience < math.inf or any(batch.sharing for batch in self._batches)
        ):
            self._wait()
        batch = self._ready() or self._batches[0]
        assert batch.future
        results = results_of(batch.future, len(batch.files))
        self._batches.remove(batch)
        if self._on_cluster:
            current().advance(batch.size)
        results = [Outcome([finding_for(r)]) if isinstance(r, AdfmetaError) else r for r in results]
        return zip(batch.files, results, strict=True)

    def _send(self, requests: list[Request]) -> Future[list[Any]]:
        is_here = self._here or stays_here(requests[0].file)
        return self._start(is_here, [(self._task, request) for request in requests])

    def _share_out(self, request: Request) -> Sharing | None:
        stamp = request.file.stamp or stamp_of(request.file.source)
        request = request._replace(file=request.file._replace(stamp=stamp))
        if stamp is None or (bare := for_shares(request)) is None:
            return None

        def start(share: Hashable) -> Future[list[Any]]:
            is_here = self._here and share is None
            return self._start(is_here, [(read_share, bare, share, self._on_cluster)])

        return Sharing(request, start)

    def _start(self, is_here: bool, calls: list[tuple[Any, ...]]) -> Future[list[Any]]:
        if is_here:
            future = _done(_run_here(*calls[0]))
        else:
            future = self._submit([(_run_task, call) for call in calls])
        future.add_done_callback(self._wake)
        return future

    def _wake(self, _: object) -> None:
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
    """Whether no worker can take the file: it is open in this process, or is not to be read."""
    return bool(file.obstacle) or not is_path(file.source)


def _with_absolute_path(request: Request) -> Request:
    file = request.file
    if stays_here(file) or is_url(file.source):
        return request
    return request._replace(file=file._replace(source=os.path.abspath(file.source)))


def _run_here(
    task: Callable[..., T], request: Request, *more: object
) -> T | Skipped | AdfmetaError:
    file = request.file
    if file.obstacle == SKIP:
        return Skipped(file.shown)
    if file.obstacle:
        return FileProblem(file.failure)
    try:
        return _run_task(task, request, *more)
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

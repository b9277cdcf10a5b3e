"""Runs a task on each file, and gives the results in the files' order.

Work goes through the standard Executor interface. By default that is a pool of threads, each
of which waits on a worker process. A given Executor, such as Dask's, does the same elsewhere.
Small files travel in batches, and a large one is first read in shares by all workers.
"""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from typing import Any, TypeVar

from adfmeta._digest.outcome import Outcome
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import File
from adfmeta._files.remote.urls import is_url
from adfmeta._limits import MIB, STALL_TIMEOUT
from adfmeta._session import Pool, current
from adfmeta._workers.batches import (
    BATCH_BYTES,
    PendingBatches,
    Submit,
    Task,
    results_of,
    stays_here,
)
from adfmeta._workers.pool import SMALL_FILE, Call, WorkerPool
from adfmeta._workers.request import Request, Result, Skipped

__all__ = ["Dispatcher", "Task", "cores"]

T = TypeVar("T")
U = TypeVar("U")

_BATCH_FILES = 128
_LARGE_FILE = 32 * MIB  # worth threads of its own, and sharing out
_LARGE_AMONG_FEW = MIB  # worth sharing out when workers would otherwise be idle
_THREADS_BESIDE_OTHERS = 4  # bounds the memory when many workers meet large files at once
_REMOTE_WINDOW = 256  # batches under way on a cluster


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Dispatcher:
    """Runs work on `jobs` cores or on `executor`. A worker may stall for `timeout` seconds."""

    def __init__(
        self,
        jobs: int | None = None,
        executor: Executor | None = None,
        timeout: float = STALL_TIMEOUT,
    ) -> None:
        if jobs is not None and jobs < 1:
            raise AdfmetaError(f"cannot work with {jobs} jobs", "Give 1 or more.")
        self.jobs = jobs or cores()
        self._executor, self._timeout = executor, timeout

    def each(
        self,
        task: Task[T],
        work: Iterable[Request],
        *,
        writes: bool = False,
        split: bool = True,
        is_light: bool = False,
        patience: float = math.inf,
    ) -> Iterator[tuple[File, T | Outcome | Skipped]]:
        """Each file with its task's result. A task that fails gives an Outcome with the cause.

        `work` is taken only as workers become free. If the task `writes`, an interruption still
        gives the finished files, with gaps between them. A task that reads no HDF5 content
        passes `split=False`, so that no file's content is read ahead for it. One that
        `is_light` only reads bytes: it is never split, and one small file needs no worker. Once a
        file has taken `patience` seconds, the results of later files no longer wait for it.
        """
        work = iter(work)
        first = list(islice(work, max(self.jobs, 2)))
        alone = len(first) == 1
        # A library call on one file starts workers only if its first share finds enough work.
        here = alone and not self._executor
        here = here and (not current().pool or (is_light and _is_small(first[0].file)))
        may_split = split and not is_light
        smallest_shared = self._smallest_shared(len(first), here) if may_split else None
        planned = (self._with_threads(request, alone) for request in chain(first, work))
        pool = current().pool or WorkerPool()
        with ExitStack() as stack:
            submit, window = self._start(stack, pool)
            on_cluster = self._executor is not None
            pending = PendingBatches(task, submit, on_cluster, here, patience)
            stack.callback(pending.cancel)
            try:
                for batch in _batches(planned, smallest_shared):
                    pending.add(batch, shared=_is_shared(batch[0], smallest_shared))
                    yield from pending.make_room(window, window if on_cluster else self.jobs)
                yield from pending.make_room(0, 0)
            except KeyboardInterrupt:
                if writes and not on_cluster:
                    pool.dismiss()
                    yield from pending.finished()
                raise

    def reports(
        self,
        task: Task[Outcome | Skipped],
        work: Iterable[Request],
        *,
        writes: bool = False,
        split: bool = True,
    ) -> Iterator[Result]:
        """Like `each`, for a task whose outcome is the file's answer."""
        for file, result in self.each(task, work, writes=writes, split=split):
            yield result if isinstance(result, Skipped) else result.report(file.shown)

    def map(
        self, function: Callable[[U], T], items: Iterable[U]
    ) -> Generator[tuple[U, T | AdfmetaError]]:
        """Each item with what `function` gives for it in a worker, or raises, in order."""
        with ExitStack() as stack:
            submit, window = self._start(stack, current().pool or WorkerPool())
            started = ((item, submit([(function, (item,))])) for item in items)
            pending = deque(islice(started, window // 2))
            stack.callback(lambda: [future.cancel() for _, future in pending])
            while pending:
                yield pending[0][0], results_of(pending[0][1], 1)[0]
                pending.popleft()
                pending += islice(started, 1)

    def _with_threads(self, request: Request, alone: bool) -> Request:
        is_large = request.file.size >= _LARGE_FILE
        shared = min(self.jobs, _THREADS_BESIDE_OTHERS) if is_large else 1
        jobs = self.jobs if alone else shared
        if jobs == request.plan.jobs:
            return request
        return request._replace(plan=replace(request.plan, jobs=jobs))

    def _smallest_shared(self, files: int, here: bool) -> int | None:
        """The size from which a file is read in shares, if any is."""
        if self._executor:
            return _LARGE_FILE
        # In a frozen or embedding program, sys.executable would start that program again.
        is_python = os.path.basename(sys.executable or "").lower().startswith("python")
        if self.jobs == 1 or (here and not is_python):
            return None
        return _LARGE_AMONG_FEW if files < self.jobs else _LARGE_FILE

    def _start(self, stack: ExitStack, pool: Pool) -> tuple[Submit, int]:
        """A function that starts calls, and how many batches may be under way."""
        session, timeout = current(), self._timeout
        if executor := self._executor:
            # As an argument, older Dask would take each call for a task of its own.
            return (
                lambda calls: executor.submit(partial(_run_elsewhere, calls, timeout)),
                _REMOTE_WINDOW,
            )
        threads = ThreadPoolExecutor(self.jobs)
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        if pool is not session.pool:
            stack.callback(pool.dismiss)
        window = 8 * self.jobs
        return lambda calls: threads.submit(pool.run, calls, timeout, session.advance), window


def _is_small(file: File) -> bool:
    return file.size < SMALL_FILE and not is_url(file.source)


def _is_shared(request: Request, smallest: int | None) -> bool:
    file = request.file
    if smallest is None or file.size < smallest or request.plan.only:
        return False
    return not (stays_here(file) or is_url(file.source) or file.link is not None)


def _batches(work: Iterable[Request], smallest_shared: int | None) -> Iterator[list[Request]]:
    """Small files travel together. The first batches are short, so all workers start at once."""
    batch: list[Request] = []
    size, most = 0, 1
    for request in work:
        file = request.file
        apart = stays_here(file) or _is_shared(request, smallest_shared)
        if batch and (apart or size + file.size > BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(request)
        size += file.size
        if apart or len(batch) >= most or size >= BATCH_BYTES:
            yield batch
            batch, size, most = [], 0, min(most + 1, _BATCH_FILES)
    if batch:
        yield batch


@cache
def _resident_pool() -> WorkerPool:
    return WorkerPool()


def _run_elsewhere(calls: Sequence[Call], timeout: float) -> list[Any]:
    return _resident_pool().run(calls, timeout)

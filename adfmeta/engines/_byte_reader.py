"""Reads runs of one file's bytes on several threads, in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, BinaryIO, Protocol, TypeVar

from adfmeta._digest.algorithms import Hasher
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import Status
from adfmeta._interrupts import result_of
from adfmeta._platform import pread
from adfmeta.engines._base import Plan, Source, open_input

if TYPE_CHECKING:
    from concurrent.futures import Future

PIECE = 1 << 20
_BATCH_BYTES = 4 << 20
_BATCH_RUNS = 1024


class _Run(Protocol):
    @property
    def size(self) -> int: ...


R = TypeVar("R", bound=_Run)
T = TypeVar("T")


class RunReader:
    """Reads one open file at any offset, from any thread, and reports progress."""

    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        from concurrent.futures import ThreadPoolExecutor

        self.file = file
        self._plan = plan
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(plan.jobs)  # which starts threads only for work
        self._is_closed = False

    def read(self, offset: int, size: int) -> bytes:
        """`size` bytes. Raises FileProblem if the file has become too short for them."""
        data = pread(self.file.fileno(), size, offset)
        if len(data) < size:
            message = (
                "the file became shorter while it was read. Try again when nothing writes to it."
            )
            raise FileProblem(
                Finding(FindingKind.UNSTABLE, "/", message, status=Status.UNVERIFIABLE)
            )
        self.advance(size)
        return data

    def pieces(self, offset: int, size: int) -> Iterator[bytes]:
        """A run of any length, in pieces of bounded size."""
        for start in range(0, size, PIECE):
            yield self.read(offset + start, min(PIECE, size - start))

    def digest(self, hasher: Hasher, offset: int, size: int) -> bytes:
        """The digest of `hasher` once it has taken that run."""
        for piece in self.pieces(offset, size):
            hasher.update(piece)
        return hasher.digest()

    def advance(self, size: int) -> None:
        """Report progress. It also ends the threads' work once nobody waits for it."""
        if self._is_closed:
            raise InterruptedError
        with self._lock:
            self._plan.progress(size)

    def map(self, work: Callable[[R], T], runs: Iterable[R]) -> Iterator[tuple[R, T]]:
        """Each run with its result, in order. `runs` is consumed only a little ahead."""
        jobs = self._plan.jobs
        waiting: deque[Future[list[tuple[R, T]]]] = deque()

        def results(batch: list[R]) -> list[tuple[R, T]]:
            return [(run, work(run)) for run in batch]

        for batch, size in _batches(runs):
            # Threads would only fight over the GIL for small runs.
            if jobs > 1 and size >= _BATCH_BYTES:
                waiting.append(self._pool.submit(results, batch))
                if len(waiting) > 4 * jobs:
                    yield from result_of(waiting.popleft())
            else:
                done = results(batch)
                while waiting:
                    yield from result_of(waiting.popleft())
                yield from done
        while waiting:
            yield from result_of(waiting.popleft())

    def close(self) -> None:
        """Give up the reads that are waiting."""
        self._is_closed = True
        self._pool.shutdown(cancel_futures=True)


@contextmanager
def reading(source: Source, plan: Plan) -> Iterator[RunReader]:
    """A reader for the file. Within the block, a failed read raises FileProblem."""
    with open_input(source) as file, closing(RunReader(file, plan)) as reader:
        yield reader


def _batches(runs: Iterable[R]) -> Iterator[tuple[list[R], int]]:
    batch: list[R] = []
    size = 0
    for run in runs:
        batch.append(run)
        size += run.size
        if size >= _BATCH_BYTES or len(batch) == _BATCH_RUNS:
            yield batch, size
            batch, size = [], 0
    yield batch, size

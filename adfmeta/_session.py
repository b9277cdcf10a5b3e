"""Where a run reads its files, and who is told of its progress.

A library call reads in its own process, and nobody watches. The command line opens a session
with a pool of workers and a progress bar. Sessions do not change; one may open another within.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol, TypeVar

from adfmeta._errors import AdfmetaError
from adfmeta._limits import STALL_TIMEOUT
from adfmeta.engines._base import no_progress

T = TypeVar("T")
Call = tuple[Callable[..., Any], tuple[Any, ...]]  # a function and its arguments


class Pool(Protocol):
    """Worker processes. `_workers.pool.WorkerPool` explains the methods."""

    def run(
        self, calls: Sequence[Call], timeout: float, progress: Callable[[int], None] = ...
    ) -> list[Any]: ...
    def dismiss(self) -> None: ...


class Session(NamedTuple):
    """With a `pool`, all reading is done in it. `expect` is told the bytes to come, and
    `advance` those that were read."""

    pool: Pool | None = None
    expect: Callable[[int], None] = no_progress
    advance: Callable[[int], None] = no_progress


_current: ContextVar[Session] = ContextVar("session")


def current() -> Session:
    """The session that this thread runs in."""
    return _current.get(Session())


@contextmanager
def within(session: Session) -> Iterator[None]:
    """Make `session` the current one while the block runs."""
    token = _current.set(session)
    try:
        yield
    finally:
        _current.reset(token)


def call(function: Callable[..., T], *arguments: object) -> T:
    """Call a function that reads data files: in the session's pool, or without one here."""
    pool, _, advance = current()
    if pool is None:
        return function(*arguments)
    (result,) = pool.run([(function, arguments)], STALL_TIMEOUT, advance)
    if isinstance(result, AdfmetaError):
        raise result
    return result  # type: ignore[no-any-return]

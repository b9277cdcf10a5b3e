"""Options and first steps that several verbs share."""

import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from adfmeta._digest.algorithms import algorithm_named
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import File
from adfmeta._files.listing import is_folder
from adfmeta._files.remote import is_url, public
from adfmeta._output import StrPath
from adfmeta._session import current, within
from adfmeta._workers.pool import WorkerPool
from adfmeta.engines._base import BlockShape, Plan, Source, no_progress

if TYPE_CHECKING:
    from adfmeta._graph.run import Run


_LARGEST_BLOCK_SIZE = (1 << 63) - 1


def plan_for(algorithm: str | None, block_shape: str | int | Sequence[int] | None) -> Plan:
    """The plan for --algorithm and --block-shape. Raises if either is unknown."""
    name = None if algorithm is None else algorithm_named(algorithm)
    return Plan(algorithm=name, _block_shape=_block_shape(block_shape))


def _block_shape(choice: str | int | Sequence[int] | None) -> BlockShape:
    if choice is None:
        return None
    if isinstance(choice, str) and choice.strip().lower() == "chunks":
        return "chunks"
    try:
        if isinstance(choice, str):
            sizes = tuple(map(int, re.split("[,xX]", choice.strip("()[], "))))
        else:
            sizes = tuple(map(operator.index, [choice] if isinstance(choice, int) else choice))
    except (ValueError, TypeError):
        sizes = ()
    if not sizes or not all(1 <= size <= _LARGEST_BLOCK_SIZE for size in sizes):
        raise AdfmetaError(
            f"{choice!r} is no block shape",
            "Give a size of 1 or more for each dimension, such as 100,200, or the word chunks.",
        )
    return sizes


def as_tuple(selections: str | Iterable[str] | None) -> tuple[str, ...]:
    """An option that may be one text, several or none, as a tuple."""
    return (selections,) if isinstance(selections, str) else tuple(selections or ())


@contextmanager
def isolated(sources: Sequence[Source]) -> Iterator[None]:
    """Of several files, each is read in a worker, so that one's crash does not end the call."""
    if current().pool or (len(sources) == 1 and not is_folder(sources[0])):
        yield
        return
    pool = WorkerPool()
    try:
        with within(current()._replace(pool=pool)):
            yield
    finally:
        pool.dismiss()


def announce(found: Iterable[File]) -> None:
    """Tell the progress bar how much is to come, if there is one."""
    if (expect := current().expect) is not no_progress:
        expect(sum(file.size for file in found))


def start_run(action: str, log: StrPath | None, agent: str | None, reason: str | None) -> "Run":
    """Refuses an unusable log before any work is done."""
    from adfmeta._graph.run import Run

    if is_url(log):
        raise AdfmetaError(f"cannot keep a history at {public(log)}", "Name a local file.")
    if log is not None:
        from adfmeta._graph.history.append import check_appendable

        check_appendable(log)
    return Run(action, datetime.now(UTC), agent, reason)

"""Reading many files in one call of a worker, with no tree, outcome or report for any of them.

These functions only ever confirm. A file that is in any way unusual gets None or False, and goes
the ordinary way, which finds the words for it.
"""

import hashlib
import io
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Generic, TypeVar

from blake3 import blake3

from adfmeta._check.tasks.access import unchanging
from adfmeta._check.tasks.byte_digests import has_bytes
from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.tree import FileBytes
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import File
from adfmeta._files.names import member_path
from adfmeta._files.remote import is_url
from adfmeta._limits import MIB
from adfmeta._session import current
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan
from adfmeta.engines._registry import PLAIN, engine_of

T = TypeVar("T")
J = TypeVar("J")

SMALL = MIB  # a file that is read in one piece
_FILES, _URLS, _BYTES = 1000, 8, 16 * MIB  # of a batch
_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0) | getattr(os, "O_NONBLOCK", 0)


class Batch(list[J], Generic[J, T]):
    """The jobs for one call. `kept` has what belongs to each, and is not sent to the worker."""

    kept: list[T]

    def __reduce__(self) -> tuple[type[list[J]], tuple[list[J]]]:
        return list, (self[:],)


def batched(work: Iterable[tuple[J, T, int]], root: str) -> Iterator[Batch[J, T]]:
    """`work` gives each job, what is kept with it, and its size. The first batches are short."""
    batch: Batch[J, T] = Batch()
    batch.kept, total, most = [], 0, 1
    for job, kept, size in work:
        batch.append(job)
        batch.kept.append(kept)
        if len(batch) >= most or (total := total + size) >= _BYTES:
            yield batch
            batch = Batch()
            batch.kept, total, most = [], 0, min(2 * most, _URLS if is_url(root) else _FILES)
    if batch:
        yield batch


def have_bytes(root: str, jobs: int, batch: Sequence[tuple[str, int, bytes]]) -> list[bool]:
    """For each name, size and BLAKE3 digest: whether the file has just these bytes."""
    is_local, advance, answers = not is_url(root), current().advance, []
    for name, size, digest in batch:
        if is_local and size <= SMALL:
            data = _read(f"{root}/{name}" if os.sep == "/" else member_path(root, name), size)
            answers.append(data is not None and blake3(data).digest() == digest)
            advance(size)
        else:
            file = File(member_path(root, name), name, name, size)
            answers.append(_has_bytes(Request(file, Plan(jobs=jobs, progress=advance)), digest))
    return answers


def _has_bytes(request: Request, digest: bytes) -> bool:
    with suppress(AdfmetaError, OSError), unchanging(request.file):
        return bool(digest) and has_bytes(request, FileBytes(request.file.size, b"", digest))
    return False


def plain_digests(
    root: str, batch: Sequence[tuple[str, int, Sequence[str]]]
) -> list[list[bytes] | None]:
    """For each small file of no known format: its SHA-256, its BLAKE3 and the others named."""
    advance: Callable[[int], None] = current().advance
    answers: list[list[bytes] | None] = []
    for name, size, algorithms in batch:
        data = _read(f"{root}/{name}" if os.sep == "/" else member_path(root, name), size)
        stream = io.BytesIO(data or b"")
        stream.name = name  # a damaged HDT file is known by it
        if data is None or engine_of(stream) is not PLAIN:
            answers.append(None)
            continue
        others = [hasher_for(algorithm)(data).digest() for algorithm in algorithms]
        answers.append([hashlib.sha256(data).digest(), blake3(data).digest(), *others])
        advance(size)
    return answers


def _read(path: str, size: int) -> bytes | None:
    """All of a regular file of this size, unless something writes to it meanwhile."""
    try:
        descriptor = os.open(path, _FLAGS)
        try:
            before = os.fstat(descriptor)
            if before.st_size != size or not stat.S_ISREG(before.st_mode):
                return None
            data = os.read(descriptor, size + 1)
            is_steady = os.fstat(descriptor).st_mtime_ns == before.st_mtime_ns
        finally:
            os.close(descriptor)
    except (OSError, ValueError):
        return None
    return data if is_steady and len(data) == size else None

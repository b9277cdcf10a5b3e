"""Keeps writers out of an embedded store while it is read, by sharing RocksDB's lock.

That is a POSIX record lock. It belongs to the process, and closing any descriptor of the file
drops it. So if the calling program has the store open to write, the file is left alone.
"""

import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from adfmeta._errors import AdfmetaError
from adfmeta._platform import WINDOWS, share_record_lock
from adfmeta._types import StrPath

_Identity = tuple[int, int]

_guard = threading.RLock()  # the collector may end an abandoned reader at any time
_descriptors: dict[_Identity, int] = {}  # ours: one for each store, whatever the number of readers
_readers: Counter[_Identity] = Counter()


@contextmanager
def without_writers(folder: StrPath) -> Iterator[None]:
    """Without the file or without locks, as on read-only media, reading goes ahead."""
    path = os.path.join(folder, "LOCK")
    identity = _identity(path)
    if identity is None:
        yield
        return
    try:
        with _guard:
            _readers[identity] += 1
            if not _has_other_descriptor(identity):
                _share(folder, path, identity)
        yield
    finally:
        with _guard:
            _readers[identity] -= 1
            # A writer may have opened the store meanwhile. Then ours stays open for its sake.
            is_last = identity in _descriptors and not _readers[identity]
            if is_last and not _has_other_descriptor(identity):
                os.close(_descriptors.pop(identity))


def is_open_here(folder: StrPath) -> bool:
    """Whether this process has the store open to write."""
    identity = _identity(os.path.join(folder, "LOCK"))
    return identity is not None and _has_other_descriptor(identity)


def in_use(folder: StrPath) -> AdfmetaError:
    """The error for a store that a writer has open."""
    who = "another part of this program" if is_open_here(folder) else "another program"
    return AdfmetaError(f"the store {folder} is in use by {who}", "Try again when that has ended.")


def _share(folder: StrPath, path: str, identity: _Identity) -> None:
    try:
        if identity not in _descriptors:
            _descriptors[identity] = os.open(path, os.O_RDONLY)
        share_record_lock(_descriptors[identity])
    except OSError as error:
        # On Windows a writer keeps others from opening the file.
        if isinstance(error, BlockingIOError) or (WINDOWS and isinstance(error, PermissionError)):
            raise in_use(folder) from None


def _has_other_descriptor(identity: _Identity) -> bool:
    with suppress(OSError):
        others = set(map(int, os.listdir("/dev/fd"))) - {_descriptors.get(identity)}
        return any(_identity(descriptor) == identity for descriptor in others)
    return False


def _identity(file: str | int) -> _Identity | None:
    with suppress(OSError):
        status = os.stat(file)
        return status.st_dev, status.st_ino
    return None

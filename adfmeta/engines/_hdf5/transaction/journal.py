"""The rollback journal: its format, the commit and the recovery.

A journal is stored data: later releases must recover it. Numbers are big-endian.

    header   "adfmeta journal\\n", version 1 (u32), a random token (16 bytes),
             the file's old size (u64) and its new size (u64)
    records  offset (u64), length (u32), so many old bytes, so many new bytes
    end      the SHA-256 of all before it

Records cover the bytes that change below both sizes. While a commit runs, the file itself ends
in a mark, which starts at the larger size, where libhdf5 does not look:

    the file's path if it has several hard links, that path's length (u32), the token,
    "adfmeta pending\\n"

A commit takes four steps, and syncs after each:

    1. write the journal       3. write the new bytes
    2. append the mark         4. cut the file to its new size, which removes the mark

So a file is half-written only while it has the mark, and only the journal with the mark's token
is ever applied. A restored file has no mark, and libhdf5 cuts it off whenever it writes to one.
"""

import hashlib
import os
import re
import struct
from collections.abc import Iterator
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from adfmeta._errors import AdfmetaError
from adfmeta._platform import copy_owner, pread, pwrite, sync, sync_folder
from adfmeta.engines._hdf5.transaction.write_buffer import PAGE, Pages

MAGIC = b"adfmeta journal\n"

_VERSION = 1
_HEADER = struct.Struct(">16sI16sQQ")
_RECORD = struct.Struct(">QI")
_MARK = struct.Struct(">I16s16s")
_MARK_MAGIC = b"adfmeta pending\n"
_SUM_SIZE = 32
_BATCH = 1 << 20
_LONGEST_PATH = 1 << 13
_ABSOLUTE_PATH = re.compile(rb"[/\\]|[A-Za-z](:|\Z)")  # its start, on any system


class Recovery(Enum):
    """What became of the write that a journal belonged to."""

    UNTOUCHED = auto()
    ROLLED_BACK = auto()
    COMMITTED = auto()


class Mark(NamedTuple):
    """The end of a half-written file. `path` is empty unless it has several hard links."""

    offset: int
    token: bytes
    path: str


def read_mark(descriptor: int) -> Mark | None:
    """The mark at the end of the file, if a commit is under way or was interrupted."""
    offset = os.fstat(descriptor).st_size - _MARK.size
    raw = pread(descriptor, _MARK.size, max(offset, 0))
    if offset < 0 or not raw.endswith(_MARK_MAGIC):
        return None
    length, token, _ = _MARK.unpack(raw)
    if length > min(offset, _LONGEST_PATH):
        return None
    path = pread(descriptor, length, offset - length).decode("utf-8", "surrogateescape")
    return Mark(offset - length, token, path)


def commit(descriptor: int, path: Path, journal: Path, pages: Pages) -> None:
    """Write `pages` to the file. After an exception, call `recover`."""
    common = min(pages.old_size, pages.size)
    changes = list(_changes(descriptor, pages, common))
    if not changes and pages.size == pages.old_size:
        return
    token = os.urandom(16)
    status = os.fstat(descriptor)
    header = _HEADER.pack(MAGIC, _VERSION, token, pages.old_size, pages.size)
    records = (
        _RECORD.pack(at, size) + pread(descriptor, size, at) + pages.pread(size, at)
        for at, size in changes
    )
    _write_journal(journal, header, records, status)

    name = os.fspath(path).encode("utf-8", "surrogateescape") if status.st_nlink > 1 else b""
    mark = name + _MARK.pack(len(name), token, _MARK_MAGIC)
    pwrite(descriptor, mark, max(pages.old_size, pages.size))
    sync(descriptor)

    # What needs room comes first, so that a full disk leaves little to undo.
    for offset, size in pages.runs():
        if (start := max(offset, common)) < offset + size:
            pwrite(descriptor, pages.pread(offset + size - start, start), start)
    for offset, size in changes:
        pwrite(descriptor, pages.pread(size, offset), offset)
    sync(descriptor)

    os.ftruncate(descriptor, pages.size)
    sync(descriptor)
    os.unlink(journal)


def _changes(descriptor: int, pages: Pages, common: int) -> Iterator[tuple[int, int]]:
    """The runs below `common`, without the pages at their ends that are as they were."""
    for offset, size in pages.runs():
        size = min(size, common - offset)
        if size > 0:
            old, new = pread(descriptor, size, offset), pages.pread(size, offset)
            if old != new:
                differing = [
                    at for at in range(0, size, PAGE) if old[at : at + PAGE] != new[at : at + PAGE]
                ]
                yield offset + differing[0], min(differing[-1] + PAGE, size) - differing[0]


def _write_journal(
    journal: Path, header: bytes, records: Iterator[bytes], status: os.stat_result
) -> None:
    with open(journal, "xb", buffering=0, opener=partial(os.open, mode=0o600)) as file:
        descriptor = file.fileno()
        copy_owner(descriptor, status)  # lets the file's owner recover what root began
        total, batch, offset = hashlib.sha256(header), bytearray(header), 0
        for record in records:
            total.update(record)
            batch += record
            if len(batch) >= _BATCH:
                pwrite(descriptor, bytes(batch), offset)
                batch, offset = bytearray(), offset + len(batch)
        pwrite(descriptor, bytes(batch) + total.digest(), offset)
        sync(descriptor)
    sync_folder(journal.parent)


def recover(descriptor: int, path: Path, journal: Path) -> Recovery:
    """Leave the file wholly old or wholly new and remove the journal, or raise."""
    mark = read_mark(descriptor)
    if not os.path.lexists(journal):
        if mark:
            raise AdfmetaError(
                f"{path} was left half-written, and its journal is missing",
                f"If the file was moved or copied, bring its journal along as {journal}. "
                "Otherwise restore the file from a copy.",
            )
        return Recovery.UNTOUCHED
    if journal.is_symlink() or not journal.is_file():
        raise _in_the_way(journal)
    with open(journal, "rb") as stream:
        if _is_whole(stream, journal):
            recovery = _settle(descriptor, stream, mark)
        elif mark:
            raise AdfmetaError(
                f"{path} was left half-written, and its journal is damaged",
                f"Restore the file from a copy, and delete {journal}.",
            )
        else:
            recovery = Recovery.UNTOUCHED
    if recovery is None:
        raise AdfmetaError(
            f"{journal} belongs to another state of {path}, which has been restored, replaced or "
            "changed since a write to it was interrupted; the journal was not applied",
            "If the file is a sound copy, delete the journal. "
            "Otherwise restore the file from a copy first.",
        )
    os.unlink(journal)
    return recovery


def _is_whole(stream: BinaryIO, journal: Path) -> bool:
    opening = MAGIC + _VERSION.to_bytes(4)
    if not _is_mixture(found := stream.read(len(opening)), opening, bytes(len(opening))):
        if found.startswith(MAGIC):
            raise AdfmetaError(
                f"{journal} comes from a later release of adfmeta", "Recover with that release."
            )
        raise _in_the_way(journal)
    left = stream.seek(0, os.SEEK_END) - _SUM_SIZE
    if left < _HEADER.size:
        return False
    stream.seek(0)
    total = hashlib.sha256()
    for offset in range(0, left, _BATCH):
        total.update(stream.read(min(left - offset, _BATCH)))
    return stream.read() == total.digest()


def _records(stream: BinaryIO) -> Iterator[tuple[int, bytes, bytes]]:
    end = stream.seek(0, os.SEEK_END) - _SUM_SIZE
    stream.seek(_HEADER.size)
    while stream.tell() < end:
        offset, size = _RECORD.unpack(stream.read(_RECORD.size))
        yield offset, stream.read(size), stream.read(size)


def _settle(descriptor: int, stream: BinaryIO, mark: Mark | None) -> Recovery | None:
    """None if the file is in no state that this journal's commit could have left."""
    stream.seek(0)
    _, _, token, old_size, new_size = _HEADER.unpack(stream.read(_HEADER.size))
    is_old = is_new = True
    for offset, old, new in _records(stream):
        found = pread(descriptor, len(old), offset)
        is_old, is_new = is_old and found == old, is_new and found == new
        if found not in (old, new) and not (mark and _is_mixture(found, old, new)):
            return None
    size, mark_offset = os.fstat(descriptor).st_size, max(old_size, new_size)
    if mark and (mark.token, mark.offset) == (token, mark_offset):
        for offset, old, _ in _records(stream):
            # Also where it reads as old: after a failed sync, that may be the cache alone.
            pwrite(descriptor, old, offset)
        sync(descriptor)
    elif is_old and size == old_size:
        sync(descriptor)
        return Recovery.UNTOUCHED
    elif is_new and size == new_size:
        sync(descriptor)
        return Recovery.COMMITTED
    elif not (is_old and _ends_in_torn_mark(descriptor, mark_offset, size, token)):
        return None
    os.ftruncate(descriptor, old_size)
    sync(descriptor)
    return Recovery.ROLLED_BACK


def _ends_in_torn_mark(descriptor: int, offset: int, size: int, token: bytes) -> bool:
    if not offset < size <= offset + _LONGEST_PATH + _MARK.size:
        return False
    found = pread(descriptor, size - offset, offset)
    if _ABSOLUTE_PATH.match(found) or not any(found):
        return True
    whole = _MARK.pack(0, token, _MARK_MAGIC)
    return len(found) <= len(whole) and _is_mixture(found, whole, bytes(len(whole)))


def _is_mixture(found: bytes, one: bytes, other: bytes) -> bool:
    """Whether each byte is that of `one` or of `other`, as after a torn write."""
    return all(byte in pair for byte, *pair in zip(found, one, other, strict=False))


def _in_the_way(journal: Path) -> AdfmetaError:
    return AdfmetaError(f"{journal} has a journal's name, but is none", "Move it away.")

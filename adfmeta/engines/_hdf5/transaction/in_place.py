"""Changes an HDF5 file in place, wholly or not at all."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from adfmeta._errors import AdfmetaError
from adfmeta._platform import scratch_file
from adfmeta._types import StrPath
from adfmeta.engines._hdf5.transaction.journal import Mark, Recovery, commit, read_mark, recover
from adfmeta.engines._hdf5.transaction.lock import exclusively, open_in_h5py, refuse_lockless_writer
from adfmeta.engines._hdf5.transaction.write_buffer import Pages, signals_kept_from_libhdf5

_SUFFIX = ".adfmeta-journal"
_LONGEST_NAME = 120  # in bytes; with the suffix it suits even encrypting file systems
_RETRY = "Make room or mend the disk, and try again."


@contextmanager
def transaction(path: StrPath) -> Iterator[Pages]:
    """A file object for `h5py.File(pages, "r+")`, which must be closed inside the block.

    The writes reach the file if the block ends without an exception, and not before.
    """
    path = Path(os.path.realpath(path))
    with ExitStack() as stack:
        file = stack.enter_context(exclusively(path))
        descriptor = file.fileno()
        spill = stack.enter_context(_spill_file(path))
        try:
            recovery = recover(descriptor, path, _journal_of(path, read_mark(descriptor)))
            refuse_lockless_writer(path, file)
            before = _state(os.fstat(descriptor))
        except OSError as error:
            raise AdfmetaError(
                f"cannot read or recover {path}: {_reason(error)}",
                f"Keep the journal beside it, if it has one. {_RETRY}",
            ) from error
        pages = Pages(descriptor, spill.fileno(), recovered=recovery is Recovery.ROLLED_BACK)
        stack.callback(pages.close)
        try:
            with signals_kept_from_libhdf5(pages):
                yield pages
        except Exception:
            # After a failure, whatever else went wrong is only its consequence.
            _raise_failure(path, pages)
            raise
        _raise_failure(path, pages)
        _commit(descriptor, path, pages, before)


def pending_journal(path: StrPath) -> Path | None:
    """The journal of a write to `path` that is running or was interrupted.

    If a half-written file has been parted from its journal, this is where that belongs.
    """
    path = Path(os.path.realpath(path))
    mark = None
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb", buffering=0) as file:
            mark = read_mark(file.fileno())
    journal = _journal_of(path, mark)
    return journal if mark or os.path.lexists(journal) else None


def _journal_of(path: Path, mark: Mark | None = None) -> Path:
    if mark and mark.path:
        with suppress(OSError, ValueError):
            if os.path.samefile(mark.path, path):  # written through another hard link
                path = Path(mark.path)
    name = os.fsencode(path.name)
    if len(name) <= _LONGEST_NAME:
        return path.parent / (path.name + _SUFFIX)
    start = name[: _LONGEST_NAME - 17].decode(errors="ignore")
    return path.parent / f"{start}-{hashlib.sha256(name).hexdigest()[:16]}{_SUFFIX}"


def _spill_file(path: Path) -> BinaryIO:
    """Beside the file, as /tmp may be memory. It also proves that a journal can be written."""
    try:
        return scratch_file(path.parent)
    except OSError as error:
        raise AdfmetaError(
            f"cannot write a journal in the folder {path.parent}: {_reason(error)}",
            f"Make the folder writable, or move {path.name} to one that is.",
        ) from error


def _commit(descriptor: int, path: Path, pages: Pages, before: tuple[int, ...]) -> None:
    journal = _journal_of(path)
    try:
        # libhdf5 would still hold some of the writes. h5py names a file object by its repr.
        if any(file.name == repr(pages).encode() for file in open_in_h5py()):
            raise AdfmetaError(
                f"{path} was not closed after writing, so it is unchanged",
                "Close the h5py file before the transaction ends.",
            )
        if not path.exists() or _state(path.stat()) != before:
            raise AdfmetaError(
                f"another program changed, moved or replaced {path} meanwhile, "
                "so nothing was written",
                "Try again when that program has ended.",
            )
    except OSError as error:
        raise _unchanged(path, error) from error
    try:
        commit(descriptor, path, journal, pages)
    except BaseException as error:
        try:
            recovery = recover(descriptor, path, journal)
        except OSError:
            raise AdfmetaError(
                f"writing {path} failed, and so did undoing it: {_reason(error)}",
                f"Keep {journal}. Make room or mend the disk; "
                "`adfmeta seal` then recovers the file.",
            ) from error
        if not isinstance(error, OSError):
            raise
        if recovery is not Recovery.COMMITTED:
            raise _unchanged(path, error) from error


def _raise_failure(path: Path, pages: Pages) -> None:
    try:
        pages.check()
    except OSError as error:
        raise _unchanged(path, error) from error


def _unchanged(path: Path, error: OSError) -> AdfmetaError:
    return AdfmetaError(f"cannot change {path}: {_reason(error)}; it is as it was", _RETRY)


def _reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _state(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns

"""Opens a file for writing as its only user, or says why not."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from adfmeta._errors import AdfmetaError
from adfmeta._platform import WINDOWS, locked, open_to_change
from adfmeta.engines._hdf5.file.superblock import flagged_version

_LOCKS_OPTIONAL = ("FALSE", "0", "BEST_EFFORT")
_DESCRIBE = "or use `adfmeta describe`, which leaves it unchanged."


@contextmanager
def exclusively(path: Path) -> Iterator[BinaryIO]:
    """Hold the lock that libhdf5 takes to write, which keeps out its readers too."""
    with _open(path) as file, ExitStack() as stack:
        try:
            stack.enter_context(locked(file.fileno(), wait=False))
        except BlockingIOError:
            raise _in_use(path, file) from None
        except OSError as error:
            if os.environ.get("HDF5_USE_FILE_LOCKING", "").upper() not in _LOCKS_OPTIONAL:
                raise AdfmetaError(
                    f"the file system of {path} has no locks ({error.strerror})",
                    "Make sure that no other program has the file open, "
                    "and set HDF5_USE_FILE_LOCKING=FALSE.",
                ) from None
        yield file


def refuse_lockless_writer(path: Path, file: BinaryIO) -> None:
    """SWMR writers and those with locking off hold no lock, but set the superblock's flag."""
    version = flagged_version(file)
    # Old releases of libhdf5 never cleared the flag, so before version 3 it proves nothing alone.
    if version is not None and (version == 3 or _has_writer(file)):
        raise AdfmetaError(
            f"{path} is marked as open for writing: its writer is running or has crashed",
            "Wait for it to end; after a crash, run `h5clear -s` on a copy.",
        )


def _open(path: Path) -> BinaryIO:
    read_only = AdfmetaError(f"{path} is read-only", f"Make it writable, {_DESCRIBE}")
    try:
        mode = os.stat(path).st_mode
        if not stat.S_ISREG(mode):
            raise AdfmetaError(f"{path} is not a regular file", "Name a file.")
        if not mode & 0o222:  # which would not stop root
            raise read_only
        return open_to_change(path)
    except BlockingIOError:
        raise _in_use(path) from None
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS) and os.access(path, os.R_OK):
            raise read_only from None
        raise AdfmetaError(
            f"cannot open {path}: {error.strerror}", "Check the path and its permissions."
        ) from None


def _in_use(path: Path, file: BinaryIO | None = None) -> AdfmetaError:
    if _is_open_here(path, file):
        return AdfmetaError(f"{path} is already open in this process", "Close it first.")
    return AdfmetaError(
        f"{path} is open in another process", "Try again when that program has closed it."
    )


def _is_open_here(path: Path, file: BinaryIO | None) -> bool:
    if file and not WINDOWS:
        return any(_other_descriptors(Path("/dev/fd"), file, ours=True))
    for handle in open_in_h5py():
        with suppress(OSError, ValueError):
            if os.path.samefile(handle.name, path):
                return True
    return False


def open_in_h5py() -> list[Any]:
    """The identifiers of all files that h5py has open in this process."""
    h5f = sys.modules.get("h5py.h5f")
    return h5f.get_obj_ids(types=h5f.OBJ_FILE) if h5f else []


def _has_writer(file: BinaryIO) -> bool:
    """Whether a process that we may inspect writes to `file`. True where we can inspect none."""
    if WINDOWS:  # `open_to_change` would have failed
        return False
    processes = list(Path("/proc").glob("[0-9]*"))
    for process in processes:
        for link in _other_descriptors(process / "fd", file, ours=process.name == str(os.getpid())):
            with suppress(OSError):
                if link.lstat().st_mode & stat.S_IWUSR:
                    return True
    return not processes


def _other_descriptors(folder: Path, file: BinaryIO, *, ours: bool) -> Iterator[Path]:
    status = os.fstat(file.fileno())
    with suppress(OSError):
        for link in folder.iterdir():
            with suppress(OSError):
                is_this = ours and link.name == str(file.fileno())
                if not is_this and os.path.samestat(link.stat(), status):
                    yield link

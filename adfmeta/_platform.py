"""All that differs between Linux, macOS and Windows: locks, file I/O, paths and processes.

The rest of the package calls this module, and never `fcntl`, `os.pread` or `os.fsync` itself.
"""

import errno
import os
import signal
import stat
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BufferedWriter, FileIO, TextIOWrapper
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

WINDOWS = sys.platform == "win32"
_REPLACE_DELAYS = (0.01, 0.03, 0.1, 0.3, 0.6)  # seconds

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes.wintypes import DWORD, HANDLE, LPCWSTR, LPVOID

    class _Overlapped(ctypes.Structure):
        _fields_ = (("unused", LPVOID * 2), ("offset", DWORD * 2), ("event", HANDLE))

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.LockFileEx.argtypes = HANDLE, DWORD, DWORD, DWORD, DWORD, LPVOID
    _kernel.UnlockFileEx.argtypes = HANDLE, DWORD, DWORD, DWORD, LPVOID
    _kernel.CreateFileW.argtypes = LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE
    _kernel.CreateFileW.restype = HANDLE
    _kernel.GetConsoleMode.argtypes = HANDLE, LPVOID
    _kernel.SetConsoleMode.argtypes = HANDLE, DWORD
    _FAIL_IMMEDIATELY, _EXCLUSIVE = 1, 2
    _READ_AND_WRITE, _SHARE_READ, _OPEN_EXISTING = 0xC0000000, 1, 3
    _SHARING_VIOLATION, _LOCK_VIOLATION = 32, 33
    _ESCAPE_SEQUENCES = 4
    _RETRY_AFTER = 0.02  # seconds

    # Windows refuses reads of a locked range. One byte far past the end blocks no reading, as
    # with flock, and still collides with libhdf5, which locks every offset.
    def _far_byte() -> "ctypes._CArgObject":
        return ctypes.byref(_Overlapped(offset=(0, 1 << 30)))

    def _lock(descriptor: int, shared: bool, wait: bool) -> None:
        handle = msvcrt.get_osfhandle(descriptor)
        flags = _FAIL_IMMEDIATELY | (0 if shared else _EXCLUSIVE)  # its own wait ignores Ctrl-C
        while not _kernel.LockFileEx(handle, flags, 0, 1, 0, _far_byte()):
            error = _last_error()
            if not (wait and isinstance(error, BlockingIOError)):
                raise error
            time.sleep(_RETRY_AFTER)

    def _unlock(descriptor: int) -> None:
        _kernel.UnlockFileEx(msvcrt.get_osfhandle(descriptor), 0, 1, 0, _far_byte())

    def _open_to_change(path: str) -> int:
        handle = _kernel.CreateFileW(
            path, _READ_AND_WRITE, _SHARE_READ, None, _OPEN_EXISTING, 0, None
        )
        if handle == HANDLE(-1).value:
            raise _last_error()
        return msvcrt.open_osfhandle(handle, os.O_RDWR | os.O_NOINHERIT)

    def _last_error() -> OSError:
        code = ctypes.get_last_error()
        if code in (_SHARING_VIOLATION, _LOCK_VIOLATION):
            return BlockingIOError(errno.EAGAIN, "another program is using it")
        return ctypes.WinError(code)

    # Windows has no call that leaves a file's position alone, so threads take turns.
    _position_lock = threading.RLock()

    @contextmanager
    def _at(descriptor: int, offset: int) -> Iterator[FileIO]:
        with _position_lock, FileIO(descriptor, "r+", closefd=False) as file:
            before = file.tell()
            try:
                file.seek(offset)
                yield file
            finally:
                file.seek(before)

    def _read(descriptor: int, size: int, offset: int) -> bytes:
        with _at(descriptor, offset) as file:
            return file.read(size)

    def _read_into(descriptor: int, view: memoryview, offset: int) -> int:
        with _at(descriptor, offset) as file:
            return file.readinto(view)

    def _write(descriptor: int, view: memoryview, offset: int) -> int:
        with _at(descriptor, offset) as file:
            return file.write(view)

else:
    import fcntl

    def _lock(descriptor: int, shared: bool, wait: bool) -> None:
        mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(descriptor, mode if wait else mode | fcntl.LOCK_NB)
        except PermissionError as error:  # how an SMB share says it
            raise BlockingIOError(errno.EAGAIN, error.strerror) from None

    def _unlock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)

    def _open_to_change(path: str) -> int:
        return os.open(path, os.O_RDWR)

    def _read(descriptor: int, size: int, offset: int) -> bytes:
        return os.pread(descriptor, size, offset)

    def _read_into(descriptor: int, view: memoryview, offset: int) -> int:
        return os.preadv(descriptor, [view], offset)

    def _write(descriptor: int, view: memoryview, offset: int) -> int:
        return os.pwrite(descriptor, view, offset)


@contextmanager
def locked(descriptor: int, *, shared: bool = False, wait: bool = True) -> Iterator[None]:
    """Hold a lock on a whole file, of the kind that libhdf5 respects.

    Without `wait`, BlockingIOError means that another holds it. Any other OSError means that the
    file system has no locks. On an SMB share, only this descriptor can use the file meanwhile.
    """
    _lock(descriptor, shared, wait)
    try:
        yield
    finally:
        with suppress(OSError):  # closing is not enough if a forked child lives on
            _unlock(descriptor)


def share_record_lock(descriptor: int) -> None:
    """Share the kind of lock that RocksDB takes, until the descriptor is closed.

    Raises BlockingIOError if a writer has it. On Windows, opening the file fails instead.
    """
    if sys.platform != "win32":
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except PermissionError as error:
            raise BlockingIOError(errno.EAGAIN, error.strerror) from None


def open_to_change(path: str | os.PathLike[str]) -> FileIO:
    """Open a file to read and write, unbuffered.

    Windows then keeps out all other writers, also those that take no lock. If one is there
    already, this raises BlockingIOError.
    """
    return FileIO(_open_to_change(os.fspath(path)), "r+")


def is_open_for_writing(path: str) -> bool:
    """Whether a process that we may look into has the file open to write. Only Linux tells."""
    import glob

    real = os.path.realpath(path)
    for link in glob.iglob("/proc/[0-9]*/fd/*") if sys.platform == "linux" else ():
        with suppress(OSError):
            if os.readlink(link) == real and os.lstat(link).st_mode & stat.S_IWUSR:
                return True
    return False


def scratch_file(folder: str | os.PathLike[str]) -> FileIO:
    """An unbuffered file in `folder` that is gone when it is closed or the process dies."""
    if sys.platform == "win32":
        # tempfile would retry for hours where access is denied. Listings pass over this name.
        path = os.path.join(folder, f".adfmeta-{os.urandom(6).hex()}.part")
        return FileIO(path, "x+", opener=lambda name, flags: os.open(name, flags | os.O_TEMPORARY))
    import tempfile

    if not os.stat(folder).st_mode & 0o222:  # which would not stop root
        raise PermissionError("it is read-only")
    return tempfile.TemporaryFile(dir=folder, buffering=0)


def pread(descriptor: int, size: int, offset: int) -> bytes:
    """Read at `offset`, from any thread. The result is short only at the end of the file."""
    data = _read(descriptor, size, offset)
    while len(data) < size and (more := _read(descriptor, size - len(data), offset + len(data))):
        data += more
    return data


def preadinto(descriptor: int, buffer: bytearray | memoryview, offset: int) -> int:
    """Like `pread`, into a contiguous buffer. Returns the number of bytes read."""
    view = memoryview(buffer)
    size, done = view.nbytes, 0
    while done < size and (count := _read_into(descriptor, view.cast("B")[done:], offset + done)):
        done += count
    return done


def pwrite(descriptor: int, data: bytes, offset: int) -> None:
    """Write all of `data` at `offset`."""
    view = memoryview(data)
    while view:
        count = _write(descriptor, view, offset)
        view, offset = view[count:], offset + count


def sync(descriptor: int) -> None:
    """Return once the file's data would survive a power cut."""
    if sys.platform == "darwin":
        with suppress(OSError):  # there, fsync alone leaves the data in the drive's cache
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    os.fsync(descriptor)


def sync_folder(folder: str | os.PathLike[str]) -> None:
    """Make the names in `folder` survive a power cut. Windows does so as it syncs each file."""
    if WINDOWS:
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EACCES):  # not every folder can be synced
            raise


def replace(new: str | os.PathLike[str], old: str | os.PathLike[str]) -> None:
    """`os.replace`, which on Windows waits for a virus scanner to close the files."""
    for delay in _REPLACE_DELAYS if WINDOWS else ():
        with suppress(PermissionError):
            return os.replace(new, old)
        time.sleep(delay)
    try:
        return os.replace(new, old)
    except PermissionError as error:
        if WINDOWS:
            error.strerror = "it is read-only, or a program has it open"
        raise


def copy_owner(descriptor: int, status: os.stat_result) -> None:
    """Give a new file the owner and group in `status`, as far as we may."""
    if sys.platform != "win32":
        for owner, group in (status.st_uid, -1), (-1, status.st_gid):
            with suppress(OSError):
                os.fchown(descriptor, owner, group)


def absolute(path: str | os.PathLike[str]) -> str:
    """`os.path.abspath`, and on Windows in the letter case that the disk has. Links stay links."""
    typed = os.path.abspath(path)
    if not WINDOWS:
        return typed
    real = os.path.realpath(typed)
    if real.lower() == typed.lower():
        return real
    parent, name = os.path.split(typed)
    if not name:
        return typed
    real_name = os.path.basename(real)
    return os.path.join(absolute(parent), real_name if real_name.lower() == name.lower() else name)


def is_link(path: str | os.PathLike[str]) -> bool:
    """Whether it is a symbolic link, or a Windows junction, which Python takes for a folder."""
    if sys.platform != "win32":
        return os.path.islink(path)
    try:
        status = os.lstat(path)
    except (OSError, ValueError):
        return False
    # Other tags mark ordinary files, such as those that OneDrive or deduplication keeps.
    return status.st_reparse_tag in (stat.IO_REPARSE_TAG_SYMLINK, stat.IO_REPARSE_TAG_MOUNT_POINT)


def common_folder(folders: Sequence[str]) -> str:
    """The deepest folder that holds all these absolute ones, or "" if they are on two drives."""
    try:
        return os.path.commonpath(folders)
    except ValueError:
        return ""


def relative(path: str, folder: str) -> str:
    r"""An absolute `path` as seen from `folder`.

    From "" or another drive, the drive becomes the first folder: C:\a\b gives C\a\b.
    """
    with suppress(ValueError):
        if folder:
            return os.path.relpath(path, folder)
    drive, rest = os.path.splitdrive(path)
    return (drive.strip("\\?.").replace(":", "") + rest).strip(os.sep)


def expand_wildcards(word: str) -> list[str]:
    """What a shell would make of `*` and `?`. The shells of Windows leave that to the program."""
    if not WINDOWS or not {"*", "?"} & set(word) or "://" in word:
        return [word]
    import glob

    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


class _WindowsOutput(FileIO):
    def write(self, data: "ReadableBuffer") -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno == errno.EINVAL:  # how Windows says that the reader has gone
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            raise


def standard_stream(stream: TextIOWrapper) -> TextIOWrapper:
    """Standard output or error as on Linux: colour on a console, and UTF-8 in files and pipes."""
    if sys.platform == "win32":
        handle, mode = msvcrt.get_osfhandle(stream.fileno()), DWORD()
        if _kernel.GetConsoleMode(handle, ctypes.byref(mode)):
            _kernel.SetConsoleMode(handle, mode.value | _ESCAPE_SEQUENCES)
            return stream
        encoding = stream.encoding if os.environ.get("PYTHONIOENCODING") else "utf-8"
        output = BufferedWriter(_WindowsOutput(stream.fileno(), "w", closefd=False))
        return TextIOWrapper(output, encoding, newline="\n", line_buffering=stream.line_buffering)
    return stream


_CRASH_SIGNALS = ("SIGSEGV", "SIGABRT", "SIGFPE", "SIGILL")
_WINDOWS_CRASHES = {
    3: "abort",
    0xC0000005: "access violation",
    0xC000001D: "illegal instruction",
    0xC0000094: "division by zero",
    0xC00000FD: "stack overflow",
    0xC0000374: "heap corruption",
    0xC0000409: "abort",
}


def as_name(path: str) -> str:
    """A path as records have it: read as UTF-8 in any locale, and with forward slashes."""
    return os.fsencode(path).decode(errors="surrogateescape").replace(os.sep, "/")


def as_path(name: str) -> str:
    """A recorded name in the form that this system's file functions take."""
    return os.fsdecode(name.encode(errors="surrogateescape"))


def cause_of_exit(code: int) -> tuple[str, bool]:
    """What ended a process with this return code, and whether that is a crash in its own code."""
    if WINDOWS and code == 0xC0000006:
        return "in-page error", False
    if WINDOWS and code in _WINDOWS_CRASHES:
        return _WINDOWS_CRASHES[code], True
    cause = {-number: number.name for number in signal.Signals}.get(code, f"exit code {code}")
    return cause, cause in _CRASH_SIGNALS


def has_memory_limit() -> bool:
    """Whether `ulimit` caps the memory of this process and its children."""
    if sys.platform == "win32":
        return False
    import resource

    limits = map(resource.getrlimit, (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return any(soft != resource.RLIM_INFINITY for soft, _ in limits)

"""A file object for h5py that holds back every write, in pages."""

import io
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

from adfmeta._limits import PENDING_WRITE_MEMORY
from adfmeta._platform import preadinto, pwrite

PAGE = 4096
_EXTENT = 256  # pages that lie together in the spill file, and the longest run
_LONGEST_METADATA = 1 << 16


class Original(io.RawIOBase):
    """The file as it is on disk, read through the descriptor that holds the lock.

    Opening it again would collide with that lock: in libhdf5 if HDF5_USE_FILE_LOCKING is set,
    and on an SMB share in every read.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0

    def preadinto(self, buffer: memoryview, offset: int) -> int:
        """Fill `buffer`, and return how many of its bytes lie inside the file."""
        return preadinto(self._descriptor, buffer, offset)

    def close(self) -> None:
        """Forget the descriptor, whose number may soon stand for another file."""
        self._descriptor = -1

    # What h5py calls. RawIOBase makes `tell` and `read` of them.

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence:
            offset += self._end() if whence == os.SEEK_END else self._position
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        count = self._fill(memoryview(buffer).cast("B"), self._position)
        self._position += count
        return count

    def _end(self) -> int:
        return os.fstat(self._descriptor).st_size

    def _fill(self, view: memoryview, offset: int) -> int:
        """Past the end of the file come zeros, as libhdf5 expects."""
        count = preadinto(self._descriptor, view, offset)
        view[count:] = bytes(len(view) - count)
        return count


class Pages(Original):
    """The file at `descriptor` as it would be after the writes so far. It is only read.

    libhdf5 may crash after a write that fails while it closes something. So no write raises:
    the first failure is kept, and `check`, the positional reads and the commit raise it.

    One thread at a time may write, as h5py ensures. Reads need no lock, because a page
    reaches the spill file before it leaves memory, and readers look in memory first.
    """

    def __init__(self, descriptor: int, spill: int, *, recovered: bool = False) -> None:
        super().__init__(descriptor)
        self.recovered = recovered
        self.original = Original(descriptor)
        self.failure: BaseException | None = None
        self.size = self.old_size = os.fstat(descriptor).st_size
        self._shown = self.size  # the original's bytes from here on have been cut off
        self._memory: dict[int, bytearray] = {}
        self._room = PENDING_WRITE_MEMORY // PAGE
        self._spill = spill
        self._slots: dict[int, int] = {}  # by extent: its offset in the spill file
        self._spilled: dict[int, int] = {}  # by extent: a bit for each page that is there

    def check(self) -> None:
        """Raise what went wrong inside a call from h5py, be it a full disk or Ctrl-C."""
        if self.failure is not None:
            raise self.failure

    def pread(self, size: int, offset: int) -> bytes:
        """Like `os.pread`, and never short before the end of the file."""
        buffer = bytearray(max(min(size, self.size - offset), 0))
        self.preadinto(buffer, offset)
        return bytes(buffer)

    def preadinto(self, buffer: Any, offset: int) -> int:
        """Fill a contiguous buffer, and return how many of its bytes lie inside the file."""
        self.check()
        view = memoryview(buffer)
        return self._fill(view.cast("B"), offset) if view.nbytes else 0

    def runs(self) -> Iterator[tuple[int, int]]:
        """Offset and size of all that may differ from the original, in order."""
        masks = dict(self._spilled)
        regrown = _pages_of(self._shown, min(self.old_size, self.size) - self._shown)
        for numbers in self._memory, regrown:
            _mark(masks, numbers)
        for extent in sorted(masks):
            for first, count in _runs_of(extent, masks[extent]):
                yield first * PAGE, min(count * PAGE, self.size - first * PAGE)

    def close(self) -> None:
        """Forget the descriptors, whose numbers may soon stand for other files."""
        self._descriptor = self._spill = -1
        self.original.close()
        # Its traceback may hold h5py objects that hold us. Python cannot collect that cycle,
        # and libhdf5 would crash on freeing it after the interpreter has gone.
        self.failure = None

    def fail(self, error: BaseException) -> None:
        """Keep the first failure, for `check`."""
        if self.failure is None and self._descriptor >= 0:
            self.failure = error

    # What h5py calls. Its `flush` does nothing, as nothing reaches the file before the commit.

    def readinto(self, buffer: Any) -> int:
        try:
            return super().readinto(buffer)
        except BaseException as error:
            self.fail(error)
            raise

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        offset = self._position
        self._position += len(view)
        try:
            number, start = divmod(offset, PAGE)
            page, stop = self._memory.get(number), start + len(view)
            if page and stop <= PAGE and self._position <= self.size:  # as for most metadata
                page[start:stop] = view
            else:
                self._store(view, offset)
        except BaseException as error:
            self.fail(error)
        return len(view)

    def truncate(self, size: int) -> int:  # type: ignore[override]
        try:
            if size < self.size:
                self._cut(size)
        except BaseException as error:
            self.fail(error)
        self.size = size
        return self.size

    def _end(self) -> int:
        return self.size

    def _fill(self, view: memoryview, offset: int) -> int:
        size = len(view)
        count = max(min(size, self.size - offset), 0)
        memory = self._memory
        numbers = _pages_of(offset, size)
        if len(numbers) == 1 and (page := memory.get(numbers[0])):
            view[:] = page[offset % PAGE : offset % PAGE + size]
            return count
        held = [(n, memory[n]) for n in memory.keys() & numbers]
        shown = max(min(size, self._shown - offset), 0)
        if shown:
            _read_fully(self._descriptor, view[:shown], offset)
        if shown < size:
            view[shown:] = bytes(size - shown)
        for first, pages in self._spilled_runs(numbers):
            start, stop = max(first * PAGE, offset), min((first + pages) * PAGE, offset + size)
            place = self._slots[first // _EXTENT] + start % (_EXTENT * PAGE)
            _read_fully(self._spill, view[start - offset : stop - offset], place)
        for number, page in held:
            at = number * PAGE - offset
            view[max(at, 0) : at + PAGE] = page[max(-at, 0) : size - at]
        return count

    def _spilled_runs(self, numbers: range) -> list[tuple[int, int]]:
        if not self._spilled or not numbers:
            return []
        runs: list[tuple[int, int]] = []
        for extent in range(numbers[0] // _EXTENT, numbers[-1] // _EXTENT + 1):
            low = max(numbers.start - extent * _EXTENT, 0)
            high = min(numbers.stop - extent * _EXTENT, _EXTENT)
            runs += _runs_of(extent, self._spilled.get(extent, 0) & (1 << high) - (1 << low))
        return runs

    def _store(self, view: memoryview, offset: int) -> None:
        is_bulk = len(view) > _LONGEST_METADATA
        if view:
            self.size = max(self.size, offset + len(view))
        while view:
            if self.failure and is_bulk and len(self._memory) >= 2 * self._room:
                return  # It will never be committed, and libhdf5 does not need it to close.
            number, start = divmod(offset, PAGE)
            piece, view = view[: PAGE - start], view[PAGE - start :]
            if len(piece) == PAGE:
                self._memory[number] = bytearray(piece)
            else:
                self._page(number)[start : start + len(piece)] = piece
            offset += len(piece)
            if len(self._memory) > self._room and not self.failure:
                try:
                    self._make_room()
                except OSError as error:
                    self.fail(error)

    def _page(self, number: int) -> bytearray:
        page = self._memory.get(number)
        if page is None:
            page = bytearray(PAGE)
            self._fill(memoryview(page), number * PAGE)
            self._memory[number] = page
        return page

    def _make_room(self) -> None:
        masks: dict[int, int] = {}
        _mark(masks, self._memory)
        for extent, mask in masks.items():
            slot = self._slots.setdefault(extent, len(self._slots) * _EXTENT * PAGE)
            for first, count in _runs_of(extent, mask):
                data = b"".join([self._memory[number] for number in range(first, first + count)])
                pwrite(self._spill, data, slot + first % _EXTENT * PAGE)
            self._spilled[extent] = self._spilled.get(extent, 0) | mask
        self._memory = {}

    def _cut(self, size: int) -> None:
        if size % PAGE:
            self._page(size // PAGE)[size % PAGE :] = bytes(-size % PAGE)
        kept = -(-size // PAGE)
        self._shown = min(self._shown, size)
        self._memory = {number: page for number, page in self._memory.items() if number < kept}
        for extent in self._spilled:
            self._spilled[extent] &= (1 << min(max(kept - extent * _EXTENT, 0), _EXTENT)) - 1


def _pages_of(offset: int, size: int) -> range:
    return range(offset // PAGE, (offset + size - 1) // PAGE + 1 if size > 0 else 0)


def _mark(masks: dict[int, int], numbers: Iterable[int]) -> None:
    for number in numbers:
        extent, bit = divmod(number, _EXTENT)
        masks[extent] = masks.get(extent, 0) | 1 << bit


def _runs_of(extent: int, mask: int) -> Iterator[tuple[int, int]]:
    """The first page and the length of each run of set bits.

    >>> list(_runs_of(0, 0b1110010))
    [(1, 1), (4, 3)]
    """
    while mask:
        lowest = mask & -mask
        rest = mask & mask + lowest
        yield extent * _EXTENT + lowest.bit_length() - 1, (mask ^ rest).bit_count()
        mask = rest


def _read_fully(descriptor: int, view: memoryview, offset: int) -> None:
    if preadinto(descriptor, view, offset) < len(view):
        raise OSError("another program has shortened the file")


_CALLBACKS = {
    method.__code__
    for method in (Original.seek, Original.readinto, Pages.readinto, Pages.write, Pages.truncate)
}


@contextmanager
def signals_kept_from_libhdf5(pages: Pages) -> Iterator[None]:
    """Turn what a signal handler raises inside a call from h5py into the failure of `pages`.

    No `try` could: a handler may run before a function's first statement.
    """

    def guard(handler: Callable[..., Any], number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            while frame and frame.f_code not in _CALLBACKS:
                frame = frame.f_back
            if frame is None:
                raise
            pages.fail(error)

    guards = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in signal.valid_signals():
                if callable(handler := signal.getsignal(number)):
                    guards[number] = partial(guard, handler)
                    signal.signal(number, guards[number])
        yield
    finally:
        for number, installed in guards.items():
            original = installed.args[0]
            if signal.getsignal(number) is installed:
                signal.signal(number, original)

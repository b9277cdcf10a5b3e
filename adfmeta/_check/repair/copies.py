"""Reading parts of one copy of a file, on disk or at a URL. What fails is left as a hole."""

import os
import stat
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

from adfmeta._digest.tree import last_name
from adfmeta._errors import AdfmetaError
from adfmeta._files import remote
from adfmeta._files.names import member_path, place_of, stays_inside
from adfmeta._files.remote import is_url, public
from adfmeta._files.remote.protocol import NotFound
from adfmeta._limits import MIB
from adfmeta._platform import absolute, as_name, pread

Span = tuple[int, int]  # of bytes: the first, and the one after the last

_SECTOR = 4096
_MOST_AHEAD = 8 * MIB


class Fetched(NamedTuple):
    """All the bytes that were asked for, with zeros in the `holes`, which count from its start."""

    data: bytes
    holes: list[Span]


class Copy:
    """The file at the first of `places` that has one. `stack` closes it.

    Attributes:
        label: Its place, without any secret.
        size: None if there is no such file. Reading then gives only holes.
        problem: Why it, or a part of it, could not be read.
    """

    def __init__(self, places: Iterable[str], stack: ExitStack) -> None:
        self._stack = stack
        self._url: str | None = None
        self._descriptor = -1
        self._fetched, self._fetched_at = b"", 0
        self.label, self.problem = "", ""
        self.size: int | None = None
        for place in places:
            self.label = self.label or label_of(place)
            try:
                self.size = self._open(place)
            except (FileNotFoundError, NotADirectoryError, NotFound):
                continue
            except (OSError, AdfmetaError) as error:
                self._note(error)
            if self.size is not None:
                self.label, self.problem = label_of(place), ""
                break

    def read(self, start: int, stop: int) -> Fetched:
        """The bytes from `start` to `stop`. It raises nothing."""
        end = min(stop, self.size or 0)
        data = self._attempt(start, end) if start < end else b""
        if data is None and not self._url and end - start > _SECTOR:
            return self._by_sectors(start, stop)
        data = data or b""
        holes = [(len(data), stop - start)] if len(data) < stop - start else []
        return Fetched(data.ljust(stop - start, b"\0"), holes)

    def _open(self, place: str) -> int | None:
        if is_url(place):
            size = remote.version(place).size
            if size is None:
                return self._download(place)
            self._url = place
            return size
        if not stat.S_ISREG(os.stat(place).st_mode):
            return None
        self._descriptor = self._stack.enter_context(open(place, "rb", buffering=0)).fileno()  # noqa: SIM115
        return os.fstat(self._descriptor).st_size

    def _download(self, url: str) -> int | None:
        """For a server that gives no ranges, or no size."""
        path = self._stack.enter_context(remote.downloaded(url))
        self._url = None
        return self._open(path)

    def _attempt(self, start: int, stop: int) -> bytes | None:
        try:
            if self._url and (data := self._fetch(self._url, start, stop)) is not None:
                return data
            return pread(self._descriptor, stop - start, start)
        except (OSError, AdfmetaError) as error:
            self._note(error)
            return None

    def _fetch(self, url: str, start: int, stop: int) -> bytes | None:
        """Each request that goes on from the last is twice as large, as each takes a round trip."""
        end = self._fetched_at + len(self._fetched)
        if start < self._fetched_at or stop > end:
            ahead = min(2 * len(self._fetched), _MOST_AHEAD) if start == end else 0
            self._fetched = b""
            data = remote.read_range(url, start, max(stop, min(start + ahead, self.size or 0)))
            if data is None:
                self._download(url)
                return None
            self._fetched, self._fetched_at = data, start
        return self._fetched[start - self._fetched_at : stop - self._fetched_at]

    def _by_sectors(self, start: int, stop: int) -> Fetched:
        """One bad sector fails a whole read, and the others may be needed."""
        edges = [start, *range(start - start % _SECTOR + _SECTOR, stop, _SECTOR), stop]
        parts = {at - start: self.read(at, end) for at, end in pairwise(edges)}
        holes = [(at + a, at + b) for at, part in parts.items() for a, b in part.holes]
        return Fetched(b"".join(part.data for part in parts.values()), united(holes))

    def _note(self, error: OSError | AdfmetaError) -> None:
        self.problem = str(error.strerror or error) if isinstance(error, OSError) else error.cause


def label_of(place: str) -> str:
    """What a report calls the file at `place`."""
    return public(place) if is_url(place) else absolute(place)


def united(spans: Iterable[Span]) -> list[Span]:
    """The spans in order, with those that touch made one.

    >>> united([(5, 9), (0, 2), (2, 3), (6, 7)])
    [(0, 3), (5, 9)]
    """
    result: list[Span] = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        else:
            result.append((start, stop))
    return result


def clipped(spans: Iterable[Span], start: int, stop: int) -> list[Span]:
    """What lies between `start` and `stop`, counted from `start`."""
    return [
        (max(a, start) - start, min(b, stop) - start) for a, b in spans if a < stop and b > start
    ]


def spellings(name: str) -> list[str]:
    """The name, and then its other Unicode forms."""
    return list(dict.fromkeys([name, normalize("NFC", name), normalize("NFD", name)]))


def places_of(copy: str, names: Sequence[str], *, may_be_file: bool = False) -> list[str]:
    """Where to look for a file that has one of `names`, in either Unicode form, in `copy`."""
    if may_be_file and last_name(as_name(place_of(copy))) == last_name(names[0]):
        return [copy]
    forms = (form for name in names for form in spellings(name))
    members = [member_path(copy, name) for name in dict.fromkeys(forms) if stays_inside(name)]
    return [*members, copy] if may_be_file else members

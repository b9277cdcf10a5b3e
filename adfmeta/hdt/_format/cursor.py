"""VBytes, CRCs, and reading that never trusts a size."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from mmap import mmap
from typing import NamedTuple, NoReturn

from fastcrc import crc8, crc16, crc32

from adfmeta._digest.findings import FileProblem, Finding
from adfmeta._errors import Status
from adfmeta._limits import MIB

Data = bytes | mmap

_MAX_VBYTE_BYTES = 10
_PIECE_BYTES = MIB // 4


class Crc(NamedTuple):
    name: str
    size: int
    of: Callable[[bytes], int]

    def seal(self, content: bytes) -> bytes:
        """`content` followed by its CRC."""
        return content + self.of(content).to_bytes(self.size, "little")


CRC8 = Crc("CRC8", 1, crc8.smbus)
CRC16 = Crc("CRC16", 2, crc16.arc)
CRC32 = Crc("CRC32C", 4, crc32.iscsi)


def crc32_of(pieces: Iterable[bytes]) -> int:
    """The CRC32C of the pieces together."""
    crc = 0
    for piece in pieces:
        crc = crc32.iscsi(piece, crc)
    return crc


def vbyte(number: int) -> bytes:
    """Seven bits to a byte, lowest first. The high bit marks the last byte.

    >>> vbyte(5).hex(), vbyte(128).hex()
    ('85', '0081')
    """
    groups = [number >> shift & 127 for shift in range(0, number.bit_length() or 1, 7)]
    groups[-1] |= 128
    return bytes(groups)


class Place(NamedTuple):
    """Where a structure's data lies, for faults that show only when it is used."""

    path: str
    start: int
    stop: int

    def fault(self, message: str, kind: str = "corrupt") -> FileProblem:
        """The error to raise for a fault in this place."""
        status = Status.UNVERIFIABLE if kind == "unsupported" else Status.DAMAGED
        span = ((self.start, self.stop),) if self.start < self.stop else None
        return FileProblem(Finding(kind, self.path, message, status=status, byte_ranges=span))


@dataclass
class ByteCursor:
    """Reads on from `at`. A bad CRC32C joins `problems`. Other faults hide the way, and raise."""

    data: Data
    check_data: bool = True
    progress: Callable[[int], object] = int
    at: int = 0
    path: str = "/"
    problems: list[Finding] = field(default_factory=list)

    def fail(self, start: int, message: str, kind: str = "corrupt") -> NoReturn:
        """Raise FileProblem for the bytes from `start` to here."""
        raise Place(self.path, start, max(self.at, start + 1)).fault(message, kind)

    def unsupported(self, start: int, variant: str) -> NoReturn:
        """Raise FileProblem for a sound `variant` that we do not read."""
        self.fail(start, f"{variant} is an HDT variant that adfmeta does not read", "unsupported")

    def skip(self, size: int) -> Place:
        """Pass over `size` bytes. Raises FileProblem if the file ends first."""
        start, end = self.at, len(self.data)
        if start + size > end:
            message = f"the file ends at byte {end}, at least {start + size - end} too early"
            raise Place(self.path, start, end).fault(message, "truncated")
        self.at += size
        return Place(self.path, start, self.at)

    def number(self, size: int = 1) -> int:
        """Read a little-endian number of `size` bytes."""
        return int.from_bytes(self.data[self.skip(size).start : self.at], "little")

    def vbyte(self) -> int:
        start, number = self.at, 0
        for shift in range(0, 7 * _MAX_VBYTE_BYTES, 7):
            byte = self.number()
            number |= (byte & 127) << shift
            if byte & 128:
                return number
        raise Place(self.path, start, self.at).fault(f"the number at byte {start} has no end")

    def check(self, crc: Crc, start: int) -> None:
        """Read the CRC of the bytes from `start` to here."""
        if problem := self._compare(crc, start, crc.of(self.data[start : self.at])):
            raise FileProblem(problem)

    def preamble(self, layouts: Mapping[int, str], others: Mapping[int, str]) -> list[int]:
        """Read a type byte, its fields ("b" a byte, "v" a VByte) and their CRC8.

        `others` names types that exist, but that we do not read.
        """
        start, kind = self.at, self.number()
        if kind not in layouts:
            self._refuse_type(start, layouts, others)
        fields = self._fields(layouts[kind])
        self.check(CRC8, start)
        return [kind, *fields]

    def payload(self, size: int) -> Place:
        """Pass over `size` bytes and their CRC32C."""
        place = self.skip(size)
        if not self.check_data:
            self.skip(CRC32.size)
        elif problem := self._compare(CRC32, place.start, crc32_of(self._pieces(place))):
            self.problems.append(problem)
        return place

    def _pieces(self, place: Place) -> Iterator[bytes]:
        for start in range(place.start, place.stop, _PIECE_BYTES):
            yield (piece := self.data[start : min(start + _PIECE_BYTES, place.stop)])
            self.progress(len(piece))

    def _fields(self, layout: str) -> list[int]:
        return [self.number() if code == "b" else self.vbyte() for code in layout]

    def _compare(self, crc: Crc, start: int, computed: int) -> Finding | None:
        stored = self.number(crc.size)
        if stored == computed:
            return None
        found, due = (f"{value:0{2 * crc.size}x}" for value in (stored, computed))
        message = f"the {crc.name} of the bytes from offset {start} is {due}, but {found} is stored"
        span = ((start, self.at),)
        return Finding("crc", self.path, message, expected=found, actual=due, byte_ranges=span)

    def _refuse_type(
        self, start: int, layouts: Mapping[int, str], others: Mapping[int, str]
    ) -> NoReturn:
        """Tell a variant from a damaged type byte, whose CRC8 still fits the type that it was."""
        kind = self.data[start]
        sealed = False
        for known, layout in layouts.items():
            self.at = start + 1
            try:
                self._fields(layout)
                fields, stored = self.data[start + 1 : self.at], self.number()
            except FileProblem:
                continue
            if stored == CRC8.of(bytes([known]) + fields):
                self.at -= 1
                self.check(CRC8, start)
            sealed |= stored == CRC8.of(bytes([kind]) + fields)
        self.at = start
        if sealed or kind in others:
            self.unsupported(start, others.get(kind, f"type {kind} of {self.path}"))
        self.fail(start, f"the type at byte {start} is {kind}, which HDT does not have")

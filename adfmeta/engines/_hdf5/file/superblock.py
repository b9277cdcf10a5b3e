"""Finds an HDF5 file's superblock, and says why libhdf5 would refuse it."""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import Status
from adfmeta.engines._base import read_at

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_LONGEST_SUPERBLOCK = 256
_WIDTHS = (2, 4, 8, 16, 32)
_WRITING = 0b101  # for plain writing, and for SWMR
_RESTORE = "Restore it from a copy."
_DRIVERS = {b"NCSAfami": "family", b"NCSAmult": "split or multi"}
_EXTENSION_BYTES = 512  # of the superblock's extension, in which a driver is named

# The first byte survives, loses its high bit, or is recoded as a character.
_AFTER_TEXT_MODE = re.compile(
    rb"(?:[\x89\t?]|\xef\xbf\xbd|\xe2\x80\xb0)HDF[\r\n]{1,4}\x1a[\r\n]",
)
_WIDEST_SHIFT = 1 << 15  # of a signature, by line ends translated in the user block before it


class _Superblock(NamedTuple):
    version: int
    flags: int
    end: int  # of the data, from the start of the file
    driver: str | None  # if the data is spread over several files


def recognizes(file: BinaryIO) -> bool:
    """Whether `file` has HDF5's signature, even a damaged one."""
    return _find(file) is not None or _damaged_signature(file) is not None


def user_block_size(file: BinaryIO) -> int:
    """All before the superblock belongs to the user."""
    return _find(file) or 0


def diagnose(file: BinaryIO) -> Finding | None:
    """Why libhdf5 would refuse `file`, or None if its superblock is sound."""
    start = _find(file)
    if start is None:
        return _damaged_signature(file) or _broken("its signature is missing").finding
    try:
        superblock = _parse(file, start)
    except FileProblem as problem:
        return problem.finding
    size = file.seek(0, os.SEEK_END)
    missing = superblock.end - size
    # Earlier versions have the flag too, but libhdf5 ignores it there.
    if superblock.version == 3 and superblock.flags & _WRITING:
        # A running writer may announce bytes before it writes them.
        short = f", and {missing:,} bytes are still missing" if missing > 0 else ""
        return Finding(
            FindingKind.WRITE_FLAG,
            "/",
            f"the file is marked as open for writing{short}: its writer is running or has "
            "crashed. Wait for it to end; after a crash, run `h5clear -s` on a copy.",
            status=Status.UNVERIFIABLE,
        )
    if superblock.driver:
        message = (
            f"it is one of a set of files that HDF5's {superblock.driver} driver wrote, and cannot "
            "be read alone. `adfmeta describe` on their folder covers each by its bytes. To check "
            "the content, open the set with h5py, and pass that h5py.File to adfmeta."
        )
        return Finding(FindingKind.FILE_SET, "/", message, status=Status.UNVERIFIABLE)
    if missing > 0:
        return Finding(
            FindingKind.TRUNCATED,
            "/",
            f"the file is truncated by {missing:,} byte{'s' * (missing > 1)}: it has {size:,} of "
            f"{superblock.end:,}. Transfer it again, or restore it from a copy.",
            expected=str(superblock.end),
            actual=str(size),
            byte_ranges=((size, superblock.end),),
        )
    return None


def has_sum(file: BinaryIO) -> bool:
    """Whether the superblock, and so each object header, is of a version that has a check sum."""
    start = _find(file)
    return start is not None and read_at(file, start + 8, 1) >= b"\x02"


def flagged_version(file: BinaryIO) -> int | None:
    """The superblock's version, if a writer has set its flag and not cleared it."""
    start = _find(file)
    try:
        superblock = None if start is None else _parse(file, start)
    except FileProblem:
        return None
    return superblock.version if superblock and superblock.flags & _WRITING else None


def _places(file: BinaryIO) -> Iterator[int]:
    yield 0
    size = file.seek(0, os.SEEK_END)
    # One place past the end, as a text-mode transfer may have shortened the file.
    yield from (1 << power for power in range(9, size.bit_length() + 1))


def _find(file: BinaryIO) -> int | None:
    return next((at for at in _places(file) if read_at(file, at, 8) == SIGNATURE), None)


def _damaged_signature(file: BinaryIO) -> Finding | None:
    for place in _places(file):
        before, after = min(place // 4, _WIDEST_SHIFT), min(place // 2, _WIDEST_SHIFT) + 16
        window = read_at(file, place - before, before + after)
        # An unharmed signature at another place belongs to a file inside an archive.
        if b"HDF" in window and set(_AFTER_TEXT_MODE.findall(window)) - {SIGNATURE}:
            return Finding(
                FindingKind.TEXT_MODE,
                "/",
                "a transfer in text mode has changed the file's line ends or high bits. "
                "Transfer the original again in binary mode; in Git, mark it as binary.",
            )
        found = window[before : before + 8]
        if sum(a == b for a, b in zip(found, SIGNATURE, strict=False)) == 7:
            if len(found) < 8:
                return _cut_short().finding
            return _broken("one byte of its signature is wrong").finding
    return None


def _parse(file: BinaryIO, start: int) -> _Superblock:
    raw = read_at(file, start, _LONGEST_SUPERBLOCK)
    if len(raw) < 24:
        raise _cut_short()
    version = raw[8]
    is_old = version < 2
    width, length_width, flags = (raw[13], raw[14], raw[20]) if is_old else raw[9:12]
    if version > 3 and not _matches_sum(raw, 12 + 4 * width):
        raise _broken(f"it has the unknown version {version}")
    if width not in _WIDTHS or length_width not in _WIDTHS:
        raise _broken(f"it gives addresses {width} bytes and lengths {length_width}")
    first = 24 + 4 * version if is_old else 12
    stop = first + 4 * width
    if len(raw) < stop + 4:
        raise _cut_short()
    if not is_old and not _matches_sum(raw, stop):
        raise _broken("it does not match its check sum")
    if is_old and (raw[9] or raw[10] or raw[12]):
        raise _broken("it gives unknown versions for the file's structures")
    if is_old and 0 in struct.unpack_from("<HH", raw, 16):
        raise _broken("it gives its B-trees no entries")
    if flags > 0b111:
        raise _broken("it has unknown flags")
    base, extension, end, driver_block = (
        int.from_bytes(raw[at : at + min(width, 8)], "little") for at in range(first, stop, width)
    )
    if end < base:
        raise _broken("it puts the end of the data before their start")
    place, size = (driver_block, 16) if is_old else (extension, _EXTENSION_BYTES)
    is_inside = start + place < file.seek(0, os.SEEK_END)
    names = read_at(file, start + place, size) if is_inside else b""
    driver = next((driver for name, driver in _DRIVERS.items() if name in names), None)
    # A user block may have been added or removed since `base` was written.
    return _Superblock(version, flags, end - base + start, driver)


def _matches_sum(raw: bytes, stop: int) -> bool:
    return lookup3(raw[:stop]) == int.from_bytes(raw[stop : stop + 4], "little")


def _broken(reason: str) -> FileProblem:
    message = f"the file's superblock is damaged: {reason}. {_RESTORE}"
    return FileProblem(Finding(FindingKind.SUPERBLOCK, "/", message))


def _cut_short() -> FileProblem:
    message = f"the file is truncated inside its superblock. {_RESTORE}"
    return FileProblem(Finding(FindingKind.TRUNCATED, "/", message))


def lookup3(data: bytes) -> int:
    """Bob Jenkins's hash, as HDF5 sums its metadata.

    >>> hex(lookup3(b"Four score and seven years ago"))
    '0x17770551'
    """
    mask = 0xFFFFFFFF

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> 32 - bits) & mask

    a = b = c = 0xDEADBEEF + len(data) & mask
    for at in range(0, len(data), 12):
        x, y, z = struct.unpack("<3I", data[at : at + 12].ljust(12, b"\0"))
        a, b, c = a + x & mask, b + y & mask, c + z & mask
        if at + 12 < len(data):
            for bits in 4, 6, 8, 16, 19, 4:
                a, b, c = b, c + b & mask, (a - c & mask) ^ rotated(c, bits)
        else:
            for bits in 14, 11, 25, 16, 4, 14, 24:
                a, b, c = b, (c ^ b) - rotated(b, bits) & mask, a
            return int(b)
    return int(c)

"""Check sums of a large file's consecutive ranges, which tell a repair the good parts from the bad.

Each is the CRC-32 of zlib, in four bytes with the highest first. They only steer a repair, whose
result a digest of the whole file must prove. So the quickest sum will do.
"""

from adfmeta._digest.tree import Ranges
from adfmeta._limits import MIB

RANGE_SIZE = MIB
SUM_SIZE = 4
# From this size on, the sums and the statements that hold them take under 0.01% in any syntax.
SMALLEST_FILE = 8 * MIB


def range_sum(data: bytes) -> bytes:
    """The check sum of one range.

    >>> range_sum(b"123456789").hex()
    'cbf43926'
    """
    return _crc(data, 0).to_bytes(SUM_SIZE)


class RangeHasher:
    """Takes a file's bytes in pieces of any size, as a hasher does."""

    def __init__(self) -> None:
        self._sums = bytearray()
        self._crc = self._size = 0

    def update(self, data: bytes, /) -> None:
        """Go on with the next piece."""
        rest = memoryview(data)
        while part := rest[: RANGE_SIZE - self._size % RANGE_SIZE]:
            rest = rest[len(part) :]
            self._crc = _crc(part, self._crc)
            self._size += len(part)
            if not self._size % RANGE_SIZE:
                self._sums += self._crc.to_bytes(SUM_SIZE)
                self._crc = 0

    def digest(self) -> bytes:
        """The sums of all ranges so far, with that of a shorter last one."""
        last = self._crc.to_bytes(SUM_SIZE) if self._size % RANGE_SIZE else b""
        return bytes(self._sums) + last

    def ranges(self) -> Ranges | None:
        """What a description records, which for a small file is nothing."""
        return Ranges(RANGE_SIZE, self.digest()) if self._size >= SMALLEST_FILE else None


def _crc(data: bytes | memoryview, before: int) -> int:
    from deflate import crc32  # ten times as fast as zlib's

    return int(crc32(data, before))

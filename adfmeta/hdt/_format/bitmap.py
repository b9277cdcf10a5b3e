"""Bitmaps, in which a set bit ends a run of siblings."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from adfmeta.hdt._format.array import FEW, batches, id_type
from adfmeta.hdt._format.cursor import CRC8, CRC32, ByteCursor, vbyte

_PLAIN = 1


class Bitmap:
    """Reads the bitmap at the cursor, and leaves its bits in the file."""

    def __init__(self, cursor: ByteCursor) -> None:
        _, self.count = cursor.preamble({_PLAIN: "v"}, {})
        size = (self.count + 7) // 8
        # Without bits, hdt-cpp stores one byte, and hdt-java none and so a CRC of zero.
        if not size and any(cursor.data[cursor.at : cursor.at + CRC32.size]):
            size = 1
        self._data = cursor.data
        self.place = cursor.payload(size)

    def bits(self, start: int, stop: int) -> NDArray[np.uint8]:
        """The bits in that range, one to a byte."""
        base = self.place.start
        octets = np.frombuffer(self._data[base + (start >> 3) : base + (stop + 7 >> 3)], np.uint8)
        return np.unpackbits(octets, bitorder="little")[start & 7 :][: stop - start]

    def _as_number(self, start: int, stop: int) -> int:
        """The bits from `start`, lowest first. Some from beyond `stop` may follow."""
        base = self.place.start
        octets = self._data[base + (start >> 3) : base + (stop + 7 >> 3)]
        return int.from_bytes(octets, "little") >> (start & 7)

    def runs_before(self, position: int) -> int:
        """How many bits are set before `position`."""
        word = position >> 6
        rest = self._as_number(word << 6, position) & (1 << (position & 63)) - 1
        return self._runs_before_word[word] + rest.bit_count()

    def run_of_each(self, start: int, stop: int) -> NDArray[np.int64]:
        """For each position, the number of its run, from 0."""
        bits = self.bits(start, stop).astype(np.int64)
        return np.cumsum(bits) - bits + self.runs_before(start)

    def span(self, first: int, runs: int) -> tuple[int, int, int]:
        """Start and stop of `runs` runs from number `first`, which must exist.

        Also their bits, lowest first, if they are few.
        """
        marks = self._marks
        start = marks[first >> 3]
        last = first + (runs if runs <= FEW else 1)
        bits = ahead = self._as_number(start, marks[last + 7 >> 3])
        if skipped := first & 7:
            for _ in range(skipped - 1):
                ahead &= ahead - 1
            size = (ahead & -ahead).bit_length()
            start += size
            bits = ahead = bits >> size
        if runs > FEW:
            return start, self.span(first + runs - 1, 1)[1], 0
        for _ in range(runs - 1):
            ahead &= ahead - 1
        return start, start + (ahead & -ahead).bit_length(), bits

    @cached_property
    def _marks(self) -> memoryview:
        """The start of every eighth run, and then the end."""
        marks, runs = [np.zeros(1, np.int64)], 0
        for start, stop in batches(0, self.count):
            ends = np.flatnonzero(self.bits(start, stop).view(bool))
            marks.append(ends[7 - runs % 8 :: 8] + start + 1)
            runs += len(ends)
        return np.concatenate([*marks, [self.count]]).astype(id_type(self.count)).data

    @cached_property
    def _runs_before_word(self) -> memoryview:
        octets = self._data[self.place.start : self.place.stop]
        words = np.frombuffer(octets + bytes(-len(octets) % 8), np.uint64)
        before = np.zeros(len(words) + 1, np.int64)
        np.cumsum(np.bitwise_count(words), dtype=np.int64, out=before[1:])
        return before.data


def encode_bitmap(bits: NDArray[np.bool_]) -> bytes:
    """A plain bitmap with its CRCs."""
    octets = np.packbits(bits, bitorder="little").tobytes()
    return CRC8.seal(bytes([_PLAIN]) + vbyte(len(bits))) + CRC32.seal(octets)

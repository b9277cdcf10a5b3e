"""Bitmaps, in which a set bit ends a run of siblings."""

from bisect import bisect_right
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from adfmeta.hdt._cursor import CRC8, CRC32, Cursor, vbyte

_PLAIN = 1
_SET_BITS = [[bit for bit in range(8) if byte >> bit & 1] for byte in range(256)]


class Bitmap:
    def __init__(self, cursor: Cursor) -> None:
        _, self.count = cursor.preamble({_PLAIN: "v"}, {})
        size = (self.count + 7) // 8
        # Without bits, hdt-cpp stores one byte, and hdt-java none and so a CRC of zero.
        if not size and any(cursor.data[cursor.at : cursor.at + CRC32.size]):
            size = 1
        self._data = cursor.data
        self.place = cursor.payload(size)

    def bits(self, start: int, stop: int) -> NDArray[np.uint8]:
        base = self.place.start
        octets = np.frombuffer(self._data[base + (start >> 3) : base + (stop + 7 >> 3)], np.uint8)
        return np.unpackbits(octets, bitorder="little")[start & 7 :][: stop - start]

    def as_number(self, start: int, stop: int) -> int:
        """The bits from `start`, lowest first. Some from beyond `stop` may follow."""
        base = self.place.start
        octets = self._data[base + (start >> 3) : base + (stop + 7 >> 3)]
        return int.from_bytes(octets, "little") >> (start & 7)

    def runs_before(self, position: int) -> int:
        word = position >> 6
        rest = self.as_number(word << 6, position) & (1 << (position & 63)) - 1
        return self._runs_before_word[word] + rest.bit_count()

    def run_of_each(self, start: int, stop: int) -> NDArray[np.int64]:
        """For each position, the number of its run, from 0."""
        bits = self.bits(start, stop)
        return np.cumsum(bits, dtype=np.int64) - bits + self.runs_before(start)

    def start_of(self, run: int) -> int:
        """The position after the first `run` set bits, of which there must be that many."""
        if not run:
            return 0
        before = self._runs_before_word
        word = bisect_right(before, run - 1) - 1
        left = run - before[word]
        position, at = word << 6, self.place.start + (word << 3)
        for byte in self._data[at : at + 8]:
            ones = _SET_BITS[byte]
            if left <= len(ones):
                return position + ones[left - 1] + 1
            left -= len(ones)
            position += 8
        raise self.place.fault("the bitmap changed while it was open")

    @cached_property
    def _runs_before_word(self) -> memoryview:
        octets = self._data[self.place.start : self.place.stop]
        words = np.frombuffer(octets + bytes(-len(octets) % 8), np.uint64)
        before = np.zeros(len(words) + 1, np.int64)
        np.cumsum(np.bitwise_count(words), dtype=np.int64, out=before[1:])
        return before.data


def encode_bitmap(bits: NDArray[np.bool_]) -> bytes:
    octets = np.packbits(bits, bitorder="little").tobytes()
    return CRC8.seal(bytes([_PLAIN]) + vbyte(len(bits))) + CRC32.seal(octets)

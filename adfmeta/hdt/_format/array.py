"""Arrays of numbers, each of the same count of bits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adfmeta.hdt._format.cursor import CRC8, CRC32, ByteCursor, vbyte

Numbers = NDArray[np.integer[Any]]

BATCH = 1 << 16  # entries that numpy handles at once: few enough to stay in the cache
FEW = 48  # up to so many, plain Python is quicker than numpy

_LOG = 1
_LAYOUTS = {_LOG: "bv", 2: "v", 3: "v"}  # the draft omits a log array's byte of bits per entry
_WIDTHS = {2: 32, 3: 64}
_OTHERS = {4: "a Huffman array", 5: "a wavelet array"}


def batches(start: int, stop: int, size: int = BATCH) -> Iterator[tuple[int, int]]:
    """Start and stop of each batch of at most `size` in that range."""
    return ((at, min(at + size, stop)) for at in range(start, stop, size))


def id_type(largest: int) -> type[np.integer[Any]]:
    """The narrower of int32 and int64 that holds `largest`."""
    return np.int32 if largest < 1 << 31 else np.int64


def words_at_every_byte(padded: bytes | memoryview) -> NDArray[np.uint64]:
    """A view whose item n is the little-endian word that starts at byte n."""
    return np.ndarray((len(padded) - 7,), "<u8", padded, strides=(1,))


class Array:
    """With a width of 0, `count` is a bare claim: compare it with something before using it."""

    def __init__(self, cursor: ByteCursor) -> None:
        start = cursor.at
        kind, *width, self.count = cursor.preamble(_LAYOUTS, _OTHERS)
        self._width = width[0] if width else _WIDTHS[kind]
        if self._width > 64:
            cursor.fail(start, f"an array claims {self._width} bits per entry")
        self._data = cursor.data
        self.place = cursor.payload((self.count * self._width + 7) // 8)

    def few(self, start: int, stop: int) -> list[int]:
        """The entries in that range, as Python numbers."""
        width, base = self._width, self.place.start
        if stop - start > FEW or not width:
            values: list[int] = self.many(start, stop).tolist()
            return values
        first, last = start * width, stop * width
        bits = int.from_bytes(self._data[base + (first >> 3) : base + (last + 7 >> 3)], "little")
        mask, skip = (1 << width) - 1, first & 7
        return [bits >> shift & mask for shift in range(skip, skip + last - first, width)]

    def many(self, start: int, stop: int) -> NDArray[np.int64]:
        """Entries of 2**63 and more come out negative, and so fail every range check."""
        width, base = self._width, self.place.start
        first, last = start * width, stop * width
        words = words_at_every_byte(
            self._data[base + (first >> 3) : base + (last + 7 >> 3)] + bytes(16)
        )
        bit = np.arange(stop - start) * width + (first & 7)
        byte, shift = bit >> 3, (bit & 7).view(np.uint64)
        values: NDArray[np.uint64] = words[byte] >> shift
        if width > 57:
            values |= words[byte + 8] << (np.uint64(64) - shift)
        values &= np.uint64((1 << width) - 1)
        return values.view(np.int64)


def encode_array(values: Numbers, width: int | None = None) -> bytes:
    """A log array with its CRCs. `width` is in bits, and by default the least that fits."""
    if width is None:
        width = int(values.max(initial=0)).bit_length()
    packed = []
    for start, stop in batches(0, len(values)):
        octets = values[start:stop].astype("<u8").view(np.uint8).reshape(-1, 8)
        bits = np.unpackbits(octets, axis=1, count=width, bitorder="little")
        packed.append(np.packbits(bits, bitorder="little").tobytes())
    return CRC8.seal(bytes([_LOG, width]) + vbyte(len(values))) + CRC32.seal(b"".join(packed))

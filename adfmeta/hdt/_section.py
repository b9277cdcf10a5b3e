"""A dictionary section: sorted strings in front-coded blocks.

A block holds its first string whole. Each other one is the length of the prefix that it shares
with the one before, as a VByte, and then its rest. A zero byte ends every string.
"""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from adfmeta._limits import MIB
from adfmeta.hdt._array import Array, batches, encode_array, words_at_every_byte
from adfmeta.hdt._cursor import CRC8, CRC32, Cursor, vbyte

MAX_HDT_EXPANSION = 64  # decoded bytes per stored byte of a section, beyond FREE_HDT_EXPANSION
FREE_HDT_EXPANSION = 16 * MIB

BLOCK_SIZE = 16

_FRONT_CODED = 2
_OTHERS = {
    kind: f"a dictionary section of type {name}"
    for kind, name in {1: "plain", 3: "HTFC", 4: "FM-index", 5: "RePair-DAC", 6: "HashHuff"}.items()
}
_SIGNPOSTS = 1 << 14  # first strings of blocks that are kept to start a search from
_SIGNPOST_BYTES = 256
_BATCH = 1 << 12  # strings

# UTF-16 sorts U+E000 to U+FFFF (lead bytes EE, EF) after the planes beyond (F0 to F4).
AS_UTF16 = bytes.maketrans(b"\xee\xef", b"\xf5\xf6")


def read_preamble(cursor: Cursor) -> list[int]:
    """Strings, bytes and block size. The draft has a 32-bit type here, and no block size."""
    return cursor.preamble({_FRONT_CODED: "vvv"}, _OTHERS)[1:]


class Section:
    def __init__(self, cursor: Cursor) -> None:
        start = cursor.at
        self.count, size, self.block_size = read_preamble(cursor)
        self._pointers = Array(cursor)
        self._data = cursor.data
        self.place = cursor.payload(size)
        if self.count > size or (self.count and not self.block_size):
            cursor.fail(start, f"{self.count} strings in blocks of {self.block_size} do not fit")
        self._blocks = -(-self.count // (self.block_size or 1))
        if self.count and self._pointers.count - self._blocks not in (0, 1):
            cursor.fail(start, f"{self._blocks} blocks have {self._pointers.count} pointers")

    @property
    def longest(self) -> int:
        """The bytes of the largest block."""
        return int(np.diff(self._starts).max()) if self.count else 0

    def block(self, number: int) -> list[bytes]:
        pieces = self._pieces(self._starts[number], self._starts[number + 1])
        string = next(pieces)
        strings = [string]
        for piece in pieces:
            if piece and piece[0] > 127:
                shared, rest = piece[0] - 128, piece[1:]
            else:
                shared, rest = self._long_prefix(piece, pieces)
            if shared > len(string):
                raise self.place.fault(f"a prefix in block {number} is longer than its string")
            string = string[:shared] + rest
            strings.append(string)
        if len(strings) != min(self.block_size, self.count - number * self.block_size):
            raise self.place.fault(f"block {number} holds the wrong number of strings")
        return strings

    def batches(self) -> Iterator[list[bytes]]:
        for start, stop in batches(0, self._blocks, _BATCH // (self.block_size or 1) or 1):
            yield list(chain.from_iterable(map(self.block, range(start, stop))))

    def block_for(self, string: bytes, *, utf16: bool = False) -> int:
        """The last block that starts at or before `string`, or -1."""
        every = range(self._blocks)
        if utf16:
            key = string.translate(AS_UTF16)
            return bisect_right(every, key, key=lambda n: self._head(n).translate(AS_UTF16)) - 1
        low, high = 0, self._blocks
        if len(string) < _SIGNPOST_BYTES:
            step, signposts = self._signposts
            post = bisect_right(signposts, string)
            low, high = max((post - 1) * step + 1, 0), min(post * step, high)
        return bisect_right(every, string, low, high, key=self._head) - 1

    def _head(self, number: int) -> bytes:
        start = self._starts[number]
        return self._data[start : self._data.find(b"\0", start)]

    def _pieces(self, start: int, stop: int) -> Iterator[bytes]:
        pieces = self._data[start:stop].split(b"\0")
        if pieces.pop():
            raise self.place.fault(f"the block at byte {start} ends inside a string")
        return iter(pieces)

    def _long_prefix(self, piece: bytes, pieces: Iterator[bytes]) -> tuple[int, bytes]:
        """Read a VByte of any length. It may hold zero bytes, at which the block was cut."""
        shared = at = 0
        for shift in range(0, 64, 7):
            if at == len(piece):
                piece, at = next(pieces, b""), 0
                continue
            shared |= (piece[at] & 127) << shift
            at += 1
            if piece[at - 1] > 127:
                return shared, piece[at:]
        raise self.place.fault("the length of a prefix has no end")

    @cached_property
    def _signposts(self) -> tuple[int, list[bytes]]:
        step = self._blocks // _SIGNPOSTS + 1
        return step, [self._head(n)[:_SIGNPOST_BYTES] for n in range(0, self._blocks, step)]

    @cached_property
    def _starts(self) -> memoryview:
        """The offset in the file of each block, and of the end."""
        pointers = [self._pointers.many(*batch) for batch in batches(0, self._blocks)]
        starts = np.concatenate([*pointers, [self.place.stop - self.place.start]])
        closing = self._pointers.few(self._blocks, self._pointers.count)
        if starts[0] or (starts[1:] <= starts[:-1]).any() or closing not in ([], [starts[-1]]):
            raise self._pointers.place.fault("the block pointers do not divide the strings")
        offsets: memoryview = (starts + self.place.start).data
        if self.block_size > MAX_HDT_EXPANSION:
            self._refuse_bomb(offsets)
        return offsets

    def _refuse_bomb(self, offsets: memoryview) -> None:
        """Strings grow at most by the block size, so only large blocks need adding up."""
        room = FREE_HDT_EXPANSION + MAX_HDT_EXPANSION * (self.place.stop - self.place.start)
        for number in range(self._blocks):
            pieces = self._pieces(offsets[number], offsets[number + 1])
            length = len(next(pieces))
            for piece in pieces:
                shared, rest = self._long_prefix(piece, pieces)
                length = min(shared, length) + len(rest)
                if (room := room - length) < 0:
                    message = f"strings that grow over {MAX_HDT_EXPANSION}-fold are past the limit"
                    raise self.place.fault(message, "unsupported")


def encode_section(strings: list[bytes]) -> bytes:
    buffers, sizes = [], [np.zeros(1, np.int64)]
    for start, stop in batches(0, len(strings), _BATCH):
        buffer, block_sizes = _front_code(strings[start:stop])
        buffers.append(buffer)
        sizes.append(block_sizes)
    pointers = np.cumsum(np.concatenate(sizes))
    counts = vbyte(len(strings)) + vbyte(int(pointers[-1])) + vbyte(BLOCK_SIZE)
    preamble = CRC8.seal(bytes([_FRONT_CODED]) + counts)
    return preamble + encode_array(pointers) + CRC32.seal(b"".join(buffers))


def _front_code(strings: list[bytes]) -> tuple[bytes, NDArray[np.int64]]:
    """Lay out a spare byte, a string and a zero for each. Then the VByte overwrites the end of
    the spare byte and the shared prefix, and what is left of these two is dropped."""
    text = b"\0" + b"\0\0".join(strings) + bytes(9)
    rooms = np.fromiter(map(len, strings), np.int64, len(strings)) + 2
    starts = np.cumsum(rooms) - rooms + 1
    shared = _shared_prefixes(text, starts, rooms - 2)
    octets = np.frombuffer(text, np.uint8)[:-8].copy()

    widths = np.ones(len(strings), np.int64)
    for shift in range(7, int(shared.max()).bit_length(), 7):
        widths += shared >> shift > 0
    widths[::BLOCK_SIZE] = 0
    for group in range(widths.max()):
        has = widths > group
        value, width = shared[has], widths[has]
        last = (width == group + 1) * 128
        octets[starts[has] + value - width + group] = value >> 7 * group & 127 | last

    dropped = 1 + shared - widths
    runs = np.column_stack([dropped, rooms - dropped]).ravel()
    keep = np.repeat(np.tile([False, True], len(strings)), runs)
    sizes = np.add.reduceat(rooms - dropped, np.arange(0, len(strings), BLOCK_SIZE))
    return octets[keep].tobytes(), sizes


def _shared_prefixes(
    text: bytes, starts: NDArray[np.int64], lengths: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Compare neighbours 8 bytes at a time. They differ at a closing zero, if not before."""
    words = words_at_every_byte(text)
    shared = np.zeros(len(starts), np.int64)
    alike = np.flatnonzero(np.arange(len(starts)) % BLOCK_SIZE)
    depth = 0
    while len(alike) * 8 > depth:
        difference = words[starts[alike] + depth] ^ words[starts[alike - 1] + depth]
        equal_bits = np.bitwise_count(~difference & difference - np.uint64(1))
        shared[alike] += equal_bits >> 3
        alike = alike[difference == 0]
        depth += 8
    # A few long prefixes are quicker one by one.
    octets = np.frombuffer(text, np.uint8)
    for at in alike:
        size = min(lengths[at], lengths[at - 1]) + 1
        shared[at] = (octets[starts[at] :][:size] != octets[starts[at - 1] :][:size]).argmax()
    return shared

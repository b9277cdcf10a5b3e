"""A dictionary section: sorted strings in front-coded blocks."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from adfmeta._limits import FREE_HDT_EXPANSION, MAX_HDT_BLOCK_STRINGS, MAX_HDT_EXPANSION, MIB
from adfmeta.hdt._format.array import BATCH, Array, Numbers, batches, encode_array
from adfmeta.hdt._format.cursor import CRC8, ByteCursor, crc32_of, vbyte
from adfmeta.hdt._format.front_coding import decode_blocks, encode_blocks
from adfmeta.hdt._format.strings import Strings

BLOCK_SIZE = 16

_FRONT_CODED = 2
_OTHERS = {
    kind: f"a dictionary section of type {name}"
    for kind, name in {1: "plain", 3: "HTFC", 4: "FM-index", 5: "RePair-DAC", 6: "HashHuff"}.items()
}
_SIGNPOSTS = 1 << 15  # first strings of blocks that are kept to start a search from
_SIGNPOST_BYTES = 256
_SEARCHES_WITHOUT_SIGNPOSTS = 1000
_BATCH_BYTES = MIB
_FEW_BLOCKS = 64

# UTF-16 sorts U+E000 to U+FFFF (lead bytes EE, EF) after the planes beyond (F0 to F4).
AS_UTF16 = bytes.maketrans(b"\xee\xef", b"\xf5\xf6")


def read_preamble(cursor: ByteCursor) -> list[int]:
    """Strings, bytes and block size. The draft has a 32-bit type here, and no block size."""
    return cursor.preamble({_FRONT_CODED: "vvv"}, _OTHERS)[1:]


class Section:
    """Reads the section at the cursor, and leaves its strings in the file."""

    def __init__(self, cursor: ByteCursor) -> None:
        start = cursor.at
        self.count, size, self.block_size = read_preamble(cursor)
        self._searches = 0
        self._pointers = Array(cursor)
        self._data = cursor.data
        self.place = cursor.payload(size)
        if self.count > size or (self.count and not self.block_size):
            cursor.fail(start, f"{self.count} strings in blocks of {self.block_size} do not fit")
        if min(self.count, self.block_size) > MAX_HDT_BLOCK_STRINGS:
            cursor.unsupported(start, f"a block of over {MAX_HDT_BLOCK_STRINGS} strings")
        self._blocks = -(-self.count // (self.block_size or 1))
        if self.count and self._pointers.count - self._blocks not in (0, 1):
            cursor.fail(start, f"{self._blocks} blocks have {self._pointers.count} pointers")

    def string(self, index: int) -> bytes:
        """Goes backwards through the block, and takes only the bytes that this string needs."""
        number, place = divmod(index, self.block_size)
        starts = self._starts
        pieces = self._data[starts[number] : starts[number + 1]].split(b"\0", place + 1)
        if len(pieces) == place + 2:
            if not place:
                return pieces[0]
            piece = pieces[place]
            wanted = piece[0] - 128 if piece else -1
            string, length = piece[1:], wanted + len(piece) - 1
            for piece in pieces[place - 1 : 0 : -1]:
                if (shared := piece[0] - 128 if piece else -1) < wanted:
                    string, wanted = piece[1 : 1 + wanted - shared] + string, shared
            if wanted >= 0 and len(string := pieces[0][:wanted] + string) == length:
                return string
        # A long VByte, or damage.
        return next(islice(self.block(number), place, None))

    def find(self, string: bytes, *, utf16: bool = False) -> int | None:
        """The index of `string` or None. With `utf16`, the search assumes that order."""
        number = self.block_for(string, utf16=utf16)
        if number < 0:
            return None
        starts = self._starts
        pieces = self._data[starts[number] : starts[number + 1]].split(b"\0")
        size, first = self.block_size, number * self.block_size
        if len(pieces) == size + 1 and first + size <= self.count and not utf16:
            # The common case, without the cost of `block`.
            found = pieces[0]
            for index, piece in enumerate(pieces[1:-1], first):
                if found >= string:
                    return index if found == string else None
                if piece < b"\x80":
                    break
                found = found[: piece[0] - 128] + piece[1:]
            else:
                return first + size - 1 if found == string else None
        return next(
            (at for at, each in enumerate(self.block(number), first) if each == string), None
        )

    def block(self, number: int) -> Iterator[bytes]:
        """The strings of one block. Raises FileProblem if it is malformed."""
        pieces = self._pieces(self._starts[number], self._starts[number + 1])
        left = min(self.block_size, self.count - number * self.block_size) - 1
        yield (string := next(pieces))
        for piece in islice(pieces, left):
            if piece and piece[0] > 127:
                shared, rest = piece[0] - 128, piece[1:]
            else:
                shared, rest = self._long_prefix(piece, pieces)
            if shared > len(string):
                raise self.place.fault(f"a prefix in block {number} is longer than its string")
            left -= 1
            yield (string := string[:shared] + rest)
        if left or next(pieces, None) is not None:
            raise self.place.fault(f"block {number} holds the wrong number of strings")

    def texts(self) -> Iterator[bytes]:
        """All strings in batches, each string ended by a zero."""
        first, size = 0, self.block_size
        while first < self._blocks:
            starts = self._starts
            last = bisect_right(starts, starts[first] + _BATCH_BYTES, first + 1, self._blocks)
            count = min(last * size, self.count) - first * size
            pointers = np.asarray(starts[first:last]) - starts[first]
            coded = self._data[starts[first] : starts[last]]
            # numpy takes one step for each place in a block, which pays over many blocks.
            text = (
                decode_blocks(coded, pointers, count, size) if last - first > _FEW_BLOCKS else None
            )
            yield text or b"\0".join([*(s for n in range(first, last) for s in self.block(n)), b""])
            first = last

    def block_for(self, string: bytes, *, utf16: bool = False) -> int:
        """The last block that starts at or before `string`, or -1."""
        if utf16:
            every, key = range(self._blocks), string.translate(AS_UTF16)
            return bisect_right(every, key, key=lambda n: self._head(n).translate(AS_UTF16)) - 1
        low, high = 0, self._blocks
        self._searches += 1
        if len(string) < _SIGNPOST_BYTES and self._searches > _SEARCHES_WITHOUT_SIGNPOSTS:
            step, signposts = self._signposts
            post = bisect_right(signposts, string)
            if step == 1 or not post:
                return post - 1
            low, high = (post - 1) * step + 1, min(post * step, high)
        return bisect_right(range(high), string, low, key=self._head) - 1

    def _head(self, number: int) -> bytes:
        start, stop = self._starts[number], self._starts[number + 1]
        return self._data[start : max(self._data.find(b"\0", start, stop), start)]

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


def encode_section(strings: Strings) -> list[bytes]:
    """The pieces of a section of these sorted, distinct strings."""
    count = len(strings.starts)
    buffers: list[bytes] = []
    sizes: list[Numbers] = [np.zeros(1, np.int64)]
    for start, stop in batches(0, count, BATCH // 4):
        buffer, block_sizes = encode_blocks(strings.select(slice(start, stop)), BLOCK_SIZE)
        buffers.append(buffer)
        sizes.append(block_sizes)
    pointers = np.cumsum(np.concatenate(sizes))
    counts = vbyte(count) + vbyte(int(pointers[-1])) + vbyte(BLOCK_SIZE)
    preamble = CRC8.seal(bytes([_FRONT_CODED]) + counts)
    return [preamble, encode_array(pointers), *buffers, crc32_of(buffers).to_bytes(4, "little")]

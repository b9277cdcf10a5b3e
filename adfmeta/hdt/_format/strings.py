"""Many byte strings in one buffer, each ended by a zero.

Millions of Python objects cost three times the memory, and most of the time goes to cache misses.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from adfmeta.hdt._format.array import Numbers, batches, words_at_every_byte

Octets = NDArray[np.uint8]

PADDING = bytes(8)  # after a buffer, so that a word can be read at any of its bytes
_LONG_RUN = 1 << 12
_LEADING_BYTES = np.array([(1 << 64) - (1 << 64 - 8 * n) for n in range(9)], np.uint64)


def copy_runs(target: Octets, to: Numbers, source: Octets, start: Numbers, size: Numbers) -> None:
    """target[to : to + size] = source[start : start + size], for all runs at once.

    numpy moves items of one width only. But two of width w cover any run of w to 2w - 1 bytes.
    """
    powers = np.frexp(size.astype(np.float64))[1]
    for power in np.flatnonzero(np.bincount(powers)[1:]).tolist():
        width, chosen = 1 << power, np.flatnonzero(powers == power + 1)
        there, here, sizes = to[chosen], start[chosen], size[chosen]
        if width >= _LONG_RUN:
            for at, origin, length in zip(there, here, sizes, strict=True):
                target[at : at + length] = source[origin : origin + length]
            continue
        into, items = (
            np.ndarray((len(octets) - width + 1,), f"V{width}", octets, strides=(1,))
            for octets in (target, source)
        )
        into[there] = items[here]
        into[there + sizes - width] = items[here + sizes - width]


def join_runs(source: Octets, start: Numbers, size: Numbers) -> tuple[Octets, Numbers]:
    """The runs one after another, and where each starts."""
    to = np.cumsum(size) - size
    joined = np.empty(int(size.sum()), np.uint8)
    copy_runs(joined, to, source, start, size)
    return joined, to


class Strings(NamedTuple):
    """`lengths` leave out the zeros."""

    octets: Octets
    starts: Numbers
    lengths: Numbers

    @classmethod
    def of(cls, text: bytes | bytearray, padding: int = 0) -> Self:
        """The strings in `text`, of which the last `padding` bytes are no part."""
        octets = np.frombuffer(text, np.uint8)
        pieces = batches(0, len(text) - padding, 1 << 18)
        zeros = (np.flatnonzero(octets[start:stop] == 0) + start for start, stop in pieces)
        ends = np.concatenate([[-1], *zeros])
        return cls(octets, ends[:-1] + 1, np.diff(ends) - 1)

    def select(self, which: Numbers | slice) -> "Strings":
        """Some of the strings, in the same buffer."""
        return Strings(self.octets, self.starts[which], self.lengths[which])

    def ranks(self) -> tuple[Numbers, Numbers]:
        """Each string's rank among the distinct ones, and one string of each rank.

        Sorts by a few bytes at a time, and goes on with the strings that are still tied.
        """
        words = words_at_every_byte(self.octets.data)
        order = np.arange(len(self.starts))
        opens = order == 0  # whether the string at this place differs from the one before
        tied, depth = order.copy(), 0
        while len(tied) * 8 > depth:
            strings = order[tied]
            keys = np.cumsum(opens[tied], dtype=np.uint64)
            step = (64 - int(keys[-1]).bit_length()) // 8
            left = np.minimum(self.lengths[strings] - depth, step)
            letters = words[self.starts[strings] + depth].byteswap(inplace=True)
            letters &= _LEADING_BYTES[left]
            letters >>= np.uint64(64 - 8 * step)
            keys <<= np.uint64(8 * step)
            keys |= letters
            del letters, left
            if (keys[1:] < keys[:-1]).any():
                moves = np.argsort(keys)
                order[tied], keys = strings[moves], keys[moves]
            differs = np.concatenate([[True], keys[1:] != keys[:-1], [True]])
            opens[tied] = differs[:-1]
            tied = tied[~(differs[:-1] & differs[1:]) & (keys & np.uint64(255) != 0)]
            depth += step
        # A few long ties are quicker one by one.
        rest = sorted((self._string(number), number) for number in order[tied].tolist())
        order[tied] = [number for _, number in rest]
        opens[tied[1:]] = [first != second for (first, _), (second, _) in pairwise(rest)]
        ranks = np.empty_like(order)
        ranks[order] = np.cumsum(opens) - 1
        return ranks, order[opens]

    def shared_prefixes(self, which: Numbers) -> Numbers:
        """For each string, the bytes in common with the one before, or 0 if not in `which`.

        The strings must be distinct: then they differ at a closing zero, if not before.
        """
        words, starts = words_at_every_byte(self.octets.data), self.starts
        shared, depth = np.zeros(len(starts), np.int64), 0
        while len(which) * 8 > depth:
            difference = words[starts[which] + depth] ^ words[starts[which - 1] + depth]
            shared[which] += np.bitwise_count(~difference & difference - np.uint64(1)) >> 3
            which = which[difference == 0]
            depth += 8
        for at in which:
            size = min(self.lengths[at], self.lengths[at - 1]) + 1
            this, before = (self.octets[start : start + size] for start in starts[[at, at - 1]])
            shared[at] = (this != before).argmax()
        return shared

    def _string(self, number: int) -> bytes:
        return self.octets[self.starts[number] :][: self.lengths[number]].tobytes()

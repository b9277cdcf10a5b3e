"""Writing a draft of a file from the good parts of its copies. The cheapest way is tried first.

1. With sums of its ranges, each range comes from the first copy in which it is right.
2. Without, another copy fills in what is cut off, unreadable, or wrong by the content digests.
3. Another copy is taken whole.
4. The copies are compared, and the likeliest mixtures of them are tried.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, product
from typing import NamedTuple

from adfmeta._check.repair.copies import Copy, Span, clipped, united
from adfmeta._check.repair.vote import Doubt, best_guess
from adfmeta._digest.ranges import SUM_SIZE, range_sum
from adfmeta._digest.tree import Ranges
from adfmeta._limits import MAX_MIXTURE_BYTES, MAX_MIXTURES, MIB, MIN_MIXTURES
from adfmeta._platform import pread, pwrite

_WINDOW = 4 * MIB
_LARGEST_RANGE = 64 * MIB
_MOST_DOUBTS = MAX_MIXTURES.bit_length()  # the search gets to no more


class Goal(NamedTuple):
    """What the record says of the bytes. `suspects` are where the file's own are known to be bad.

    `is_met` proves the draft as it stands. If that `is_slow`, only a few mixtures are tried.
    """

    is_met: Callable[[], bool]
    size: int | None
    ranges: Ranges | None
    suspects: list[Span]
    is_slow: bool = False


class Assembly:
    """Writes to the open file `draft`. `own` is the file to mend, and `others` are its copies.

    Attributes:
        taken: What the draft has from each other copy. A mixture counts for all that are in it.
        lost: The ranges that are right in no copy, where their sums tell.
    """

    def __init__(self, draft: int, goal: Goal, own: Copy, others: Sequence[Copy]) -> None:
        self._draft, self._goal, self._own, self._others = draft, goal, own, others
        self.taken: dict[Copy, list[Span]] = defaultdict(list)
        self.lost: list[Span] = []

    def run(self) -> bool:
        """Whether the draft now has the recorded bytes. Raises OSError if it cannot be written."""
        for attempt in self._attempts():
            self.taken.clear()
            os.ftruncate(self._draft, 0)
            if attempt():
                return True
            if self.lost:
                break
        return False

    def _attempts(self) -> Iterator[Callable[[], bool]]:
        _, size, ranges, _, _ = self._goal
        if size and ranges and _fits(ranges, size):
            yield partial(self._by_ranges, size, ranges)
        donors = [copy for copy in self._others if copy.size is not None]
        if size is not None and (self._own.size is not None or not size):
            yield from (partial(self._patched, size, donor) for donor in donors or [self._own])
        for donor in donors:
            if (donor.size or 0) >= (size or 0):
                yield partial(self._whole, size or donor.size or 0, donor)
        sizes = [copy.size for copy in (self._own, *donors) if copy.size is not None]
        if len(sizes) > 1:
            for each in sorted(set(sizes), reverse=True) if size is None else [size]:
                if each <= max(sizes):
                    yield partial(self._mixed, 0, each, self._goal.is_met)

    def _by_ranges(self, size: int, ranges: Ranges) -> bool:
        for number, (start, stop) in enumerate(_windows(0, size, ranges.size)):
            expected = ranges.digests[number * SUM_SIZE : (number + 1) * SUM_SIZE]
            for copy in self._own, *self._others:
                data = copy.read(start, stop).data if (copy.size or 0) >= stop else None
                if data and range_sum(data) == expected:
                    self._put(data, start, copy)
                    break
            else:
                # After one loss the rest is read only to say all that is lost.
                is_right = partial(self._has_sum, start, stop, expected)
                if self.lost or not self._mixed(start, stop, is_right):
                    self.lost.append((start, stop))
        return not self.lost and self._goal.is_met()

    def _has_sum(self, start: int, stop: int, expected: bytes) -> bool:
        return range_sum(pread(self._draft, stop - start, start)) == expected

    def _patched(self, size: int, donor: Copy) -> bool:
        for start, stop in _windows(0, size):
            data, holes = self._own.read(start, stop)
            self._put(data, start, self._own)
            for first, end in united([*holes, *clipped(self._goal.suspects, start, stop)]):
                self._put(donor.read(start + first, start + end).data, start + first, donor)
        return self._goal.is_met()

    def _whole(self, size: int, donor: Copy) -> bool:
        for start, stop in _windows(0, size):
            self._put(donor.read(start, stop).data, start, donor)
        return self._goal.is_met()

    def _mixed(self, start: int, stop: int, is_right: Callable[[], bool]) -> bool:
        tried = None
        for doubts_zeros in True, False:
            doubts = self._guess(start, stop, doubts_zeros)
            if self._search([] if doubts == tried else doubts, stop - start, is_right):
                return True
            tried = doubts
        return False

    def _guess(self, start: int, stop: int, doubts_zeros: bool) -> list[Doubt]:
        """Writes the likeliest mixture, and returns its gravest doubts, the gravest last."""
        doubts: list[Doubt] = []
        for first, end in _windows(start, stop):
            donors = [copy for copy in self._others if (copy.size or 0) > first]
            parts = [copy.read(first, end) for copy in (self._own, *donors)]
            guess, more = best_guess(parts, first, self._goal.suspects, doubts_zeros=doubts_zeros)
            doubts = sorted(doubts + more)[:_MOST_DOUBTS]
            self._put(guess, first, *donors)
        return doubts[::-1]

    def _search(self, doubts: list[Doubt], size: int, is_right: Callable[[], bool]) -> bool:
        affordable = 0 if self._goal.is_slow else MAX_MIXTURE_BYTES // max(size, 1)
        written = tuple(doubt.options[0] for doubt in doubts)
        mixtures = product(*(doubt.options for doubt in doubts))
        for mixture in islice(mixtures, min(max(affordable, MIN_MIXTURES), MAX_MIXTURES)):
            for doubt, option, before in zip(doubts, mixture, written, strict=True):
                if option is not before:
                    pwrite(self._draft, option, doubt.start)
            written = mixture
            if is_right():
                return True
        return False

    def _put(self, data: bytes, start: int, *sources: Copy) -> None:
        if not self.lost:
            pwrite(self._draft, data, start)
        for copy in sources:
            if copy is not self._own:
                self.taken[copy].append((start, start + len(data)))


def _fits(ranges: Ranges, size: int) -> bool:
    is_sound = 0 < ranges.size <= _LARGEST_RANGE
    return is_sound and len(ranges.digests) == -(-size // ranges.size) * SUM_SIZE


def _windows(start: int, stop: int, size: int = _WINDOW) -> Iterator[Span]:
    return ((at, min(at + size, stop)) for at in range(start, stop, size))

"""Guessing the right bytes where copies differ. No I/O, and no proof: a digest must give that.

At each place where the copies differ, their versions are ranked: most votes first, then the one
with fewer zeros, as zeros are what a lost write leaves.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adfmeta._check.repair.copies import Fetched, Span, clipped

_SAME_PLACE = (
    32  # differences this near are taken for one damage, as wrong bytes are right at times
)
_FEW_BYTES = 4  # so few may each be a flip in another copy
_ZEROS = re.compile(rb"\0{16}\0*")


class Doubt(NamedTuple):
    """A place where the copies differ. The likeliest of the `options` is first, by `lead` votes."""

    lead: float
    start: int
    options: list[bytes]


def best_guess(
    parts: Sequence[Fetched], offset: int, suspects: Sequence[Span], *, doubts_zeros: bool
) -> tuple[bytes, list[Doubt]]:
    """The likeliest bytes, and the places where they may be wrong.

    The `parts` stand at `offset` in their files. `suspects` are where content digests show damage
    in the first one. If it `doubts_zeros`, a run of them has no vote where another copy has data.
    """
    rows = np.stack([np.frombuffer(part.data, np.uint8) for part in parts])
    is_read = np.ones(rows.shape, bool)
    filling = rows.max(axis=0)
    for row, part in zip(is_read, parts, strict=True):
        zeros = (run.span() for run in _ZEROS.finditer(part.data)) if doubts_zeros else ()
        blanks = [(a, b) for a, b in zeros if np.count_nonzero(filling[a:b]) > _FEW_BYTES]
        for start, stop in part.holes + blanks:
            row[start:stop] = False
    # A hole takes the bytes of another copy, so that it differs nowhere by itself.
    rows = np.where(is_read, rows, filling)
    guess, doubts = bytearray(filling), []
    for start, stop in _places(np.flatnonzero((rows != filling).any(axis=0))):
        trust = 0.0
        if suspects:
            trust = -0.3 if clipped(suspects, offset + start, offset + stop) else 0.95
        lead, options = _ranked(rows[:, start:stop], is_read[:, start:stop], trust)
        guess[start:stop] = options[0]
        doubts.append(Doubt(lead, offset + start, options))
    return bytes(guess), doubts


def _places(differing: NDArray[np.intp]) -> Iterator[Span]:
    for near in np.split(differing, np.flatnonzero(np.diff(differing) > _SAME_PLACE) + 1):
        if len(near) <= _FEW_BYTES:
            yield from ((at, at + 1) for at in near.tolist())
        else:
            yield int(near[0]), int(near[-1]) + 1


def _ranked(
    rows: NDArray[np.uint8], is_read: NDArray[np.bool_], trust: float
) -> tuple[float, list[bytes]]:
    """The lead and the options at one place. `trust` is added to the first copy's vote."""
    votes: dict[bytes, float] = defaultdict(float)
    for row, read in zip(rows, is_read, strict=True):
        votes[row.tobytes()] += float(read.mean())
    votes[rows[0].tobytes()] += trust
    for option in votes:
        votes[option] -= 0.9 * option.count(0) / max(len(option), 2 * _FEW_BYTES)
    options = sorted(votes, key=lambda option: -votes[option])
    return votes[options[0]] - votes[options[1]], options

"""Finds triples by their ids: from the file where its order helps, else by indexes in memory."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np

from adfmeta.hdt._format.array import Numbers, batches, id_type
from adfmeta.hdt._format.dictionary import Numbering
from adfmeta.hdt._format.triples import BitmapTriples, Columns, Triples

_ROWS = 1 << 12  # turned into Python numbers at once
_SCANS = 256  # searches by the last level, before an index of it is worth building


def checked_columns(
    triples: Triples, numberings: Sequence[Numbering], size: int = 1 << 14
) -> Iterator[Columns]:
    """All triples, in batches whose ids are known to have terms."""
    for start, stop in batches(0, triples.count, size):
        columns = triples.columns(start, stop)
        for numbering, ids in zip(numberings, columns, strict=True):
            numbering.check(ids)
        yield columns


class Finder:
    """Searches one file's triples, and keeps the indexes that it builds."""

    def __init__(self, triples: Triples, numberings: Sequence[Numbering]) -> None:
        self._triples = triples
        self._numberings = numberings
        self._indexes: dict[int, tuple[Numbers, Numbers]] = {}
        self._scans = 0
        self._tree = triples if isinstance(triples, BitmapTriples) else None
        levels = triples.levels or (0, 1, 2)
        self._in_levels = itemgetter(*levels)
        self._in_roles = itemgetter(*map(levels.index, range(3)))

    def match(self, pattern: Sequence[int | None]) -> Iterator[tuple[int, ...]]:
        """The id triples that fit `pattern`, in which None matches all."""
        x, y, z = self._in_levels(pattern)
        if x is not None and self._tree:
            return map(self._in_roles, self._tree.below(x, y, z))
        if all(number is None for number in pattern):
            return _rows(checked_columns(self._triples, self._numberings, _ROWS))
        if z is not None and self._tree and self._scans < _SCANS:
            self._scans += 1
            rows = np.flatnonzero(self._last_level == z)
            if len(rows) <= _ROWS:
                found = _rows(self._tree.columns(row, row + 1) for row in rows.tolist())
                return (each for each in found if y is None or self._in_levels(each)[1] == y)
        return _rows(self._by_index(pattern))

    @cached_property
    def _last_level(self) -> Numbers:
        assert self._tree is not None
        numbering = self._in_levels(self._numberings)[2]
        ids = np.empty(self._tree.count, id_type(numbering.last))
        for start, stop in batches(0, len(ids)):
            numbering.check(some := self._tree.last_level(start, stop))
            ids[start:stop] = some
        return ids

    def _by_index(self, pattern: Sequence[int | None]) -> Iterator[Columns]:
        # A subject or an object narrows the search more than a predicate does.
        (role, number), *others = ((r, n) for r in (0, 2, 1) if (n := pattern[r]) is not None)
        rows, starts = self._index(role)
        for start, stop in batches(int(starts[number - 1]), int(starts[number]), _ROWS):
            found = rows[start:stop]
            for other, wanted in others:
                found = found[self.columns[other][found] == wanted]
            yield tuple(column[found] for column in self.columns)

    def _index(self, role: int) -> tuple[Numbers, Numbers]:
        """The rows sorted by one role, and for each id how many have it or a lower one."""
        if role not in self._indexes:
            column, dtype = self.columns[role], id_type(self._triples.count)
            counts = np.bincount(column, minlength=self._numberings[role].last + 1)
            rows = np.argsort(column, kind="stable").astype(dtype)
            self._indexes[role] = rows, np.cumsum(counts, dtype=dtype)
        return self._indexes[role]

    @cached_property
    def columns(self) -> Numbers:
        """All triples in memory, with one row of ids for each role."""
        dtype = id_type(max(numbering.last for numbering in self._numberings))
        table, at = np.empty((3, self._triples.count), dtype), 0
        for columns in checked_columns(self._triples, self._numberings):
            table[:, at : (at := at + len(columns[0]))] = columns
        return table


def _rows(tables: Iterator[Columns]) -> Iterator[tuple[int, ...]]:
    for columns in tables:
        yield from zip(*(column.tolist() for column in columns), strict=True)

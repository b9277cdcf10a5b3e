"""The triples as ids: bitmap triples, and the draft's plain list.

Bitmap triples are a tree of three levels, X, Y and Z, which the order assigns to the roles. X is
implicit and counts from 1. Each entry of array Y is a pair (x, y), and each of array Z a triple.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from adfmeta.hdt._format.array import FEW, Array, Numbers, batches, encode_array
from adfmeta.hdt._format.bitmap import Bitmap, encode_bitmap
from adfmeta.hdt._format.control import HDT, Control, Opens, encode_control, read_control
from adfmeta.hdt._format.cursor import ByteCursor

BITMAP = f"{HDT}triplesBitmap"
LIST = f"{HDT}triplesList"
ORDERS = {1: "SPO", 2: "SOP", 3: "PSO", 4: "POS", 5: "OSP", 6: "OPS"}

Columns = tuple[Numbers, ...]  # subjects, predicates, objects
IdTriple = tuple[int, int, int]


def read_triples_control(cursor: ByteCursor) -> Control:
    """The triples' control block. Raises FileProblem for a variant that we do not read."""
    control = read_control(cursor, Opens.TRIPLES, Opens.UNKNOWN)
    start = control.place.start
    if control.format not in (BITMAP, LIST):
        cursor.unsupported(start, f"the triples format {control.variant}")
    # hdt-cpp's list is a dump of its memory, under a control block of no type.
    if control.format == LIST and control.opens == Opens.UNKNOWN:
        cursor.unsupported(start, "hdt-cpp's 'triplesList', which has no CRC,")
    order = control.number("order", 0)
    if order not in ORDERS and (order or control.format == BITMAP):
        cursor.fail(start, f"the triples have the order {order}, and HDT knows 1 to 6")
    return control


def _levels(control: Control) -> tuple[int, ...]:
    """The role at each level; none if the order is unknown."""
    return tuple(map("SPO".index, ORDERS.get(control.number("order", 0), "")))


class TriplesList:
    """Reads the list at the cursor: three 32-bit ids for each triple."""

    def __init__(self, cursor: ByteCursor, control: Control) -> None:
        self.levels = _levels(control)
        self.count = control.number("numTriples")
        self._data = cursor.data
        self.place = cursor.payload(12 * self.count)

    def columns(self, start: int, stop: int) -> Columns:
        """The ids of the triples in that range, by role."""
        rows = self._data[self.place.start + 12 * start : self.place.start + 12 * stop]
        return tuple(np.frombuffer(rows, "<u4").astype(np.int64).reshape(-1, 3).T)


class BitmapTriples:
    """The tree that two bitmaps and two arrays form."""

    def __init__(
        self, control: Control, ends_y: Bitmap, ends_z: Bitmap, ys: Array, zs: Array
    ) -> None:
        self.levels = _levels(control)
        self.count = zs.count
        self.place = zs.place._replace(path="/triples", start=control.place.stop)
        self._ends_y, self._ends_z, self._ys, self._zs = ends_y, ends_z, ys, zs
        for ends, entries in (ends_y, ys), (ends_z, zs):
            # For no triples, hdt-cpp writes a bit over an empty array.
            if ends.count != entries.count and (entries.count or ends.count > 1):
                raise ends.place.fault(f"{ends.count} bits stand over {entries.count} entries")

    @cached_property
    def roots(self) -> int:
        """The number of ids at level X. Asking proves that the levels fit together."""
        for ends, count in (self._ends_y, self._ys.count), (self._ends_z, self.count):
            if count and not ends.bits(count - 1, count)[0]:
                raise ends.place.fault("the last run of the bitmap has no end")
        if (runs := self._ends_z.runs_before(self.count)) != self._ys.count:
            raise self._ends_z.place.fault(f"{runs} runs stand under {self._ys.count} pairs")
        return self._ends_y.runs_before(self._ys.count)

    def columns(self, start: int, stop: int) -> Columns:
        """The ids of the triples in that range, by role."""
        _ = self.roots
        pairs = self._ends_z.run_of_each(start, stop)
        first, last = int(pairs[0]), int(pairs[-1]) + 1
        pairs -= first
        xs = self._ends_y.run_of_each(first, last) + 1
        by_level = xs[pairs], self._ys.many(first, last)[pairs], self._zs.many(start, stop)
        return tuple(by_level[self.levels.index(role)] for role in range(3))

    def last_level(self, start: int, stop: int) -> Numbers:
        """The ids at level Z of the triples in that range."""
        return self._zs.many(start, stop)

    def below(self, x: int, y: int | None, z: int | None) -> Iterable[IdTriple]:
        """The matching (x, y, z) of one x, straight from the file."""
        if x > self.roots:
            return ()
        first, last, _ = self._ends_y.span(x - 1, 1)
        if y is None:
            return self._of_pairs(x, first, last, z)
        pairs = (at for batch in batches(first, last) for at in _positions(self._ys, *batch, y))
        return chain.from_iterable(self._of_pairs(x, at, at + 1, z) for at in pairs)

    def _of_pairs(self, x: int, first: int, last: int, z: int | None) -> Iterable[IdTriple]:
        begin, end, ends = self._ends_z.span(first, last - first)
        if end - begin > FEW:
            return self._of_rows(x, begin, end, z)
        ys, zs = self._ys.few(first, last), self._zs.few(begin, end)
        if len(ys) < len(zs):
            ys = [ys[(ends & (1 << at) - 1).bit_count()] for at in range(len(zs))]
        found = zip(repeat(x), ys, zs)
        return found if z is None else [triple for triple in found if triple[2] == z]

    def _of_rows(self, x: int, begin: int, end: int, z: int | None) -> Iterator[IdTriple]:
        for start, stop in batches(begin, end):
            columns = self.columns(start, stop)
            ys, zs = columns[self.levels[1]], columns[self.levels[2]]
            wanted = slice(None) if z is None else zs == z
            yield from zip(repeat(x), ys[wanted].tolist(), zs[wanted].tolist())


Triples = BitmapTriples | TriplesList


def _positions(array: Array, start: int, stop: int, value: int) -> list[int]:
    if stop - start <= FEW:
        return [at for at, found in enumerate(array.few(start, stop), start) if found == value]
    positions: list[int] = (np.flatnonzero(array.many(start, stop) == value) + start).tolist()
    return positions


def encode_triples(subjects: Numbers, predicates: Numbers, objects: Numbers) -> list[bytes]:
    """Bitmap triples from sorted, distinct rows."""
    ends_subject = np.append(subjects[1:] != subjects[:-1], True)
    ends_pair = ends_subject | np.append(predicates[1:] != predicates[:-1], True)
    return [
        encode_control(Opens.TRIPLES, f"<{BITMAP}>", order=1),
        encode_bitmap(ends_subject[ends_pair]),
        encode_bitmap(ends_pair),
        encode_array(predicates[ends_pair[: len(predicates)]]),
        # As wide as hdt-cpp makes it, so that all after the header is the same to the byte.
        encode_array(objects, len(objects).bit_length()),
    ]

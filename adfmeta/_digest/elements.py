"""Two versions of some elements -> how many differ, by how much, and the first few.

Elements come as columns of canonical bytes: one for a simple type, and one for each member of a
table. Columns of numbers are compared by numpy; only irregular types are decoded one by one.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adfmeta._digest.equality import Tolerance, are_floats
from adfmeta._digest.grid import Region, Shape, extents
from adfmeta._digest.values import Value, elements
from adfmeta._limits import MAX_EXAMPLES, MAX_VALUE_BYTES

Array = np.ndarray[Any, Any]

_NUMBERS = re.compile(
    r"(?:array\[[\d,]+\]\()*(?:(u?int|float)(8|16|32|64)|"
    r'compound\{"[ri]":float(32|64),"[ri]":float\3\})\)*'
)
_ENUM = re.compile(r'("[^"]*")|enum\(u?int(\d+)\)\{(?:"[^"]*"=-?\d+,?)*\}')
_MAY_HOLD_NUMBERS = "vlen", "array", "compound"
_EXACT_AS_FLOAT = 2**52  # and so is the difference of two such integers


class Column(NamedTuple):
    """`items` has one entry for each element: a void of its bytes, or a bytes object."""

    datatype: str
    items: Array


class Example(NamedTuple):
    """A value is None if it is too long to show, or holds a reference."""

    place: Shape
    old: "Value | None"
    new: "Value | None"


@dataclass
class Tally:
    """`count` elements differ, and `equal` more have other bytes but count as equal.

    Those are within the tolerance, or without one differ only in NaN bits or the sign of zero.
    The largest differences are those of the counted elements, and leave out what is not finite.
    """

    count: int = 0
    equal: int = 0
    max_abs: float | None = None
    max_rel: float | None = None
    examples: list[Example] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        """Count the elements of `other` too."""
        self.count += other.count
        self.equal += other.equal
        self.max_abs = _larger(self.max_abs, other.max_abs)
        self.max_rel = _larger(self.max_rel, other.max_rel)
        self.examples += other.examples[: MAX_EXAMPLES - len(self.examples)]


def _larger(one: float | None, other: float | None) -> float | None:
    return other if one is None else one if other is None else max(one, other)


def number_type(datatype: str) -> np.dtype[Any] | None:
    """The canonical form of a number, of a complex one, or of the numbers in an array."""
    match = _NUMBERS.fullmatch(datatype)
    if match is None:
        return None
    family, bits, half = match.groups()
    return np.dtype(f">c{int(half) // 4}" if half else f">{family[0]}{int(bits) // 8}")


def _without_enums(datatype: str) -> str:
    """For comparing: a code without a label would decode as a number, which a tolerance covers.

    >>> _without_enums('vlen(enum(int16){"on"=1})')
    'vlen(opaque(2,""))'
    """
    return _ENUM.sub(lambda found: found[1] or f'opaque({int(found[2]) // 8},"")', datatype)


def tally_columns(
    datatype: str,
    old: Sequence[Column],
    new: Sequence[Column],
    region: Region,
    tolerance: Tolerance | None,
) -> Tally:
    """The columns hold the elements of `region` in row-major order, and in canonical order.

    Floats of two widths are compared as float64.
    """
    if old[0].datatype != new[0].datatype and are_floats(old[0].datatype, new[0].datatype):
        datatype, old, new = "float64", [_as_float64(old[0])], [_as_float64(new[0])]
    tally = Tally()
    changed = np.zeros(len(old[0].items), bool)
    unequal = changed.copy()
    for (kind, before), (_, after) in zip(old, new, strict=True):
        places = np.flatnonzero(other := _other_bytes(before, after))
        changed |= other
        if len(places) == len(changed):  # as after a computation elsewhere; this saves copies
            unequal |= _unequal(kind, before, after, tolerance, tally)
        elif len(places):
            unequal[places] |= _unequal(kind, before[places], after[places], tolerance, tally)
    tally.count = int(np.count_nonzero(unequal))
    tally.equal = int(np.count_nonzero(changed)) - tally.count
    shown = unequal if tally.count or tolerance else changed
    for at in np.flatnonzero(shown)[:MAX_EXAMPLES]:
        offsets = np.unravel_index(at, extents(region))
        place = tuple(start + int(step) for (start, _), step in zip(region, offsets, strict=True))
        tally.examples.append(Example(place, _value(datatype, old, at), _value(datatype, new, at)))
    return tally


def tally_if_close(old: Array, new: Array, tolerance: Tolerance) -> Tally | None:
    """The tally of two arrays of floats if the tolerance plainly covers all, and else None.

    That is usual after a computation elsewhere, and far quicker to see than how values differ.
    """
    with np.errstate(all="ignore"):
        gap = np.subtract(old, new, dtype=float)
        np.abs(gap, out=gap)
        largest = gap.max(initial=0)
        if not 0 < largest < math.inf:  # NaN and the sign of zero take the long way
            return None
        if (
            largest > tolerance.atol
            and (gap > tolerance.atol + tolerance.rtol * np.abs(new, dtype=float)).any()
        ):
            return None
    return Tally(equal=int(np.count_nonzero(gap > 0)))


def tally_values(old: Sequence[Value], new: Sequence[Value], shape: Shape) -> Tally:
    """The same for elements that are decoded already, and whose bytes are known to differ."""
    tally = Tally()
    places = np.flatnonzero(_unequal_values(old, new, None, tally))
    tally.count = len(places)
    # Decoding has lost the bits of a NaN, so at least one such element goes unseen here.
    changed = sum(repr(was) != repr(now) for was, now in zip(old, new, strict=True))
    tally.equal = max(changed, 1) - tally.count
    for at in places[:MAX_EXAMPLES]:
        place = tuple(map(int, np.unravel_index(at, shape)))
        tally.examples.append(Example(place, old[at], new[at]))
    return tally


def _as_float64(column: Column) -> Column:
    with np.errstate(invalid="ignore"):  # of a signalling NaN
        return Column(
            "float64", column.items.view(f">f{column.items.itemsize}").astype(">f8").view("V8")
        )


def _other_bytes(old: Array, new: Array) -> Array:
    if old.dtype.kind == "V" and old.itemsize in (1, 2, 4, 8):  # far quicker as integers
        old, new = old.view(f"u{old.itemsize}"), new.view(f"u{new.itemsize}")
    return np.asarray(old != new)


def _value(datatype: str, columns: Sequence[Column], at: int) -> "Value | None":
    raw = b"".join(bytes(column.items[at]) for column in columns)
    decoded = elements(datatype, raw, 1) if len(raw) <= MAX_VALUE_BYTES else None
    return decoded[0] if decoded else None


def _unequal(
    datatype: str, old: Array, new: Array, tolerance: Tolerance | None, tally: Tally
) -> Array:
    """Which of these elements, whose bytes differ, differ as values. `tally` gets the maxima."""
    if (dtype := number_type(datatype)) is not None:
        was, now = (items.view(dtype).reshape(len(items), -1) for items in (old, new))
        return np.asarray(_unequal_numbers(was, now, tolerance, tally).any(axis=1))
    # References that differ can decode alike, so they are left to their bytes.
    if datatype.startswith(_MAY_HOLD_NUMBERS) and "reference" not in datatype:
        datatype = _without_enums(datatype)
        before, after = (
            [elements(datatype, bytes(item), 1, exact=True) for item in items]
            for items in (old, new)
        )
        if None not in before and None not in after:
            return _unequal_values(before, after, tolerance, tally)
    return np.ones(len(old), bool)


def _unequal_values(
    old: Sequence[Any], new: Sequence[Any], tolerance: Tolerance | None, tally: Tally
) -> Array:
    unequal = np.zeros(len(old), bool)
    numbers: dict[type, list[tuple[int, Any, Any]]] = {int: [], float: [], complex: []}
    for at, pair in enumerate(zip(old, new, strict=True)):
        for was, now in _leaves(*pair):
            if type(was) is type(now) and type(was) in numbers:
                numbers[type(was)].append((at, was, now))
            elif was != now:
                unequal[at] = True
    for kind, found in numbers.items():
        if found:
            places, *sides = zip(*found, strict=True)
            before, after = np.array(sides, object if kind is int else kind)
            unequal[np.array(places)[_unequal_numbers(before, after, tolerance, tally)]] = True
    return unequal


def _leaves(old: Any, new: Any) -> Iterator[tuple[Any, Any]]:
    """The simple values that stand in the same place. Lists of other lengths stay whole."""
    if (
        isinstance(old, dict)
        and list(old) == ["i", "r"]
        and type(old["r"]) is type(old["i"]) is float
    ):
        yield complex(old["r"], old["i"]), complex(new["r"], new["i"])
    elif isinstance(old, dict):
        for name in old:
            yield from _leaves(old[name], new[name])
    elif isinstance(old, list) and len(old) == len(new):
        for pair in zip(old, new, strict=True):
            yield from _leaves(*pair)
    else:
        yield old, new


def _unequal_numbers(old: Array, new: Array, tolerance: Tolerance | None, tally: Tally) -> Array:
    """The negation of numpy.isclose(old, new, equal_nan=True), but exact for large integers."""
    tolerance = tolerance or Tolerance()
    is_integer = old.dtype.kind in "iuO"
    if is_integer and any(max(-int(n.min()), int(n.max())) > _EXACT_AS_FLOAT for n in (old, new)):
        wide: type = object
    else:
        wide = complex if old.dtype.kind == "c" else float
    with np.errstate(all="ignore"):
        old, new = old.astype(wide), new.astype(wide)
        gap, size = abs(old - new), abs(new).astype(float)
        is_close = (gap <= tolerance.atol + tolerance.rtol * size) & np.isfinite(size)
        unequal = ~(is_close | (old == new) | ((old != old) & (new != new)))
        gap, size = gap[unequal], size[unequal]
        largest = int(gap.max()) if is_integer and len(gap) else _largest(gap.astype(float))
        tally.max_abs = _larger(tally.max_abs, largest)
        tally.max_rel = _larger(tally.max_rel, _largest(gap.astype(float) / size))
    return np.asarray(unequal)


def _largest(gaps: Array) -> float | None:
    largest = float(gaps.max(where=np.isfinite(gaps), initial=-math.inf))
    return largest if largest >= 0 else None

"""The ways in which another program may have read the specification's gaps, level by level."""

from collections import Counter
from collections.abc import Sequence

from adfmeta._digest import rules
from adfmeta._digest.algorithms import Hasher, NewHasher
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import last_name
from adfmeta.engines._hdf5.seal.foreign.inventory import ON_DATASET, Item
from adfmeta.engines._hdf5.seal.layout.adf_sums import BLOCK_SIZE

Digests = dict[bytes | None, str]  # each with the reading that gives it

GROUP, DATASET, SCALAR, BLOCK = "groups", "datasets", "scalars", "blocks"
READINGS = {  # ours first
    GROUP: ("last segment", "full path"),
    DATASET: ("block counts", "table shape"),
    SCALAR: ("value bytes", "value digest"),
    BLOCK: ("extents first", "elements only"),
}


def group_digests(new: NewHasher, group: Item, sums: Sequence[tuple[str, bytes]]) -> Digests:
    """The digests of a group whose members have these sums."""
    names = (None, None) if group.path == "/" else (last_name(group.path), group.path)
    return {
        rules.group_digest(new, name, group.encoded_attributes(), sums): reading
        for reading, name in zip(READINGS[GROUP], names, strict=True)
    }


def dataset_digests(new: NewHasher, item: Item, table: bytes) -> Digests:
    """The digests of a dataset whose blocks have these sums."""
    if item.grid is None:
        bodies = item.body, new(item.body).digest()
        forms: list[tuple[str, Shape, bytes]]
        forms = [(r, (), body) for r, body in zip(READINGS[SCALAR], bodies, strict=True)]
    else:
        *others, last = counts = item.grid.counts
        shapes = counts, (*others, last * len(new().digest()))
        forms = [(r, shape, table) for r, shape in zip(READINGS[DATASET], shapes, strict=True)]
    # A program that keeps the block sizes on the dataset may or may not hash them.
    spellings = {item.encoded_attributes()}
    if item.sizes_on == ON_DATASET:
        spellings.add(item.encoded_attributes(without=BLOCK_SIZE))
    return {
        rules.dataset_digest(new, item.head, sizes, body, attributes): reading
        for reading, sizes, body in reversed(forms)
        for attributes in spellings
    }


def block_hasher(new: NewHasher, reading: str) -> NewHasher:
    """`new`, or for the reading without extents a hasher that drops them."""

    def without_extents(extents: bytes = b"") -> Hasher:
        return new()

    return new if reading == READINGS[BLOCK][0] else without_extents


class Proofs:
    """Which reading the matching digests have proved for each level.

    A match proves only the guesses that it rests on: one among ADF's own types says nothing of
    how a program treats the others.
    """

    def __init__(self, *, is_ours: bool = False) -> None:
        self._counts: dict[str, Counter[str]] = {level: Counter() for level in READINGS}
        self._guesses: dict[str, set[str]] = {level: set() for level in READINGS}
        self._is_ours = is_ours

    def add(self, level: str, reading: str, guesses: set[str]) -> None:
        """Count a digest that matched by `reading`, and rested on `guesses`."""
        self._counts[level][reading] += 1
        self._guesses[level] |= guesses

    def reading(self, level: str) -> str | None:
        """The reading with the most matches at that level, or None without any."""
        if self._is_ours:
            return READINGS[level][0]
        counts = self._counts[level]
        return max(READINGS[level], key=counts.__getitem__) if counts else None

    def covers(self, level: str, guesses: set[str]) -> bool:
        """Whether a mismatch at that level which rests on `guesses` is damage."""
        proved = self.reading(level) is not None and guesses <= self._guesses[level]
        return self._is_ours or proved

    def __bool__(self) -> bool:
        return any(self._counts.values())

    def __str__(self) -> str:
        found = ((level, self.reading(level)) for level, counts in self._counts.items() if counts)
        return ", ".join(f"{level}: {reading}" for level, reading in found)

"""How blocks tile a dataset."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

Shape = tuple[int, ...]
Region = tuple[tuple[int, int], ...]  # start and stop in each dimension
Part = tuple[int, Shape, bool]  # a block, the shape of a part of it, and whether that is all

_NUMERIC_BLOCK_BYTES = 1 << 20
_OTHER_BLOCK_ELEMENTS = 4096


@lru_cache(maxsize=256)
def default_block_shape(shape: Shape, width: int | None) -> Shape:
    """The block shape for a dataset. `width` is a number's in bytes, and None for other types.

    >>> default_block_shape((5, 300, 400), 4)
    (2, 300, 400)
    """
    budget = max(_NUMERIC_BLOCK_BYTES // width, 1) if width else _OTHER_BLOCK_ELEMENTS
    block: Shape = ()
    for size in shape[:0:-1]:
        block = (min(max(size, 1), budget), *block)
        budget //= block[0]
    return (budget, *block)


def extents(region: Region) -> Shape:
    """The shape of `region`."""
    return tuple([stop - start for start, stop in region])


def all_of(shape: Shape) -> Region:
    """The region that holds a whole dataset."""
    return tuple((0, size) for size in shape)


def overlap(one: Region, other: Region) -> Region:
    """What both regions hold. If that is nothing, a span may end before it starts."""
    return tuple([(max(a, c), min(b, d)) for (a, b), (c, d) in zip(one, other, strict=True)])


def hull(regions: Sequence[Region]) -> Region:
    """The smallest region that holds all of `regions`."""
    return tuple(
        (min(start for start, _ in axis), max(stop for _, stop in axis))
        for axis in zip(*regions, strict=True)
    )


def region_text(region: Region) -> str:
    """A region as a selection spells it.

    >>> region_text(((2, 4), (0, 300)))
    '[2:4,0:300]'
    """
    return "[" + ",".join(f"{start}:{stop}" for start, stop in region) + "]"


class Grid:
    """The blocks of one dataset, numbered in row-major order."""

    __slots__ = ("block", "counts", "shape", "total")

    def __init__(self, shape: Shape, block: Shape) -> None:
        self.shape = shape
        self.block = block
        self.counts = tuple([-(-size // step) for size, step in zip(shape, block, strict=True)])
        self.total = math.prod(self.counts)

    def position(self, index: int) -> Shape:
        """The place of block `index` among the blocks, in each dimension."""
        position = []
        for count in reversed(self.counts):
            index, place = divmod(index, count)
            position.append(place)
        return tuple(reversed(position))

    def index(self, position: Sequence[int]) -> int:
        """The number of the block at `position`."""
        index = 0
        for place, count in zip(position, self.counts, strict=True):
            index = index * count + place
        return index

    def region(self, index: int) -> Region:
        """The elements of block `index`."""
        return self.region_at(self.position(index))

    def region_at(self, position: Sequence[int]) -> Region:
        """The elements of the block at `position`."""
        return tuple(
            [
                (place * step, min((place + 1) * step, size))
                for place, step, size in zip(position, self.block, self.shape, strict=True)
            ]
        )

    def regions(self, span: range) -> Iterator[Region]:
        """A few regions that together hold exactly the blocks in `span`.

        >>> list(Grid((3, 4), (1, 2)).regions(range(1, 6)))
        [((0, 1), (2, 4)), ((1, 3), (0, 4))]
        """
        at = span.start
        while at < span.stop:
            for axis, count in enumerate(self.counts):
                layer = math.prod(self.counts[axis + 1 :])
                if not at % layer and at + layer <= span.stop:
                    layers = min((span.stop - at) // layer, count - at // layer % count)
                    yield hull([self.region(at), self.region(at + layers * layer - 1)])
                    at += layers * layer
                    break

    def positions(self, region: Region) -> Iterator[Shape]:
        """The positions of the blocks that `region` touches, in order."""
        spans = [
            range(start // step, -(-stop // step) if stop > start else 0)
            for (start, stop), step in zip(region, self.block, strict=True)
        ]
        # product() would list a huge range even beside an empty one.
        return itertools.product(*spans) if all(spans) else iter(())

    def touching(self, region: Region) -> Iterator[int]:
        """The numbers of the blocks that `region` touches, in order."""
        return map(self.index, self.positions(region))

    def parts(self, region: Region) -> list[Part]:
        """What each block that `region` touches has inside it, in order.

        >>> Grid((10,), (4,)).parts(((2, 10),))
        [(0, (2,), False), (1, (4,), True), (2, (2,), True)]
        """
        parts: list[Part] = [(0, (), True)]
        for (start, stop), step, size, count in zip(
            region, self.block, self.shape, self.counts, strict=True
        ):
            along = [
                (at // step, min(at + step, stop) - max(at, start), min(step, size - at))
                for at in range(start - start % step, stop, step)
            ]
            parts = [
                (index * count + place, (*shape, inside), is_whole and inside == extent)
                for index, shape, is_whole in parts
                for place, inside, extent in along
            ]
        return parts

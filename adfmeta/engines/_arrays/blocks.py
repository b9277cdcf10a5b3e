"""Hashing an array's blocks on several threads, in bounded memory.

The array is read in tiles, as an HDF5 dataset is. A block that spans several tiles is continued
by each, in their order.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from adfmeta._digest import rules
from adfmeta._digest.algorithms import Hasher, NewHasher
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.grid import Grid, Region, extents, overlap, region_text
from adfmeta._interrupts import result_of
from adfmeta._limits import MAX_LISTED_FINDINGS, MIB, READ_MEMORY
from adfmeta.engines._arrays.contents import Array, Values, encoded
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.hashing.storage import slices
from adfmeta.engines._hdf5.hashing.tiles import tile_shape
from adfmeta.engines._parts import unchecked
from adfmeta.engines._read_errors import read_error, system_errno

R = TypeVar("R")
T = TypeVar("T")

_TILE_BYTES = 4 * MIB
_TEXT_BYTES = 256  # assumed for an element of variable length

# For each block its digest, or the part of its values that the tile has; and what was not read.
_Tile = tuple[list[tuple[int, bytes | Values]], list[Finding]]


class BlockHasher:
    """Hashes the arrays of one file, one after another."""

    def __init__(self, new: NewHasher, plan: Plan) -> None:
        self.new, self.plan = new, plan

    def fill(
        self, table: bytearray, path: str, array: Array, grid: Grid, wanted: Sequence[int]
    ) -> list[Finding]:
        """Put the digests of the `wanted` blocks into `table`. Returns what could not be read."""
        if not grid.total:
            return []
        digests = np.frombuffer(table, np.uint8).reshape(grid.total, -1)
        is_wanted = np.full(grid.total, len(wanted) == grid.total)
        blanks = _blank_blocks(array, grid) if len(wanted) == grid.total else []
        if len(wanted) < grid.total:
            is_wanted[wanted] = True
            digests[wanted] = 0
        for alike in blanks:
            is_wanted[alike[1:]] = False
        begun: dict[int, tuple[Hasher, int]] = {}  # with the number of elements still to come
        problems: dict[Finding, None] = {}
        for parts, failures in self._tiles(path, array, grid, is_wanted):
            problems |= dict.fromkeys(failures)
            if len(problems) >= MAX_LISTED_FINDINGS:
                break
            for index, part in parts:
                digest = part if isinstance(part, bytes) else self._go_on(begun, grid, index, part)
                if digest:
                    digests[index] = np.frombuffer(digest, np.uint8)
        for alike in blanks:
            digests[alike] = digests[alike[0]]
        return list(problems)

    def _go_on(
        self, begun: dict[int, tuple[Hasher, int]], grid: Grid, index: int, part: Values
    ) -> bytes | None:
        """Continue a block. Returns its digest once it is whole."""
        shape = extents(grid.region(index))
        hasher, left = begun.pop(index, (self.new(rules.longs(shape)), math.prod(shape)))
        hasher.update(encoded(part))
        if left == part.size:
            return hasher.digest()
        begun[index] = hasher, left - part.size
        return None

    def _tiles(self, path: str, array: Array, grid: Grid, is_wanted: Values) -> Iterator[_Tile]:
        size = _TEXT_BYTES if array.codec.indirect else array.codec.size
        chunk = array.chunks.block if array.chunks else (1,) * len(grid.shape)
        most = max(READ_MEMORY // 2 // size, math.prod(chunk))
        tiles = Grid(grid.shape, tile_shape(grid, chunk, _TILE_BYTES // size, most)[0])
        numbers: Iterable[int] = range(tiles.total)
        if not is_wanted.all():
            regions = map(grid.region, np.flatnonzero(is_wanted).tolist())
            numbers = sorted({number for region in regions for number in tiles.touching(region)})
        tile_bytes = math.prod(tiles.block) * size
        # A decoder holds a second copy of what it reads.
        ahead = min(2 * self.plan.jobs, READ_MEMORY // (2 * tile_bytes), tiles.total)
        read = partial(self._read, path, array, grid, is_wanted)
        for tile in map_ahead(read, map(tiles.region, numbers), self.plan.jobs, ahead):
            self.plan.progress(tile_bytes)
            yield tile

    def _read(self, path: str, array: Array, grid: Grid, is_wanted: Values, tile: Region) -> _Tile:
        try:
            values = array.read(tile)
        except Exception as error:
            return [], list(_unreadable_chunks(path, array, tile)) or [failure(path, tile, error)]
        parts: list[tuple[int, bytes | Values]] = []
        for index, shape, is_whole in grid.parts(tile):
            if is_wanted[index]:
                part = values[slices(overlap(grid.region(index), tile), tile)]
                if is_whole:
                    hasher = self.new(rules.longs(shape))
                    hasher.update(encoded(part))
                parts.append((index, hasher.digest() if is_whole else part))
        return parts, []


def map_ahead(work: Callable[[R], T], items: Iterable[R], jobs: int, ahead: int) -> Iterator[T]:
    """Like `map`, on `jobs` threads, which have at most `ahead` items under way."""
    if min(jobs, ahead) < 2:
        yield from map(work, items)
        return
    waiting: deque[Future[T]] = deque()
    with ThreadPoolExecutor(jobs) as threads:
        for item in items:
            waiting.append(threads.submit(work, item))
            if len(waiting) >= ahead:
                yield result_of(waiting.popleft())
        yield from map(result_of, waiting)


def failure(path: str, region: Region, error: Exception) -> Finding:
    """The finding for values that could not be read. Raises `error` if it concerns the file."""
    if isinstance(error, FileProblem):
        raise error
    what = f"the part {region_text(region)}" if region else "its value"
    if number := system_errno(error):
        return read_error(number, path, what)
    if isinstance(error, AttributeError | ImportError | NotImplementedError):  # not of the data
        return unchecked(
            FindingKind.UNSUPPORTED, path, f"{what} was not read: {error}", "Update zarr."
        )
    message = f"{what} cannot be decoded: {error}. Restore it from a copy."
    return Finding(FindingKind.CORRUPT, path, message, region=region or None)


def _unreadable_chunks(path: str, array: Array, tile: Region) -> Iterator[Finding]:
    for chunk in map(array.chunks.region, array.chunks.touching(tile)) if array.chunks else ():
        try:
            array.read(chunk)
        except Exception as error:
            yield array.locate(failure(path, chunk, error), chunk)


def _blank_blocks(array: Array, grid: Grid) -> list[Values]:
    """The numbers of the blocks that hold only the fill value, in sets of one extent."""
    stored = array.stored_regions()
    if stored is None:
        return []
    is_blank = np.ones(grid.total, bool)
    for region in stored:
        is_blank[list(grid.touching(region))] = False
    blank = np.flatnonzero(is_blank)
    edges = np.zeros(len(blank), np.uint64)  # one bit for each dimension
    for axis, count in enumerate(grid.counts):
        is_last = blank // math.prod(grid.counts[axis + 1 :]) % count == count - 1
        edges = edges << 1 | is_last
    return [blank[edges == each] for each in np.unique(edges)]

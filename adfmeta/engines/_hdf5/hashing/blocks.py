"""Hashing blocks in threads, in bounded memory."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from adfmeta._digest import rules
from adfmeta._digest.algorithms import Hasher, NewHasher
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Grid, Part, Region, extents, hull, overlap, region_text
from adfmeta._interrupts import result_of
from adfmeta._limits import MAX_LISTED_FINDINGS, MIB, READ_MEMORY
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.file.errors import READ_ERRORS, problem
from adfmeta.engines._hdf5.hashing.allocation import written_blocks
from adfmeta.engines._hdf5.hashing.storage import Elements, Storage, slices
from adfmeta.engines._hdf5.hashing.tiles import tile_shape

_TILE_BYTES = 8 * MIB
_PIECE_BYTES = MIB // 2  # encoded at once, to stay in the processor's cache
_WORTH_LISTING_CHUNKS = 256  # blocks; fewer are quicker to read than all the chunks' index
_WORTH_A_THREAD = 16 * 1024  # bytes of a block
_INDIRECT_ELEMENTS = 16_384  # in a tile
_TILES_IN_INDIRECT_CHUNK = 32  # a chunk too large for libhdf5's cache is decoded for each

# A block that a tile could not finish, with a part of its elements or why they could not be read.
_Result = tuple[int, Elements | BaseException]

block_head = lru_cache(maxsize=256)(rules.longs)  # the extents that open a block's digest


class BlockJob:
    """Fills `table` with the digests of the `wanted` blocks of one dataset."""

    def __init__(
        self,
        path: str,
        storage: Storage,
        grid: Grid,
        new: NewHasher,
        wanted: Sequence[int],
        table: bytearray | None = None,
    ) -> None:
        self.path, self.storage, self.grid = path, storage, grid
        self.problems: list[Finding] = []
        self._new, self._size = new, len(new().digest())
        self.table = table or bytearray(grid.total * self._size)
        self._partial: dict[int, tuple[Hasher, int]] = {}  # with the elements still to come
        self._failed: set[int] = set()
        self._copies: list[tuple[int, Elements]] = []
        self._skipped = False
        self._tiles, self.cuts_chunks = self._plan_tiles()
        # A large block that is one run of the file is read by itself, and hashed while in cache.
        self._by_block = bool(grid.total) and storage.run_length(grid.region(0)) >= _PIECE_BYTES
        self._block_bytes = math.prod(map(min, grid.block, grid.shape)) * storage.codec.size
        self._marks: set[int] | range | None = None  # the wanted blocks, unless these are all
        if len(wanted) < grid.total:
            self._marks = wanted if isinstance(wanted, range) else set(wanted)
        # Threads that run much Python only wait for each other.
        self.suits_threads = not storage.codec.indirect and self._block_bytes >= _WORTH_A_THREAD

    def _plan_tiles(self) -> tuple[Grid, bool]:
        storage, shape = self.storage, self.grid.shape
        unit = (1,) * len(shape)
        size = storage.codec.size
        if storage.codec.indirect:
            in_chunk = math.prod(storage.chunks.block) if storage.chunks else 0
            most = max(_INDIRECT_ELEMENTS, in_chunk // _TILES_IN_INDIRECT_CHUNK)
            tile, _ = tile_shape(self.grid, unit, most, most)
            return Grid(shape, tile), False
        chunk = storage.chunks.block if storage.chunks else unit
        most = max(READ_MEMORY // 2 // size, math.prod(chunk))
        tile, cuts = tile_shape(self.grid, chunk, _TILE_BYTES // size, most)
        return Grid(shape, tile), cuts

    def skip_unwritten(self, progress: Callable[[int], None]) -> None:
        """Of the blocks that hold only fill values, read one of each extent."""
        marks = self._marks
        if self.grid.total < 2 or (marks is not None and len(marks) < _WORTH_LISTING_CHUNKS):
            return
        written = None
        with suppress(*READ_ERRORS):  # reading the blocks will say what is wrong
            written = written_blocks(self.storage, self.grid, progress)
        if written is not None and not written.all():
            self.skip_all_but(written)

    def skip_all_but(self, written: Elements) -> None:
        """Of the blocks that `written` does not mark, read one of each extent."""
        marks = self._marks
        wanted = np.arange(self.grid.total) if marks is None else np.fromiter(marks, np.int64)
        is_written = written.reshape(-1)[wanted]
        unwritten = wanted[~is_written]
        edges = np.zeros(len(unwritten), np.uint64)
        for axis, count in enumerate(self.grid.counts):
            place = unwritten // math.prod(self.grid.counts[axis + 1 :]) % count
            edges = edges * 2 + (place == count - 1)
        for edge in np.unique(edges):
            alike = unwritten[edges == edge]
            self._copies.append((int(alike[0]), alike))
        self._marks = {*wanted[is_written].tolist(), *(first for first, _ in self._copies)}

    def run(self, plan: Plan, stored_share: float = 1.0) -> None:
        """Read all wanted blocks, with no other job beside this one."""
        with closing(BlockPool(plan.jobs, plan.progress)) as pool:
            pool.submit(self, stored_share)
            pool.drain()
        self.finish()

    def tiles(self) -> Iterable[tuple[Region, list[Part]]]:
        """What to read, in order, each with its parts of the wanted blocks."""
        tiles, grid, marks = self._tiles, self.grid, self._marks
        numbers: Iterable[int]
        if marks is None:
            numbers = range(tiles.total)
        elif isinstance(marks, range):
            numbers = sorted({n for box in grid.regions(marks) for n in tiles.touching(box)})
        else:
            numbers = sorted({n for index in marks for n in tiles.touching(grid.region(index))})
        for number in numbers:
            for region in self.storage.portions(tiles.region(number)):
                if self._skipped:
                    return
                parts = grid.parts(region)
                wanted = parts if marks is None else [part for part in parts if part[0] in marks]
                if len(wanted) == len(parts):
                    yield region, parts
                elif wanted:
                    yield overlap(region, hull([grid.region(part[0]) for part in wanted])), wanted

    def read(self, region: Region, parts: list[Part]) -> list[_Result]:
        """Hash the blocks that lie wholly in a tile, and return the others. Runs in any thread."""
        if self._by_block and len(parts) > 1:
            return self._read_each(region, parts)
        try:
            elements = self.storage.read(region)
        except READ_ERRORS as error:
            if len(parts) == 1 or not isinstance(error, OSError):
                return [(index, error) for index, _, _ in parts]
            return self._read_each(region, parts)
        if self._block_bytes <= _PIECE_BYTES // 2 and (counts := _run_lengths(parts, region)):
            self._hash_runs(elements.reshape(-1, *elements.shape[len(region) :]), parts, counts)
            parts = [part for part in parts if not part[2]]
        results: list[_Result] = []
        for index, shape, is_whole in parts:
            part = elements[slices(overlap(self.grid.region(index), region), region)]
            if is_whole:
                hasher = self._new(block_head(shape))
                self._feed(hasher, part)
                self._set(index, hasher.digest())
            else:
                results.append((index, part))
        return results

    def _read_each(self, region: Region, parts: list[Part]) -> list[_Result]:
        each = [(overlap(region, self.grid.region(part[0])), [part]) for part in parts]
        return [result for one in each for result in self.read(*one)]

    def _hash_runs(self, elements: Elements, parts: list[Part], counts: list[int]) -> None:
        """Small blocks that follow one another in `elements` are encoded many at once."""
        new, size, table = self._new, self._size, self.table
        step = _PIECE_BYTES // self._block_bytes
        for at in range(0, len(parts), step):
            batch, lengths = parts[at : at + step], counts[at : at + step]
            buffers = self.storage.encode_runs(elements[: sum(lengths)], lengths)
            elements = elements[sum(lengths) :]
            for (index, shape, is_whole), buffer in zip(batch, buffers, strict=True):
                if is_whole:
                    hasher = new(block_head(shape))
                    hasher.update(buffer)
                    table[index * size : (index + 1) * size] = hasher.digest()

    def take(self, results: list[_Result]) -> None:
        """Go on with what `read` returned. Runs in one thread, in the order of the tiles."""
        for index, result in results:
            if index in self._failed:
                continue
            if isinstance(result, BaseException):
                self._fail(index, result)
            else:
                self._continue(index, result)

    def finish(self) -> None:
        """Give the blocks that `skip_unwritten` left out their digests."""
        digests = np.frombuffer(self.table, np.uint8).reshape(-1, self._size)
        for first, alike in self._copies:
            digests[alike] = digests[first]

    def _continue(self, index: int, part: Elements) -> None:
        shape = extents(self.grid.region(index))
        if index in self._partial:
            hasher, left = self._partial.pop(index)
        else:
            hasher, left = self._new(block_head(shape)), math.prod(shape)
        self._feed(hasher, part)
        if left := left - math.prod(part.shape[: len(shape)]):
            self._partial[index] = hasher, left
        else:
            self._set(index, hasher.digest())

    def _feed(self, hasher: Hasher, part: Elements) -> None:
        if part.nbytes <= _PIECE_BYTES or part.ndim == 1:
            hasher.update(self.storage.encode(part))
        elif step := _PIECE_BYTES // part[0].nbytes:
            for start in range(0, len(part), step):
                hasher.update(self.storage.encode(part[start : start + step]))
        else:
            for row in part:
                self._feed(hasher, row)

    def _set(self, index: int, digest: bytes) -> None:
        self.table[index * self._size : (index + 1) * self._size] = digest

    def _fail(self, index: int, error: BaseException) -> None:
        self._failed.add(index)
        self._partial.pop(index, None)
        self._set(index, bytes(self._size))
        if self._skipped:
            return
        finding = problem(self.path, error)
        if finding.kind in ("filter", "unsupported") or len(self.problems) >= MAX_LISTED_FINDINGS:
            self._skipped = True
            if self.problems:
                finding = replace(finding, message=f"{finding.message}; the rest was not read")
        else:
            region = self.grid.region(index)
            message = f"block {region_text(region)}: {finding.message}"
            finding = replace(finding, message=message, region=region)
        self.problems.append(finding)


def _run_lengths(parts: list[Part], region: Region) -> list[int] | None:
    """The size of each of `parts`, if they fill `region`, each as one run in row-major order."""
    whole, shapes = extents(region), [shape for _, shape, _ in parts]
    counts = list(map(math.prod, shapes))
    # A run is one element thick up to some dimension, and takes all of those after it.
    are_runs = all(
        shape[axis + 1 :] == whole[axis + 1 :]
        for shape in set(shapes)
        for axis, extent in enumerate(shape)
        if extent > 1
    )
    return counts if are_runs and sum(counts) == math.prod(whole) else None


class BlockPool:
    """Runs the tiles of successive datasets side by side, and hands in their results in order."""

    def __init__(self, jobs: int, progress: Callable[[int], None]) -> None:
        self._threads = ThreadPoolExecutor(jobs) if jobs > 1 else None
        self._progress = progress
        self._most_waiting = 3 * jobs
        self._waiting: deque[tuple[Future[list[_Result]], BlockJob, int, int]] = deque()
        self._memory = 0

    def submit(self, job: BlockJob, stored_share: float) -> None:
        """`stored_share` is the file's bytes for each decoded byte, for the progress bar."""
        for region, parts in job.tiles():
            size = math.prod(extents(region)) * job.storage.codec.size
            if self._threads is None or not job.suits_threads:
                job.take(job.read(region, parts))
                self._progress(int(size * stored_share))
                continue
            while self._waiting and (
                len(self._waiting) >= self._most_waiting or self._memory + size > READ_MEMORY
            ):
                self._take_oldest()
            future = self._threads.submit(job.read, region, parts)
            self._waiting.append((future, job, size, int(size * stored_share)))
            self._memory += size

    def is_working_on(self, job: BlockJob) -> bool:
        """Whether tiles of `job` are still under way."""
        return any(waiting is job for _, waiting, _, _ in self._waiting)

    def drain(self) -> None:
        """Wait for all tiles."""
        while self._waiting:
            self._take_oldest()

    def close(self) -> None:
        """End the threads, and drop the tiles that have not begun."""
        if self._threads:
            self._threads.shutdown(cancel_futures=True)

    def _take_oldest(self) -> None:
        future, job, size, stored = self._waiting.popleft()
        job.take(result_of(future))
        self._memory -= size
        self._progress(stored)


def hash_blocks(
    path: str, storage: Storage, grid: Grid, new: NewHasher, wanted: Sequence[int], plan: Plan
) -> BlockJob:
    """The finished job for some blocks of one dataset."""
    job = BlockJob(path, storage, grid, new, wanted)
    job.skip_unwritten(plan.progress)
    job.run(plan)
    return job

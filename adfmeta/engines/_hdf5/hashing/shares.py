"""One file in shares, for several workers to read at once.

A share is some members of a group, or a range of one dataset's blocks. The first share is the
whole file. Reading a share gives what it found, and new shares for the rest if that is much.
"""

import math
import pickle
import time
from collections.abc import Hashable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from h5py import h5g

from adfmeta._digest.algorithms import DIGEST_SIZES, hasher_for
from adfmeta._digest.grid import Grid
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Kind, is_within
from adfmeta._errors import UnverifiableError
from adfmeta._limits import MIB
from adfmeta.engines._base import Plan, Source
from adfmeta.engines._hdf5.file.links import FoundPaths, Link, address_of, open_at
from adfmeta.engines._hdf5.file.open import Opened, opened
from adfmeta.engines._hdf5.hashing.blocks import BlockJob
from adfmeta.engines._hdf5.hashing.known import BlockRange, Known, NodeOptions
from adfmeta.engines._hdf5.hashing.storage import Storage
from adfmeta.engines._hdf5.hashing.walk import Walk
from adfmeta.engines._hdf5.seal.layout.adf_sums import stored_sum
from adfmeta.engines._hdf5.seal.layout.origin import is_ours
from adfmeta.engines._hdf5.seal.layout.record import as_sealed

# Work on a dataset is counted in bytes. These stand for as much work as so many bytes.
_CHUNK_WORK = 2048
_INDIRECT_ELEMENT_WORK = 256
_RANGE_WORK = 16 * MIB
_WORK_FOR_THREADS = 8 * MIB
_WORK_FOR_PROCESSES = 64 * MIB  # a worker takes about as long to start
_MOST_RANGES = 512

# What an object costs shows only when it is read, so work on a group is counted in seconds.
# They are the processor's: more workers gain nothing on a busy machine or a slow disk.
_BETWEEN_ESTIMATES = 0.02
_WORTH_SHARING = 0.3
_SHARE_SECONDS = 0.08
_MOST_SHARES_AT_ONCE = 32  # as one slow object can spoil an estimate

# Some members of a group are pickled, as the dispatcher only passes them on: the Settings, and the
# group's path, the links, and the groups up to the root by address, which end cycles.
Share = BlockRange | tuple[bytes, bytes]


def read_share(
    source: Source, version: Hashable, plan: Plan, share: Share | None, on_cluster: bool
) -> tuple[bytes, list[Share]]:
    """A part for `Plan._parts`, and further shares. None is the first share.

    `version` differs whenever the file's content does.
    """
    with opened(source, plan.progress) as file:
        file.canonical_paths.found = _found_paths(source, version)
        if isinstance(share, BlockRange):
            return _read_range(file, plan, share).packed(), []
        if share is None:
            # Other processes would miss unwritten changes. Checking a foreign seal uses no parts.
            is_foreign = not on_cluster and not is_ours(file) and stored_sum(file, file.root)
            if file.file.mode != "r" or is_foreign:
                raise UnverifiableError("one worker must read this file")
            settings = NodeOptions.of(as_sealed(file, plan))
        else:
            settings = pickle.loads(share[0])
        plan = replace(
            plan, algorithm=settings.algorithm, _recorded_shapes=settings.recorded_shapes
        )
        walk = _ShareWalk(file, plan, on_cluster)
        return walk.read(share[1] if share else None).packed(), walk.shares


@lru_cache(maxsize=4)
def _found_paths(source: Source, version: Hashable) -> FoundPaths:
    """References need a search of the whole file, which a worker makes once for all its shares."""
    return FoundPaths()


def _read_range(file: Opened, plan: Plan, share: BlockRange) -> Known:
    storage, span = Storage(file, open_at(file.root, share.path)), share.span
    grid, size = Grid(storage.shape, share.key[1]), DIGEST_SIZES[share.algorithm]
    job = BlockJob(share.path, storage, grid, hasher_for(share.algorithm), span)
    job.run(plan, share.stored_share)
    digests = bytes(job.table[span.start * size : span.stop * size])
    return Known(ranges={} if job.problems else {share.key: [(span, digests)]})


@dataclass
class _Level:
    """A group that is being walked, with its links and how many of them were begun."""

    group: str
    links: list[tuple[str, Link]]
    started: float = field(default_factory=time.thread_time)
    begun: int = 0

    def seconds_left(self) -> float:
        each = (time.thread_time() - self.started) / self.begun if self.begun else 0.0
        return each * (len(self.links) - self.begun)


class _ShareWalk(Walk):
    """Reads some members of a group, until what is left is worth sharing out."""

    def __init__(self, file: Opened, plan: Plan, on_cluster: bool) -> None:
        is_sealed = stored_sum(file, file.root) is not None
        super().__init__(file, plan, Scope((), None), stored_sum if is_sealed else None)
        self.shares: list[Share] = []
        self._on_cluster = on_cluster
        self._datasets.put_off = self._put_off
        self._levels: list[_Level] = []
        self._links: dict[str, dict[str, Link]] = {}
        self._next_estimate = time.monotonic() + _BETWEEN_ESTIMATES

    def read(self, members: bytes | None) -> Known:
        known = Known(stored_sums=self.stored_sums)
        with closing(self._datasets):
            if members is None:
                known.settings = NodeOptions.of(self._plan)
                self._add_root()
            else:
                group, links, self._seen = pickle.loads(members)
                self._levels.append(_Level(group, links))
                self._stack.append((None, iter(links)))
            self._add_links()
            self._datasets.finish()
        for path, node in self.tree.nodes.items():
            if node.kind is Kind.GROUP and not node.problem:
                plain = {place: (*link,) for place, link in self._links[path].items()}
                known.add(node, (self._groups[path], plain))
            elif node.kind is Kind.DATASET and node.digest and not node.problem:
                known.add(node)
        return known

    def _members(self, group: Any, path: str) -> dict[str, Link]:
        if path != "/" and h5g.get_objinfo(group).nlink > 1:
            raise UnverifiableError("only the walk of the whole file knows this group's path")
        self._links[path] = links = super()._members(group, path)
        self._levels.append(_Level(path, list(links.items())))
        return links

    def _add_link(self, group: Any, link: Link, path: str) -> None:
        del self._levels[len(self._stack) :]
        self._levels[-1].begun += 1
        super()._add_link(group, link, path)
        if time.monotonic() >= self._next_estimate:
            self._next_estimate = time.monotonic() + _BETWEEN_ESTIMATES
            if sum(level.seconds_left() for level in self._levels) >= _WORTH_SHARING:
                self._share_out()

    def _share_out(self) -> None:
        settings, deepest = pickle.dumps(NodeOptions.of(self._plan)), self._levels[-1].group
        above = {address: path for address, path in self._seen.items() if is_within(deepest, path)}
        for level in self._levels:
            left = level.links[level.begun :]
            count = min(max(round(level.seconds_left() / _SHARE_SECONDS), 1), _MOST_SHARES_AT_ONCE)
            step = max(-(-len(left) // count), 1)
            for at in range(0, len(left), step):
                members = level.group, left[at : at + step], above
                self.shares.append((settings, pickle.dumps(members)))
        self._stack.clear()

    def _put_off(self, job: BlockJob) -> bool:
        """Whether to leave a dataset to the shares of its ranges, or to the file's own task."""
        storage = job.storage
        work = _work(storage)
        if not self._on_cluster and job.suits_threads and storage.reads_in_parallel:
            return work >= _WORK_FOR_THREADS
        if work < (2 * _RANGE_WORK if self._on_cluster else _WORK_FOR_PROCESSES):
            return False
        dataset = job.path, (address_of(storage.dataset), job.grid.block), self.tree.algorithm
        spans = _spans(storage, job.grid, min(work // _RANGE_WORK, _MOST_RANGES))
        stored_share = storage.stored_share()
        self.shares += [BlockRange(*dataset, span, stored_share) for span in spans]
        return True


def _work(storage: Storage) -> int:
    element = storage.codec.size + storage.codec.indirect * _INDIRECT_ELEMENT_WORK
    chunks = storage.chunks.total if storage.chunks else 0
    return math.prod(storage.shape) * element + chunks * _CHUNK_WORK


def _spans(storage: Storage, grid: Grid, count: int) -> list[range]:
    """About `count` ranges of blocks, or none if one worker is quicker."""
    step = -(-grid.total // count)
    if chunks := storage.chunks:
        if 2 * storage.dataset.get_num_chunks() < chunks.total:
            return []  # that one skips the unwritten parts
        layer = -(-chunks.block[0] // grid.block[0]) * math.prod(grid.counts[1:])
    elif storage.dataset.get_storage_size():
        layers = (math.prod(grid.counts[axis:]) for axis in range(len(grid.counts) + 1))
        layer = next(size for size in layers if size <= step)
    else:
        return []
    # In whole layers, few chunks are decoded twice, and small blocks are encoded many at once.
    step = -(-step // layer) * layer
    spans = [range(at, min(at + step, grid.total)) for at in range(0, grid.total, step)]
    return spans if len(spans) > 1 else []

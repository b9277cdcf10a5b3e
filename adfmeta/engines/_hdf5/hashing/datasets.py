"""A dataset's node: its type, shape and block digests."""

import math
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from h5py import h5d

from adfmeta._digest import rules
from adfmeta._digest.algorithms import DIGEST_SIZES, hasher_for
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Grid, Shape, default_block_shape
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Blocks, Node, Tree
from adfmeta._errors import UnverifiableError
from adfmeta._limits import MAX_BLOCKS, MAX_VALUE_BYTES
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.encoding.datatypes import Codec
from adfmeta.engines._hdf5.encoding.external_data import (
    fill_value,
    keeps_data_elsewhere,
    mapping_of,
    other_files,
)
from adfmeta.engines._hdf5.encoding.small_objects import Value
from adfmeta.engines._hdf5.encoding.values import read_whole
from adfmeta.engines._hdf5.file.errors import READ_ERRORS, ignoring_damage, raise_if_machine_failed
from adfmeta.engines._hdf5.file.links import address_of
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.blocks import BlockJob, BlockPool, block_head
from adfmeta.engines._hdf5.hashing.known import Known
from adfmeta.engines._hdf5.hashing.storage import Storage, chunk_shape, is_light

_grid = lru_cache(maxsize=256)(Grid)  # many small datasets have few shapes


def _block_shape(plan: Plan, path: str, shape: Shape, codec: Codec, dataset: Any) -> Shape:
    """The user's choice where it applies, else the recorded shape, else the default."""
    choice = plan._block_shape
    if choice == "chunks":
        choice = chunk_shape(dataset.get_create_plist())
    recorded = plan._recorded_shapes.get(path) if plan._recorded_shapes else None
    for block in choice, recorded:
        if isinstance(block, tuple) and len(block) == len(shape):
            return block
    return default_block_shape(shape, codec.width)


class Datasets:
    """Gives each dataset's node its digest, at the latest in `finish`.

    A dataset for which `put_off` is true is left unread.
    """

    def __init__(self, file: Opened, plan: Plan, scope: Scope, tree: Tree, known: Known) -> None:
        self._known = known
        self.put_off: Callable[[BlockJob], bool] = lambda job: False
        self._file, self._plan, self._scope, self._tree = file, plan, scope, tree
        self.scalars: dict[str, bytes] = {}  # the digest of each value by itself
        self._new = hasher_for(tree.algorithm)
        self._digest_size = DIGEST_SIZES[tree.algorithm]
        self._pool = BlockPool(plan.jobs, plan.progress)
        self._running: deque[tuple[Node, BlockJob, bytes]] = deque()

    def add(self, dataset: Any, node: Node, attributes: bytes) -> None:
        """Begin to hash a dataset with these encoded attributes. Raises what reading it does."""
        is_contiguous = self._file.offset_of(dataset) is not None
        small = self._file.small.dataset(dataset) if is_contiguous else None
        codec = small[0] if small else self._file.codecs.of(dataset.get_type())
        node.datatype = codec.text
        if not is_contiguous and keeps_data_elsewhere(properties := dataset.get_create_plist()):
            node.shape, mapping, node.target = mapping_of(dataset, properties, codec)
            node.digest = self._new(mapping + attributes).digest()
            node.content = self._new(mapping).digest()
            node.other_files = other_files(properties)
            if properties.get_layout() == h5d.VIRTUAL:
                node.fill_value = self._new(fill_value(dataset, properties, codec)).digest()
            return
        node.shape = shape = small[1] if small else dataset.shape
        if not shape:
            value = small[2] if small else b"" if shape is None else read_whole(dataset, codec)
            node.digest = rules.dataset_digest(self._new, codec.head, (), value, attributes)
            self.scalars[node.path] = node.content = self._new(value).digest()
            if shape is not None:
                self._keep(node, value)
            return
        grid = _grid(shape, _block_shape(self._plan, node.path, shape, codec, dataset))
        if grid.total > MAX_BLOCKS:
            raise UnverifiableError(
                f"it would have {grid.total} blocks, and the limit is {MAX_BLOCKS}",
                "Give a larger block shape.",
            )
        earlier = self._plan._known.get((node.path, self._tree.algorithm))
        fitting = grid.block, grid.total * self._digest_size
        if earlier and (earlier.shape, len(earlier.digests)) == fitting:
            table: bytes | None = earlier.digests
        else:
            table = self._hash_small(dataset, codec, grid, small)
        if table is None:
            self._start(dataset, node, codec, grid, attributes)
        else:
            self._complete(node, codec, grid, table, attributes)
        if self._plan._keep_values and math.prod(shape) == 1:
            with ignoring_damage():  # hashing it reports that
                self._keep(node, small[2] if small else read_whole(dataset, codec))

    def finish(self) -> None:
        """Wait until every dataset that was added has its digest."""
        self._pool.drain()
        self._collect()

    def close(self) -> None:
        """End the threads."""
        self._pool.close()

    def _keep(self, node: Node, value: bytes) -> None:
        if self._plan._keep_values and len(value) <= MAX_VALUE_BYTES:
            node.value = value

    def _hash_small(
        self, dataset: Any, codec: Codec, grid: Grid, small: Value | None
    ) -> bytes | None:
        """The table of a dataset of one small block or none; a thread would cost more."""
        if not grid.total:
            return b""
        if grid.total > 1:
            return None
        if not small and not is_light(self._file, dataset, codec, grid.shape):
            return None
        try:
            value = small[2] if small else read_whole(dataset, codec)
        except READ_ERRORS as error:
            raise_if_machine_failed(error)
            return None  # the long way loads filters and explains errors
        self._plan.progress(len(value))
        return self._new(block_head(grid.shape) + value).digest()

    def _start(self, dataset: Any, node: Node, codec: Codec, grid: Grid, attributes: bytes) -> None:
        storage = Storage(self._file, dataset)
        wanted, table = self._scope.blocks_to_read(node.path, grid, self._digest_size)
        if self._known.ranges:
            wanted = self._known.fill((address_of(dataset), grid.block), table, grid.total)
        job = BlockJob(node.path, storage, grid, self._new, wanted, table)
        if self.put_off(job):
            return
        job.skip_unwritten(self._plan.progress)
        stored_share = storage.stored_share() if len(wanted) == grid.total else 1.0
        if job.cuts_chunks and storage.chunks:
            self._tree.notes.append(
                f"{node.path}: its chunks cut across the blocks, so some were decoded more than "
                f"once. `--block-shape chunks` ({','.join(map(str, storage.chunks.block))}) is "
                "quicker, and gives another digest."
            )
        self._pool.submit(job, stored_share)
        self._running.append((node, job, attributes))
        self._collect()

    def _collect(self) -> None:
        while self._running and not self._pool.is_working_on(self._running[0][1]):
            node, job, attributes = self._running.popleft()
            job.finish()
            self._complete(node, job.storage.codec, job.grid, bytes(job.table), attributes)
            note_problems(self._tree, node, job.problems)

    def _complete(
        self, node: Node, codec: Codec, grid: Grid, table: bytes, attributes: bytes
    ) -> None:
        node.blocks = Blocks(grid.block, table)
        node.digest = rules.dataset_digest(self._new, codec.head, grid.counts, table, attributes)


def note_problems(tree: Tree, node: Node, problems: list[Finding]) -> None:
    """Add `problems` to the tree's findings, and mark the node with the first."""
    if problems:
        node.problem = node.problem or problems[0].message
        tree.findings += problems

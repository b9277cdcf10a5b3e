"""What an edit has written, as declared changes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
from h5py import h5z

from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.grid import Region, Shape, all_of, overlap
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.rules import to_text
from adfmeta._digest.scope import follow_hard_links
from adfmeta._digest.selection import Selection
from adfmeta._digest.tree import Kind, Node, ancestors, child_path, last_name, parent_path
from adfmeta._errors import AdfmetaError
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.encoding.attributes import CHECKSUM
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.file.links import address_of, open_at
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.layout.adf_sums import has_attribute, stored_sum
from adfmeta.engines._hdf5.seal.layout.record import SealRecord
from adfmeta.engines._hdf5.seal.update.declarations import Declaration
from adfmeta.engines._hdf5.seal.update.incremental import explaining_index, sealed_record
from adfmeta.engines._hdf5.seal.verify import check_indexed

_LOSSLESS = {h5z.FILTER_DEFLATE, h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32, h5z.FILTER_LZF}

_Write = tuple[Region, bool]  # with whether all its elements were replaced


class Tracker:
    """`check` raises what has gone wrong in earlier writes, such as a full disk or Ctrl-C.

    Objects are noted by address, as paths may come and go. The path beside it spares a search.
    """

    def __init__(self, file: h5py.File, check: Callable[[], None]) -> None:
        self._check = check
        self.file = file
        self.root = file["/"].id
        self._relinked: set[tuple[int, str]] = set()  # each path after its group's address
        self._changes: dict[int, tuple[str, Declaration]] = {}
        self._writes: dict[int, tuple[str, list[_Write]]] = {}  # to sealed datasets
        self._linked: dict[int, str] = {}
        self._paths_may_move = False

    def attribute(self, path: str, held: Any, name: str | bytes) -> None:
        """Note that the attribute `name` of the h5py object `held` is about to change."""
        self._check()
        text = name if isinstance(name, str) else to_text(name)
        self._change(address_of(held.id), path).attributes.add(text)

    @contextmanager
    def assigning(self, path: str, dataset: Any, key: Any) -> Iterator[None]:
        """Note the write to `dataset[key]` that the block makes."""
        region, is_complete = _region(key, dataset.shape or ())
        done = False
        try:
            yield
            done = True
        finally:  # a write that failed may have been made in part
            self._wrote(path, dataset, region, is_complete and done)

    def resized(self, path: str, dataset: Any, before: Shape) -> None:
        """Note that `dataset` no longer has the shape `before`."""
        self._change(address_of(dataset.id), path).resized = True
        self._writes_to(dataset.id, path)
        for axis, (old, new) in enumerate(zip(before, dataset.shape, strict=True)):
            if new < old:  # what was cut off is gone, also if the dataset grows again
                cut = list(all_of(before))
                cut[axis] = (new, old)
                self._wrote(path, dataset, tuple(cut), True)

    @contextmanager
    def relinking(self, path: str) -> Iterator[None]:
        """Note that the block creates or deletes the link at `path`."""
        self._check()
        steps = [path, *(group for group in ancestors(path) if open_at(self.root, group) is None)]
        # h5py makes the groups on the way even if it then fails. The topmost stands for all.
        noted = address_of(open_at(self.root, parent_path(steps[-1]))), steps[-1]
        if steps[1:]:
            self._relinked.add(noted)
        yield
        self._relinked.add(noted)

    def linked(self, path: str, held: Any) -> None:
        """Note that the object `held`, at `path`, has gained a link."""
        self._paths_may_move = True
        self._linked[address_of(held.id)] = path

    def unlinked(self) -> None:
        """Note that a link was deleted, which may give an object another canonical path."""
        self._paths_may_move = True

    def finish(self, original: Opened, edited: Opened, plan: Plan) -> Outcome | None:
        """The outcome on earlier damage in what will be hashed anew, if there is any."""
        record = sealed_record(original)
        with explaining_index():
            if self._paths_may_move:
                self._declare_references(original, record)
            selections = list(self._relied_on(original, edited, record))
            outcome = check_indexed(original, plan, selections) if selections else None
        return outcome if outcome and outcome.findings else None

    def changes(self, edited: Opened) -> dict[str, Declaration]:
        """All that was noted, by the paths that the objects have in the `edited` file."""
        changes = {}
        for address, path in self._relinked:
            if group := _path_in(edited, address, parent_path(path)):
                changes[child_path(group, last_name(path))] = Declaration(relinked=True)
        for address, (path, change) in self._changes.items():
            if now := _path_in(edited, address, path):
                changes.setdefault(now, Declaration()).add(change)
        return changes

    def _relied_on(
        self, original: Opened, edited: Opened, record: SealRecord
    ) -> Iterator[Selection]:
        for address, (path, writes) in self._writes.items():
            node, dataset = _sealed(original, record, address, path)
            if not node or not _path_in(edited, address, path):
                continue
            if node.blocks and dataset.shape != node.shape:
                yield Selection(node.path)
            else:
                yield from _partly_kept(node, writes)
        for address, path in self._linked.items():
            node, found = _sealed(original, record, address, path)
            if not node or edited.canonical_paths.everywhere().get(address) in (None, node.path):
                continue
            # Of all that moves, only a dataset that carries its sum keeps its record.
            if node.kind is not Kind.DATASET or stored_sum(original, found) != node.digest:
                yield Selection(node.path)
        for _, path in self._relinked:
            node = record.get(follow_hard_links(path, record.get)[1])
            if node and node.kind is Kind.GROUP and open_at(original.root, node.path) is None:
                yield Selection(node.path)  # a new group would hide that this one was lost

    def _declare_references(self, original: Opened, record: SealRecord) -> None:
        """A reference is hashed as its target's path, so it changes if that moves or goes."""
        record.cover("/")
        new = hasher_for(record.tree.algorithm)
        for path, node in record.tree.nodes.items():
            sealed = {n: a for n, a in (node.attributes or {}).items() if "reference" in a.datatype}
            in_values = "reference" in (node.datatype or "") and path in record.contents
            with ignoring_damage():  # it stays undeclared, and so a mismatch
                if not (sealed or in_values) or (found := open_at(original.root, path)) is None:
                    continue
                _, now = original.attributes.all_of(found, path, new, [])
                change = self._change(address_of(found), path)
                change.attributes |= {name for name in sealed if now.get(name) == sealed[name]}
                if in_values:
                    change.regions.append(whole := all_of(node.shape or ()))
                    self._writes_to(found, path).append((whole, False))

    def _wrote(self, path: str, dataset: Any, region: Region, is_complete: bool) -> None:
        address, properties = address_of(dataset.id), dataset.id.get_create_plist()
        filters = {properties.get_filter(index)[0] for index in range(properties.get_nfilters())}
        writes = [(region, is_complete)]
        if filters - _LOSSLESS:  # encoding a chunk again may change its other values
            spans = zip(region, properties.get_chunk(), strict=True)
            writes.append((tuple((a // n * n, -(-b // n) * n) for (a, b), n in spans), False))
        self._change(address, path).regions.append(writes[-1][0])
        self._writes_to(dataset.id, path).extend(writes)
        self._check()

    def _writes_to(self, dataset: Any, path: str) -> list[_Write]:
        is_sealed = has_attribute(dataset, CHECKSUM)
        return self._writes.setdefault(address_of(dataset), (path, []))[1] if is_sealed else []

    def _change(self, address: int, path: str) -> Declaration:
        return self._changes.setdefault(address, (path, Declaration()))[1]


def _path_in(file: Opened, address: int, likely: str) -> str | None:
    found = open_at(file.root, likely)
    if found is not None and address_of(found) == address:
        return likely
    return file.canonical_paths.everywhere().get(address)


def _sealed(
    original: Opened, record: SealRecord, address: int, likely: str
) -> tuple[Node | None, Any]:
    """An object's record, and the object as it was before the edit."""
    if path := _path_in(original, address, likely):
        return record.get(follow_hard_links(path, record.get)[1]), open_at(original.root, path)
    return None, None


def _partly_kept(node: Node, writes: list[_Write]) -> list[Selection]:
    """A block that was written in part is hashed anew as a whole, so the rest must be sound."""
    if not node.blocks:
        return [] if all(is_complete for _, is_complete in writes) else [Selection(node.path)]
    grid, replaced, touched = node.grid, set(), set()
    whole = all_of(grid.shape)
    for region, is_complete in set(writes):
        for block in map(grid.region_at, grid.positions(overlap(region, whole))):
            touched.add(block)
            if is_complete and overlap(block, region) == block:
                replaced.add(block)
    keys = (tuple(slice(*span) for span in block) for block in touched - replaced)
    return [Selection(node.path, key) for key in keys]


def _region(key: Any, shape: Shape) -> tuple[Region, bool]:
    """The box around what `key` selects, and whether that is all of the box."""
    indexes: list[Any] = []
    is_complete = True
    for index in key if isinstance(key, tuple) else (key,):
        if isinstance(index, str):  # a compound's member
            is_complete = False
        elif isinstance(index, slice):
            indexes.append(index)
            is_complete &= index.step in (None, 1)
        elif index is ... or (isinstance(index, int | np.integer) and not isinstance(index, bool)):
            indexes.append(index)
        else:
            places = np.asarray(index)
            is_list = places.ndim == 1 and places.size and places.dtype.kind in "iu"
            if not is_list or places.min() < 0:
                return all_of(shape), False
            indexes.append(slice(int(places.min()), int(places.max()) + 1))
            is_complete = False
    try:
        return Selection("", tuple(indexes)).region(shape), is_complete
    except (AdfmetaError, TypeError, ValueError):  # h5py will refuse it too
        return all_of(shape), False

"""What an edit has written, as declared changes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from adfmeta._errors import AdfmetaError
from adfmeta.digest._findings import FileReport
from adfmeta.digest._grid import Region, Shape
from adfmeta.digest._rules import to_bytes, to_text
from adfmeta.digest._scope import follow_hard_links
from adfmeta.digest._selection import Selection
from adfmeta.digest._tree import ancestors
from adfmeta.engines._base import Plan
from adfmeta.engines.hdf5._attributes import CHECKSUM
from adfmeta.engines.hdf5._links import address_of, open_at
from adfmeta.engines.hdf5._open import Opened
from adfmeta.engines.hdf5._storage import overlap
from adfmeta.engines.hdf5.seal._changes import Change
from adfmeta.engines.hdf5.seal._check import check_indexed
from adfmeta.engines.hdf5.seal._update import explaining_index, sealed_record


class Tracker:
    """`check` raises what has gone wrong in earlier writes, such as a full disk or Ctrl-C."""

    def __init__(self, file: h5py.File, check: Callable[[], None]) -> None:
        self._check = check
        self.file = file
        self.root = file["/"].id
        self._relinked: set[str] = set()
        self._changes: dict[int, tuple[str, Change]] = {}  # by address, as paths may come and go
        self._origins: dict[int, str] = {}  # by address: a sealed dataset's path before the edit
        # By that path: each written region, and whether all its elements were replaced.
        self._writes: dict[str, list[tuple[Region, bool]]] = {}

    def hold(self, path: str) -> Any:
        held = self.file[to_bytes(path)]
        if CHECKSUM in held.attrs:
            self._origins.setdefault(address_of(held.id), path)
        return held

    def attribute(self, path: str, held: Any, name: str | bytes) -> None:
        self._change(path, held).attributes.add(name if isinstance(name, str) else to_text(name))

    @contextmanager
    def assigning(self, path: str, dataset: Any, key: Any) -> Iterator[None]:
        region, is_complete = _region(key, dataset.shape or ())
        done = False
        try:
            yield
            done = True
        finally:  # a write that failed may have been made in part
            self._wrote(path, dataset, region, is_complete and done)

    def resized(self, path: str, dataset: Any, before: Shape) -> None:
        self._change(path, dataset).resized = True
        for axis, (old, new) in enumerate(zip(before, dataset.shape, strict=True)):
            if new < old:  # what was cut off is gone, also if the dataset grows again
                cut = [(0, size) for size in before]
                cut[axis] = (new, old)
                self._wrote(path, dataset, tuple(cut), True)

    @contextmanager
    def relinking(self, path: str) -> Iterator[None]:
        self._check()
        made = [group for group in ancestors(path) if open_at(self.root, group) is None]
        try:
            yield
        finally:  # h5py makes the groups on the way even if it then fails
            self._relinked.update(made)
        self._relinked.add(path)

    def changes(self, edited: Opened) -> dict[str, Change]:
        changes = {path: Change(relinked=True) for path in self._relinked}
        for address, (path, change) in self._changes.items():
            found = open_at(self.root, path)
            if found is None or address_of(found) != address:
                path = edited.homes.everywhere().get(address, "")
            if path:
                changes.setdefault(path, Change()).add(change)
        return changes

    def damage_in_kept_values(self, original: Opened, plan: Plan) -> FileReport | None:
        """A block that was written in part is hashed anew as a whole, so the rest must be sound."""
        record = sealed_record(original)
        selections = []
        with explaining_index():
            for path, writes in self._writes.items():
                node = record.get(follow_hard_links(path, record.get)[1])
                if node is None or not node.blocks:
                    if node and not all(is_complete for _, is_complete in writes):
                        selections.append(Selection(node.path))
                    continue
                grid, replaced, touched = node.grid, set(), set()
                whole = tuple((0, size) for size in grid.shape)
                for region, is_complete in writes:
                    for block in map(grid.region_at, grid.positions(overlap(region, whole))):
                        touched.add(block)
                        if is_complete and overlap(block, region) == block:
                            replaced.add(block)
                keys = (tuple(slice(*span) for span in block) for block in touched - replaced)
                selections += [Selection(node.path, key) for key in keys]
            report = check_indexed(original, plan, selections) if selections else None
        return report if report and report.findings else None

    def _wrote(self, path: str, dataset: Any, region: Region, is_complete: bool) -> None:
        self._change(path, dataset).regions.append(region)
        origin = self._origins.get(address_of(dataset.id))
        if origin and CHECKSUM in dataset.attrs:
            self._writes.setdefault(origin, []).append((region, is_complete))

    def _change(self, path: str, held: Any) -> Change:
        self._check()
        return self._changes.setdefault(address_of(held.id), (path, Change()))[1]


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
                return tuple((0, size) for size in shape), False
            indexes.append(slice(int(places.min()), int(places.max()) + 1))
            is_complete = False
    try:
        return Selection("", tuple(indexes)).region(shape), is_complete
    except (AdfmetaError, TypeError, ValueError):  # h5py will refuse it too
        return tuple((0, size) for size in shape), False

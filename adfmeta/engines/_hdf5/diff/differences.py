"""Reading again the few values in which a file differs from another, to say how they differ."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from h5py import h5t

from adfmeta._digest import rules
from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.elements import Column, Tally, number_type, tally_columns, tally_if_close
from adfmeta._digest.equality import Tolerance
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Region, all_of, extents, hull, overlap
from adfmeta._digest.migration import Padding
from adfmeta._digest.tree import Kind, Node
from adfmeta._interrupts import result_of
from adfmeta._limits import DIFF_READ_MEMORY
from adfmeta.engines._arrays.contents import Hierarchy, StoredArray
from adfmeta.engines._arrays.engine import ArrayEngine
from adfmeta.engines._base import Engine, Plan, Source
from adfmeta.engines._hdf5.encoding.datatypes import Codec, Codecs
from adfmeta.engines._hdf5.encoding.encoded import flat, rows
from adfmeta.engines._hdf5.encoding.values import read_whole
from adfmeta.engines._hdf5.file.links import Cursor
from adfmeta.engines._hdf5.file.open import Opened, opened
from adfmeta.engines._hdf5.hashing.storage import Elements, Storage, slices
from adfmeta.engines._hdf5.numpy_types import datatype_for, new_codecs

_BOXES_AHEAD = 4
_STANDARD_FLOATS = h5t.IEEE_F64LE, h5t.IEEE_F32LE, h5t.IEEE_F64BE, h5t.IEEE_F32BE


class Objects:
    """An HDF5 file's objects, opened quickly if they are asked for in the order of the walk."""

    def __init__(self, file: Opened) -> None:
        self._file, self._open = file, Cursor(file.root).open

    def with_values(self, node: Node, attributes: Iterable[str]) -> Node:
        """A copy of `node` that holds these attributes' values, and a scalar's own."""
        file, holder = self._file, self._open(node.path)
        names = [name for name in attributes if name in (node.attributes or ())]
        values = {name: file.attributes.read(holder, name)[2] for name in names}
        is_scalar = node.kind is Kind.DATASET and node.shape == () and not node.target
        value = read_whole(holder, file.codecs.of(holder.get_type())) if is_scalar else None
        return replace(node, attribute_values=values, value=value)

    def table(self, path: str) -> "ColumnReader":
        """The dataset at `path`."""
        dataset = self._open(path)
        return ColumnReader(Storage(self._file, dataset), self._file.codecs, dataset.get_type())


class ArrayObjects:
    """The same for a netCDF-3 file or a Zarr store."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._members = hierarchy.members

    def with_values(self, node: Node, attributes: Iterable[str]) -> Node:
        """A copy of `node` that holds its attributes' values, and a scalar's own."""
        member = self._members[node.path]
        values = {name: attribute.data for name, attribute in member.attributes.items()}
        array = member.array
        value = bytes(array.encode(array.read(()))) if array and not array.shape else None
        return replace(node, attribute_values=values, value=value)

    def table(self, path: str) -> "ColumnReader":
        """The array at `path`."""
        array = self._members[path].array
        assert array is not None
        datatype = None if array.dtype.kind in "mM" else datatype_for(array.dtype)
        return ColumnReader(array, new_codecs(), datatype)


@contextmanager
def objects_of(engine: Engine, source: Source, plan: Plan) -> Iterator[Objects | ArrayObjects]:
    """The objects of an HDF5 file, a netCDF-3 file or a Zarr store, for a `with` block."""
    if isinstance(engine, ArrayEngine):
        with engine.opened(source, plan) as hierarchy:
            yield ArrayObjects(hierarchy)
    else:
        with opened(source, plan.progress) as file:
            yield Objects(file)


class ColumnReader:
    """A dataset whose elements are split into columns, by their HDF5 `datatype` if any."""

    def __init__(self, storage: Storage, codecs: Codecs, datatype: Any) -> None:
        self.storage, self.codec = storage, storage.codec
        self._columns = list(_members(codecs, datatype, 0)) if datatype else [(0, self.codec)]
        is_plain = datatype and any(datatype == standard for standard in _STANDARD_FLOATS)
        self.floats = datatype.dtype if is_plain else None  # if numpy can read them as stored

    def locate(self, finding: Finding) -> Finding:
        """A finding on a block, with the chunks in it that a store lacks."""
        if isinstance(self.storage, StoredArray) and self.storage.chunks:
            return self.storage.locate(finding, finding.region or ())
        return finding

    def read_rows(self, region: Region) -> Elements:
        """One bytes object for each element, as Storage gives only for variable-length types."""
        elements, codec = self.storage.read(region), self.codec
        if codec.indirect:
            return elements
        return np.array(rows(codec.encode(elements.reshape(-1, codec.size))), object)

    def columns(self, elements: Elements) -> list[Column]:
        """What the storage gave, or a slice of it, as `tally_columns` takes it."""
        if elements.dtype == object:
            return [Column(self.codec.signature, elements.ravel())]
        raw, columns = elements.reshape(-1, self.codec.size), []
        for offset, codec in self._columns:
            canonical = codec.encode(np.ascontiguousarray(raw[:, offset : offset + codec.size]))
            if isinstance(canonical, np.ndarray) and "string" not in codec.signature:
                items = np.frombuffer(flat(canonical), f"V{canonical.shape[1]}")
            else:
                items = np.array(rows(canonical), object)
            columns.append(Column(codec.signature, items))
        return columns


def tallies(
    old: ColumnReader,
    new: ColumnReader,
    regions: Iterable[Region],
    tolerance: Tolerance | None,
    plan: Plan,
) -> Iterator[Tally]:
    """How two versions of a dataset differ in each of `regions`."""

    def tally(region: Region, before: Elements, after: Elements) -> Tally:
        if tolerance and old.floats is not None and new.floats is not None:
            numbers = before.view(old.floats), after.view(new.floats)
            if (tolerated := tally_if_close(*numbers, tolerance)) is not None:
                return tolerated
        columns = old.columns(before), new.columns(after)
        return tally_columns(old.codec.text, *columns, region, tolerance)

    def tally_box(neighbours: tuple[Region, list[Region]]) -> list[Tally]:
        box, parts = neighbours
        before, after = old.storage.read(box), new.storage.read(box)
        return [tally(part, before[slices(part, box)], after[slices(part, box)]) for part in parts]

    if old.codec.indirect or new.codec.indirect:
        for region in regions:
            total = Tally()
            for portion in old.storage.portions(region):
                for part in new.storage.portions(portion):
                    total.add(tally(part, old.read_rows(part), new.read_rows(part)))
                    plan.progress(0)
            yield total
        return
    is_chunked = old.storage.chunks or new.storage.chunks  # else a block is best read by itself
    most = DIFF_READ_MEMORY // max(old.codec.size, new.codec.size) if is_chunked else 0
    boxes = _neighbours(regions, most)
    first = list(islice(boxes, _BOXES_AHEAD))
    if len(first) < 2:  # threads would cost more
        yield from chain.from_iterable(map(tally_box, first))
        return
    with ThreadPoolExecutor(plan.jobs) as threads:
        waiting = deque(threads.submit(tally_box, box) for box in first)
        while waiting:
            waiting += (threads.submit(tally_box, box) for box in islice(boxes, 1))
            yield from result_of(waiting.popleft())
            plan.progress(0)


def is_padded(objects: Objects | ArrayObjects, padding: Padding, plan: Plan) -> bool:
    """Whether the long variable in `objects` has the short one's values, and then only the fill.

    The blocks that both have whole are left to their digests.
    """
    _, _, short, long, fill = padding
    assert short.blocks and plan.algorithm
    storage, new = objects.table(long.path).storage, hasher_for(plan.algorithm)
    inner, outer, size = short.grid, long.grid, len(new().digest())

    def read(region: Region) -> bytes:
        plan.progress(0)
        return b"".join(storage.encode(storage.read(part)) for part in storage.portions(region))

    for position in outer.positions(all_of(outer.shape)):
        region = outer.region_at(position)
        kept = overlap(region, all_of(inner.shape))
        if kept == region:
            continue
        beyond = [region]
        if min(extents(kept)) > 0:
            digest = new(rules.longs(extents(kept)) + read(kept)).digest()
            if not short.blocks.digests.startswith(digest, inner.index(position) * size):
                return False
            beyond = [
                (*kept[:axis], (kept[axis][1], stop), *region[axis + 1 :])
                for axis, (_, stop) in enumerate(region)
                if kept[axis][1] < stop
            ]
        if any(read(part) != fill * math.prod(extents(part)) for part in beyond):
            return False
    return True


def _members(codecs: Codecs, datatype: Any, offset: int) -> Iterator[tuple[int, Codec]]:
    """A table's columns with their offsets, in canonical order. Any other type is one column."""
    codec = codecs.of(datatype)
    if datatype.get_class() != h5t.COMPOUND or number_type(codec.signature) is not None:
        yield offset, codec
        return
    names = [rules.to_text(datatype.get_member_name(n)) for n in range(datatype.get_nmembers())]
    for number in sorted(range(len(names)), key=lambda n: rules.name_order(names[n])):
        start = offset + datatype.get_member_offset(number)
        yield from _members(codecs, datatype.get_member_type(number), start)


def _neighbours(regions: Iterable[Region], most: int) -> Iterator[tuple[Region, list[Region]]]:
    """Regions that fill a box of up to `most` elements, so that a large chunk is decoded once."""
    box: Region = ()
    parts: list[Region] = []
    wanted = 0
    for region in regions:
        size, grown = math.prod(extents(region)), hull([box or region, region])
        if parts and math.prod(extents(grown)) > min(most, 2 * (wanted + size)):
            yield box, parts
            grown, parts, wanted = region, [], 0
        box, wanted = grown, wanted + size
        parts.append(region)
    if parts:
        yield box, parts

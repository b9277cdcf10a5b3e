"""Reading a dataset's stored elements, outside h5py's lock where the storage allows."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from h5py import h5d, h5z

from adfmeta._digest.grid import Grid, Region, Shape, all_of, extents, overlap
from adfmeta._limits import MIB
from adfmeta.engines._hdf5.encoding.datatypes import Codec
from adfmeta.engines._hdf5.encoding.encoded import Counts, flat, rows, runs
from adfmeta.engines._hdf5.encoding.heap_sizes import HeapSizes
from adfmeta.engines._hdf5.encoding.small_objects import is_small
from adfmeta.engines._hdf5.encoding.values import read_encoded, select
from adfmeta.engines._hdf5.file.errors import (
    READ_ERRORS,
    machine_errno,
    missing_filter,
    raise_if_machine_failed,
    require_memory,
)
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.inflating import Inflater

# A region's elements: as stored, with a last axis for their bytes; or encoded, as bytes objects.
Elements = np.ndarray[Any, Any]

CAN_LIST_CHUNKS = hasattr(h5d.DatasetID, "chunk_iter")  # since HDF5 1.10.10 and 1.12.3
_CHUNKS_IN_READ = 128
_LARGE_CHUNK = 64 * 1024  # bytes; finding it takes libhdf5 less time than copying it
HEAP_BYTES_IN_READ = 8 * MIB


class Storage:
    """One dataset's elements. `read` may be called from any thread."""

    def __init__(self, file: Opened, dataset: Any) -> None:
        properties = dataset.get_create_plist()
        self.dataset = dataset
        self.shape: Shape = dataset.shape
        self._datatype = dataset.get_type()
        self.codec = file.codecs.of(self._datatype)
        self._read_into = file.read_into
        self._failure: OSError | None = None
        self.offset = file.offset_of(dataset)
        chunk = chunk_shape(properties)
        self.chunks = Grid(self.shape, chunk) if chunk else None
        self._filters = _filters(properties)
        self._missing = load_missing_filters(properties)
        self._inflater = None if self.codec.indirect else self._choose_inflater()
        self._heap_sizes = HeapSizes(file.file.id, dataset) if self.codec.indirect else None

    @property
    def reads_in_parallel(self) -> bool:
        """Whether threads gain by reading at once. libhdf5 works for one thread at a time."""
        if self._inflater or not self.chunks:
            return True
        return not self._filters and math.prod(self.chunks.block) * self.codec.size >= _LARGE_CHUNK

    def portions(self, region: Region) -> Iterator[Region]:
        """`region` in row-major order, in parts whose variable-length values fit in memory."""
        return (
            _portions(region, self._heap_sizes.of(region)) if self._heap_sizes else iter([region])
        )

    def read(self, region: Region) -> Elements:
        """The elements of `region`. Raises one of READ_ERRORS."""
        if self._inflater:
            return self._read_chunks(self._inflater, region)
        if self._read_into and not self.codec.indirect and (size := self.run_length(region)):
            elements = np.empty((*extents(region), self.codec.size), np.uint8)
            if self._read_into(elements.reshape(-1).data, self.span(region)[0]) == size:
                return elements
        return self._read_with_h5py(region)

    def encode(self, elements: Elements) -> Any:
        """A buffer with the canonical bytes of what `read` gave, or of a slice of it."""
        if self.codec.indirect:
            return b"".join(elements.ravel().tolist())
        return flat(self.codec.encode(np.ascontiguousarray(elements).reshape(-1, self.codec.size)))

    def encode_runs(self, elements: Elements, counts: Sequence[int]) -> list[Any]:
        """Like `encode` for each run of so many `elements`, which stand in one dimension."""
        return runs(
            elements.tolist() if self.codec.indirect else self.codec.encode(elements), counts
        )

    def stored_share(self) -> float:
        """Bytes in the file for each decoded byte."""
        with suppress(*READ_ERRORS):
            return int(self.dataset.get_storage_size()) / (math.prod(self.shape) * self.codec.size)
        return 1.0

    def span(self, region: Region) -> tuple[int, int]:
        """The bytes of a contiguous dataset's file from the first to the last of `region`."""
        assert self.offset is not None
        first = last = 0
        for (start, stop), size in zip(region, self.shape, strict=True):
            first, last = first * size + start, last * size + stop - 1
        return self.offset + first * self.codec.size, self.offset + (last + 1) * self.codec.size

    def run_length(self, region: Region) -> int:
        """The size of `region` if it is one run of the file's bytes, else 0."""
        if self.offset is None:
            return 0
        start, stop = self.span(region)
        return stop - start if stop - start == math.prod(extents(region)) * self.codec.size else 0

    def _choose_inflater(self) -> Inflater | None:
        if self.chunks and self.offset is None:
            inflater = Inflater(self.dataset, self._filters, self.chunks.block, self.codec.size)
            with suppress(*READ_ERRORS):
                # Before the first chunk is stored, read_direct_chunk allocates a random size.
                if inflater.can_decode and self._has_chunks():
                    return inflater
        return None

    def _has_chunks(self) -> bool:
        if CAN_LIST_CHUNKS:
            return bool(self.dataset.chunk_iter(lambda chunk: True))
        return bool(self.dataset.get_storage_size())

    def _read_with_h5py(self, region: Region) -> Elements:
        if self._failure:
            raise self._failure
        codec = self.codec
        # Zeros, as libhdf5 leaves unwritten data alone where the fill time is "never".
        elements = (
            np.empty(extents(region), object)
            if codec.indirect
            else np.zeros((*extents(region), codec.size), np.uint8)
        )
        try:
            for piece in self._pieces(region):
                self._read_piece(piece, elements[slices(piece, region)])
        except OSError as error:
            if not self.chunks and machine_errno(error):
                self._failure = error  # libhdf5 would now serve zeros from its sieve buffer
            raise_if_machine_failed(error)
            if self._missing:
                codes = [code for code, *_ in self._filters]
                raise missing_filter(self._missing, codes) from error
            if self.chunks:
                require_memory(4 * math.prod(self.chunks.block) * codec.size)
            raise
        return elements

    def _pieces(self, region: Region) -> Iterator[Region]:
        """Parts of `region` with few chunks each. libhdf5 takes 6 kB for each chunk of a read."""
        if not self.chunks:
            return iter([region])
        shape, room = [], _CHUNKS_IN_READ
        for (start, stop), step in zip(region[::-1], self.chunks.block[::-1], strict=True):
            touched = -(-stop // step) - start // step
            shape.append(stop if touched <= room else room * step)
            room = max(room // max(touched, 1), 1)
        pieces = Grid(self.shape, tuple(shape[::-1]))
        return (overlap(region, pieces.region_at(place)) for place in pieces.positions(region))

    def _read_piece(self, piece: Region, target: Elements) -> None:
        spaces = select(self.dataset, piece)
        if self.codec.indirect:
            items = rows(
                read_encoded(self.dataset, self._datatype, self.codec, target.size, *spaces)
            )
            target[...] = np.fromiter(items, object, target.size).reshape(target.shape)
        elif target.flags.c_contiguous:
            self.dataset.read(*spaces, target, self._datatype)
        else:
            self.dataset.read(*spaces, whole := np.zeros(target.shape, np.uint8), self._datatype)
            target[...] = whole

    def _read_chunks(self, inflater: Inflater, region: Region) -> Elements:
        assert self.chunks
        elements = np.empty((*extents(region), self.codec.size), np.uint8)
        for position in self.chunks.positions(region):
            chunk = self.chunks.region_at(position)
            common = overlap(region, chunk)
            target = elements[slices(common, region)]
            corner = tuple([start for start, _ in chunk])
            if not inflater.copy(corner, slices(common, chunk), target):
                target[...] = self._read_with_h5py(common)
        return elements


def chunk_shape(properties: Any) -> Shape | None:
    """The chunk shape in a dataset's creation properties, or None if it has no chunks."""
    return properties.get_chunk() if properties.get_layout() == h5d.CHUNKED else None


def is_light(file: Opened, dataset: Any, codec: Codec, shape: Shape) -> bool:
    """Whether a dataset takes little memory when it is read at once."""
    if not is_small(codec, math.prod(shape)):
        return False
    chunk = chunk_shape(dataset.get_create_plist())
    if chunk and Grid(shape, chunk).total > _CHUNKS_IN_READ:
        return False
    if not codec.indirect:
        return True
    return bool(HeapSizes(file.file.id, dataset).of(all_of(shape)).sum() <= HEAP_BYTES_IN_READ)


def _portions(region: Region, sizes: Counts) -> Iterator[Region]:
    if sizes.size == 1 or sizes.sum() <= HEAP_BYTES_IN_READ:
        yield region
        return
    axis = next(axis for axis, extent in enumerate(sizes.shape) if extent > 1)
    start, stop = region[axis]
    for span in (start, (start + stop) // 2), ((start + stop) // 2, stop):
        half = (*region[:axis], span, *region[axis + 1 :])
        yield from _portions(half, sizes[slices(half, region)])


def slices(inner: Region, outer: Region) -> tuple[slice, ...]:
    """The index of `inner` in an array that holds `outer`."""
    return tuple([slice(a - c, b - c) for (a, b), (c, _) in zip(inner, outer, strict=True)])


def _filters(properties: Any) -> list[tuple[int, int, Any, bytes]]:
    return [properties.get_filter(index) for index in range(properties.get_nfilters())]


def load_missing_filters(properties: Any) -> str:
    """Load hdf5plugin if a dataset needs it. Returns the filters that are missing even so."""
    filters = _filters(properties)
    if not all(h5z.filter_avail(code) for code, *_ in filters):
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401
    return ", ".join(
        f"{code} ({name.decode(errors='replace').partition(';')[0] or 'no name'})"
        for code, _, _, name in filters
        if not h5z.filter_avail(code)
    )

"""The compressed chunks that two files have in common, which a diff needs to decode only once.

Equal stored bytes, under the same type and filters, are equal values. Whatever is unusual here
counts as not shared, and is then read as always.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from h5py import h5d, h5g, h5o

from adfmeta._digest.grid import Grid, all_of
from adfmeta.engines._hdf5.diff.twins import Twin
from adfmeta.engines._hdf5.file.errors import READ_ERRORS
from adfmeta.engines._hdf5.file.libhdf5 import read_chunk
from adfmeta.engines._hdf5.file.links import address_of, links_of, open_at
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.storage import chunk_shape

_OBJECTS_SEARCHED = 200  # a file of more has its cost in its objects, and not in decoding
_SMALLEST_CHUNK = 4096  # stored bytes, on average; fetching smaller ones costs more than it saves
_CHUNKS_TRIED = 16  # before a dataset is given up in which most of them differ


def twins(old: Opened, new: Opened) -> Iterator[Twin]:
    """The datasets of `new` that have most of their stored chunks from those in `old`."""
    for path, after in islice(_objects(new), _OBJECTS_SEARCHED):
        with suppress(*READ_ERRORS):
            before = open_at(old.root, path) if isinstance(after, h5d.DatasetID) else None
            if isinstance(before, h5d.DatasetID) and (twin := _twin(new, path, before, after)):
                yield twin


def _objects(file: Opened) -> Iterator[tuple[str, Any]]:
    """Breadth first. It has no end if links go round in a circle."""
    groups = [("/", file.root)]
    with suppress(*READ_ERRORS):
        for parent, group in groups:
            for path, link in links_of(group, parent).items():
                if link.is_hard:
                    yield path, (opened := h5o.open(group, link.name))
                    groups += [(path, opened)] * isinstance(opened, h5g.GroupID)


def _twin(file: Opened, path: str, old: Any, new: Any) -> Twin | None:
    chunk = chunk_shape(new.get_create_plist())
    if not chunk or not (filters := _filters(new)) or file.codecs.of(new.get_type()).indirect:
        return None
    method = old.shape, chunk_shape(old.get_create_plist()), _filters(old), old.get_type()
    if method != (new.shape, chunk, filters, new.get_type()):
        return None
    chunks = Grid(new.shape, chunk)
    if any(
        dataset.get_num_chunks() != chunks.total
        or dataset.get_storage_size() < _SMALLEST_CHUNK * chunks.total
        for dataset in (old, new)
    ):
        return None
    size, others = 0, []
    for tried, position in enumerate(chunks.positions(all_of(new.shape)), 1):
        region = chunks.region_at(position)
        corner = tuple(start for start, _ in region)
        if (stored := read_chunk(new, corner)) == read_chunk(old, corner):
            size += len(stored[1])
        else:
            others.append(region)
        if tried >= _CHUNKS_TRIED and 2 * len(others) > tried:
            return None
        file.progress(0)
    return Twin(path, address_of(new), size, others)


def _filters(dataset: Any) -> list[Any]:
    properties = dataset.get_create_plist()
    return [properties.get_filter(index)[:3] for index in range(properties.get_nfilters())]

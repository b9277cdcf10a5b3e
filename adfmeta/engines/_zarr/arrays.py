"""One array of a store: its values, and which of its chunks are stored."""

import math
import re
import warnings
from dataclasses import replace
from itertools import islice

import numpy as np
import zarr

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.grid import Grid, Region, region_text
from adfmeta._errors import Json
from adfmeta._limits import MAX_CHUNK_BYTES, MAX_RANK
from adfmeta.engines._arrays.contents import StoredArray, Values
from adfmeta.engines._zarr.files import StoreFiles

_NAMED_CHUNKS = 3
_LONE_ARRAY = "array"  # the name of a store that is one array, as a tree's root is a group
# Of numcodecs' codecs for Python objects, only these give text. `pickle` would run code.
_OBJECT_CODECS = re.compile(r"'(numcodecs\.)?(pickle|json2?|msgpack2?|vlen-array)'")


class ZarrArray(StoredArray):
    """Raises ValueError, TypeError or KeyError if zarr-python or we cannot read such an array."""

    def __init__(self, files: StoreFiles, prefix: str, metadata: Json) -> None:
        codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
        if found := _OBJECT_CODECS.search(repr(codecs)):
            raise ValueError(f"its codec {found[0]} gives Python objects")
        with warnings.catch_warnings(action="ignore"):  # of types that no specification has yet
            self.native = native = zarr.Array(zarr.AsyncArray(metadata, files.place(prefix)))
        dtype = np.dtype(object) if native.dtype.kind in "OUT" else native.dtype
        chunk, shape = native.chunks, native.shape
        if len(shape) > MAX_RANK or math.prod(chunk) * native.dtype.itemsize > MAX_CHUNK_BYTES:
            raise ValueError(f"the limits are {MAX_RANK} axes and {MAX_CHUNK_BYTES} bytes a chunk")
        super().__init__(
            "/" + (prefix.rstrip("/") or _LONE_ARRAY), dtype, shape, Grid(shape, chunk)
        )
        self._files, self._prefix = files, prefix
        self._noun = "shard" if native.shards else "chunk"
        self._stored = Grid(shape, native.shards or chunk)  # each is one file

    def values(self, region: Region) -> Values:
        values = self.native[tuple(slice(*span) for span in region) or ...]
        return np.asarray(values).astype(self.dtype, copy=False)

    def locate(self, finding: Finding, region: Region) -> Finding:
        if finding.kind in (FindingKind.BLOCK, FindingKind.VALUE):
            remark = self.absent_text(region)
            return replace(finding, message=f"{finding.message}; {remark}") if remark else finding
        key = self._key(next(self._stored.touching(region)))
        return replace(finding, message=f"{self._noun} {key}: {finding.message}")

    def absent_text(self, region: Region | None = None) -> str:
        """A sentence on the first chunks in `region` that are not stored, or "" without any."""
        numbers = self._stored.touching(region) if region else range(self._stored.total)
        absent = (n for n in numbers if not self._files.has(self._key(n)))
        first = list(islice(absent, _NAMED_CHUNKS + 1))
        named = [f"{self._key(n)} {region_text(self._stored.region(n))}" for n in first]
        if len(first) < 2:
            return "".join(f"{self._noun} {it} is absent, and reads as fill values" for it in named)
        listed = ", ".join(named[:_NAMED_CHUNKS]) + " and more" * (len(first) > _NAMED_CHUNKS)
        return f"{self._noun}s {listed} are absent, and read as fill values"

    def stored_blocks(self, grid: Grid) -> Values:
        is_stored, counts, folders = np.zeros(grid.total, bool), self._stored.counts, [self._prefix]
        for folder in folders:
            for name, is_folder in self._files.listing(folder):
                key = (folder + name).removeprefix(self._prefix)
                position = tuple(map(int, re.findall("[0-9]{1,20}", key)))
                if is_folder and key.count("/") < len(counts):
                    folders.append(f"{folder}{name}/")
                elif len(position) == len(counts) and all(map(int.__lt__, position, counts)):
                    is_stored[list(grid.touching(self._stored.region_at(position)))] = True
        return is_stored

    def _key(self, number: int) -> str:
        return self._prefix + self.native.metadata.encode_chunk_key(self._stored.position(number))

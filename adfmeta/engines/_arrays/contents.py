"""An open file's groups, arrays and attributes, with the codecs that HDF5 has for their types."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adfmeta._digest import rules
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.grid import Grid, Region, Shape, region_text
from adfmeta.engines._hdf5.encoding.encoded import flat
from adfmeta.engines._hdf5.hashing.storage import Elements, Storage
from adfmeta.engines._hdf5.numpy_types import codec_for
from adfmeta.engines._parts import unchecked
from adfmeta.engines._read_errors import read_error, system_errno

Values = np.ndarray[Any, Any]


class StoredAttribute(NamedTuple):
    """`data` is what the attribute's digest covers."""

    datatype: str
    shape: Shape | None
    data: bytes


class StoredArray(Storage, ABC):
    """An array that is read as an HDF5 dataset is. Its `dtype` is `object` for text.

    `problems` collects why parts could not be read.
    """

    def __init__(self, path: str, dtype: np.dtype[Any], shape: Shape, chunks: Grid | None) -> None:
        self.path, self.dtype, self.shape, self.chunks = path, dtype, shape, chunks
        self.codec, self.offset, self._heap_sizes = codec_for(dtype), None, None
        self.problems: dict[Finding, None] = {}

    @abstractmethod
    def values(self, region: Region) -> Values:
        """The values in `region`. Any thread may call it."""

    @abstractmethod
    def locate(self, finding: Finding, region: Region) -> Finding:
        """`finding`, with the place where the values in `region` are stored."""

    def stored_blocks(self, grid: Grid) -> Values | None:
        """Marks the blocks that hold more than the fill value. None if all may."""
        return None

    def read(self, region: Region) -> Elements:
        """The elements in `region`, ready to be encoded."""
        try:
            return _as_elements(self.values(region))
        except FileProblem:
            raise
        except Exception as error:  # each codec has errors of its own
            found = list(self._unreadable_chunks(region)) or [self._failure_of(region, error)]
            self.problems.update(dict.fromkeys(found))
            raise ValueError(found[0].message) from error

    def _unreadable_chunks(self, region: Region) -> Iterator[Finding]:
        for chunk in map(self.chunks.region, self.chunks.touching(region)) if self.chunks else ():
            try:
                self.values(chunk)
            except Exception as error:
                yield self.locate(self._failure_of(chunk, error), chunk)

    def _failure_of(self, region: Region, error: Exception) -> Finding:
        what = f"the part {region_text(region)}" if region else "its value"
        if number := system_errno(error):
            return read_error(number, self.path, what)
        if isinstance(error, AttributeError | ImportError | NotImplementedError):  # not of the data
            cause = f"{what} was not read: {error}"
            return unchecked(FindingKind.UNSUPPORTED, self.path, cause, "Update zarr.")
        message = f"{what} cannot be decoded: {str(error).rstrip('.')}. Restore it from a copy."
        return Finding(FindingKind.CORRUPT, self.path, message, region=region or None)


@dataclass
class ArrayOrGroup:
    """A group, or with `array` a dataset. With a `problem` and no `array`, it did not open."""

    attributes: dict[str, StoredAttribute] = field(default_factory=dict)
    array: StoredArray | None = None
    problem: Finding | None = None

    def add(self, name: str, attribute: StoredAttribute) -> None:
        """Add an attribute. If its name is taken it gets a slash more, so that none is lost."""
        while self.attributes.setdefault(name, attribute) != attribute:
            name += "/"


@dataclass
class Hierarchy:
    """The `members` of a file by their paths, and what was noticed when it was opened."""

    members: dict[str, ArrayOrGroup] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def locate(self, finding: Finding) -> Finding:
        """A finding on a changed block or scalar, with the place where that is stored."""
        member = self.members.get(finding.path)
        if member and member.array and finding.kind in (FindingKind.BLOCK, FindingKind.VALUE):
            return member.array.locate(finding, finding.region or ())
        return finding


def as_attribute(values: Values) -> StoredAttribute:
    """The attribute that holds `values`. Without any it has a null dataspace, as in netCDF-4."""
    codec, elements = codec_for(values.dtype), _as_elements(values.reshape(-1))
    shape, data = None, b""
    if values.size:
        shape = values.shape
        data = bytes(flat(elements.tolist() if codec.indirect else codec.encode(elements)))
    return StoredAttribute(codec.text, shape, rules.attribute_bytes(codec.signature, shape, data))


def _as_elements(values: Values) -> Elements:
    if values.dtype != object:
        return np.ascontiguousarray(values).view(np.uint8).reshape(*values.shape, values.itemsize)
    texts = (rules.string(v) if isinstance(v, bytes) else rules.text(v) for v in values.flat)
    return np.fromiter(texts, object, values.size).reshape(values.shape)

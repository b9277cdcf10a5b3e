"""An open file's groups, arrays and attributes, with the codecs that HDF5 has for their types."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adfmeta._digest import rules
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.grid import Grid, Region, Shape
from adfmeta.engines._hdf5.encoding.encoded import flat
from adfmeta.engines._hdf5.numpy_types import codec_for

Values = np.ndarray[Any, Any]


class StoredAttribute(NamedTuple):
    """`data` is what the attribute's digest covers."""

    datatype: str
    shape: Shape | None
    data: bytes


class Array(ABC):
    """An array of `dtype`, which is `object` for text. Each of its `chunks` is decoded whole."""

    def __init__(self, dtype: np.dtype[Any], shape: Shape, chunks: Grid | None = None) -> None:
        self.dtype, self.shape, self.chunks = dtype, shape, chunks
        self.codec = codec_for(dtype)

    @abstractmethod
    def read(self, region: Region) -> Values:
        """The values in `region`. Any thread may call it."""

    @abstractmethod
    def locate(self, finding: Finding, region: Region) -> Finding:
        """`finding`, with the place where the values in `region` are stored."""

    def stored_regions(self) -> Iterator[Region] | None:
        """The parts that are stored, if the rest holds one fill value. None if all is stored."""
        return None


@dataclass
class Member:
    """A group, or with `array` a dataset. With a `problem` and no `array`, it did not open."""

    attributes: dict[str, StoredAttribute] = field(default_factory=dict)
    array: Array | None = None
    problem: Finding | None = None

    def add(self, name: str, attribute: StoredAttribute) -> None:
        """Add an attribute. If its name is taken it gets a slash more, so that none is lost."""
        while self.attributes.setdefault(name, attribute) != attribute:
            name += "/"


@dataclass
class Hierarchy:
    """The `members` of a file by their paths, and what was noticed when it was opened."""

    members: dict[str, Member] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def locate(self, finding: Finding) -> Finding:
        """A finding on a changed block or scalar, with the place where that is stored."""
        member = self.members.get(finding.path)
        if member and member.array and finding.kind in (FindingKind.BLOCK, FindingKind.VALUE):
            return member.array.locate(finding, finding.region or ())
        return finding


def stored_elements(values: Values) -> Values:
    """`values` as the HDF5 engine reads them: with a last axis of bytes, or text encoded."""
    if values.dtype != object:
        return np.ascontiguousarray(values).view(np.uint8).reshape(*values.shape, values.itemsize)
    texts = (rules.string(v) if isinstance(v, bytes) else rules.text(v) for v in values.flat)
    return np.fromiter(texts, object, values.size).reshape(values.shape)


def encoded(values: Values) -> Any:
    """A buffer with the canonical bytes of `values`, in row-major order."""
    elements = stored_elements(values)
    if values.dtype == object:
        return b"".join(elements.flat)
    return flat(codec_for(values.dtype).encode(elements.reshape(-1, values.itemsize)))


def as_attribute(values: Values) -> StoredAttribute:
    """The attribute that holds `values`. Without any it has a null dataspace, as in netCDF-4."""
    codec = codec_for(values.dtype)
    shape, data = (values.shape, bytes(encoded(values))) if values.size else (None, b"")
    return StoredAttribute(codec.text, shape, rules.attribute_bytes(codec.signature, shape, data))

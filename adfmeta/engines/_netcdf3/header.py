"""A netCDF-3 header. Each count in it is checked against the file's size before it is used."""

from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np

from adfmeta._digest import rules
from adfmeta._digest.findings import FileProblem, FindingKind
from adfmeta._errors import UnverifiableError
from adfmeta._limits import MAX_NETCDF_HEADER_BYTES, MAX_RANK
from adfmeta.engines._arrays.contents import StoredAttribute, as_attribute
from adfmeta.engines._parts import damage

T = TypeVar("T")
Attributes = list[tuple[str, StoredAttribute]]

_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))
_CLASSIC_TYPES = 6
_SMALLEST_ITEM = 12  # bytes of a dimension with a name of one letter


class Dimension(NamedTuple):
    """`size` is 0 for the dimension of the records."""

    name: str
    size: int


class Variable(NamedTuple):
    """`begin` is where its values start in the file."""

    name: str
    dimensions: list[Dimension]
    attributes: Attributes
    dtype: np.dtype[Any]
    begin: int


class Header:
    """Raises FileProblem if the header is broken. `records` is None if a stream left it open."""

    def __init__(self, file: BinaryIO, file_size: int) -> None:
        self._file, self._file_size = file, file_size
        self.size = 0
        magic = self._bytes(4)
        self._version = magic[3]
        if magic[:3] != b"CDF" or self._version not in (1, 2, 5):
            raise self._corrupt("the netCDF-3 signature is gone", 4)
        self._width = 8 if self._version == 5 else 4
        count = self._number()
        self.records = None if count == (1 << 8 * self._width) - 1 else count
        self.dimensions = self._list(_DIMENSIONS, lambda: Dimension(self._name(), self._number()))
        self.attributes = self._list(_ATTRIBUTES, self._attribute)
        self.variables = self._list(_VARIABLES, self._variable)
        for items in self.dimensions, self.variables:
            if len({item.name for item in items}) < len(items):
                raise self._corrupt("two dimensions or variables have one name", self.size)
        if sum(not dimension.size for dimension in self.dimensions) > 1:
            raise self._corrupt("more than one dimension is unlimited", self.size)

    def _corrupt(self, cause: str, back: int) -> FileProblem:
        """`back` is how many of the bytes just read are to blame."""
        cause = f"its header is broken: {cause}"
        return FileProblem(damage(FindingKind.CORRUPT, "/", cause, self.size - back, self.size))

    def _require(self, size: int) -> None:
        if self.size + size > self._file_size:
            cause = f"the file ends inside its header, which asks for {size:,} more bytes"
            raise FileProblem(damage(FindingKind.TRUNCATED, "/", cause, 0, self._file_size))
        if self.size + size > MAX_NETCDF_HEADER_BYTES:
            raise UnverifiableError(
                f"its header claims more than the limit of {MAX_NETCDF_HEADER_BYTES:,} bytes",
                "It is probably broken: compare the file with a copy.",
            )

    def _bytes(self, size: int) -> bytes:
        """The next `size` bytes, without the padding that follows them."""
        self._require(padded(size))
        self.size += padded(size)
        return self._file.read(padded(size))[:size]

    def _number(self, width: int | None = None) -> int:
        return int.from_bytes(self._bytes(width or self._width))

    def _name(self) -> str:
        raw = self._bytes(self._number())
        if not raw:
            raise self._corrupt("a name is empty", self._width)
        return rules.to_text(raw)

    def _list(self, tag: int, item: Callable[[], T]) -> list[T]:
        found, count = self._number(4), self._number()
        if found != tag and (found or count):
            raise self._corrupt(f"a list has the tag {found}, and not {tag}", 4 + self._width)
        self._require(count * _SMALLEST_ITEM)
        return [item() for _ in range(count)]

    def _type(self) -> np.dtype[Any]:
        code = self._number(4)
        if code not in _TYPES or (code > _CLASSIC_TYPES and self._version != 5):
            raise self._corrupt(f"there is no type {code}", 4)
        return np.dtype(f">{_TYPES[code]}")

    def _attribute(self) -> tuple[str, StoredAttribute]:
        name, dtype = self._name(), self._type()
        raw = self._bytes(self._number() * dtype.itemsize)
        is_text = dtype.kind == "S" and raw
        return name, as_attribute(np.array(raw) if is_text else np.frombuffer(raw, dtype))

    def _variable(self) -> Variable:
        name, rank = self._name(), self._number()
        self._require(rank * self._width)
        if rank > MAX_RANK:
            raise UnverifiableError(f"{name} has {rank} dimensions, and the limit is {MAX_RANK}")
        numbers = [self._number() for _ in range(rank)]
        if any(number >= len(self.dimensions) for number in numbers):
            raise self._corrupt(f"{name} has a dimension that is not there", rank * self._width)
        dimensions = [self.dimensions[number] for number in numbers]
        if not all(dimension.size for dimension in dimensions[1:]):
            raise self._corrupt(f"{name} is unlimited after its first axis", rank * self._width)
        attributes, dtype = self._list(_ATTRIBUTES, self._attribute), self._type()
        self._number()  # its size, which follows from the rest, and is cut off above 4 GiB
        begin = self._number(4 if self._version == 1 else 8)
        return Variable(name, dimensions, attributes, dtype, begin)


def padded(size: int) -> int:
    """`size` rounded up to a multiple of 4."""
    return -(-size // 4) * 4

"""Small attributes and datasets, read without making h5py's objects for their types and spaces.

In a file of many small objects those cost more than all else. This path takes only types that
were met before, and leaves the rest to h5py, every error included.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from h5py._objects import phil

from adfmeta._digest.grid import Shape
from adfmeta.engines._hdf5.encoding.datatypes import SHORT_TYPE_BYTES, Codec, Codecs
from adfmeta.engines._hdf5.encoding.encoded import Bytes2D, flat
from adfmeta.engines._hdf5.file.libhdf5 import DEFAULT, check_failure, function

SMALL_BYTES = 1 << 17
_MOST_DIMENSIONS = 32
_NO_TYPE = bytes(SHORT_TYPE_BYTES)

_Call = Callable[..., int]
Value = tuple[Codec, Shape, bytes]  # with the elements' canonical bytes


def is_small(codec: Codec, count: int) -> bool:
    """Whether the elements are small, without the values that they may point to."""
    return count * codec.size <= SMALL_BYTES


class SmallReader:
    """For one file and one thread."""

    def __init__(self, codecs: Codecs) -> None:
        self._codecs = codecs
        self._scratch = np.zeros(SMALL_BYTES, np.uint8)
        self._bytes, self._address = self._scratch.data, self._scratch.ctypes.data
        self._sizes = (ctypes.c_uint64 * _MOST_DIMENSIONS)()
        self._type = ctypes.create_string_buffer(SHORT_TYPE_BYTES)
        self._type_size = ctypes.c_size_t()
        self._type_arguments = ctypes.addressof(self._type), ctypes.addressof(self._type_size)
        self._open, self._release = function("H5Aopen"), function("H5Idec_ref")
        self._encode_type = function("H5Tencode")
        self._rank_and_sizes = function("H5Sget_simple_extent_dims")
        self._of_attribute = [function(f"H5A{name}") for name in ("get_type", "get_space", "read")]
        self._of_dataset = [function("H5Dget_type"), function("H5Dget_space"), _read_dataset]

    def attribute(self, owner: Any, name: bytes) -> Value | None:
        """The attribute's value, or None to leave it to h5py."""
        with phil:
            attribute = self._open(owner.id, name, DEFAULT)
            if attribute < 0:
                return None
            try:
                return self._value(attribute, *self._of_attribute)
            finally:
                self._release(attribute)

    def dataset(self, dataset: Any) -> Value | None:
        """Only for a contiguous dataset whose data is stored."""
        with phil:
            return self._value(dataset.id, *self._of_dataset)

    def _value(self, holder: int, get_type: _Call, get_space: _Call, read: _Call) -> Value | None:
        datatype, space = get_type(holder), get_space(holder)
        try:
            self._type.raw, self._type_size.value = _NO_TYPE, SHORT_TYPE_BYTES
            self._encode_type(datatype, *self._type_arguments)
            codec = self._codecs.known(self._type.raw)
            rank = self._rank_and_sizes(space, self._sizes, None)
            shape = tuple(self._sizes[:rank]) if rank > 0 else ()
            # A null dataspace has no dimensions either, and no element.
            count = math.prod(shape) if shape else function("H5Sget_simple_extent_npoints")(space)
            if codec is None or rank < 0 or count < 1 or not is_small(codec, count):
                return None
            if codec.indirect and count > 1 and read is _read_dataset:
                return None  # the values may be too large to hold all at once
            if read(holder, datatype, self._address) < 0:
                check_failure("reading")  # after a read error, a second try may give zeros
                return None
            try:
                if count == 1 and codec.encode_one:
                    return codec, shape, codec.encode_one(self._bytes[: codec.size].tobytes())
                raw: Bytes2D = np.ndarray((count, codec.size), np.uint8, self._scratch)
                return codec, shape, bytes(flat(codec.encode(raw)))
            finally:
                if codec.indirect:
                    function("H5Treclaim")(datatype, space, DEFAULT, self._address)
        finally:
            self._release(space)
            self._release(datatype)


def _read_dataset(dataset: int, datatype: int, address: int) -> int:
    return function("H5Dread")(dataset, datatype, DEFAULT, DEFAULT, DEFAULT, address)  # type: ignore[no-any-return]

"""How much memory variable-length values will take, found without reading them.

A dataset stores a short descriptor for each such value: its length, and its place in a heap.
libhdf5 has no call that returns descriptors. So a conversion from variable-length types to bit
fields is registered which does nothing, and reading as bit fields then gives them as stored.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np
from h5py import h5t

from adfmeta._digest.grid import Region, extents
from adfmeta.engines._hdf5.encoding.encoded import Counts
from adfmeta.engines._hdf5.encoding.values import select
from adfmeta.engines._hdf5.file import libhdf5 as native

_UNKNOWN_BYTES = 1 << 18  # assumed for a value whose descriptor is out of reach
_SOFT = 1  # H5T_PERS_SOFT: for all types of two classes


class HeapSizes:
    """For one dataset. The sizes are estimates, and only decide how much is read at once."""

    def __init__(self, file_id: Any, dataset: Any) -> None:
        self._dataset = dataset
        self._descriptor = h5t.STD_B8LE.copy()
        self._descriptor.set_size(4 + file_id.get_create_plist().get_sizes()[0] + 4)
        self._probe, self._item_sizes = self._descriptors_in(dataset.get_type())

    def of(self, region: Region) -> Counts:
        """The bytes of each element's values, in the shape of `region`."""
        shape = extents(region)
        if not self._item_sizes:
            return np.zeros(shape, np.intp)
        raw = np.zeros((*shape, len(self._item_sizes), self._descriptor.get_size()), np.uint8)
        _register_conversion()
        memory, selected = select(self._dataset, region)
        identifiers = self._dataset.id, self._probe.id, memory.id, selected.id, native.DEFAULT
        # h5py's own read would fetch the values.
        if native.call("H5Dread", *identifiers, raw.ctypes.data) < 0:
            return np.full(shape, _UNKNOWN_BYTES, np.intp)  # reading them will say why
        lengths = raw[..., :4].view("<u4")[..., 0]
        sizes: Counts = (lengths * np.array(self._item_sizes, np.intp)).sum(axis=-1)
        return sizes

    def _descriptors_in(self, datatype: Any) -> tuple[Any, list[int]]:
        """A type that reads only the descriptors, and the size of an item of each one's value."""
        family = datatype.get_class()
        if family == h5t.STRING and datatype.is_variable_str():
            return self._descriptor, [1]
        if family == h5t.VLEN:
            _, nested = self._descriptors_in(item := datatype.get_super())
            return self._descriptor, [_UNKNOWN_BYTES if nested else item.get_size()]
        if family == h5t.ARRAY:
            probe, sizes = self._descriptors_in(datatype.get_super())
            shape = datatype.get_array_dims()
            return (h5t.array_create(probe, shape) if sizes else None), sizes * math.prod(shape)
        return self._descriptors_in_members(datatype) if family == h5t.COMPOUND else (None, [])

    def _descriptors_in_members(self, datatype: Any) -> tuple[Any, list[int]]:
        members = [
            (datatype.get_member_name(n), *self._descriptors_in(datatype.get_member_type(n)))
            for n in range(datatype.get_nmembers())
        ]
        step, count = self._descriptor.get_size(), sum(len(sizes) for _, _, sizes in members)
        compound = h5t.create(h5t.COMPOUND, count * step) if count else None
        every: list[int] = []
        for name, probe, sizes in members:
            if compound and sizes:
                compound.insert(name, len(every) * step, probe)
                every += sizes
        return compound, every


@cache
def _register_conversion() -> None:
    # libhdf5 needs a C function that has no effect and never returns a negative number. One in
    # Python would not do: libhdf5 calls it once more at exit, when Python is gone.
    # Py_IsInitialized is safe. It returns a flag, 0 or 1, and Python's documentation allows
    # the call at any time, without the GIL. It ignores the arguments, which the caller removes
    # in the C calling convention of every platform.
    do_nothing = ctypes.cast(ctypes.pythonapi.Py_IsInitialized, ctypes.c_void_p)
    sequence = h5t.vlen_create(h5t.STD_U8LE)
    native.call("H5Tregister", _SOFT, b"descriptors", sequence.id, h5t.STD_B8LE.id, do_nothing)

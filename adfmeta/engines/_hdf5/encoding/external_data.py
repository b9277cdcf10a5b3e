"""Virtual and externally stored datasets: their mapping is hashed, and no other file opened."""

from typing import Any

import numpy as np
from h5py import h5d, h5s

from adfmeta._digest import rules
from adfmeta._digest.grid import Shape
from adfmeta.engines._hdf5.encoding.datatypes import Codec
from adfmeta.engines._hdf5.encoding.encoded import flat
from adfmeta.engines._hdf5.encoding.references import selection_bytes
from adfmeta.engines._hdf5.file import libhdf5 as native

_NAMED_SOURCES = 3
_SAME_FILE = b"."


def keeps_data_elsewhere(properties: Any) -> bool:
    """Whether these creation properties are those of a virtual or externally stored dataset."""
    return bool(properties.get_layout() == h5d.VIRTUAL or properties.get_external_count())


def mapping_of(dataset: Any, properties: Any, codec: Codec) -> tuple[Shape | None, bytes, str]:
    """Such a dataset's shape, the canonical bytes of its mapping, and its first sources as text."""
    if properties.get_layout() == h5d.VIRTUAL:
        tag = "virtual dataset"
        shape, entries, files = _virtual(dataset, properties)
    else:
        tag, shape = "external dataset", dataset.shape
        segments = [properties.get_external(i) for i in range(properties.get_external_count())]
        files = [name for name, _, _ in segments]
        entries = [
            rules.string(name) + rules.pack_long(offset) + size.to_bytes(8)
            for name, offset, size in segments
        ]
    head = rules.extension(tag) + rules.text(codec.signature) + rules.dataspace(shape)
    names = list(dict.fromkeys(map(rules.to_text, files)))
    more = f" and {len(names) - _NAMED_SOURCES} more" if len(names) > _NAMED_SOURCES else ""
    target = ", ".join(names[:_NAMED_SOURCES]) + more
    return shape, head + rules.pack_long(len(entries)) + b"".join(entries), target or "-"


def other_files(properties: Any) -> tuple[str, ...]:
    """The files that hold the data, each once and spelled as stored, without the dataset's own."""
    if properties.get_layout() == h5d.VIRTUAL:
        sources = range(properties.get_virtual_count())
        names = [_source_name(properties.get_virtual_filename, index) for index in sources]
        names = [name for name in names if name != _SAME_FILE]
    else:
        names = [properties.get_external(i)[0] for i in range(properties.get_external_count())]
    return tuple(dict.fromkeys(map(rules.to_text, names)))


def fill_value(dataset: Any, properties: Any, codec: Codec) -> bytes:
    """The canonical bytes of what readers see where no source supplies an element."""
    raw, datatype = np.zeros((1, codec.size), np.uint8), dataset.get_type()
    address = raw.ctypes.data
    is_set = properties.fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED
    if is_set and native.call("H5Pget_fill_value", properties.id, datatype.id, address) < 0:
        raise OSError("libhdf5 could not read the fill value")
    try:
        return bytes(flat(codec.encode(raw)))
    finally:
        if codec.indirect:
            scalar = h5s.create(h5s.SCALAR)
            native.call("H5Treclaim", datatype.id, scalar.id, native.DEFAULT, address)


def _virtual(dataset: Any, properties: Any) -> tuple[Shape | None, list[bytes], list[bytes]]:
    entries, files = [], []
    extent: Shape | None = None
    unlimited: set[int] = set()
    for index in range(properties.get_virtual_count()):
        space = properties.get_virtual_vspace(index)
        file = _source_name(properties.get_virtual_filename, index)
        inside = _source_name(properties.get_virtual_dsetname, index)
        source = selection_bytes(properties.get_virtual_srcspace(index))
        entries.append(selection_bytes(space) + rules.string(file) + rules.string(inside) + source)
        files.append(file + b"::" + inside)
        extent = space.shape
        if space.get_select_type() == h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
            sizes = zip(*space.get_regular_hyperslab()[2:], strict=True)
            unlimited.update(axis for axis, pair in enumerate(sizes) if h5s.UNLIMITED in pair)
    if extent is None or not unlimited:
        return dataset.shape, entries, files
    # Asking for this dataset's shape would make libhdf5 open the sources to measure them.
    return tuple(0 if axis in unlimited else n for axis, n in enumerate(extent)), entries, files


def _source_name(getter: Any, index: int) -> bytes:
    try:
        return rules.to_bytes(getter(index))
    except UnicodeDecodeError as error:
        return error.object

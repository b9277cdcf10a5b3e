"""numpy's types as h5py stores them, so that other formats hash their arrays by the same rules."""

from functools import lru_cache
from typing import Any, cast

import h5py
import numpy as np
from h5py import h5t

from adfmeta.engines._hdf5.encoding.datatypes import Codec, Codecs
from adfmeta.engines._hdf5.encoding.references import References


def datatype_for(dtype: np.dtype[Any]) -> Any:
    """The HDF5 type, with `object` for text. Raises TypeError if there is none."""
    return h5t.py_create(h5py.string_dtype() if dtype.kind == "O" else dtype, logical=True)


def new_codecs() -> Codecs:
    """The codecs of types that belong to no HDF5 file, and so hold no references."""
    return Codecs(cast(References, None))


@lru_cache(maxsize=1024)
def codec_for(dtype: np.dtype[Any]) -> Codec:
    """How to hash values of `dtype`. Raises TypeError if HDF5 has no such type."""
    if dtype.kind not in "mM":
        return new_codecs().of(datatype_for(dtype))
    name = f'opaque(8,"{dtype.name}")'  # HDF5 has no times; the name keeps their unit
    return Codec(name, name, 8, codec_for(np.dtype(f"{dtype.byteorder}i8")).encode)

"""The C signatures of the libhdf5 functions that are called directly."""

from ctypes import c_int, c_int64, c_size_t, c_ssize_t, c_uint64, c_void_p
from typing import Any

_ID = c_int64
SIGNATURES: dict[str, tuple[Any, ...]] = {  # result, then arguments
    "H5Acreate_by_name": (_ID, _ID, c_void_p, c_void_p, _ID, _ID, _ID, _ID, _ID),
    "H5Aexists_by_name": (c_int, _ID, c_void_p, c_void_p, _ID),
    "H5Aget_name": (c_ssize_t, _ID, c_size_t, c_void_p),
    "H5Aget_space": (_ID, _ID),
    "H5Aget_type": (_ID, _ID),
    "H5Aopen": (_ID, _ID, c_void_p, _ID),
    "H5Aopen_by_idx": (_ID, _ID, c_void_p, c_int, c_int, c_uint64, _ID, _ID),
    "H5Aread": (c_int, _ID, _ID, c_void_p),
    "H5Awrite": (c_int, _ID, _ID, c_void_p),
    "H5Dcreate2": (_ID, _ID, c_void_p, _ID, _ID, _ID, _ID, _ID),
    "H5Dget_space": (_ID, _ID),
    "H5Dget_type": (_ID, _ID),
    "H5Dread": (c_int, _ID, _ID, _ID, _ID, _ID, c_void_p),
    "H5Dwrite": (c_int, _ID, _ID, _ID, _ID, _ID, c_void_p),
    "H5Ewalk2": (c_int, _ID, c_int, c_void_p, c_void_p),
    "H5Fget_free_sections": (c_ssize_t, _ID, c_int, c_size_t, c_void_p),
    "H5Fget_info2": (c_int, _ID, c_void_p),
    "H5Idec_ref": (c_int, _ID),
    "H5Lget_val": (c_int, _ID, c_void_p, c_void_p, c_size_t, _ID),
    "H5Oget_native_info": (c_int, _ID, c_void_p, c_int),
    "H5Oopen": (_ID, _ID, c_void_p, _ID),
    "H5Pget_fill_value": (c_int, _ID, _ID, c_void_p),
    "H5Rdereference2": (_ID, _ID, _ID, c_int, c_void_p),
    "H5Rget_attr_name": (c_ssize_t, c_void_p, c_void_p, c_size_t),
    "H5Rget_file_name": (c_ssize_t, c_void_p, c_void_p, c_size_t),
    "H5Rget_region": (_ID, _ID, c_int, c_void_p),
    "H5Rget_type": (c_int, c_void_p),
    "H5Ropen_object": (_ID, c_void_p, _ID, _ID),
    "H5Ropen_region": (_ID, c_void_p, _ID, _ID),
    "H5Sget_simple_extent_dims": (c_int, _ID, c_void_p, c_void_p),
    "H5Sget_simple_extent_npoints": (c_int64, _ID),
    "H5Tencode": (c_int, _ID, c_void_p, c_void_p),
    "H5Tget_member_value": (c_int, _ID, c_int, c_void_p),
    "H5Tget_offset": (c_int, _ID),
    "H5Tget_order": (c_int, _ID),
    "H5Tget_precision": (c_size_t, _ID),
    "H5Tregister": (c_int, c_int, c_void_p, _ID, _ID, c_void_p),
    "H5Treclaim": (c_int, _ID, _ID, _ID, c_void_p),
}

# What HDF5 1.10 calls the same function.
OLDER_NAMES = {"H5Oget_native_info": "H5Oget_info2", "H5Treclaim": "H5Dvlen_reclaim"}

"""Engines turn a file into a digest tree. The names here are for packages that add one.

_base       what an engine is given and must do
_parts      the base of engines whose files are runs of bytes
_registry   finds an engine by a file's signature or by a canonicalization IRI
hdf5/       ADF-HDF-2.0, and the seal
_netcdf3, _zarr   formats that give HDF5's tree, by way of `_arrays`
_asdf, _cryptdatum, _hdt, _plain   one format each
"""

from adfmeta.engines._base import Plan
from adfmeta.engines._parts import Part, PartsEngine

__all__ = ["Part", "PartsEngine", "Plan"]

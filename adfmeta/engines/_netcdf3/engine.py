"""The netCDF-3 engine's entry points. numpy loads when a file needs it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO

from adfmeta._digest.rules import NETCDF_3
from adfmeta.engines._arrays.engine import ArrayEngine
from adfmeta.engines._base import Plan, Source, open_input

if TYPE_CHECKING:
    from adfmeta.engines._arrays.contents import Hierarchy


class Netcdf3Engine(ArrayEngine):
    """Gives a netCDF-3 file the tree that HDF5 would."""

    name = "netCDF-3"
    canonicalization = NETCDF_3

    def recognizes(self, file: BinaryIO) -> bool:
        """The magic number, and after the count of records the tag of the dimensions, if any."""
        start = file.read(16)
        at = {b"CDF\x01": 8, b"CDF\x02": 8, b"CDF\x05": 12}.get(start[:4])
        return at is not None and int.from_bytes(start[at : at + 4]) in (0, 10)

    @contextmanager
    def opened(self, source: Source, plan: Plan) -> "Iterator[Hierarchy]":
        from adfmeta.engines._netcdf3.variables import hierarchy_of

        with open_input(source) as file:
            yield hierarchy_of(file)

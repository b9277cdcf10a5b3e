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
    name = "netCDF-3"
    canonicalization = NETCDF_3

    def recognizes(self, file: BinaryIO) -> bool:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05")

    @contextmanager
    def opened(self, source: Source, plan: Plan) -> "Iterator[Hierarchy]":
        from adfmeta.engines._netcdf3.variables import hierarchy_of

        with open_input(source) as file:
            yield hierarchy_of(file)

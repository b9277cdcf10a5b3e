"""Finding the engine for a file's signature, or for a graph's canonicalization IRI."""

from collections.abc import Iterator
from functools import cache
from typing import BinaryIO

from adfmeta._errors import UnverifiableError
from adfmeta.engines._asdf.engine import AsdfEngine
from adfmeta.engines._base import Engine, Source, is_path, open_input
from adfmeta.engines._cryptdatum.engine import CryptdatumEngine
from adfmeta.engines._hdf5.engine import Hdf5Engine
from adfmeta.engines._hdt import HdtEngine
from adfmeta.engines._netcdf3.engine import Netcdf3Engine
from adfmeta.engines._plain import PlainEngine
from adfmeta.engines._zarr.engine import ZarrEngine
from adfmeta.engines._zarr.layout import ZarrStore

ENTRY_POINT_GROUP = "adfmeta.engines"

HDF5 = Hdf5Engine()
NETCDF3 = Netcdf3Engine()
ZARR = ZarrEngine()
PLAIN = PlainEngine()
# HDF5 last: its signature may stand at any power of two, also in another format's payload.
_BUILT_IN = (AsdfEngine(), CryptdatumEngine(), HdtEngine(), HDF5)


def engine_for(source: Source) -> Engine:
    """The engine for a path or an open h5py.File: PLAIN where no signature is known."""
    if isinstance(source, ZarrStore):
        return ZARR
    if not is_path(source):
        return HDF5
    with open_input(source) as file:
        return engine_of(file)


def engine_of(file: BinaryIO) -> Engine:
    """The engine that recognizes the signature of an open file."""
    for engine in _engines():
        file.seek(0)
        if engine.recognizes(file):
            return engine
    return PLAIN


def engine_for_iri(iri: str) -> Engine:
    """The engine of a canonicalization. Raises UnverifiableError if none is installed."""
    for engine in _engines():
        if engine.canonicalization == iri:
            return engine
    raise UnverifiableError(
        "; ".join([f"no engine computes the canonicalization <{iri}>", *broken_engines()]),
        "Install the package that provides it, or describe the file again.",
    )


def broken_engines() -> list[str]:
    """What is wrong with each installed engine that does not load. Other input is not held up."""
    return _installed()[1]


def _engines() -> Iterator[Engine]:
    yield from _BUILT_IN
    yield from _installed()[0]
    yield from (NETCDF3, ZARR, PLAIN)  # an installed engine may claim netCDF-3 for itself


@cache
def _installed() -> tuple[list[Engine], list[str]]:
    from importlib.metadata import entry_points

    engines, failures = [], []
    for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name):
        try:
            engines.append(point.load()())
        except Exception as error:
            failures.append(f"the engine {point.value} does not load: {error}")
    return engines, failures

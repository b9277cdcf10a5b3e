"""What the public functions accept, for their signatures. Importing this loads no library."""

import os
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union, runtime_checkable

if TYPE_CHECKING:
    from collections.abc import Iterator

    import pyoxigraph
    import rdflib


class OpenFile(Protocol):
    """An open h5py.File. h5py ships no type information."""

    @property
    def filename(self) -> str: ...


@runtime_checkable
class HasQuads(Protocol):
    """A result of ours that goes wherever a graph does, such as a Description."""

    def _quads(self) -> "Iterator[pyoxigraph.Quad]": ...


StrPath: TypeAlias = str | os.PathLike[str]
# A file, a folder, a URL or an open h5py.File.
DataSource: TypeAlias = StrPath | OpenFile
# An RDF file, a store, a Description or an rdflib graph.
GraphSource: TypeAlias = Union[StrPath, HasQuads, "rdflib.Graph"]


def as_list(value: Any) -> list[Any]:
    """An argument that may be one item or several, as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]

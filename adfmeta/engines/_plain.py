"""Files of no known format: one digest of all their bytes, as sha256sum gives it."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import BinaryIO

from adfmeta._digest.algorithms import DEFAULT_ALGORITHM, hasher_for
from adfmeta._digest.outcome import FileReport
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Kind, Node, Tree
from adfmeta._errors import AdfmetaError
from adfmeta.engines._base import Engine, Plan, Source, read_pieces, source_name

_DATA = re.compile("adf|asdf|cdt|cxi|h5|h5ad|h5mu|hdf5|hdt|he5|loom|nc|nc4|nwb|nx5|nxs")
_OTHER_DATA = (b"CDF", b"\x0e\x03\x13\x01")  # other kinds of netCDF, and HDF4, are named so too
# The extensions of text, and of the markers that programs leave. These may rightly be empty.
_TEXT = re.compile(
    "bat|c|cfg|complete|conf|css|csv|done|empty|err|failed|flag|h|html?|ini|js|jsonl?|keep|lck|"
    "lock|log|m|marker|md|md5|nt|ok|out|pid|py|r|ready|rst|sh|sha[0-9]+|stamp|stderr|stdout|"
    "success|tex|toml|tsv|ttl|txt|typed|xml|ya?ml"
)
_MARKER = re.compile(r"\.[^.]*|\._.*|[_A-Z][_A-Z-]*")  # .nobackup, macOS's ._run.h5, _SUCCESS


class PlainEngine(Engine):
    """The engine of last resort, whose tree has one node."""

    name = "bytes"
    canonicalization = "urn:adfmeta:vocab:c14n-bytes"

    def recognizes(self, file: BinaryIO) -> bool:
        return True

    def check(self, source: Source, plan: Plan) -> FileReport:
        raise unknown_format(source)

    def _read(self, source: Source, plan: Plan) -> Tree:
        Scope(plan.only, plan._stand_in)  # refuses a selection inside the file
        algorithm = plan.algorithm or DEFAULT_ALGORITHM
        hasher = hasher_for(algorithm)()
        for piece in read_pieces(source, plan.progress):
            hasher.update(piece)
        return plain_tree("", algorithm, hasher.digest())


def plain_tree(name: str, algorithm: str, digest: bytes) -> Tree:
    """The tree of a file whose bytes have this digest."""
    root = Node("/", Kind.BYTES, digest)
    return Tree(name, PlainEngine.canonicalization, algorithm, {"/": root})


def seems_lost(name: str, pieces: Iterator[bytes]) -> str | None:
    """Why a file of no known format looks like data that was lost, or None if it does not.

    >>> seems_lost("run.nc", iter([bytes(9)])), seems_lost("notes.TXT", iter([]))
    ('it is filled with zeros', None)
    """
    extension = name.rpartition(".")[2].lower()
    if _TEXT.fullmatch(extension) or _MARKER.fullmatch(name):
        return None
    start = next(pieces, b"")
    if not start:
        return "it is empty"
    if all(piece.count(0) == len(piece) for piece in chain([start], pieces)):
        return "it is filled with zeros"
    if _DATA.fullmatch(extension) and b"\0" in start[:4096] and not start.startswith(_OTHER_DATA):
        return "it is named like a data file, but has no known signature"
    return None


def unknown_format(source: Source, broken_engines: Sequence[str] = ()) -> AdfmetaError:
    """The error for a named file that no engine recognizes."""
    cause = f"{source_name(source)} has no signature of HDF5, netCDF-3, ASDF, Cryptdatum or HDT"
    return AdfmetaError(
        "; ".join([cause, *broken_engines]),
        "Name such a file; a description goes after --against. `describe` covers a file of any "
        "format.",
    )

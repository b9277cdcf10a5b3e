"""Read and write HDT, the compact binary form of an RDF graph, with every CRC checked.

_cursor        VBytes, CRCs, and reading that never trusts a size
_strings, _front_coding    sort, code and copy millions of strings with numpy
_control, _array, _bitmap, _section, _dictionary, _triples, _header
               one structure of the format each, reader and writer side by side
_layout        walks a file, and goes on past damage
_audit         what no CRC shows: sort order and id ranges
_terms         terms as HDT stores them
_index         finds triples by any component, in memory
_reader, _writer           the public names
_native        the rdflib-hdt back end
_bulk, _ntriples_in, _ntriples_out   whole graphs, for `convert`
_rdflib        the rdflib plugins
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from adfmeta.hdt._reader import Reader
    from adfmeta.hdt._writer import write

__all__ = ["Reader", "write"]

_HOMES = {"Reader": "_reader", "write": "_writer"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Read and write HDT, the compact binary form of an RDF graph, with every CRC checked.

`Reader` searches a file, and `write` makes one. docs/python.md has examples.

Behind them, `_format` has one module for each structure of the format, and `_triple_finder`
matches patterns of ids. `_bulk` and `_ntriples` convert whole graphs, and `_table` serves
descriptions. `_rdflib_plugins` and `_rdflib_hdt_backend` connect to those packages.
"""

from adfmeta.hdt._reader import Reader
from adfmeta.hdt._writer import write

__all__ = ["Reader", "write"]

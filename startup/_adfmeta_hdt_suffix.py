"""Importing this tells rdflib that `.hdt` means the format "hdt", without importing rdflib.

rdflib has entry points for parsers, but none for file suffixes. So that `graph.parse("x.hdt")`
needs no import of adfmeta, adfmeta-hdt.pth loads this module when Python starts.
Hence it imports only `sys`.
"""

import sys


class _SuffixWatcher:
    """An import finder that finds nothing. It is asked while rdflib loads, which is all we need."""

    @staticmethod
    def find_spec(*_: object, **__: object) -> None:
        suffixes = getattr(sys.modules.get("rdflib.util"), "SUFFIX_FORMAT_MAP", None)
        if suffixes is not None:
            suffixes.setdefault("hdt", "hdt")


if "rdflib.util" in sys.modules:
    _SuffixWatcher.find_spec()
else:
    sys.meta_path.insert(0, _SuffixWatcher())

"""The rdflib-hdt back end. It matches ids only, as its terms lose backslashes."""

import os
from collections.abc import Iterator, Sequence

from adfmeta._errors import AdfmetaError
from adfmeta._output import StrPath

_INDEX_SUFFIX = ".index.v1-1"
_INSTEAD = "Use the built-in back end."


class Native:
    """A file as rdflib-hdt opens it. Raises AdfmetaError if that is absent or fails."""

    def __init__(self, source: StrPath | bytes) -> None:
        try:
            from rdflib_hdt import HDTDocument
        except ImportError as error:
            advice = "Install adfmeta[rdflib-hdt], or use the built-in back end."
            raise AdfmetaError("rdflib-hdt is not installed", advice) from error
        if isinstance(source, bytes) or not os.path.isfile(source):
            raise AdfmetaError("rdflib-hdt reads only regular files", _INSTEAD)
        path = os.fspath(source)
        # It would write a missing index beside the input, and trust a stale one.
        index = path + _INDEX_SUFFIX
        indexed = os.access(index, os.R_OK) and os.path.getmtime(index) >= os.path.getmtime(path)
        try:
            self._document = HDTDocument(path, mapped=True, indexed=indexed)
        except RuntimeError as error:
            raise AdfmetaError(f"rdflib-hdt cannot open {path}: {error}", _INSTEAD) from error

    def match(self, pattern: Sequence[int | None]) -> Iterator[tuple[int, ...]]:
        """The id triples that fit `pattern`, in which None matches all."""
        yield from self._document.search_triples_ids(*(number or 0 for number in pattern))[0]

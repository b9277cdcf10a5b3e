"""The rdflib-hdt back end. It matches ids only: its terms lose backslashes."""

import os
from collections.abc import Iterator, Sequence

from adfmeta._errors import AdfmetaError
from adfmeta._output import StrPath
from adfmeta.hdt._layout import Layout

_INDEX_SUFFIX = ".index.v1-1"


class Native:
    def __init__(self, source: StrPath | bytes, layout: Layout) -> None:
        try:
            from rdflib_hdt import HDTDocument
        except ImportError as error:
            advice = "Install adfmeta[rdflib-hdt], or use the built-in back end."
            raise AdfmetaError("rdflib-hdt is not installed", advice) from error
        raise NotImplementedError

    def match(self, pattern: Sequence[int | None]) -> Iterator[tuple[int, ...]]:
        raise NotImplementedError

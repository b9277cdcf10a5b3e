"""Whole graphs in and out, for the graph layer. Nothing is written until all input is accepted."""

import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, BinaryIO

from adfmeta._output import StrPath
from adfmeta.hdt._format.layout import UNNAMED, HdtFile, explained, loaded
from adfmeta.hdt._format.terms import triple_term_error
from adfmeta.hdt._ntriples.serialize import write_ntriples
from adfmeta.hdt._writer import Builder, encode

if TYPE_CHECKING:
    import pyoxigraph


def write_triples(quads: "Iterable[pyoxigraph.Quad | pyoxigraph.Triple]", stream: BinaryIO) -> None:
    """Graph names are ignored."""
    from pyoxigraph import BlankNode, Literal, NamedNode

    def spelled(term: object) -> str:
        if type(term) is NamedNode:
            return term.value
        if type(term) is BlankNode:
            return f"_:{term.value}"
        if type(term) is not Literal:
            raise triple_term_error(term)
        if term.language:
            direction = f"--{term.direction}" if term.direction else ""
            return f'"{term.value}"@{term.language}{direction}'
        return f'"{term.value}"^^<{term.datatype.value}>'

    triples = ((spelled(q.subject), q.predicate.value, spelled(q.object)) for q in quads)
    stream.writelines(encode(triples))


def write_from_ntriples(
    chunks: Iterable[bytes],
    stream: BinaryIO,
    *,
    onto: Builder | None = None,
    mark: str | None = None,
) -> None:
    """`chunks` are UTF-8, cut anywhere. Raises SyntaxError where pyoxigraph does.

    `onto` holds further triples. `encode_header` explains `mark`.
    """
    from adfmeta.hdt._ntriples.parse import read_ntriples

    builder = onto or Builder()
    for text, rows in read_ntriples(chunks):
        builder.add(text, rows)
    stream.writelines(builder.finish(mark))


def ntriples_chunks(source: StrPath | bytes) -> Iterator[bytes]:
    """Whole lines of N-Triples. Any damage is raised before the first chunk.

    IRIs come as they are stored, so some may be relative or otherwise invalid.
    """
    name = UNNAMED if isinstance(source, bytes) else os.fspath(source)
    with loaded(source, name) as data, explained(name):
        layout = HdtFile(data)
        yield from write_ntriples(layout.whole(), layout.numberings)

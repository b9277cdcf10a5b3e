"""Any source of RDF as quads, with lexical forms kept. Nothing here touches the network."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.document import CHUNK, Document, as_stream
from adfmeta._graph.io.formats import HDT, JSON_LD, RDF_XML, Format
from adfmeta._graph.io.parser_limits import Lifted, screened, screened_turtle
from adfmeta._graph.io.xml_repairs import NO_LANGUAGE
from adfmeta._output import StrPath

if TYPE_CHECKING:
    import rdflib


def read_quads(
    source: "StrPath | Document | rdflib.Graph", *, format: str | Format | None = None
) -> Iterator[ox.Quad]:
    """The quads of a file, of standard input ("-"), or of an rdflib Graph or Dataset.

    Each call gives its blank nodes new labels, so two sources never share one.
    """
    if isinstance(source, str | os.PathLike):
        source = Document(source, format)
    if isinstance(source, Document):
        return _read(source)
    from adfmeta._graph.io.rdflib_bridge import from_rdflib

    return from_rdflib(source)


def read_own_turtle(chunks: Iterable[bytes]) -> Iterator[ox.Quad]:
    """Parse what `describe_turtle` gave, as it comes."""
    failures: list[BaseException] = []

    def guarded() -> Iterator[bytes]:
        # The parser would wrap an error of the source, or an interrupt, in one of its own.
        try:
            yield from chunks
        except GeneratorExit:
            raise
        except BaseException as error:
            failures.append(error)

    try:
        yield from ox.parse(as_stream(guarded()), ox.RdfFormat.TURTLE)
    finally:
        if failures:
            raise failures[0]


def _read(document: Document) -> Iterator[ox.Quad]:
    try:
        yield from _read_hdt(document) if document.format is HDT else _read_text(document)
    except SyntaxError as error:
        line = error.lineno or (_xml_line(document) if document.format is RDF_XML else None)
        raise document.syntax_error(error.msg, None if document.format is HDT else line) from error
    except MemoryError as error:
        raise _too_long(document.name) from error


def _read_text(document: Document) -> Iterator[ox.Quad]:
    lifted = Lifted()
    stream = as_stream(screened(document, lifted))
    format = ox.RdfFormat.from_media_type(document.format.media_type)
    quads: Any = ox.parse(stream, format, base_iri=document.base, rename_blank_nodes=True)
    if document.format is JSON_LD:
        quads = _unless_plain_json(quads, document)
    if lifted.has_no_language:
        quads = (_with_terms(quad, _without_stand_in_language) for quad in quads)
    return _put_back(quads, lifted, document.name)


def _unless_plain_json(quads: Iterator[ox.Quad], document: Document) -> Iterator[ox.Quad]:
    """JSON-LD drops each key that its context does not define, and in plain JSON that is all."""

    def has_data(value: Any) -> bool:
        if isinstance(value, dict):
            inner = (item for key, item in value.items() if key != "@context")
            return any(not key.startswith("@") for key in value) or any(
                has_data(item) for item in inner if isinstance(item, dict | list)
            )
        return any(map(has_data, value)) if isinstance(value, list) else True

    if (first := next(quads, None)) is not None:
        yield first
        yield from quads
    elif has_data(json.loads(b"".join(document.chunks()), parse_int=len)):
        raise AdfmetaError(
            f"{document.name} is JSON, but as JSON-LD it holds no triple",
            'Give it a "@context" that maps its keys to IRIs, or name a graph.',
        )


def _without_stand_in_language(term: Any) -> Any:
    is_marked = type(term) is ox.Literal and term.language == NO_LANGUAGE
    return ox.Literal(term.value) if is_marked else term


def _read_hdt(document: Document) -> Iterator[ox.Quad]:
    from adfmeta.hdt._bulk import ntriples_chunks

    labels: dict[ox.BlankNode, ox.BlankNode] = {}

    def renamed(term: Any) -> Any:
        return labels.setdefault(term, ox.BlankNode()) if type(term) is ox.BlankNode else term

    for lines in ntriples_chunks(document.path_or_bytes()):
        quads = read_own_ntriples(document.name, lines)
        yield from (_with_terms(quad, renamed) for quad in quads) if b"_:" in lines else quads


def read_own_ntriples(name: str, text: bytes) -> Iterator[ox.Quad]:
    """Parse what a serializer gave, with its labels, and with IRIs as odd as HDT allows."""
    lifted = Lifted()
    parts = (text[at : at + CHUNK] for at in range(0, len(text), CHUNK))
    screened_text = b"".join(screened_turtle(name, parts, [text], lifted))
    return _put_back(ox.parse(screened_text, ox.RdfFormat.N_TRIPLES, lenient=True), lifted, name)


def _with_terms(quad: ox.Quad, change: Any) -> ox.Quad:
    def changed(term: Any) -> Any:
        return ox.Triple(*map(changed, term)) if type(term) is ox.Triple else change(term)

    return ox.Quad(change(quad.subject), quad.predicate, changed(quad.object), quad.graph_name)


def _put_back(quads: Iterator[ox.Quad], lifted: Lifted, name: str) -> Iterator[ox.Quad]:
    def restored(term: Any) -> Any:
        if lifted.mark not in term.value:
            return term
        if type(term) is not ox.Literal or term.value not in lifted:
            raise _too_long(name)
        if term.language:
            return ox.Literal(lifted[term.value], language=term.language, direction=term.direction)
        return ox.Literal(lifted[term.value], datatype=term.datatype)

    whole = (_with_terms(quad, restored) if lifted.mark in str(quad) else quad for quad in quads)
    return whole if lifted else quads


def _too_long(name: str) -> AdfmetaError:
    return AdfmetaError(
        f"{name} has an IRI, name or JSON value too long to read",
        "Only plain literals may run to megabytes. Shorten it.",
    )


def _xml_line(document: Document) -> int:
    """The RDF/XML parser tells no position, so feed it line by line and see where it stops."""
    number = 1

    def lines() -> Iterator[bytes]:
        nonlocal number
        for chunk in screened(document, Lifted()):
            for line in chunk.splitlines(keepends=True):
                yield line
                number += line.endswith(b"\n")

    with suppress(SyntaxError):
        stream = as_stream(lines(), buffered=False)
        for _ in ox.parse(stream, ox.RdfFormat.RDF_XML, base_iri=document.base):
            pass
    return number

"""Writes quads in each format, and refuses what a format cannot hold."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import groupby
from typing import Any, BinaryIO, cast
from xml.parsers import expat

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.formats import HDT, JSON_LD, RDF_XML, Format
from adfmeta._graph.vocabulary import PREFIXES, RDF, XSD, shorten

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_TYPE = ox.NamedNode(RDF + "type")


def serialize(
    quads: Iterable[Any], stream: BinaryIO, format: Format, *, merge: bool = False
) -> None:
    """Write quads or triples to an open stream. `merge` drops the names of graphs."""
    fitting = _fitting(quads, format, merge)
    if format is HDT:
        from adfmeta.hdt._bulk import write_triples

        write_triples(fitting, stream)
    elif format is RDF_XML:
        _write_xml(fitting, stream)
    elif format is JSON_LD:
        _write_json_ld(fitting, stream)
    else:
        native = ox.RdfFormat.from_media_type(format.media_type)
        ox.serialize(fitting, stream, native, prefixes=PREFIXES)


def _fitting(quads: Iterable[Any], format: Format, merge: bool) -> Iterator[ox.Quad]:
    has_triple_terms = format not in (HDT, JSON_LD)
    for quad in quads:
        if not has_triple_terms and type(quad.object) is ox.Triple:
            raise _unwritable(format, f"the triple term of {quad.subject}")
        if merge or type(quad) is ox.Triple:
            yield ox.Quad(quad.subject, quad.predicate, quad.object)
        elif format.has_graphs or type(quad.graph_name) is ox.DefaultGraph:
            yield quad
        else:
            raise AdfmetaError(
                f"{format.label} cannot hold named graphs, and the input has {quad.graph_name}",
                "Write TriG, N-Quads or JSON-LD to keep them, or give --merge to join them.",
            )


def _unwritable(format: Format, what: str) -> AdfmetaError:
    return AdfmetaError(f"{format.label} cannot hold {what}", "Write Turtle or N-Triples instead.")


def _write_json_ld(quads: Iterable[ox.Quad], stream: BinaryIO) -> None:
    """With our prefixes as the context, and one node to a line. pyoxigraph writes no context."""
    stream.write(b'{"@context": %s,\n"@graph": [' % json.dumps(PREFIXES).encode())
    separator = b"\n"
    for (graph, _), said in groupby(quads, lambda quad: (quad.graph_name, quad.subject)):
        statements = list(said)
        try:
            node = _json_node(graph, statements, _prefixed)
        except LookupError:
            node = {"@context": None, **_json_node(graph, statements, str)}
        stream.write(separator + json.dumps(node, ensure_ascii=False).encode())
        separator = b",\n"
    stream.write(b"\n]}\n")


@lru_cache(maxsize=4096)
def _prefixed(iri: str) -> str:
    """Raises LookupError for an IRI whose scheme is one of our prefixes, and would be expanded."""
    if iri.partition(":")[0] in PREFIXES:
        raise LookupError(iri)
    return iri if "://" in (name := shorten(iri)) else name  # as dct://x would be an IRI


def _json_node(graph: Any, quads: list[ox.Quad], spell: Callable[[str], str]) -> dict[str, Any]:
    def name(term: Any) -> str:
        return spell(term.value) if type(term) is ox.NamedNode else str(term)

    def value(term: Any) -> Any:
        if type(term) is not ox.Literal:
            return {"@id": name(term)}
        if term.language:
            direction = {"@direction": str(term.direction)} if term.direction else {}
            return {"@value": term.value, "@language": term.language, **direction}
        is_text = term.datatype.value == XSD + "string"
        return term.value if is_text else {"@value": term.value, "@type": name(term.datatype)}

    said: dict[str, list[Any]] = {"@id": [name(quads[0].subject)]}
    for quad in quads:
        if quad.predicate == _TYPE and type(quad.object) is ox.NamedNode:
            said.setdefault("@type", []).append(name(quad.object))
        else:
            said.setdefault(name(quad.predicate), []).append(value(quad.object))
    node = {key: values if values[1:] else values[0] for key, values in said.items()}
    return node if type(graph) is ox.DefaultGraph else {"@id": name(graph), "@graph": [node]}


def _write_xml(quads: Iterable[ox.Quad], stream: BinaryIO) -> None:
    """Through pyoxigraph, which on its own may write XML that no parser reads."""
    # The writer names a subject's element after its class. For a class that ends in no XML name,
    # rdf:type goes by a longer name, so that it stays a property. The output has that cut off.
    disguise = os.urandom(16).hex()
    is_writable = cache(_is_writable)

    def fitted(subject: Any, predicate: ox.NamedNode, value: Any) -> ox.Triple:
        if not is_writable(predicate, _TYPE):
            raise _unwritable(RDF_XML, f"the predicate {predicate}, which ends in no XML name")
        if type(value) is ox.Triple:
            value = fitted(*value)
        elif type(value) is ox.Literal and _NOT_IN_XML.search(value.value):
            raise _unwritable(RDF_XML, f"a control character in the {predicate} of {subject}")
        elif predicate == _TYPE and type(value) is ox.NamedNode and not is_writable(_TYPE, value):
            predicate = ox.NamedNode(_TYPE.value + disguise)
        return ox.Triple(_labelled(subject), predicate, _labelled(value))

    output = _Output(stream, disguise.encode())
    triples = (fitted(*quad.triple) for quad in quads)
    ox.serialize(triples, cast(BinaryIO, output), ox.RdfFormat.RDF_XML, prefixes=PREFIXES)
    output.write(b"\n")


def _is_writable(predicate: ox.NamedNode, value: ox.NamedNode) -> bool:
    """Found by trying, as parsers differ on which letters may stand in a name."""
    triple = ox.Triple(_TYPE, predicate, value)
    try:
        text = ox.serialize([triple], format=ox.RdfFormat.RDF_XML, prefixes=PREFIXES)
        assert text is not None
        expat.ParserCreate(namespace_separator=" ").Parse(text, True)
        return [quad.triple for quad in ox.parse(text, ox.RdfFormat.RDF_XML)] == [triple]
    except (expat.ExpatError, SyntaxError, OSError, ValueError):
        return False


def _labelled(term: Any) -> Any:
    """An XML name cannot start with a digit."""
    return ox.BlankNode("b" + term.value) if type(term) is ox.BlankNode else term


class _Output:
    """Removes `disguise`, and escapes carriage returns, which a parser would make line feeds."""

    def __init__(self, stream: BinaryIO, disguise: bytes) -> None:
        self._stream, self._disguise = stream, disguise
        self._held = b""  # perhaps the start of a disguise
        self.flush = stream.flush

    def write(self, data: bytes) -> int:
        text = (self._held + data).replace(self._disguise, b"")
        end = max(len(text.rstrip(b"0123456789abcdef")), len(text) - len(self._disguise))
        self._stream.write(text[:end].replace(b"\r", b"&#13;"))
        self._held = text[end:]
        return len(data)

"""Adds descriptions and histories to graphs that only grow, and sends only what is new.

All descriptions share one graph, as their IRIs follow from their content. Each history has its own.
A source's text is cut into parts at places that its content decides. One more graph lists the parts
that were sent, each as a digest and a number of triples. It is written last, so that a part may be
sent twice but is never lost.
"""

import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from hashlib import sha256
from itertools import islice
from math import inf
from typing import Any, NamedTuple, Protocol

import pyoxigraph as ox

from adfmeta._graph.description.write import TEXT_DIGEST
from adfmeta._graph.history.format import HISTORY, entry_of
from adfmeta._graph.inference.statements import serialized
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import HDT, N_TRIPLES, TRIG, TURTLE
from adfmeta._graph.io.load import read_own_ntriples
from adfmeta._graph.stores.embedded import HISTORY_GRAPH, SENT_PARTS, SHARED_GRAPH
from adfmeta._graph.vocabulary import ADFMETA, RDF

SHARED, _SENT = ox.NamedNode(SHARED_GRAPH), ox.NamedNode(SENT_PARTS)
_LINES_IN_A_PART = 128  # on average
_LISTED = 400  # parts in one literal, as Virtuoso refuses a long one
_SERIALIZED_AT_ONCE = 4096
_FINGERPRINT = ADFMETA + "fingerprint"


class Store(Protocol):
    """What `FolderStore` and `GraphStoreClient` have in common."""

    name: str

    def has(self, graph: ox.NamedNode) -> bool: ...
    def get(self, graph: ox.NamedNode) -> list[ox.Triple]: ...
    def put(self, graph: ox.NamedNode, triples: list[ox.Triple]) -> None: ...
    def add(self, graph: ox.NamedNode, triples: list[ox.Triple]) -> None: ...


class Parts(NamedTuple):
    """Pieces of text, each of which `parse` reads when `header` is put before it."""

    texts: Iterable[bytes]
    parse: Callable[[bytes], Iterable[ox.Quad]]
    header: bytes = b""


def growing_graph(triples: list[ox.Triple]) -> ox.NamedNode | None:
    """The graph for descriptions alone, or for one history alone. None for anything else."""
    if any(ox.BlankNode in (type(triple.subject), type(triple.object)) for triple in triples):
        return None  # it would be added again each time
    graph, *others = set(map(graph_for, triples))
    is_known = graph != SHARED or any(triple.predicate.value == _FINGERPRINT for triple in triples)
    return graph if is_known and not others else None


def graph_for(triple: ox.Triple) -> ox.NamedNode:
    """The growing graph for one statement of a description or a history."""
    entry = entry_of(str(triple.subject)[1:-1])
    return ox.NamedNode(HISTORY_GRAPH + entry.history) if entry else SHARED


def parts_of(triples: Iterable[ox.Triple]) -> Parts:
    """Triples as parts, made as they are taken."""
    texts = (serialized(batch).encode() for batch in _batches(triples, _SERIALIZED_AT_ONCE))
    return Parts(_cut(texts), partial(read_own_ntriples, "the source"))


def unparsed_parts(document: Document) -> Parts | None:
    """The parts of a file that is plainly a description and no more, without parsing it."""
    if document.format is HDT:
        from adfmeta.hdt._bulk import ntriples_chunks

        text = b"".join(ntriples_chunks(document.path_or_bytes()))
    elif document.format is N_TRIPLES:
        text = b"".join(document.chunks())
    elif document.format in (TURTLE, TRIG):
        # Its last line shows whether its layout is still ours.
        text, _, digest = b"".join(document.chunks()).rpartition(TEXT_DIGEST)
        if digest != f"{sha256(text).hexdigest()}\n".encode():
            return None
        header, _, text = text.partition(b"\n\n")
        files = re.split(rb"\n(?=@prefix file: )", text)
        return Parts(files, partial(ox.parse, format=ox.RdfFormat.TURTLE), header + b"\n")
    else:
        return None
    if b"_:" in text or HISTORY.encode() in text or _FINGERPRINT.encode() not in text:
        return None
    return Parts(_cut([text]), partial(ox.parse, format=ox.RdfFormat.N_TRIPLES))


def _batches(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, size)), [])


def _cut(texts: Iterable[bytes]) -> Iterator[bytes]:
    lines = []
    for text in texts:
        for line in text.splitlines(keepends=True):
            lines.append(line)
            if not zlib.crc32(line) % _LINES_IN_A_PART:
                yield b"".join(lines)
                lines.clear()
    yield b"".join(lines)


def merge(
    store: Store, graph: ox.NamedNode, parts: Parts, again: bool, at_once: float = inf
) -> int:
    """Send the parts that the store lacks, or with `again` all. Gives the triples in all of them.

    They go in one transaction, unless more than `at_once` triples are new.
    """
    sent = _sent_parts(store, graph)
    total = 0
    triples: list[ox.Triple] = []
    receipts: list[str] = []

    def send() -> None:
        store.add(graph, triples)
        store.add(_SENT, [_receipt(graph, " ".join(some)) for some in _batches(receipts, _LISTED)])
        triples.clear()
        receipts.clear()

    for text in parts.texts:
        digest = sha256(text := parts.header + text).hexdigest()[:24]
        count = None if again else sent.get(digest)
        if count is None:
            triples += (new := [quad.triple for quad in parts.parse(text)])
            receipts.append(f"{digest}:{(count := len(new))}")
        total += count
        if len(triples) >= at_once:
            send()
    if triples:
        send()
    return total


def _sent_parts(store: Store, graph: ox.NamedNode) -> dict[str, int]:
    receipts = store.get(_SENT)
    text = " ".join(str(triple.object) for triple in receipts if triple.subject == graph)
    if text and not store.has(graph):  # someone has dropped it
        store.put(_SENT, [_receipt(graph, ""), *(t for t in receipts if t.subject != graph)])
        return {}
    return {found[1]: int(found[2]) for found in re.finditer(r"(\w{24}):(\d+)", text)}


def _receipt(graph: ox.NamedNode, text: str) -> ox.Triple:
    return ox.Triple(graph, ox.NamedNode(RDF + "value"), ox.Literal(text))

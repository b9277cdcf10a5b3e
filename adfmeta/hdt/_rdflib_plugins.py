"""The parser, serializer and read-only store that rdflib finds by entry point."""

import os
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import IO, Any, Literal, NoReturn

import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID, ConjunctiveGraph, Graph
from rdflib.parser import InputSource, Parser
from rdflib.plugins.stores.memory import SimpleMemory
from rdflib.serializer import Serializer
from rdflib.store import VALID_STORE
from rdflib.term import BNode, Node, URIRef

from adfmeta._errors import AdfmetaError, DamagedError
from adfmeta._output import StrPath
from adfmeta.hdt._format.layout import RESTORE
from adfmeta.hdt._format.terms import shorten, spelling, split_literal
from adfmeta.hdt._reader import Reader
from adfmeta.hdt._writer import encode

_CACHED_NODES = 1 << 16


def _node(term: str, blank: Callable[[str], BNode] = BNode) -> Node:
    if term.startswith("_:"):
        return blank(term[2:])
    if not term.startswith('"'):
        return URIRef(term)
    if not (parts := split_literal(term)):
        raise DamagedError(f"the HDT literal {shorten(term)} is malformed", RESTORE)
    text, language, datatype = parts
    if language and "--" in language:
        raise AdfmetaError(
            f"rdflib cannot hold the base direction of {shorten(term)}",
            "Read the file with adfmeta.hdt.Reader.",
        )
    return rdflib.Literal(text, language, datatype, normalize=False)


class HDTParser(Parser):
    def parse(
        self, source: InputSource, sink: Graph, *, preserve_bnode_ids: bool = False, **_: Any
    ) -> None:
        """Blank nodes are new ones, as from any document, unless their labels are asked for."""
        stream = source.getByteStream()
        if stream is None:
            raise AdfmetaError("HDT is binary", "Give a path, bytes, or a file opened with 'rb'.")
        prefix = "" if preserve_bnode_ids else str(BNode())
        node = lru_cache(None)(lambda term: _node(term, lambda label: BNode(prefix + label)))
        with Reader(stream.read()) as reader:
            # All or nothing: a fault may show only at the last term.
            triples = [(node(s), node(p), node(o)) for s, p, o in reader]
        for triple in triples:
            sink.add(triple)


class HDTSerializer(Serializer):
    def __init__(self, store: Graph) -> None:
        super().__init__(store)
        # rdflib empties the destination after this and before `serialize`, so all that can be
        # refused is refused here, while an earlier file is still whole.
        self._pieces = encode(_triples_of(store))

    def serialize(
        self, stream: IO[bytes], base: str | None = None, encoding: str | None = None, **_: Any
    ) -> None:
        stream.writelines(self._pieces)


def _triples_of(graph: Graph) -> Iterator[tuple[Node, Node, Node]]:
    if isinstance(graph, ConjunctiveGraph) and not graph.default_union:
        for named in graph.store.contexts():
            if named.identifier != DATASET_DEFAULT_GRAPH_ID and len(named):
                raise AdfmetaError(
                    f"HDT has no named graphs, and the dataset has {named.identifier.n3()}",
                    "Serialize one graph, or set default_union = True to merge them.",
                )
    return iter(graph.triples((None, None, None)))


class HDTStore(SimpleMemory):
    """Answers from the file. Only prefixes are kept in memory, which is what the base is for."""

    # pyshacl wraps a graph's store in a Dataset. Every graph name stands for the file's triples.
    context_aware = True
    graph_aware = True

    def __init__(
        self,
        configuration: StrPath | None = None,
        identifier: rdflib.term.Identifier | None = None,
        *,
        verify: bool = True,
        backend: Literal["builtin", "rdflib-hdt"] = "builtin",
    ) -> None:
        self._open = partial(Reader, verify=verify, backend=backend)
        self._opened: Reader | None = None
        self._node = lru_cache(_CACHED_NODES)(_node)
        super().__init__(os.fspath(configuration) if configuration else None, identifier)

    def open(self, configuration: Any, create: bool = False) -> int:
        self.close()
        self._opened = self._open(configuration)
        return VALID_STORE

    def close(self, commit_pending_transaction: bool = False) -> None:
        if self._opened is not None:
            self._opened.close()
            self._opened = None

    @property
    def _reader(self) -> Reader:
        if self._opened is None:
            raise AdfmetaError("the HDT store has no file", 'Call graph.open("x.hdt") first.')
        return self._opened

    def triples(self, triple_pattern: Any, context: Graph | None = None) -> Iterator[Any]:
        try:
            pattern = [None if term is None else spelling(term) for term in triple_pattern]
        except AdfmetaError:
            return  # no file holds such a term
        node = self._node
        for s, p, o in self._reader.search(*pattern):
            yield (node(s), node(p), node(o)), self.contexts()

    def __len__(self, context: Graph | None = None) -> int:
        return len(self._reader)

    def contexts(self, triple: Any = None) -> Any:
        yield Graph(self, DATASET_DEFAULT_GRAPH_ID)

    def add_graph(self, graph: Graph) -> None:
        """A Dataset announces its default graph, which changes nothing."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise AdfmetaError(
            "an HDT store is read-only", "Parse the file into a Graph, and serialize that."
        )

    add = addN = remove = remove_graph = _refuse

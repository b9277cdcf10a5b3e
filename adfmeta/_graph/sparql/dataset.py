"""The store that a query runs on, with what its ontologies add."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import pyoxigraph as ox

from adfmeta._graph.inference import ontologies
from adfmeta._graph.inference.infer import infer, rule_set, unused_axioms
from adfmeta._graph.inference.statements import ntriples_of, store_lookup
from adfmeta._graph.io.load import read_own_ntriples
from adfmeta._graph.vocabulary import HDF, HDF_AS_IN_AUDIT
from adfmeta._types import GraphSource


def merged_store(quads: Iterable[ox.Quad]) -> ox.Store:
    """A store in memory with the named graphs, and one copy of each triple in its default graph."""

    def with_copies() -> Iterator[ox.Quad]:
        for quad in quads:
            yield quad
            if type(quad.graph_name) is not ox.DefaultGraph:
                yield ox.Quad(quad.subject, quad.predicate, quad.object)

    store = ox.Store()
    store.extend(with_copies())
    return store


def add_usual_spelling(store: ox.Store, iris: Collection[str]) -> None:
    """Let the hdf: terms among `iris` also match the namespace of the audit specification."""
    for name in (iri.removeprefix(HDF) for iri in iris if iri.startswith(HDF)):
        term = ox.NamedNode(HDF_AS_IN_AUDIT + name)
        for pattern in (None, term, None), (None, None, term):
            found = store.quads_for_pattern(*pattern)
            usual = [(ontologies.usual_triple(quad), quad.graph_name) for quad in found]
            store.extend(ox.Quad(t.subject, t.predicate, t.object, name) for t, name in usual)


class Reasoning:
    """The ontologies of a query. Read before the sources, so that mistakes show at once."""

    def __init__(self, sources: Sequence[GraphSource], inference: str | None) -> None:
        self._rules = rule_set(inference or "classify")
        self._library = ontologies.Library()
        self._files, _ = self._library.with_imports(list(map(self._library.read, sources)))
        self.axioms = ontologies.statements_of(self._files)

    def apply(self, store: ox.Store, notes: list[str], hints: list[str]) -> None:
        """Add the ontologies, and what follows, to the default graph. Adds notes and hints."""
        graph = store_lookup(store)
        files, still_open = self._library.with_imports([*self._files, ontologies.imports_of(graph)])
        self.axioms = ontologies.statements_of(files)
        store.extend(ox.Quad(*triple) for triple in ontologies.triples_of(files))
        statements, contradictions = infer(self._rules, graph, ())
        store.extend(read_own_ntriples("the ontology", ntriples_of(statements).encode()))
        notes += map(ontologies.open_import, still_open)
        notes += (f"contradiction: {each}" for each in contradictions)
        hints += unused_axioms(self._rules, self.axioms)

"""The full rules of RDFS and OWL 2 RL, which owlrl runs."""

from collections.abc import Iterable
from typing import Any

import owlrl
import pyoxigraph as ox
import rdflib

from adfmeta._errors import AdfmetaError
from adfmeta._graph.inference.statements import Statement, ntriples_of, owl
from adfmeta._graph.io.load import read_own_ntriples
from adfmeta._graph.io.rdflib_bridge import native_term, quietly, to_rdflib

_ERRORS = "http://www.daml.org/2002/03/agents/agent-ont#"


def closure(statements: Iterable[Statement], is_owl: bool) -> tuple[list[Statement], list[str]]:
    """The statements that follow, and the contradictions that owlrl found."""
    graph = rdflib_graph(ntriples_of(statements))
    stated = set(graph)
    rules = owlrl.OWLRL_Semantics if is_owl else owlrl.RDFS_Semantics
    try:
        with quietly():
            owlrl.DeductiveClosure(rules, improved_datatypes=False).expand(graph)
    except Exception as error:  # on ill-formed lists and restrictions, it fails in many ways
        raise AdfmetaError(
            f"owlrl cannot apply the ontology: {str(error)[:300] or type(error).__name__}",
            "Check that its lists and restrictions are well-formed.",
        ) from error
    errors = dict(graph.subject_objects(rdflib.URIRef(_ERRORS + "error")))
    found = added_to(graph, stated.union(*(graph.triples((node, None, None)) for node in errors)))
    same = owl("sameAs")
    return [s for s in found if s[1] != same or s[0] != s[2]], sorted(map(str, errors.values()))


def rdflib_graph(ntriples: str) -> rdflib.Graph:
    """A graph of the N-Triples that we wrote, without the triple terms, which rdflib lacks."""
    quads = read_own_ntriples("the graph", ntriples.encode())
    return to_rdflib(quad for quad in quads if type(quad.object) is not ox.Triple)


def added_to(graph: rdflib.Graph, stated: set[Any]) -> list[Statement]:
    """What rules added beyond `stated`, less what RDF does not allow, as a literal subject."""

    def text(term: Any) -> str:
        return f"<{term}>" if isinstance(term, rdflib.URIRef) else str(native_term(term))

    return [
        (text(subject), text(predicate), text(value))
        for subject, predicate, value in set(graph) - stated
        if isinstance(predicate, rdflib.URIRef) and not isinstance(subject, rdflib.Literal)
    ]

"""Quads to rdflib and back, with lexical forms kept."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pyoxigraph as ox
import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID

from adfmeta._errors import AdfmetaError
from adfmeta._graph.vocabulary import PREFIXES, XSD


def to_rdflib(quads: Iterable[ox.Quad | ox.Triple]) -> rdflib.Graph:
    """One graph that holds the triples of all graphs, with our prefixes bound."""
    graph = rdflib.Graph(bind_namespaces="core")
    for prefix, namespace in PREFIXES.items():
        graph.bind(prefix, namespace)
    term = cache(_rdflib_term)
    with quietly():
        graph.addN((term(q.subject), term(q.predicate), term(q.object), graph) for q in quads)
    return graph


def _rdflib_term(term: Any) -> Any:
    if type(term) is ox.NamedNode:
        return rdflib.URIRef(term.value)
    if type(term) is ox.BlankNode:
        return rdflib.BNode(term.value)
    if type(term) is not ox.Literal:
        raise AdfmetaError(
            f"rdflib cannot hold the triple term {str(term)[:200]}", "Use RDF 1.1 reification."
        )
    if term.language or term.datatype.value == XSD + "string":
        return rdflib.Literal(term.value, lang=term.language)
    return rdflib.Literal(term.value, datatype=term.datatype.value, normalize=False)


def from_rdflib(graph: rdflib.Graph) -> Iterator[ox.Quad]:
    """The quads of a Graph or Dataset. Blank nodes get new labels."""
    if not isinstance(graph, rdflib.Graph):
        raise AdfmetaError(
            f"a {type(graph).__name__} is no source of RDF", "Give a path or an rdflib graph."
        )
    term: Any = cache(lambda t: ox.BlankNode() if isinstance(t, rdflib.BNode) else native_term(t))
    try:
        if not isinstance(graph, rdflib.ConjunctiveGraph):
            yield from (ox.Quad(term(s), term(p), term(o)) for s, p, o in graph)
            return
        for s, p, o, context in graph.quads():
            name = getattr(context, "identifier", context)
            is_default = name is None or name == DATASET_DEFAULT_GRAPH_ID
            yield ox.Quad(term(s), term(p), term(o), None if is_default else term(name))
    except (ValueError, TypeError) as error:
        raise AdfmetaError(
            f"the rdflib graph holds a term that RDF does not allow there: {error}",
            "Use absolute IRIs, and literals only as objects.",
        ) from error


def native_term(term: Any) -> Any:
    """The pyoxigraph term for an rdflib term. Raises ValueError if RDF does not allow it."""
    if isinstance(term, rdflib.BNode):
        return ox.BlankNode(str(term))
    if not isinstance(term, rdflib.Literal):
        return ox.NamedNode(str(term))
    if term.language or term.datatype is None:
        return ox.Literal(str(term), language=term.language)
    return ox.Literal(str(term), datatype=ox.NamedNode(str(term.datatype)))


@contextmanager
def quietly() -> Iterator[None]:
    """Silence rdflib and pyshacl, which log a traceback for what our own results report."""
    loggers = map(logging.getLogger, ("rdflib.term", "pyshacl-validate", "pyshacl-rules"))
    were_disabled = {logger: logger.disabled for logger in loggers}
    try:
        for logger in were_disabled:
            logger.disabled = True
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, was_disabled in were_disabled.items():
            logger.disabled = was_disabled

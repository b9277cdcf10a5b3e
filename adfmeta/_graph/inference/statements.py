"""Triples as three N-Triples terms. Plain strings keep the rules quick on millions of them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import pyoxigraph as ox

from adfmeta._graph.vocabulary import OWL, RDF, RDFS

TYPE = f"<{RDF}type>"

Statement = tuple[str, str, str]
# Gives the statements of a graph that have one of these predicates, or all of them for None.
Lookup = Callable[[Collection[str] | None], Iterable[Statement]]

_FEW = 24  # up to so many predicates, searching a text for each is quicker than splitting it


def owl(name: str) -> str:
    """A term of OWL, as N-Triples writes it."""
    return f"<{OWL}{name}>"


def rdfs(name: str) -> str:
    """A term of RDFS, as N-Triples writes it."""
    return f"<{RDFS}{name}>"


def statement_of(triple: ox.Triple | ox.Quad) -> Statement:
    """A triple's three terms, as N-Triples writes them."""
    value = triple.object
    text = f"<<( {value} )>>" if type(value) is ox.Triple else str(value)
    return str(triple.subject), str(triple.predicate), text


def ntriples_of(statements: Iterable[Statement]) -> str:
    """The statements as a text of N-Triples."""
    return "".join(f"{subject} {predicate} {value} .\n" for subject, predicate, value in statements)


def serialized(triples: Iterable[ox.Triple] | Iterable[ox.Quad]) -> str:
    """The triples as a text of N-Triples. Raises ValueError for a quad of a named graph."""
    return (ox.serialize(triples, format=ox.RdfFormat.N_TRIPLES) or b"").decode()


def text_lookup(texts: Sequence[str]) -> Lookup:
    """Looks into pieces of N-Triples, as pyoxigraph writes it."""

    def lookup(predicates: Collection[str] | None) -> Iterator[Statement]:
        is_few = predicates is not None and len(predicates) <= _FEW
        for text in texts:
            if is_few and not any(predicate in text for predicate in predicates or ()):
                continue
            for line in text.split(" .\n")[:-1]:
                subject, predicate, value = line.split(" ", 2)
                if predicates is None or predicate in predicates:
                    yield subject, predicate, value

    return lookup


def store_lookup(store: ox.Store) -> Lookup:
    """Looks into the default graph of a store."""

    def lookup(predicates: Collection[str] | None) -> Iterator[Statement]:
        named = [ox.NamedNode(each[1:-1]) for each in predicates or () if each.startswith("<")]
        for term in [None] if predicates is None else named:
            quads = store.quads_for_pattern(None, term, None, ox.DefaultGraph())
            yield from map(statement_of, quads)

    return lookup

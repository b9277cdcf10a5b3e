"""Notes on what a query could not see, so that an empty answer is not taken for good news."""

from collections.abc import Collection, Iterable, Iterator

import pyoxigraph as ox

from adfmeta._digest.outcome import counted
from adfmeta._graph.inference.spelling import near_misses
from adfmeta._graph.sparql.run import Queried, ask, holds
from adfmeta._graph.stores.equality import retyped
from adfmeta._graph.vocabulary import ADFMETA, is_value_term, shorten

_UNREAD = """SELECT DISTINCT ?file ?path ?problem {
    ?node adfmeta:problem ?problem ; adfmeta:path ?path ; adfmeta:inFile/adfmeta:path ?file
} ORDER BY STR(?file) STR(?path)"""
_WITHOUT_VALUES = """SELECT DISTINCT ?path {
    ?file adfmeta:fingerprint [] ; a hdf:File ; adfmeta:path ?path
    FILTER NOT EXISTS { ?file adfmeta:record/adfmeta:hasValues true }
} ORDER BY STR(?path)"""
_LEFT_OUT = """SELECT DISTINCT ?file ?path ?property {
    ?node adfmeta:omits ?property ; adfmeta:path ?path ; adfmeta:inFile/adfmeta:path ?file
} ORDER BY STR(?file) STR(?path) STR(?property)"""


def unread_objects(store: Queried) -> Iterator[str]:
    """A note for each described object that could not be read."""
    for row in ask(store, _UNREAD):
        yield "not read: {} {}: {}".format(*row)


def absent_values(store: Queried, terms: Collection[str]) -> Iterator[str]:
    """For a query that rests on `terms`: files described without values, and values left out."""
    needed = sorted(filter(is_value_term, terms))
    if not needed:
        return
    if bare := ask(store, _WITHOUT_VALUES):
        others = f" and {counted(len(bare) - 1, 'other file')}" if len(bare) > 1 else ""
        yield (
            f"the query rests on {shorten(needed[0])}, and the description of {bare[0].path}"
            f"{others} holds no values. Describe again with --metadata, or query the data itself"
        )
    if ADFMETA + "omits" not in terms:
        for file, path, name in ask(store, _LEFT_OUT):
            if name in needed:
                yield f"not seen: {file} {path}: the graph leaves out its {shorten(name)}"


def watching_datatypes(quads: Iterable[ox.Quad], hints: list[str]) -> Iterator[ox.Quad]:
    """Pass the quads on, and add a hint for each datatype that the store will not keep."""
    samples = {}
    for quad in quads:
        if type(value := quad.object) is ox.Literal:
            samples[value.datatype] = quad
        yield quad
    for change in retyped(quad.triple for quad in samples.values()):
        hints.append(f"a query sees {change}. `convert` keeps datatypes")


def misspelt_terms(store: Queried, terms: Collection[str]) -> Iterator[str]:
    """Hints for those of `terms` that the store lacks, and that are close to a known one."""
    return near_misses(
        terms,
        lambda iri: holds(store, ox.NamedNode(iri), None) or holds(store, None, ox.NamedNode(iri)),
        lambda: (row.p for row in ask(store, "SELECT DISTINCT ?p { ?s ?p ?o }")),
    )

"""Hints for terms that are nearly ours. A misspelt term matches nothing, without any error."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import cache

from adfmeta._graph.inference.ontologies import our_ontology
from adfmeta._graph.inference.statements import TYPE, Statement
from adfmeta._graph.vocabulary import ATTR, MEMBER, OWL, RDF, RDFS, shorten

# Our namespaces, and what people write in their place.
_NEARLY_OURS = re.compile(
    r"(?:urn:adfmeta:(?:vocab[:#/]?)?|https?://purl\.allotrope\.org/ontologies/"
    r"(?:hdf[^#]*|audit|hash)[#/])([A-Za-z][\w.-]*)"
)
_NEARLY_W3C = re.compile(
    r"https?://www\.w3\.org/(?:2002/07/owl|2000/01/rdf-schema|1999/02/22-rdf-syntax-ns)[#/](\w+)"
)
_OF_AXIOMS = (
    RDF + "type",
    *(RDFS + name for name in ("subClassOf", "subPropertyOf", "domain", "range")),
    *(OWL + name for name in ("equivalentClass", "equivalentProperty", "inverseOf", "imports")),
    *(OWL + name for name in ("onProperty", "onProperties", "hasValue", "someValuesFrom")),
    *(OWL + name for name in ("intersectionOf", "unionOf", "allValuesFrom", "sameAs")),
)


def closest(word: str, choices: Mapping[str, str]) -> str | None:
    """The choice whose key, in lower case, is most like `word`."""
    found = get_close_matches(word.lower(), choices, 1, 0.8)
    return choices[found[0]] if found else None


def near_misses(
    iris: Iterable[str], is_in_graph: Callable[[str], bool], properties: Callable[[], Iterable[str]]
) -> Iterator[str]:
    """A note for each IRI that the graph lacks, and that is close to a term of ours.

    An attribute or member is compared with the graph's `properties`, for case and plural.
    """
    by_stem = cache(lambda: {_stem(iri): iri for iri in sorted(properties())})
    for iri in sorted(set(iris)):
        if iri.startswith((ATTR, MEMBER)) and not is_in_graph(iri) and _stem(iri) in by_stem():
            yield f"nothing has {shorten(iri)}. Did you mean {shorten(by_stem()[_stem(iri)])}?"
        if (match := _NEARLY_W3C.fullmatch(iri)) and iri not in _OF_AXIOMS:
            meant = closest(match[1], {t.partition("#")[2].lower(): t for t in _OF_AXIOMS})
            if meant and not _is_standard(iri):
                yield f"{shorten(iri)} means nothing in OWL. Did you mean {shorten(meant)}?"
        match = _NEARLY_OURS.fullmatch(iri)
        if match and iri not in _our_terms():
            # Of File and file, or of two namespaces, prefer the nearer.
            by_kinship = sorted(
                _our_terms().items(),
                key=lambda term: (term[1] == match[1], term[0][:24] == iri[:24]),
            )
            meant = closest(match[1], {local.lower(): term for term, local in by_kinship})
            if meant and not is_in_graph(iri):
                yield f"{shorten(iri)} is no term of adfmeta. Did you mean {shorten(meant)}?"


def undeclared(iris: Iterable[str], axioms: Iterable[Statement]) -> set[str]:
    """Those of `iris` to which `axioms` give no type, as they do to a term that they define."""
    return set(iris) - {subject[1:-1] for subject, predicate, _ in axioms if predicate == TYPE}


def _is_standard(iri: str) -> bool:
    from rdflib import namespace  # slow to load, and seldom needed

    return any(
        iri in map(str, dir(each)) for each in (namespace.OWL, namespace.RDF, namespace.RDFS)
    )


def _stem(iri: str) -> str:
    return iri.lower().removesuffix("s")


@cache
def _our_terms() -> dict[str, str]:
    """The local name of each term that our ontologies declare in a namespace that we write."""
    matches = (_NEARLY_OURS.fullmatch(str(triple.subject)[1:-1]) for triple in our_ontology())
    return {match[0]: match[1] for match in matches if match}

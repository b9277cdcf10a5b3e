"""Reads ontologies and shapes, and resolves owl:imports. Nothing is fetched."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.inference.statements import (
    TYPE,
    Lookup,
    Statement,
    ntriples_of,
    owl,
    statement_of,
)
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.vocabulary import OWL, RDF, RDFS, SH, XSD, usual_term
from adfmeta._types import GraphSource, HasQuads

_PROFILE = "profile:"
_PROFILE_IRI = "urn:adfmeta:" + _PROFILE


def shipped(folder: str) -> list[Path]:
    """The files of "ontologies", "shapes" or "profiles": in the package, or in a checkout."""
    package = Path(__file__).parents[2]
    home = package / folder if (package / folder).is_dir() else package.parent / folder
    files = sorted(home.glob("*.ttl"))
    if not files:
        raise AdfmetaError(f"the {folder} are missing from {package}", "Install adfmeta again.")
    return files


@cache
def our_ontology() -> list[ox.Triple]:
    """The triples of all the ontologies that ship."""
    return [quad.triple for path in shipped("ontologies") for quad in read_quads(path)]


def usual_triple(quad: Any) -> ox.Triple:
    """The triple of a quad, with Allotrope's terms in the namespaces that we write."""
    value = quad.object
    if type(value) is ox.NamedNode and (usual := usual_term(value.value)) != value.value:
        value = ox.NamedNode(usual)
    return ox.Triple(quad.subject, ox.NamedNode(usual_term(quad.predicate.value)), value)


@dataclass(eq=False)
class Ontology:
    """One file of axioms or shapes. `names` are the IRIs by which others may import it."""

    triples: list[ox.Triple]
    names: set[str] = field(default_factory=set)
    imports: list[str] = field(default_factory=list)
    source: str = ""
    path: Path | None = None

    def content(self) -> bytes:
        """The file's bytes, or for a pipe or a graph in memory its sorted statements."""
        if self.path and self.path.is_file():
            return self.path.read_bytes()
        return ntriples_of(sorted(map(statement_of, self.triples))).encode()


class Library:
    """The ontologies of one run, each read once."""

    def __init__(self) -> None:
        self._by_name: dict[str, Ontology] = {}
        built_in = [OWL, RDF, RDFS, SH, XSD, *_ontology(our_ontology()).names]
        self._by_name.update(dict.fromkeys(map(_name, built_in), Ontology([])))

    def read(self, source: GraphSource) -> Ontology:
        """A file, a graph, or a profile of ours such as "profile:nexus"."""
        name = str(source) if isinstance(source, str | os.PathLike) else None
        if name and name.startswith(_PROFILE) and not os.path.exists(name):
            source = _profile(name.removeprefix(_PROFILE))
        path = Path(source).resolve() if isinstance(source, str | os.PathLike) else None
        location = path.as_uri() if path else None
        if location in self._by_name:
            return self._by_name[location]
        quads = source._quads() if isinstance(source, HasQuads) else read_quads(source)
        ontology = _ontology(list(map(usual_triple, quads)))
        ontology.source, ontology.path = name or f"<{type(source).__name__}>", path
        if path and not ontology.triples:
            raise AdfmetaError(f"{source} holds no statements", "Name the file that you mean.")
        for name in filter(None, (*ontology.names, location)):
            self._by_name.setdefault(name, ontology)
        return ontology

    def with_imports(self, ontologies: Sequence[Ontology]) -> tuple[list[Ontology], list[str]]:
        """These and all that they import, and the imports that stay open."""
        found = dict.fromkeys(ontologies)
        waiting = [iri for ontology in found for iri in ontology.imports]
        # A file that is imported later may be the one that declares an IRI, so those go last.
        deferred: list[str] = []
        while waiting:
            iri = waiting.pop()
            ontology = self._resolve(iri)
            if ontology is None:
                deferred.append(iri)
            elif ontology not in found:
                found[ontology] = None
                waiting += [*deferred, *ontology.imports]
                deferred.clear()
        return list(found), sorted(set(deferred))

    def _resolve(self, iri: str) -> Ontology | None:
        from urllib.request import url2pathname  # slow to load

        if _name(iri) in self._by_name:
            return self._by_name[_name(iri)]
        if iri.startswith(_PROFILE_IRI):
            return self.read(_PROFILE + _name(iri).removeprefix(_PROFILE_IRI))
        if not iri.startswith("file:"):
            return None
        parts = urlsplit(iri)
        # A host, or a path that starts with two slashes, would reach the network on Windows.
        path = url2pathname(parts.path)
        is_local = parts.netloc in ("", "localhost") and not path.startswith(("//", "\\\\"))
        return self.read(Path(path)) if is_local and os.path.isfile(path) else None


def imports_of(graph: Lookup) -> Ontology:
    """What a data graph imports, and does not hold itself."""
    imports = {value[1:-1] for _, _, value in graph([owl("imports")])}
    if imports:
        held = {_name(name[1:-1]) for name, _, kind in graph([TYPE]) if kind == owl("Ontology")}
        imports = {iri for iri in imports if _name(iri) not in held}
    return Ontology([], imports=sorted(imports))


def open_import(iri: str) -> str:
    """The note for an import that cannot be resolved."""
    return (
        f"the import {iri} stays open, as adfmeta fetches nothing. "
        "Give a copy of it with --ontology"
    )


def triples_of(ontologies: Iterable[Ontology]) -> list[ox.Triple]:
    """The triples of all these ontologies."""
    return [triple for ontology in ontologies for triple in ontology.triples]


def statements_of(ontologies: Iterable[Ontology]) -> list[Statement]:
    """Like `triples_of`, in the form that the rules work on."""
    return list(map(statement_of, triples_of(ontologies)))


def terms_of(statements: Iterable[Statement]) -> set[str]:
    """The IRIs in these statements, unless our own ontologies make them."""
    theirs = set(statements)
    theirs.difference_update(map(statement_of, our_ontology() if theirs else ()))
    return {term[1:-1] for statement in theirs for term in statement if term.startswith("<")}


def _ontology(triples: list[ox.Triple]) -> Ontology:
    ontology = Ontology(triples)
    for subject, predicate, value in triples:
        if type(value) is ox.Triple:
            continue
        if predicate.value == OWL + "imports":
            ontology.imports.append(value.value)
        elif predicate.value == OWL + "versionIRI":
            ontology.names.add(_name(value.value))
        elif value.value == OWL + "Ontology":
            ontology.names.add(_name(subject.value))
    return ontology


def _name(iri: str) -> str:
    """People import an ontology by its IRI or by its namespace, which ends in # or /."""
    return iri.rstrip("#/")


def _profile(name: str) -> Path:
    profiles = {path.stem: path for path in shipped("profiles")}
    if name.lower() not in profiles:
        known = ", ".join(_PROFILE + each for each in profiles)
        raise AdfmetaError(f"no profile is named {name!r}", f"Use one of {known}.")
    return profiles[name.lower()]

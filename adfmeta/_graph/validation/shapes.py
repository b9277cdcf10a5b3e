"""Sets of SHACL shapes: ours, and those that a user brings."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.description.statements import Index
from adfmeta._graph.inference.classify import reachable
from adfmeta._graph.inference.ontologies import shipped, usual_triple
from adfmeta._graph.inference.spelling import closest
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.sparql.syntax import iris_in
from adfmeta._graph.vocabulary import OWL, RDF, RDFS, SH, XSD, shorten
from adfmeta._limits import MAX_RDF_NESTING

_TARGETS = ("sh:targetClass", "sh:targetSubjectsOf", "sh:targetObjectsOf", "sh:targetNode")
_ALL_TARGETS = (*_TARGETS, "sh:target")
_QUERIES = ("sh:select", "sh:ask", "sh:construct")
_NO_CONSTRAINTS = {*_ALL_TARGETS, "sh:rule", "sh:order", "sh:name", "sh:description"}
_CLASSES = (RDFS + "Class", OWL + "Class")
_SHAPE_TYPES = (SH + "NodeShape", SH + "PropertyShape")
_REFERENCES = ("sh:node", "sh:not", "sh:qualifiedValueShape")
_LISTS_OF_SHAPES = ("sh:and", "sh:or", "sh:xone")
_SWITCHES = ("deactivated", "closed", "uniqueLang", "qualifiedValueShapesDisjoint", "optional")
_NEARLY_SHACL = re.compile(r"https?://(?:www\.)?w3c?\.org/ns/shacl[#/]?([^#/]*)", re.IGNORECASE)
_DASH = "http://datashapes.org/dash#"
# The constraints of DASH, which many editors of shapes offer. Its other terms only guide forms.
_DASH_CONSTRAINTS = (
    *("closedByTypes", "coExistsWith", "hasValueIn", "hasValueWithClass", "nonRecursive"),
    *("rootClass", "singleLine", "stem", "subSetOf", "symmetric", "uniqueValueForClass"),
)


@cache
def our_shapes() -> "Shapes":
    """The shapes that ship, which every graph is checked against."""
    return Shapes([usual_triple(quad) for path in shipped("shapes") for quad in read_quads(path)])


def user_shapes(triples: list[ox.Triple]) -> "Shapes":
    """Shapes that may hold mistakes, or try to reach the network."""
    shapes = Shapes(triples)
    _refuse_idle_constraints(shapes)
    for query in shapes.queries:
        _refuse_network(query)
    # pyshacl pastes these into the queries.
    for text in (*shapes.parameters("sh:prefix"), *shapes.parameters("sh:namespace")):
        if re.search(r"[\s<>{}\\]", text):
            raise AdfmetaError(f"a shape declares {text!r} as a prefix or namespace", "Correct it.")
    return shapes


class Shapes:
    """`terms` are the IRIs that the shapes speak of, and `not_run` what we refuse to run."""

    def __init__(self, triples: list[ox.Triple]) -> None:
        index = Index(triples)
        scripts = set(index.having("sh:jsFunctionName"))
        entailments = set(index.objects("sh:entailment")) - {SH + "Rules"}
        self.not_run = ["JavaScript"] if scripts or any(index.having("sh:js")) else []
        self.not_run += [f"sh:entailment {shorten(iri)}" for iri in sorted(entailments)]
        defined = set(index.objects("sh:path"))  # as by a copy of DASH among the shapes
        used = {triple.predicate.value for triple in triples} - defined
        self.not_run += [f"dash:{name}" for name in _DASH_CONSTRAINTS if _DASH + name in used]
        self.triples = [
            triple
            for triple in triples
            if type(triple.object) is not ox.Triple and triple.object.value not in scripts
        ]
        # A shape that is also a class targets it. The engines differ on owl:Class, so say it.
        implicit = _typed(index, *_SHAPE_TYPES) & _typed(index, *_CLASSES)
        self.triples += [
            ox.Triple(node, ox.NamedNode(SH + "targetClass"), node)
            for node in {subject for subject, _, _ in triples if subject.value in implicit}
        ]
        # pyshacl overlooks a shape that has only sh:target to show that it is one.
        self.triples += [
            ox.Triple(node, ox.NamedNode(RDF + "type"), ox.NamedNode(kind))
            for node in {s for s, predicate, _ in triples if predicate.value == SH + "target"}
            for kind in [_SHAPE_TYPES[bool(index.values(node.value, "sh:path"))]]
        ]
        self.index = Index(self.triples)
        self._wholes = self.index.referrers()
        # pyshacl would refuse all the shapes for one that is missing. `undefined` names it.
        self.triples = [
            triple
            for triple in self.triples
            if triple.predicate.value != SH + "property"
            or index.says_anything_of(getattr(triple.object, "value", ""))
        ]
        shacl = [triple for triple in self.triples if triple.predicate.value.startswith(SH)]
        self.features = {shorten(predicate.value) for _, predicate, _ in shacl}
        self.nodes = list(dict.fromkeys(s for s, p, _ in shacl if not p.value.endswith("Path")))
        self.queries = [query for keyword in _QUERIES for query in self.parameters(keyword)]
        self.terms = {value.value for _, _, value in shacl if type(value) is ox.NamedNode}
        self.terms.update(item for item in self.parameters("rdf:first") if ":" in item)
        prefixes = {
            prefix: namespace
            for node in self.index.having("sh:prefix")
            for prefix in self.index.values(node, "sh:prefix")
            for namespace in self.index.values(node, "sh:namespace")
        }
        self.terms.update(iri for query in self.queries for iri in iris_in(query, prefixes))

    @property
    def has_targets(self) -> bool:
        """Whether any shape has a target."""
        return not self.features.isdisjoint(_ALL_TARGETS)

    def parameters(self, name: str) -> list[str]:
        """The distinct values of the property `name`, such as sh:datatype."""
        return list(self.index.objects(name))

    def items(self, cell: str) -> list[str]:
        """The members of the RDF list that starts at `cell`."""
        cells: dict[str, None] = {}
        while cell not in cells:
            cells[cell] = None
            cell = next(iter(self.index.values(cell, "rdf:rest")), cell)
        return [item for cell in cells for item in self.index.values(cell, "rdf:first")]

    def focus_nodes(
        self, graph: Sequence[Index], custom: dict[str, set[str]] | None = None
    ) -> dict[str, set[str]]:
        """For each shape with a target, the nodes that it checks. Engines do not tell.

        `graph` comes in parts, and `custom` has the nodes of each value of sh:target.
        """
        found: dict[str, set[str]] = {}
        for kind in _ALL_TARGETS:
            for shape in filter(self._is_checking, self.index.having(kind)):
                nodes = found.setdefault(shape, set())
                for target in self.index.values(shape, kind):
                    nodes.update(_selected(graph, kind, target, custom or {}))
        return found

    def never_applied(self) -> list[str]:
        """Shapes that have no target, and that no other refers to."""
        declared = _typed(self.index, *_SHAPE_TYPES).union(self.index.having("sh:property"))
        used = {getattr(triple.object, "value", None) for triple in self.triples}
        used.update(shape for kind in _ALL_TARGETS for shape in self.index.having(kind))
        return list(filter(self._is_checking, declared - used))

    def undefined(self, idle: Iterable[str]) -> list[str]:
        """Shapes that others refer to, and of which nothing is said. All conforms to those.

        A property shape does not count if only the `idle` shapes refer to it.
        """
        named = {shape for name in _REFERENCES for shape in self.parameters(name)}
        for name in _LISTS_OF_SHAPES:
            named.update(*map(self.items, self.parameters(name)))
        holders = set(self.index.having("sh:property")).difference(idle)
        named.update(self.index.across(list(holders), "sh:property"))
        subjects = {subject.value for subject, _, _ in self.triples}
        return sorted(shorten(shape) for shape in named - subjects if ":" in shape)

    def name_of(self, shape: str) -> str:
        """A blank node goes by its targets, or by the shape that it is a part of."""
        for _ in range(MAX_RDF_NESTING):
            if ":" in shape:
                return shorten(shape)
            if shape not in self._wholes or any(self.index.values(shape, t) for t in _ALL_TARGETS):
                break
            shape = self._wholes[shape][0]
        targets = [
            kind if kind == "sh:target" else f"{kind} {shorten(target)}"
            for kind in _ALL_TARGETS
            for target in self.index.values(shape, kind)
        ]
        return f"[{'; '.join(targets)}]"

    def _is_checking(self, shape: str) -> bool:
        if {"true", "1"}.intersection(self.index.values(shape, "sh:deactivated")):
            return False
        has_rules = self.index.values(shape, "sh:rule")
        constraints = self.features - _NO_CONSTRAINTS
        return not has_rules or any(self.index.values(shape, name) for name in constraints)


def _typed(index: Index, *classes: str) -> set[str]:
    return {node for name in classes for node in index.subjects("rdf:type", name)}


def _selected(
    graph: Sequence[Index], kind: str, target: str, custom: dict[str, set[str]]
) -> Iterator[str]:
    def narrower(name: str) -> list[str]:
        return [each for part in graph for each in part.subjects("rdfs:subClassOf", name)]

    for part in graph:
        if kind == "sh:target":
            yield from custom.get(target, ())
        elif kind == "sh:targetClass":
            yield from _typed(part, *reachable(target, narrower))
        elif kind == "sh:targetSubjectsOf":
            yield from part.having(shorten(target))
        elif kind == "sh:targetObjectsOf":
            yield from part.objects(shorten(target))
        elif kind == "sh:targetNode" and part.says_anything_of(target):
            yield target


def unknown_terms(triples: list[ox.Triple]) -> Iterator[str]:
    """A warning for each term that is nearly SHACL's. An engine ignores sh:mincount in silence."""
    from rdflib.namespace import SH as VOCABULARY

    known = {str(term).removeprefix(SH) for term in dir(VOCABULARY)}
    known |= {"and", "class", "in", "not", "or", ""}
    declared = {s for s, p, _ in triples if p.value == RDF + "type"}  # as in SHACL's own file
    predicates = {triple.predicate for triple in triples}
    for term in dict.fromkeys(term for _, *rest in triples for term in rest):
        near = _NEARLY_SHACL.fullmatch(term.value) if type(term) is ox.NamedNode else None
        if near is None or term in declared:
            continue
        if near[0].startswith(SH) and near[1] not in known:
            # Some classes and properties differ only in case.
            alike = sorted(known, key=lambda each: each[:1].islower() == (term in predicates))
            meant = closest(near[1], {each.lower(): each for each in alike})
            advice = f"Did you mean sh:{meant}?" if meant else "Check its spelling."
            yield f"The shapes use sh:{near[1]}, which SHACL does not define. {advice}"
        elif not near[0].startswith(SH) and near[1] and near[1] in known:
            advice = f"Write @prefix sh: <{SH}> ."
            yield f"The shapes use {term}, which is not in SHACL's namespace. {advice}"


def _refuse_idle_constraints(shapes: Shapes) -> None:
    """Ill-formed shapes that pyshacl takes without a word, and then does not apply."""
    switches = {SH + name for name in _SWITCHES}
    for _, predicate, value in shapes.triples:
        is_boolean = type(value) is ox.Literal and value.datatype.value == XSD + "boolean"
        if predicate.value in switches and not is_boolean:
            raise AdfmetaError(
                f"a shape has {shorten(predicate.value)} {value}",
                "Write true or false, without quotes.",
            )
    index = shapes.index
    targeted = {shape for kind in _ALL_TARGETS for shape in index.having(kind)}
    for keyword in _QUERIES:
        if targeted.intersection(index.having(keyword)) - set(index.objects("sh:sparql")):
            raise AdfmetaError(
                f"a shape has {keyword} of its own, which SHACL does not run",
                'Write sh:sparql [ sh:select "SELECT $this ..." ].',
            )
    for keyword in "sh:validator", "sh:nodeValidator", "sh:propertyValidator":
        if untyped := {c for c in index.having(keyword) if not index.values(c, "rdf:type")}:
            raise AdfmetaError(
                f"{shapes.name_of(min(untyped))} has a {keyword} but no type, so it would not run",
                "Add: a sh:ConstraintComponent.",
            )
    for constraint in index.objects("sh:sparql"):
        if not all(re.search(r"[$?]this\b", q) for q in index.values(constraint, "sh:select")):
            raise AdfmetaError(
                "the query of a sh:sparql lacks $this, so it can name no violation",
                "Select $this, which stands for the node that is checked.",
            )


def _refuse_network(query: str) -> None:
    from rdflib.plugins.sparql.parser import parseQuery

    try:
        waiting = [parseQuery(re.sub(r"[$?]PATH\b", "<urn:path>", query))]
    except Exception as error:  # pyparsing's, or a RecursionError
        raise AdfmetaError(
            f"a shape has SPARQL that cannot be parsed: {error}", "Correct the query."
        ) from error
    while waiting:
        part = waiting.pop()
        if isinstance(part, dict):
            if getattr(part, "name", None) in ("ServiceGraphPattern", "DatasetClause"):
                raise AdfmetaError(
                    "a shape uses SERVICE or FROM, and adfmeta fetches nothing",
                    "Put that data in the graph that you validate.",
                )
            waiting.extend(dict.values(part))
        elif isinstance(part, Iterable) and not isinstance(part, str):
            waiting.extend(part)

"""Chooses the rules, and says which axioms they leave unused."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache

from adfmeta._errors import AdfmetaError
from adfmeta._graph.inference.classify import axioms_in, classify, reachable
from adfmeta._graph.inference.ontologies import our_ontology
from adfmeta._graph.inference.statements import (
    TYPE,
    Lookup,
    Statement,
    ntriples_of,
    owl,
    rdfs,
    statement_of,
    text_lookup,
)
from adfmeta._graph.vocabulary import OWL, RDF

_RULE_SETS = ("classify", "rdfs", "owlrl", "none")
_CLASSIFYING = (
    *("equivalentClass", "equivalentProperty", "inverseOf"),
    *("hasValue", "someValuesFrom", "intersectionOf", "unionOf"),
)
_OWLRL_ONLY = (
    *("sameAs", "propertyChainAxiom", "allValuesFrom", "oneOf", "hasKey"),
    *("TransitiveProperty", "SymmetricProperty", "FunctionalProperty", "InverseFunctionalProperty"),
    *("disjointWith", "complementOf", "AllDisjointClasses"),
    *("maxCardinality", "maxQualifiedCardinality", "propertyDisjointWith", "differentFrom"),
    *("AsymmetricProperty", "IrreflexiveProperty"),
)
_NEVER_APPLIED = (
    *("minCardinality", "cardinality", "minQualifiedCardinality", "qualifiedCardinality"),
    *("withRestrictions", "hasSelf", "disjointUnionOf", "ReflexiveProperty"),
)
_SWRL_RULE = "<http://www.w3.org/2003/11/swrl#Imp>"


def rule_set(name: str) -> str:
    """The usual spelling of a value of `--inference`.

    >>> rule_set("OWL-RL")
    'owlrl'
    """
    usual = str(name).lower().replace("-", "")
    if usual not in _RULE_SETS:
        raise AdfmetaError(
            f"no inference is named {name!r}", f"Use one of {', '.join(_RULE_SETS)}."
        )
    return usual


def infer(
    rules: str, graph: Lookup, axioms: Sequence[Statement], wanted: Collection[str] | None = None
) -> tuple[list[Statement], list[str]]:
    """What `rules` derive from `graph`, under its own axioms, ours, and `axioms`, and the
    contradictions that they find.

    `wanted` names the classes and properties that matter. Others may then be left out.
    """
    if rules == "none":
        return [], []
    if rules == "classify":
        known = [*_our_axioms(), *axioms, *axioms_in(graph)]
        return list(classify(graph, known, wanted)), []
    from adfmeta._graph.inference.full_rules import closure

    return closure([*graph(None), *_our_axioms(with_domains=True), *axioms], rules == "owlrl")


def unused_axioms(rules: str, axioms: Sequence[Statement]) -> Iterator[str]:
    """Notes, if the user's ontology says things that `rules` do not act on."""
    unused = {"classify": _OWLRL_ONLY, "rdfs": _CLASSIFYING + _OWLRL_ONLY}.get(rules, ())
    used = {value if predicate == TYPE else predicate for _, predicate, value in axioms}
    if names := [f"owl:{name}" for name in unused if owl(name) in used]:
        yield f"the ontology uses {', '.join(names)}, which only --inference owlrl applies in full"
    names = [f"owl:{name}" for name in _NEVER_APPLIED if owl(name) in used]
    if names := names + ["SWRL rules"] * (_SWRL_RULE in used):
        yield f"the ontology uses {', '.join(names)}, which no --inference applies"


def underlying(terms: Collection[str], rules: str, axioms: Sequence[Statement]) -> set[str]:
    """The IRIs `terms`, and those from which `axioms` may derive something about them."""
    upward = {*map(rdfs, ("subClassOf", "subPropertyOf"))}
    upward.update(() if rules == "classify" else map(rdfs, ("domain", "range")))
    to_parts = {*map(owl, ("onProperty", "hasValue", "someValuesFrom"))}
    sources: dict[str, list[str]] = {"": [f"<{iri}>" for iri in terms]}
    for subject, predicate, value in () if rules == "none" else axioms:
        links = predicate.startswith((f"<{OWL}", f"<{RDF}first", f"<{RDF}rest"))
        if links and value != f"<{RDF}nil>":
            sources.setdefault(subject, []).append(value)
        if predicate in upward or (links and predicate not in to_parts):
            sources.setdefault(value, []).append(subject)
    found = reachable("", lambda term: sources.get(term, ()))
    return {term[1:-1] for term in found if term.startswith("<")}


@cache
def _our_axioms(*, with_domains: bool = False) -> list[Statement]:
    """Without labels and declarations, on which owlrl would spend seconds."""
    ours = list(map(statement_of, our_ontology()))
    axioms = axioms_in(text_lookup([ntriples_of(ours)]))
    domains = [each for each in ours if each[1].endswith(("#domain>", "#range>"))]
    return axioms + domains if with_domains else axioms

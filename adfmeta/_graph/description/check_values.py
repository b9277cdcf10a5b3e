"""A description's values and members against its digests. Only `validate` needs this."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import pyoxigraph as ox

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.tree import Node
from adfmeta._graph.description.metadata import (
    Json,
    Stated,
    attribute_value,
    dataset_value,
    member_property,
    members_by_group,
    resolved_members,
)
from adfmeta._graph.description.read import Described
from adfmeta._graph.description.statements import Index
from adfmeta._graph.io.turtle import PERCENT_ENCODED, percent_decoded
from adfmeta._graph.vocabulary import ADFMETA, ATTR, MEMBER, RDF, XSD, expand, is_value_term

# Stores respell numbers and booleans, so literals are compared as a kind and a value.
_Term = tuple[str, object]


def value_faults(index: Index, file: Described) -> Iterator[Finding]:
    """Each value or member of `file` that was edited, added or removed.

    `index` must hold only what was stated, and nothing that was inferred.
    """
    tree = file.tree
    if tree.findings:  # the digests themselves are in doubt, and that is reported
        return
    members = members_by_group(tree) if tree.has_values else {}
    for subject, path in [(file.subject, "/"), *file.paths.items()]:
        expected: dict[str, set[_Term]] = {}
        if tree.has_values and subject != file.subject:
            expected = {_iri(s.predicate): {_term_for(s)} for s in _stated(tree.nodes[path])}
            for name, target in resolved_members(tree, members.get(path, ())):
                expected[_iri(member_property(name))] = {("object", target)}
        found: dict[str, set[_Term]] = {}
        for predicate, term in index.value_terms.get(subject, ()):
            found.setdefault(predicate, set()).add(_term_of(term, file.paths))
        for predicate in filter(is_value_term, index.values(subject, "adfmeta:omits")):
            found.setdefault(predicate, set()).add(("left out", None))
        for predicate in sorted(expected.keys() | found.keys()):
            if expected.get(predicate) != found.get(predicate):
                how = "edited" if predicate in expected else "added"
                yield _fault(path, predicate, how if predicate in found else "removed")


def _stated(node: Node) -> Iterator[Stated]:
    for name, attribute in (node.attributes or {}).items():
        yield attribute_value(name, attribute, (node.attribute_values or {}).get(name))
    if stated := dataset_value(node):
        yield stated


def _iri(predicate: str) -> str:
    return expand(predicate.strip("<>"))


def _term_for(stated: Stated) -> _Term:
    value = stated.value
    if value is None:
        return "left out", None
    if isinstance(value, float):
        return XSD + "double", _number(value)
    kinds = {Json: RDF + "JSON", str: XSD + "string", bool: XSD + "boolean", int: XSD + "integer"}
    return kinds[type(value)], value


def _term_of(term: Any, paths: dict[str, str]) -> _Term:
    if type(term) is not ox.Literal:
        return "object", paths.get(term.value)
    datatype, text = term.datatype.value, term.value
    try:
        if datatype == PERCENT_ENCODED:
            return XSD + "string", percent_decoded(text)
        if datatype == XSD + "double":
            return datatype, _number(float(text))
        if datatype in (XSD + "integer", XSD + "decimal"):  # Virtuoso's type for large integers
            return XSD + "integer", int(text)
    except ValueError:
        return datatype, text
    if datatype == XSD + "boolean":
        return datatype, {"true": True, "1": True, "false": False, "0": False}.get(text, text)
    return datatype, text


def _number(value: float) -> object:
    return value if value == value else "NaN"


def _fault(path: str, predicate: str, how: str) -> Finding:
    name = unquote(predicate.removeprefix(ATTR).removeprefix(MEMBER), errors="surrogateescape")
    is_attribute = predicate.startswith(ATTR)
    what = f"value of the attribute {name!r}" if is_attribute else f"member {name!r}"
    what = "value of this dataset" if predicate == ADFMETA + "value" else what
    message = f"the description's {what} was {how}, as the digests show. Restore it from a copy"
    return Finding(FindingKind.DESCRIPTION, path, message, attribute=name if is_attribute else None)

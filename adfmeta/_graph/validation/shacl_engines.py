"""Chooses an engine. pyshacl is the reference; the extra `fast` adds a native one.

The verdict must not depend on the choice. So the native engine runs only on the features and the
literals for which the tests show that it gives SHACL's answer.
"""

import importlib.util
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.inference.statements import serialized
from adfmeta._graph.validation.literals import NUMBERS, TIMES, is_well_formed
from adfmeta._graph.validation.shapes import Shapes, our_shapes
from adfmeta._graph.vocabulary import SH, XSD

_RANGES = ("minInclusive", "minExclusive", "maxInclusive", "maxExclusive")
NATIVE_FEATURES = frozenset(
    "sh:" + name
    for name in (
        *("targetClass", "targetNode", "targetObjectsOf", "targetSubjectsOf"),
        *("path", "alternativePath", "inversePath", "zeroOrOnePath"),
        *("class", "datatype", "in", "nodeKind", "pattern", "minCount", "maxCount", *_RANGES),
        *("minLength", "maxLength", "equals", "disjoint", "hasValue"),
        *("node", "not", "or", "property", "qualifiedMinCount", "qualifiedValueShape"),
        *("message", "name", "description", "severity"),
    )
)

_TYPED = re.compile(rf'> "((?:[^"\\\n]++|\\.)*+)"\^\^<{re.escape(XSD)}(\w+)>')
_LONG_NUMBER = re.compile(r"[0-9.]{16}")  # the native engine rounds these, or panics
_SHAPE = "urn:adfmeta:shape:blank:"
_LABEL = ox.NamedNode("urn:adfmeta:shape:label")
_LABEL_SHAPE = f"""{_LABEL} <{SH}targetSubjectsOf> {_LABEL} .
{_LABEL} <{SH}path> {_LABEL} .
{_LABEL} <{SH}nodeKind> <{SH}IRI> .
"""
_BLANK = re.compile(r"^_:(\S+)| _:([\w.-]+) \.$", re.MULTILINE)
_ABOUT_DATA = (ox.NamedNode(SH + "focusNode"), ox.NamedNode(SH + "value"))


def has_native_engine() -> bool:
    """Whether the extra `fast` is installed."""
    return importlib.util.find_spec("shacl") is not None


def run_shapes(
    shapes: Shapes, ntriples: str, data: Callable[[], Any], *, fast: bool
) -> tuple[str, list[ox.Quad]]:
    """The engine that ran, and its report. `data` gives `ntriples` as an rdflib graph."""
    if fast and has_native_engine() and _suits_native(shapes) and _is_plain(ntriples, shapes):
        # After a failure, pyshacl may do better, or else explains.
        with suppress(ValueError, RuntimeError, OSError, SyntaxError):
            return "shacl", _run_native(shapes, ntriples)
    from adfmeta._graph.validation import reference

    return "pyshacl", reference.validate(shapes.triples, data())


@lru_cache(maxsize=2)
def _suits_native(shapes: Shapes) -> bool:
    if shapes is our_shapes():
        return True
    for _, predicate, value in shapes.triples:
        name = predicate.value.removeprefix(SH)
        datatype = value.datatype.value.removeprefix(XSD) if type(value) is ox.Literal else ""
        text = getattr(value, "value", "")
        if (
            (name in _RANGES and not (datatype in NUMBERS | TIMES and _is_usual(text, datatype)))
            or (name == "pattern" and "-[" in text)
            or (name == "datatype" and "rdf-schema#" in text)
        ):
            return False
    return shapes.features <= NATIVE_FEATURES and is_sound(shapes)


def _is_plain(ntriples: str, shapes: Shapes) -> bool:
    """Whether the native engine is right about each literal that the shapes may look into."""
    examined = {iri.removeprefix(XSD) for iri in shapes.parameters("sh:datatype")}
    if any(shapes.parameters("sh:" + name) for name in _RANGES):
        examined |= NUMBERS | TIMES
    if shapes is our_shapes():
        examined.discard("base64Binary")  # they also check it with a pattern
    for match in _TYPED.finditer(ntriples) if examined else ():
        if match[2] in examined and not _is_usual(match[1], match[2]):
            predicate = ntriples[ntriples.rindex("<", 0, match.start()) + 1 : match.start()]
            if predicate in shapes.terms:
                return False
    nodes = (t.object for t in shapes.triples if t.predicate.value == SH + "targetNode")
    return not any(type(node) is ox.Literal for node in nodes)


def _is_usual(text: str, datatype: str) -> bool:
    if datatype in ("float", "dateTimeStamp"):  # it takes one for a double, and lacks the other
        return False
    is_exact = datatype != "double" and not datatype.endswith("Binary")
    return not (is_exact and _LONG_NUMBER.search(text)) and is_well_formed(text, datatype)


def is_sound(shapes: Shapes) -> bool:
    """Whether pyshacl can build every constraint. The native engine would skip one in silence."""
    from adfmeta._graph.inference.full_rules import rdflib_graph
    from adfmeta._graph.validation import reference

    targets = [ox.Triple(shape, ox.NamedNode(SH + "targetNode"), _LABEL) for shape in shapes.nodes]
    try:
        reference.validate([*shapes.triples, *targets], rdflib_graph(""))
    except AdfmetaError:
        return False
    return True


def _run_native(shapes: Shapes, ntriples: str) -> list[ox.Quad]:
    # The engine renames blank nodes. So shapes get names, which the report gives back.
    named: dict[Any, Any] = {
        node: ox.NamedNode(f"{_SHAPE}{number}")
        for number, node in enumerate(shapes.nodes)
        if type(node) is ox.BlankNode
    }
    text = serialized(
        [ox.Triple(named.get(s, s), p, named.get(o, o)) for s, p, o in shapes.triples]
    )
    original = {name: node for node, name in named.items()}
    report, extra = _native_report(text, ntriples), set()
    if any(q.predicate in _ABOUT_DATA and type(q.object) is ox.BlankNode for q in report):
        # For those of the data, run it again with a shape that reports each one's label.
        labels = {first or last for first, last in _BLANK.findall(ntriples)}
        marks = "".join(f'_:{label} {_LABEL} "{label}" .\n' for label in labels)
        report = _native_report(text + _LABEL_SHAPE, ntriples + marks)
        extra = {quad.subject for quad in report if quad.object == _LABEL}
        said: dict[Any, Any] = {(q.subject, q.predicate): q.object for q in report}
        focus, value = _ABOUT_DATA
        original |= {said[each, focus]: ox.BlankNode(said[each, value].value) for each in extra}
    return [
        ox.Quad(quad.subject, quad.predicate, original.get(quad.object, quad.object))
        for quad in report
        if quad.subject not in extra and quad.object not in extra
    ]


def _native_report(shapes: str, data: str) -> list[ox.Quad]:
    import shacl

    report = shacl.Shapes.from_text(shapes, "ntriples").validate_text(data, "ntriples")
    return list(ox.parse(report.serialize("ntriples"), ox.RdfFormat.N_TRIPLES, lenient=True))

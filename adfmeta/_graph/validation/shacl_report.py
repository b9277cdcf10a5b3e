"""Violations from a SHACL report, and SHACL results from our own checks."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import pyoxigraph as ox

from adfmeta._errors import Status
from adfmeta._graph.io.turtle import exact_bytes
from adfmeta._graph.validation.result import Violation
from adfmeta._graph.validation.shapes import Shapes
from adfmeta._graph.vocabulary import RDF, SH, expand, shorten

Result = tuple[Violation, ox.BlankNode, list[ox.Triple]]
_Said = dict[Any, list[ox.Triple]]

_MESSAGES = {
    "minCount": "It has too few values: the least is {}",
    "maxCount": "It has too many values: the most is {}",
    "qualifiedMinCount": "Too few of its values fit sh:qualifiedValueShape: the least is {}",
    "qualifiedMaxCount": "Too many of its values fit sh:qualifiedValueShape: the most is {}",
    "class": "It must be of the class {}",
    "datatype": "It must be a well-formed {}",
    "nodeKind": "It must be of the kind {}",
    "minInclusive": "It must be at least {}",
    "maxInclusive": "It must be at most {}",
    "minExclusive": "It must be above {}",
    "maxExclusive": "It must be below {}",
    "minLength": "It is too short: the least length is {}",
    "maxLength": "It is too long: the greatest length is {}",
    "pattern": "It must match {}",
    "in": "It must be one of: {}",
    "languageIn": "Its language must be one of: {}",
    "hasValue": "It must have the value {}",
    "equals": "It must have the same values as {}",
    "node": "It must fit {}",
    "not": "It must not fit its sh:not",
    "or": "It must fit one of the shapes of its sh:or",
    "closed": "The shape is closed, and does not list this property",
}
_LISTED_CHOICES = 20
_PATH_FORMS = {
    "sh:inversePath": "^{}",
    "sh:zeroOrMorePath": "{}*",
    "sh:oneOrMorePath": "{}+",
    "sh:zeroOrOnePath": "{}?",
}
_PATH_PARTS = {*map(expand, (*_PATH_FORMS, "sh:alternativePath", "sh:resultPath"))}
_PATH_PARTS |= {RDF + "first", RDF + "rest"}


def term(name: str) -> ox.NamedNode:
    """The IRI of a prefixed name."""
    return ox.NamedNode(expand(name))


def read_report(report: Iterable[ox.Quad], shapes: Shapes) -> Iterator[Result]:
    """Each result of an engine's report on `shapes`."""
    said: _Said = {}
    results = []
    for quad in report:
        said.setdefault(quad.subject, []).append(quad.triple)
        if quad.predicate.value == SH + "result":
            results.append(quad.object)
    for result in results:
        # Engines number their blank nodes alike from run to run.
        fresh = {result: ox.BlankNode()}
        yield _violation(said[result], shapes), fresh[result], _copy(result, said, fresh)


def _violation(said: list[ox.Triple], shapes: Shapes) -> Violation:
    # Of several messages, the first in English counts.
    said = sorted(
        said, key=lambda triple: getattr(triple.object, "language", 0) not in (None, "en")
    )
    values = {
        predicate.value.removeprefix(SH): str(value) if type(value) is ox.Triple else value.value
        for _, predicate, value in reversed(said)
    }
    component = shorten(values.get("sourceConstraintComponent", ""))
    shape, path = values.get("sourceShape", ""), values.get("resultPath")
    message = values.get("resultMessage", f"It fails {component}.")
    constraint = re.sub(
        r"^(sh:.)(.*)ConstraintComponent$", lambda m: m[1].lower() + m[2], component
    )
    if not shapes.index.values(shape, "sh:message"):
        message = _plain_message(constraint.removeprefix("sh:"), shape, shapes) or message
    if path and ":" not in path:  # a copy of the shape's own
        path = next(iter(shapes.index.values(shape, "sh:path")), None)
    is_advice = values.get("resultSeverity") in (SH + "Warning", SH + "Info")
    return Violation(
        "shacl",
        message,
        status=Status.INTACT if is_advice else Status.DAMAGED,
        node=values.get("focusNode"),
        predicate=path and _path_text(path, shapes),
        value=None if values.get("value") == values.get("focusNode") else values.get("value"),
        shape=shapes.name_of(shape),
        constraint="sh:sparql" if constraint == "sh:sPARQL" else constraint,
    )


def _plain_message(parameter: str, shape: str, shapes: Shapes) -> str | None:
    """For a shape without a message. The engines' own differ, and are full of IRIs."""
    if parameter not in _MESSAGES:
        return None
    values = list(shapes.index.values(shape, "sh:" + parameter))
    if parameter in ("in", "languageIn") and values:
        values = shapes.items(values[0])
        values[_LISTED_CHOICES:] = ["..."] if values[_LISTED_CHOICES:] else []
    if parameter == "minCount" and values == ["1"]:
        return "It is missing."
    if parameter == "node":
        values = [value for value in values if ":" in value] or ["its sh:node"]
    return _MESSAGES[parameter].format(", ".join(map(shorten, values))) + "."


def _path_text(path: str, shapes: Shapes, *, is_inner: bool = False) -> str:
    """A SHACL path as SPARQL writes it."""
    if ":" in path:
        return shorten(path)
    for name, form in _PATH_FORMS.items():
        for inner in shapes.index.values(path, name):
            return form.format(_path_text(inner, shapes, is_inner=True))
    choices = shapes.index.values(path, "sh:alternativePath")
    steps = shapes.items(choices[0] if choices else path)
    text = ("|" if choices else "/").join(_path_text(s, shapes, is_inner=True) for s in steps)
    return f"({text})" if is_inner else text


def _copy(result: Any, said: _Said, fresh: dict[Any, Any]) -> list[ox.Triple]:
    """A result and the structure of its path, without the data and shapes that pyshacl adds."""
    triples, waiting = [], [result]
    while waiting:
        node = waiting.pop()
        for _, predicate, value in said.get(node, ()):
            name = predicate.value
            if name == SH + "detail":
                continue
            if type(value) is ox.BlankNode and name in _PATH_PARTS:
                if value not in fresh:
                    fresh[value] = ox.BlankNode()
                    waiting.append(value)
                value = fresh[value]
            triples.append(ox.Triple(fresh[node], predicate, value))
    return triples


def own_result(violation: Violation) -> Result:
    """A standard result for a check that no shape can make."""
    result = ox.BlankNode()
    severity = "sh:Violation" if violation.status is Status.DAMAGED else "sh:Warning"
    component = "adfmeta:ConsistencyConstraintComponent"
    if violation.kind == "data":
        component = "adfmeta:DataConstraintComponent"
    text = exact_bytes(violation.message).decode(errors="backslashreplace")
    message = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    said: list[tuple[str, Any]] = [
        ("rdf:type", term("sh:ValidationResult")),
        ("sh:focusNode", _resource(violation.node or "")),
        ("sh:resultSeverity", term(severity)),
        ("sh:sourceConstraintComponent", term(component)),
        ("sh:resultMessage", ox.Literal(message)),
    ]
    if violation.predicate:
        said.append(("sh:resultPath", term(violation.predicate)))
    return violation, result, [ox.Triple(result, term(name), value) for name, value in said]


def _resource(subject: str) -> ox.NamedNode | ox.BlankNode:
    try:
        return ox.NamedNode(subject) if ":" in subject else ox.BlankNode(subject)
    except ValueError:  # HDT takes any string for an IRI
        return ox.BlankNode()

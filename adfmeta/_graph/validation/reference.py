"""Runs pyshacl, with SHACL-AF, and with SHACL's own answers on literals."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyoxigraph as ox
import pyshacl
import rdflib
from pyshacl.constraints import CONSTRAINT_PARAMETERS_MAP

from adfmeta._errors import AdfmetaError
from adfmeta._graph.inference.full_rules import added_to
from adfmeta._graph.inference.statements import Statement
from adfmeta._graph.io.rdflib_bridge import native_term, quietly, to_rdflib
from adfmeta._graph.sparql.rewrite import edited
from adfmeta._graph.sparql.syntax import tokens_of
from adfmeta._graph.validation.literals import ORDERED, is_well_formed, matcher, order
from adfmeta._graph.vocabulary import RDF, RDFS, SH, XSD

_sh = rdflib.Namespace(SH)
_IN_USE = threading.RLock()
_QUERIES = {SH + name for name in ("select", "ask", "construct")}
_FALSE_FILTER = ["FILTER", "(", "FALSE", ")"]


def validate(shapes: Iterable[ox.Triple], data: rdflib.Graph) -> list[ox.Quad]:
    """The report. Rules are left to `apply_rules`."""
    graph = to_rdflib(_with_filters(t) for t in shapes if t.predicate.value != SH + "rule")
    with _running():
        _, report, _ = pyshacl.validate(data, shacl_graph=graph, advanced=True, inplace=True)
        if not isinstance(report, rdflib.Graph):
            raise report
    return [ox.Quad(*map(native_term, triple)) for triple in report]


def apply_rules(shapes: Iterable[ox.Triple], data: rdflib.Graph) -> list[Statement]:
    """What one pass of the sh:rule statements adds to `data`, in their sh:order."""
    stated = set(data)
    with _running():
        graph = to_rdflib(map(_with_filters, shapes))
        expanded: Any = pyshacl.shacl_rules(data, shacl_graph=graph, inplace=True)
        for failure in expanded.subjects(rdflib.RDF.type, _sh.ValidationFailure):
            raise ValueError(next(expanded.objects(failure, _sh.message)))
        return added_to(data, stated)


def custom_focus_nodes(shapes: list[ox.Triple], data: rdflib.Graph) -> dict[str, set[str]]:
    """For each value of sh:target, the nodes that it selects."""
    # Every node violates "sh:in ()", so the report of such a shape lists its focus nodes.
    targets = {ox.BlankNode(): t.object for t in shapes if t.predicate.value == SH + "target"}
    probes = [triple for triple in shapes if not triple.predicate.value.startswith(SH + "target")]
    for probe, target in targets.items():
        probes.append(ox.Triple(probe, ox.NamedNode(SH + "target"), target))
        probes.append(ox.Triple(probe, ox.NamedNode(SH + "in"), ox.NamedNode(RDF + "nil")))
        probes.append(ox.Triple(probe, ox.NamedNode(RDF + "type"), ox.NamedNode(SH + "NodeShape")))
    said: dict[Any, Any] = {
        (q.subject, q.predicate.value): q.object for q in validate(probes, data)
    }
    found: dict[str, set[str]] = {}
    for (result, predicate), shape in said.items():
        if predicate == SH + "sourceShape" and shape in targets:
            selected = found.setdefault(targets[shape].value, set())  # type: ignore[union-attr]
            selected.add(said[result, SH + "focusNode"].value)
    return found


def _with_filters(triple: ox.Triple) -> ox.Triple:
    """rdflib takes FILTER(false) for no filter at all."""
    if triple.predicate.value not in _QUERIES or type(triple.object) is not ox.Literal:
        return triple
    tokens = list(tokens_of(text := triple.object.value))
    words = [token[0].upper() for token in tokens]
    places = (at + 2 for at in range(len(words)) if words[at : at + 4] == _FALSE_FILTER)
    safe = edited(text, [(*tokens[at].span(), "!true") for at in places])
    return ox.Triple(triple.subject, triple.predicate, ox.Literal(safe))


@contextmanager
def _running() -> Iterator[None]:
    with _IN_USE, quietly():
        # pyshacl has no other way to take a component. Its other users get the originals back.
        originals = dict(CONSTRAINT_PARAMETERS_MAP)
        try:
            CONSTRAINT_PARAMETERS_MAP.update(_COMPONENTS)
            yield
        except Exception as error:  # on ill-formed shapes, pyshacl fails in many ways
            detail = " ".join(str(getattr(error, "message", error)).split()).rstrip(".")
            raise AdfmetaError(
                f"pyshacl cannot run the shapes: {detail[:400] or type(error).__name__}",
                "Check that they are well-formed SHACL.",
            ) from error
        finally:
            CONSTRAINT_PARAMETERS_MAP.update(originals)


_Test = Callable[[Any], bool]


def _component(name: str, test_for: Callable[[Any, Any], _Test | None]) -> Any:
    """pyshacl's component for the parameter sh:`name`, with another test of each value node.

    `test_for` takes the shape and the parameter's value. Where it gives None, pyshacl decides.
    """
    original: Any = CONSTRAINT_PARAMETERS_MAP[_sh[name]]

    class Component(original):  # type: ignore[misc]
        def __init__(self, shape: Any) -> None:
            self._tests: Any = [test_for(shape, value) for value in shape.objects(_sh[name])]
            if name == "pattern":  # pyshacl would refuse what Python cannot compile, as \p{L}
                super(original, self).__init__(shape)
                self.string_rules = list(shape.objects(_sh.pattern))
            else:
                super().__init__(shape)

        def evaluate(self, executor: Any, graph: Any, values_by_focus: Any, path: Any) -> Any:
            if not all(self._tests):
                return super().evaluate(executor, graph, values_by_focus, path)
            results = [
                self.make_v_result(graph, focus, value_node=value)
                for test in self._tests
                for focus, values in values_by_focus.items()
                for value in values
                if not test(value)
            ]
            return not results, results

    return Component


def _datatype(term: Any) -> str:
    """The local name of an XSD datatype, or another's IRI; "" for what is no literal."""
    if not isinstance(term, rdflib.Literal):
        return ""
    return RDF + "langString" if term.language else str(term.datatype or "string").removeprefix(XSD)


def _datatype_test(shape: Any, datatype: Any) -> _Test | None:
    name = str(datatype).removeprefix(XSD)
    if name.startswith(RDFS):  # pyshacl lets rdfs:Literal stand for any
        return None
    return lambda value: _datatype(value) == name and is_well_formed(str(value), name)


def _range_test(*allowed: int) -> Callable[[Any, Any], _Test | None]:
    def test_for(shape: Any, bound: Any) -> _Test | None:
        text, datatype = str(bound), _datatype(bound)
        if datatype not in ORDERED:
            return None
        return lambda value: order(str(value), _datatype(value), text, datatype) in allowed

    return test_for


def _pattern_test(shape: Any, pattern: Any) -> _Test:
    if not isinstance(pattern, rdflib.Literal):
        raise ValueError("sh:pattern must be text")
    matches = matcher(str(pattern), "".join(shape.objects(_sh.flags)))
    return lambda value: not isinstance(value, rdflib.BNode) and matches(str(value))


_COMPONENTS = {
    _sh[name]: _component(name, test_for)
    for name, test_for in {
        "datatype": _datatype_test,
        "pattern": _pattern_test,
        "minInclusive": _range_test(0, 1),
        "minExclusive": _range_test(1),
        "maxInclusive": _range_test(-1, 0),
        "maxExclusive": _range_test(-1),
    }.items()
}

"""The default rules: those of OWL 2 RL that put a node in a class, or rename a property.

They cover subclasses, subproperties, equivalence, inverses, and classes defined by owl:hasValue,
owl:someValuesFrom, owl:intersectionOf and owl:unionOf. Two kinds of rule are left out, as they
would hide violations. Domain and range would give a node the class that sh:class asks for. And a
value that owl:hasValue promises helps to classify, but is never added, or sh:minCount would find
an attribute that the file lacks.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import cache
from typing import TypeVar

from adfmeta._graph.inference.statements import TYPE, Lookup, Statement, owl, rdfs
from adfmeta._graph.vocabulary import RDF, XSD

_FIRST, _REST = f"<{RDF}first>", f"<{RDF}rest>"
_THING = owl("Thing")
_LISTS = (owl("intersectionOf"), owl("unionOf"))
_AXIOMS = (
    *map(rdfs, ("subClassOf", "subPropertyOf")),
    *map(owl, ("equivalentClass", "equivalentProperty", "inverseOf")),
    *map(owl, ("onProperty", "hasValue", "someValuesFrom")),
    *_LISTS,
)
_NUMBER = re.compile(rf'"([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)"\^\^<{XSD}(\w+)>')
_EXACT = re.compile(r"decimal|.*[Ii]nt(eger)?|.*([Ll]ong|[Ss]hort|[Bb]yte)")

_Item = TypeVar("_Item", bound=Hashable)


def axioms_in(graph: Lookup) -> list[Statement]:
    """The statements of a graph that these rules read."""
    axioms = list(graph(_AXIOMS))
    if any(predicate in _LISTS for _, predicate, _ in axioms):
        axioms += graph((_FIRST, _REST))
    return axioms


def classify(
    graph: Lookup, axioms: Iterable[Statement], wanted: Collection[str] | None = None
) -> Iterator[Statement]:
    """What follows from `graph` under `axioms`. Some of it may stand in the graph already.

    With `wanted`, only the statements about these classes and properties.
    """
    rules = _Rules(axioms)
    classifier = _Classifier(rules)
    renamed = {
        name: [
            (other, is_inverse)
            for other, is_inverse in rules.implied(name) - {(name, False)}
            if other.startswith("<") and (wanted is None or other in wanted)
        ]
        for name in rules.properties
    }
    decisive = {name for name in (*rules.properties, TYPE) if rules.decides_classes(name)}
    stated_types = set()
    for subject, name, value in graph(decisive.union(filter(renamed.get, renamed))):
        for other, is_inverse in renamed.get(name, ()):
            if not is_inverse:
                yield subject, other, value
            elif _is_resource(value):
                yield value, other, subject
        if name in decisive:
            classifier.add(subject, name, value)
        if name == TYPE:
            stated_types.add((subject, value))
    shown = None if wanted is None else set(wanted)
    for node, classes in classifier.finish().items():
        for name in classes if shown is None else classes & shown:
            if name.startswith("<") and (node, name) not in stated_types and _is_resource(node):
                yield node, TYPE, name


class _Rules:
    """The axioms, indexed by what sets each rule off."""

    def __init__(self, axioms: Iterable[Statement]) -> None:
        self._said: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for subject, predicate, value in axioms:
            self._said[predicate].append((subject, value))
        self._parents: dict[str, set[str]] = defaultdict(set)
        self._wider: dict[str, set[tuple[str, bool]]] = defaultdict(set)
        # property -> value or class -> the restrictions that it satisfies
        self.by_value: dict[str, dict[Hashable, list[str]]] = {}
        self.by_class: dict[str, dict[str, list[str]]] = {}
        self.promised: dict[str, list[tuple[str, str]]] = {}
        self.intersections: dict[str, list[tuple[str, set[str]]]] = {}
        self.ancestors = cache(lambda name: reachable(name, lambda c: self._parents.get(c, ())))
        self.implied = cache(lambda name: reachable((name, False), self._wider_than))
        self._read_hierarchies()
        self._read_lists()
        self._read_restrictions()
        self.properties = {*self._wider, *self.by_value, *self.by_class}
        self.fillers = {name for classes in self.by_class.values() for name in classes}

    def decides_classes(self, name: str) -> bool:
        implied = (other for other, _ in self.implied(name))
        return any(p == TYPE or p in self.by_value or p in self.by_class for p in implied)

    def _wider_than(self, entry: tuple[str, bool]) -> Iterator[tuple[str, bool]]:
        name, is_inverse = entry
        return ((other, flips != is_inverse) for other, flips in self._wider.get(name, ()))

    def _both_ways(self, predicate: str) -> list[tuple[str, str]]:
        return self._said[predicate] + [(b, a) for a, b in self._said[predicate]]

    def _read_hierarchies(self) -> None:
        for a, b in self._said[rdfs("subClassOf")] + self._both_ways(owl("equivalentClass")):
            self._parents[a].add(b)
        for a, b in self._said[rdfs("subPropertyOf")] + self._both_ways(owl("equivalentProperty")):
            self._wider[a].add((b, False))
        for a, b in self._both_ways(owl("inverseOf")):
            self._wider[a].add((b, True))

    def _read_lists(self) -> None:
        first, rest = dict(self._said[_FIRST]), dict(self._said[_REST])

        def members(head: str) -> set[str]:
            cells = reachable(head, lambda cell: [rest[cell]] if cell in rest else [])
            return {first[cell] for cell in cells if cell in first}

        for name, head in self._said[owl("intersectionOf")]:
            parts = members(head)
            self._parents[name] |= parts
            for part in parts:
                self.intersections.setdefault(part, []).append((name, parts))
        for name, head in self._said[owl("unionOf")]:
            for part in members(head):
                self._parents[part].add(name)

    def _read_restrictions(self) -> None:
        on = dict(self._said[owl("onProperty")])
        for name, value in self._said[owl("hasValue")]:
            if name in on:
                self.by_value.setdefault(on[name], {}).setdefault(_key(value), []).append(name)
                self.promised.setdefault(name, []).append((on[name], value))
        some = [(name, on[name], c) for name, c in self._said[owl("someValuesFrom")] if name in on]
        for name, predicate, filler in some:
            self.by_class.setdefault(predicate, {}).setdefault(filler, []).append(name)
        # "Some p is an A" also holds for each wider property and each wider class.
        is_growing = bool(some)
        while is_growing:
            is_growing = False
            for name, predicate, filler in some:
                wider = [(predicate, other) for other in (*self.ancestors(filler), _THING)]
                wider += [
                    (p, filler) for p, is_inverse in self.implied(predicate) if not is_inverse
                ]
                found = {r for p, c in wider for r in self.by_class.get(p, {}).get(c, ())}
                is_growing |= not found <= self._parents[name]
                self._parents[name] |= found
            self.ancestors.cache_clear()


class _Classifier:
    """Each node gains each class once, so the work grows only with the answer."""

    def __init__(self, rules: _Rules) -> None:
        self._rules = rules
        self._triggers = {*rules.promised, *rules.intersections, *rules.fillers}
        self._classes: dict[str, set[str]] = defaultdict(set)
        self._referrers: dict[str, set[tuple[str, str]]] = defaultdict(set)
        self._waiting: list[tuple[str, str]] = []

    def add(self, subject: str, name: str, value: str) -> None:
        rules = self._rules
        for predicate, is_inverse in rules.implied(name):
            node, target = (value, subject) if is_inverse else (subject, value)
            if predicate == TYPE:
                self._waiting.append((node, target))
            if predicate in rules.by_value:
                self._waiting += [
                    (node, r) for r in rules.by_value[predicate].get(_key(target), ())
                ]
            if predicate in rules.by_class:
                self._referrers[target].add((node, predicate))
                for kind in (_THING, *_datatypes(target), *self._classes.get(target, ())):
                    self._waiting += [(node, r) for r in rules.by_class[predicate].get(kind, ())]

    def finish(self) -> dict[str, set[str]]:
        rules, waiting = self._rules, self._waiting
        while waiting:
            node, name = waiting.pop()
            classes = self._classes[node]
            if name in classes:
                continue
            gained = rules.ancestors(name) - classes
            classes |= gained
            for each in gained & self._triggers:
                for predicate, value in rules.promised.get(each, ()):
                    self.add(node, predicate, value)
                for whole, parts in rules.intersections.get(each, ()):
                    if parts <= classes:
                        waiting.append((node, whole))
                if each in rules.fillers:
                    for other, predicate in self._referrers.get(node, ()):
                        waiting += [(other, r) for r in rules.by_class[predicate].get(each, ())]
        return self._classes


def reachable(start: _Item, successors: Callable[[_Item], Iterable[_Item]]) -> set[_Item]:
    """`start`, and all that steps by `successors` lead to from it."""
    found, waiting = {start}, [start]
    while waiting:
        for item in successors(waiting.pop()):
            if item not in found:
                found.add(item)
                waiting.append(item)
    return found


def _is_resource(term: str) -> bool:
    return not term.startswith(('"', "<<"))


def _datatypes(term: str) -> tuple[str, ...]:
    if not term.startswith('"'):
        return ()
    suffix = term.rpartition('"')[2]
    name = f"<{RDF}langString>" if suffix.startswith("@") else suffix[2:] or f"<{XSD}string>"
    return name, rdfs("Literal")


def _key(term: str) -> Hashable:
    """Numbers are compared by value: 1.5, 1.50 and 15e-1 all match an attribute of 1.5."""
    number = _NUMBER.fullmatch(term)
    if number and (number[2] in ("double", "float") or _EXACT.fullmatch(number[2])):
        with suppress(ArithmeticError):
            return Decimal(number[1])
    return term

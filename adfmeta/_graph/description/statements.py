"""What a graph says of each subject, as plain strings. All its named graphs count as one."""

import gc
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import pyoxigraph as ox

from adfmeta._graph.io.turtle import PERCENT_ENCODED, percent_decoded
from adfmeta._graph.vocabulary import ALLOTROPE, is_value_term, shorten, usual_term

# A subject's one value, or its several as the keys of a dict, which keeps their order.
_Values = dict[str, str | dict[str, None]]
_NOTHING: _Values = {}


@contextmanager
def without_collection() -> Iterator[None]:
    """Building many small containers, none in a cycle, would start the collector over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Index:
    """Predicates go by prefixed name. Subjects and values are IRIs, labels or lexical forms."""

    is_as_written = False  # a digest of the whole shows that nothing changed since `describe`
    is_looking_up = False  # the graph is not loaded, and each question is put to its file or store

    def __init__(self, quads: Iterable[ox.Quad | ox.Triple]) -> None:
        self._by_name: dict[str, _Values] = {}
        self._inverse: dict[str, dict[str, list[str]]] = {}
        # Values need their datatypes, so these objects are kept as terms too.
        self.value_terms: dict[str, set[tuple[str, Any]]] = {}
        self.methods: dict[tuple[str, ...], Any] = {}  # as read, since most digests share a few
        self._fill(quads)

    def load_all(self) -> None:
        """From now on, answer from the whole graph."""

    def close(self) -> None:
        """Let writers into a store again."""

    @without_collection()
    def _fill(self, quads: Iterable[Any]) -> None:
        self._by_name, self._inverse, self.methods = {}, {}, {}
        by_predicate: dict[str, _Values] = {}
        value_predicates: set[str] = set()
        strings: dict[str, str] = {}
        shared = strings.setdefault
        for quad in quads:
            try:
                subject, value = quad.subject.value, quad.object.value
            except AttributeError:  # a triple term
                continue
            predicate = quad.predicate.value
            said = by_predicate.get(predicate)
            if said is None:
                name = shorten(usual_term(predicate))
                said = by_predicate[predicate] = self._by_name.setdefault(name, {})
                if is_value_term(predicate):
                    value_predicates.add(predicate)
            if predicate in value_predicates:
                self.value_terms.setdefault(subject, set()).add((predicate, quad.object))
            if "%" in value or ALLOTROPE in value:
                value = plain_value(quad.object)
            value = shared(value, value)
            if said.setdefault(shared(subject, subject), value) is not value:
                add_value(said, subject, value)

    def values(self, subject: str, predicate: str) -> Sequence[str]:
        """The objects of a subject and predicate, sorted."""
        found = self._by_name.get(predicate, _NOTHING).get(subject)
        if found is None:
            return ()
        return (found,) if isinstance(found, str) else sorted(found)

    def across(self, subjects: Sequence[str], predicate: str) -> Sequence[str]:
        """The distinct values that any of `subjects` has."""
        if len(subjects) == 1:
            return self.values(subjects[0], predicate)
        return sorted({value for subject in subjects for value in self.values(subject, predicate)})

    def having(self, predicate: str) -> Iterable[str]:
        """Each subject of `predicate`."""
        return self._by_name.get(predicate, _NOTHING)

    def some_having(self, predicate: str, count: int) -> list[str]:
        """Up to `count` subjects of `predicate`, without loading the rest."""
        return list(islice(self.having(predicate), count))

    def objects(self, predicate: str) -> Iterable[str]:
        """Each object of `predicate`."""
        return self._inverse_of(predicate)

    def referrers(self) -> dict[str, tuple[str, str]]:
        """For each value, a subject and predicate that lead to it."""
        return {
            value: (subjects[0], predicate)
            for predicate in sorted(self._by_name)
            for value, subjects in self._inverse_of(predicate).items()
        }

    def says_anything_of(self, subject: str) -> bool:
        """Whether any statement has this subject."""
        return any(subject in said for said in self._by_name.values())

    def subjects(self, predicate: str, value: str) -> Sequence[str]:
        """The subjects of a predicate and object."""
        return self._inverse_of(predicate).get(value, ())

    def _inverse_of(self, predicate: str) -> dict[str, list[str]]:
        if predicate not in self._inverse:
            inverse = self._inverse[predicate] = {}
            with without_collection():
                for subject, found in self._by_name.get(predicate, _NOTHING).items():
                    for each in (found,) if isinstance(found, str) else found:
                        inverse.setdefault(each, []).append(subject)
        return self._inverse[predicate]


def add_value(said: _Values, subject: str, value: str) -> None:
    """Give a further value to a subject that has one."""
    known = said[subject]
    if isinstance(known, str):
        said[subject] = {known: None, value: None}
    else:
        known[value] = None


def plain_value(term: Any) -> str:
    """A term of pyoxigraph as an index spells it."""
    text: str = term.value
    if type(term) is not ox.Literal:
        return usual_term(text)
    return percent_decoded(text) if term.datatype.value == PERCENT_ENCODED else text

"""Indexes that leave a graph where it is, in an HDT file or a store, and look statements up.

That is quick for one file and slow for all. So after some thousand look-ups, or when asked for all
subjects of a property, they load in bulk.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import pyoxigraph as ox

from adfmeta._graph.description.save import AS_WRITTEN
from adfmeta._graph.description.statements import Index, add_value, plain_value, without_collection
from adfmeta._graph.io.turtle import PERCENT_ENCODED, percent_decoded, percent_encoded
from adfmeta._graph.stores.embedded import reading, store_quads
from adfmeta._graph.vocabulary import ALLOTROPE, expand, shorten, usual_term
from adfmeta._types import StrPath

_LOOK_UPS = 3000
_ENCODED_SUFFIX = f'"^^<{PERCENT_ENCODED}>'


class _LookupIndex(Index, ABC):
    """Single look-ups know only the terms that adfmeta writes. Loading knows all spellings."""

    def __init__(self) -> None:
        super().__init__(())
        self._left = _LOOK_UPS
        self._loaded: set[str] = set()
        # Other programs' files have no adfmeta:path to be found by.
        self.is_looking_up = bool(self.some_having("adfmeta:fingerprint", 1))

    def load_all(self) -> None:
        self.is_looking_up, self.methods = False, {}

    def values(self, subject: str, predicate: str) -> Sequence[str]:
        if predicate in self._loaded or not self._may_look_up(predicate):
            return Index.values(self, subject, predicate)
        return sorted(set(self._objects(subject, expand(predicate))))

    def subjects(self, predicate: str, value: str) -> Sequence[str]:
        if predicate in self._loaded or not self._may_look_up(predicate):
            return Index.subjects(self, predicate, value)
        return sorted(set(self._subjects(expand(predicate), value, predicate == "adfmeta:path")))

    def having(self, predicate: str) -> Iterable[str]:
        self._require(predicate)
        return super().having(predicate)

    def objects(self, predicate: str) -> Iterable[str]:
        self._require(predicate)
        return super().objects(predicate)

    def _may_look_up(self, predicate: str) -> bool:
        self._left -= 1
        if self._left < 0 or not self.is_looking_up:
            self._require(predicate)
        return self.is_looking_up

    def _require(self, predicate: str) -> None:
        self.is_looking_up = False
        if predicate not in self._loaded:
            self._load(predicate)
            self._loaded.add(predicate)

    @abstractmethod
    def _objects(self, subject: str, predicate: str) -> Iterable[str]: ...

    @abstractmethod
    def _subjects(self, predicate: str, value: str, is_text: bool) -> Iterable[str]: ...

    @abstractmethod
    def _load(self, predicate: str) -> None: ...


class HdtIndex(_LookupIndex):
    """Every CRC is checked on opening."""

    def __init__(self, data: bytes, name: str) -> None:
        from adfmeta.hdt._table import Table

        self.table = Table(data, name)
        self.is_as_written = self.table.has_mark(AS_WRITTEN)
        super().__init__()

    def some_having(self, predicate: str, count: int) -> list[str]:
        return list(map(_from_hdt, self.table.first_subjects(expand(predicate), count)))

    def _objects(self, subject: str, predicate: str) -> Iterable[str]:
        return map(_from_hdt, self.table.objects(as_hdt_node(subject), predicate))

    def _subjects(self, predicate: str, value: str, is_text: bool) -> Iterable[str]:
        encoded = percent_encoded(value) if is_text else None
        terms = [f'"{value}"' if is_text else as_hdt_node(value)]
        terms += [f'"{encoded}{_ENCODED_SUFFIX}'] if encoded else []
        return (_from_hdt(s) for term in terms for s in self.table.subjects(predicate, term))

    @without_collection()
    def _load(self, predicate: str) -> None:
        said = self._by_name[predicate] = {}
        for spelling in self.table.predicates():
            if shorten(usual_term(spelling)) == predicate:
                for subject, value in zip(*self.table.pairs(spelling, _from_hdt), strict=True):
                    if said.setdefault(subject, value) is not value:
                        add_value(said, subject, value)


def as_hdt_node(subject: str) -> str:
    """An IRI or a blank node's label as HDT spells it."""
    return subject if ":" in subject else f"_:{subject}"


def _from_hdt(term: str) -> str:
    first = term[:1]
    if first == '"':
        text = term[1 : term.rfind('"')]
        return percent_decoded(text) if "%" in text and term.endswith(_ENCODED_SUFFIX) else text
    if first == "_":
        return term.removeprefix("_:")
    return usual_term(term) if term.startswith(ALLOTROPE) else term


class StoreIndex(_LookupIndex):
    """Writers are kept out of the store until it has been loaded, or until `close`."""

    def __init__(self, folder: StrPath) -> None:
        self._folder, self._opened = folder, ExitStack()
        self._store = self._opened.enter_context(reading(folder))
        super().__init__()

    def close(self) -> None:
        self.is_looking_up = False
        self._opened.close()

    def some_having(self, predicate: str, count: int) -> list[str]:
        found: dict[str, None] = {}
        for quad in self._matching(None, expand(predicate), None):
            found[quad.subject.value] = None
            if len(found) == count:
                break
        return list(found)

    def _objects(self, subject: str, predicate: str) -> Iterable[str]:
        quads = (q for node in _nodes(subject) for q in self._matching(node, predicate, None))
        return (plain_value(quad.object) for quad in quads if type(quad.object) is not ox.Triple)

    def _subjects(self, predicate: str, value: str, is_text: bool) -> Iterable[str]:
        terms = _literals(value) if is_text else _nodes(value)
        return (q.subject.value for term in terms for q in self._matching(None, predicate, term))

    def _matching(self, subject: Any, predicate: str, value: Any) -> Iterator[Any]:
        try:
            yield from self._store.quads_for_pattern(subject, ox.NamedNode(predicate), value)
        except OSError:
            self.is_looking_up = False
            with self._opened:  # explains the error
                raise

    def _load(self, predicate: str) -> None:
        if not self._loaded:
            self.close()
            self._fill(store_quads(self._folder))


def _nodes(name: str) -> Iterator[ox.NamedNode | ox.BlankNode]:
    with suppress(ValueError):  # a literal stood where a node belongs
        yield ox.NamedNode(name) if ":" in name else ox.BlankNode(name)


def _literals(text: str) -> Iterator[ox.Literal]:
    if encoded := percent_encoded(text):
        yield ox.Literal(encoded, datatype=ox.NamedNode(PERCENT_ENCODED))
    with suppress(ValueError):  # a name that is not UTF-8
        yield ox.Literal(text)

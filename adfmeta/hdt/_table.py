"""An HDT file as a table of ids, for the graph layer: look-ups, whole predicates, and copies.

A look-up decodes only the terms that it gives. Bulk work decodes each term once, with numpy.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import islice

import numpy as np

from adfmeta.hdt._format.array import Numbers
from adfmeta.hdt._format.dictionary import all_terms
from adfmeta.hdt._format.header import body_digest
from adfmeta.hdt._format.layout import explained
from adfmeta.hdt._format.strings import Strings, join_runs
from adfmeta.hdt._reader import Reader
from adfmeta.hdt._triple_finder import checked_columns
from adfmeta.hdt._writer import END, Builder

_SUBJECT, _PREDICATE, _OBJECT = range(3)


class Table(Reader):
    """A Reader with bulk access. `name` is for messages."""

    def __init__(self, data: bytes, name: str) -> None:
        self._name = name
        super().__init__(data)

    def objects(self, subject: str, predicate: str) -> list[str]:
        """The objects of the triples with that subject and predicate."""
        return [found for _, _, found in self.search(subject, predicate)]

    def subjects(self, predicate: str, value: str) -> list[str]:
        """The subjects of the triples with that predicate and object."""
        return [found for found, _, _ in self.search(None, predicate, value)]

    def first_subjects(self, predicate: str, count: int) -> list[str]:
        """The subjects of the first `count` triples of `predicate`."""
        with explained(self._name):
            wanted = self._find(_PREDICATE, predicate)
            batches = checked_columns(self._triples, self._numberings) if wanted else ()
            ids = (n for s, p, _ in batches for n in s[p == wanted].tolist())
            return list(map(self._numberings[_SUBJECT].term, islice(ids, count)))

    def predicates(self) -> list[str]:
        """All predicates, in the dictionary's order."""
        with explained(self._name):
            numbering = self._numberings[_PREDICATE]
            return self._decoded(_PREDICATE, np.arange(1, numbering.last + 1))

    def pairs(self, predicate: str, convert: Callable[[str], str]) -> tuple[list[str], list[str]]:
        """The subjects and objects of all triples of `predicate`, each term through `convert`."""
        with explained(self._name):
            columns = self._finder.columns
            rows = np.flatnonzero(columns[_PREDICATE] == self._find(_PREDICATE, predicate))
            both = []
            for role in _SUBJECT, _OBJECT:
                ids, places = np.unique(columns[role][rows], return_inverse=True)
                terms = np.array(list(map(convert, self._decoded(role, ids))), object)
                both.append(terms[places].tolist())
            return both[0], both[1]

    def has_mark(self, mark: str) -> bool:
        """Whether the header states, under the property `mark`, the digest of what follows it."""
        header = self._data[self._header.start : self._header.stop]
        if f"<{mark}> ".encode() not in header:
            return False
        digest = body_digest([memoryview(self._data)[self._header.stop :]])
        return f'<{mark}> "{digest}"'.encode() in header

    def without(self, subjects: Iterable[str], objects: Iterable[str]) -> Builder:
        """A builder that holds these triples, less those of some subjects and objects."""
        with explained(self._name):
            columns = self._finder.columns
            keep = np.ones(self._triples.count, bool)
            for role, terms in (_SUBJECT, subjects), (_OBJECT, objects):
                keep &= ~np.isin(columns[role], [self._find(role, term) for term in terms])
            text, places = self._all_terms
            rows = np.column_stack([places[role][columns[role][keep]] for role in range(3)])
        builder = Builder()
        builder.add(text.octets.tobytes().replace(b"\0", END), rows)
        return builder

    def _find(self, role: int, term: str) -> int:
        """0 if the file lacks the term."""
        return self._numberings[role].find(term.encode(errors="surrogatepass")) or 0

    def _decoded(self, role: int, ids: Numbers) -> list[str]:
        text, places = self._all_terms
        some = text.select(places[role][ids])
        joined = join_runs(some.octets, some.starts, some.lengths + 1)[0].tobytes()
        try:
            return joined.decode().split("\0")[:-1]
        except UnicodeDecodeError:
            return list(map(self._numberings[role].term, ids.tolist()))  # names the term

    @cached_property
    def _all_terms(self) -> tuple[Strings, list[Numbers]]:
        return all_terms(self._numberings, lambda _, text: text)

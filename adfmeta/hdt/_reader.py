"""Answers triple patterns from a mapped file."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import lru_cache
from itertools import product
from typing import Literal, Self

from adfmeta._digest.findings import FileProblem
from adfmeta._errors import AdfmetaError
from adfmeta._output import StrPath
from adfmeta.hdt._format.dictionary import Numbering
from adfmeta.hdt._format.layout import UNNAMED, HdtFile, error_for, explained, loaded
from adfmeta.hdt._format.terms import XSD_STRING, plain, spelling, split_literal
from adfmeta.hdt._rdflib_hdt_backend import Native
from adfmeta.hdt._triple_finder import Finder

Triple = tuple[str, str, str]

_ANY = (None,)
_CACHED_TERMS = 1 << 14  # of each role


class Reader:
    """An HDT file, or its bytes. Opening checks every CRC, and raises DamagedError if one fails.

    Terms are strings as HDT spells them: `iri`, `_:label`, `"text"`, `"text"@lang` and
    `"text"^^<iri>`, with nothing escaped. `verify=False` skips the CRCs of the data.
    `backend="rdflib-hdt"` has that package search, with the index file if there is one.
    """

    _name = UNNAMED

    def __init__(
        self,
        source: StrPath | bytes,
        *,
        verify: bool = True,
        backend: Literal["builtin", "rdflib-hdt"] = "builtin",
    ) -> None:
        if backend not in ("builtin", "rdflib-hdt"):
            raise AdfmetaError(f"there is no back end {backend!r}", "Use builtin or rdflib-hdt.")
        if not isinstance(source, bytes):
            self._name = os.fspath(source)
        with ExitStack() as stack, explained(self._name):
            self._data = stack.enter_context(loaded(source, self._name))
            layout = HdtFile(self._data, check_data=verify or backend != "builtin")
            self._triples = layout.whole()
            self._native = None if backend == "builtin" else Native(source)
            self._unmap, self._closed = stack.pop_all().close, False
        self._header, self._numberings = layout.header, layout.numberings
        self._finder = Finder(self._triples, layout.numberings)
        self._terms = [lru_cache(_CACHED_TERMS)(role.term) for role in layout.numberings]

    @property
    def header(self) -> str:
        """The header's text, as a rule N-Triples. No CRC covers it."""
        self._require_open()
        return self._data[self._header.start : self._header.stop].decode(errors="replace")

    def search(
        self, subject: str | None = None, predicate: str | None = None, object: str | None = None
    ) -> Iterator[Triple]:
        """The triples that match. None matches every term, and terms of rdflib are accepted."""
        self._require_open()
        try:
            subjects, predicates, objects = self._numberings
            subject_of, predicate_of, object_of = self._terms
            # A subject has one spelling, so the one given need not be decoded again.
            known = subject if type(subject) is str else None
            for pattern in product(
                _ANY if subject is None else _ids(subjects, subject),
                _ANY if predicate is None else _ids(predicates, predicate),
                _ANY if object is None else _ids(objects, object),
            ):
                for s, p, o in (self._native or self._finder).match(pattern):
                    yield known or subject_of(s), predicate_of(p), object_of(o)
        except FileProblem as broken:
            raise error_for(self._name, broken.finding) from None
        except ValueError:
            self._require_open()
            raise

    def close(self) -> None:
        """Unmap the file. Searches that are under way then fail."""
        self._closed, self._native = True, None
        self._unmap()

    def __len__(self) -> int:
        return self._triples.count

    def __iter__(self) -> Iterator[Triple]:
        return self.search()

    def __contains__(self, triple: Triple) -> bool:
        return any(self.search(*triple))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<adfmeta.hdt.Reader of {self._name}: {len(self)} triples>"

    def _require_open(self) -> None:
        if self._closed:
            raise AdfmetaError(f"{self._name} is closed", "Use the results before closing it.")


def _ids(numbering: Numbering, term: str) -> list[int]:
    """The id of each spelling of a term that the file holds."""
    term = spelling(term)
    if not term.startswith('"'):
        number = numbering.find(_encode(term))
        return [number] if number else []
    term = plain(term)
    text, language, datatype = split_literal(term) or ("", None, "")
    if language:
        prefix, tag = _encode(f'"{text}"@'), language.lower().encode()
        found = numbering.starting_with(prefix)
        return sorted({n for n, stored in found if stored[len(prefix) :].lower() == tag})
    spellings = [term, term + XSD_STRING] if datatype is None else [term]
    return [number for each in spellings if (number := numbering.find(_encode(each)))]


def _encode(term: str) -> bytes:
    return term.encode(errors="surrogatepass")

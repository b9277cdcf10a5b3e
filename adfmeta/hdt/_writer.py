"""Numbers and sorts triples in memory, and encodes them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, count, islice
from typing import TypeVar

import numpy as np

from adfmeta._errors import AdfmetaError
from adfmeta._output import StrPath, whole_file
from adfmeta.hdt._array import BATCH, Numbers, id_type
from adfmeta.hdt._control import Opens, encode_control
from adfmeta.hdt._dictionary import encode_dictionary
from adfmeta.hdt._header import encode_header
from adfmeta.hdt._layout import FORMAT
from adfmeta.hdt._terms import plain, shorten, spelling, split_literal
from adfmeta.hdt._triples import Columns, encode_triples

T = TypeVar("T")


def write(triples: Iterable[Sequence[str]], path: StrPath) -> None:
    """Write an HDT file, whole or not at all. The same triples always give the same bytes.

    Terms are those of rdflib, so a graph will do, or strings as HDT spells them: `iri`,
    `_:label`, `"text"`, `"text"@lang` and `"text"^^<iri>`, with nothing escaped.
    """
    pieces = encode(triples)
    with whole_file(path) as stream:
        stream.writelines(pieces)


def encode(triples: Iterable[Sequence[object]]) -> list[bytes]:
    """The pieces of the file."""
    builder = Builder()
    remaining = iter(triples)
    while batch := list(islice(remaining, BATCH)):
        if any(len(triple) != 3 for triple in batch):
            raise AdfmetaError(
                "HDT holds triples, and no named graphs",
                "Give a subject, a predicate and an object for each.",
            )
        terms, rows = distinct(list(map(spelling, chain.from_iterable(batch))))
        _check_terms(terms, rows)
        builder.add([plain(term).encode() for term in terms], rows)
    return builder.finish()


def distinct(terms: list[T]) -> tuple[list[T], Numbers]:
    """The distinct terms of a flat list of triples, and the triples as rows of places in them."""
    places: dict[T, int] = defaultdict(count().__next__)
    rows = np.fromiter(map(places.__getitem__, terms), np.int32, len(terms))
    return list(places), rows.reshape(-1, 3)


def _check_terms(terms: list[str], rows: Numbers) -> None:
    for place, term in enumerate(terms):
        if not term or (term[0] == '"' and not split_literal(term)):
            raise _refusal("a malformed term", terms, rows[(rows == place).any(axis=1)])
        try:
            term.encode()
        except UnicodeEncodeError:
            raise _refusal("a lone surrogate", terms, rows[(rows == place).any(axis=1)]) from None
    literal = np.array([term[0] == '"' for term in terms])
    blank = np.array([term.startswith("_:") for term in terms])
    if (wrong := literal[rows[:, 0]] | (literal | blank)[rows[:, 1]]).any():
        raise _refusal("a literal as subject, or a predicate that is no IRI", terms, rows[wrong])


def _refusal(what: str, terms: Sequence[str], rows: Numbers) -> AdfmetaError:
    triple = " ".join(shorten(terms[place]) for place in rows[0])
    return AdfmetaError(
        f"HDT cannot store {what}, as in the triple {triple}", "Change the triple or leave it out."
    )


class Builder:
    """Takes triples batch by batch. `finish` uses it up."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = defaultdict(count().__next__)
        self._batches: list[Numbers] = [np.empty((0, 3), np.int32)]

    def add(self, terms: list[bytes], rows: Numbers) -> None:
        """Each row holds three places in `terms`."""
        if b"\0" in b"".join(terms):
            wrong = np.array([b"\0" in term for term in terms])[rows].any(axis=1)
            raise _refusal("the character U+0000", [term.decode() for term in terms], rows[wrong])
        dtype = id_type(len(self._numbers) + len(terms))
        numbers = np.fromiter(map(self._numbers.__getitem__, terms), dtype, len(terms))
        self._batches.append(numbers[rows])

    def finish(self) -> list[bytes]:
        terms, rows = list(self._numbers), np.concatenate(self._batches)
        del self._numbers, self._batches
        sections, columns = _renumber(terms, rows)
        del terms, rows
        sizes = [len(section) for section in sections]
        string_bytes = sum(sum(map(len, section)) for section in sections)
        body = encode_dictionary(sections, string_bytes)
        del sections
        columns = _sorted_distinct(columns)
        body += encode_triples(*columns)
        header = encode_header(len(columns[0]), sizes, string_bytes, sum(map(len, body)))
        return [encode_control(Opens.FILE, f"<{FORMAT}>"), header, *body]


def _renumber(terms: list[bytes], rows: Numbers) -> tuple[list[list[bytes]], Columns]:
    """The four sorted sections, and the triples in their ids."""
    subject, predicate, object_ = used = np.zeros((3, len(terms)), bool)
    for role in range(3):
        used[role, rows[:, role]] = True
    node_ids, predicate_ids = np.zeros((2, len(terms)), rows.dtype)
    shared = int(np.count_nonzero(subject & object_))
    sections = []
    for members, ids, before in (
        (subject & object_, node_ids, 0),
        (subject & ~object_, node_ids, shared),
        (predicate, predicate_ids, 0),
        (object_ & ~subject, node_ids, shared),
    ):
        order = np.flatnonzero(members).tolist()
        order.sort(key=terms.__getitem__)
        ids[order] = np.arange(before + 1, before + 1 + len(order))
        sections.append(list(map(terms.__getitem__, order)))
    return sections, (node_ids[rows[:, 0]], predicate_ids[rows[:, 1]], node_ids[rows[:, 2]])


def _sorted_distinct(columns: Columns) -> Columns:
    widths = [int(column.max(initial=0)).bit_length() for column in columns]
    if sum(widths) > 63:
        return tuple(np.unique(np.column_stack(columns), axis=0).T)
    # One number for each triple sorts many times as fast.
    keys = np.zeros(len(columns[0]), np.int64)
    for column, width in zip(columns, widths, strict=True):
        keys <<= width
        keys |= column
    keys.sort()
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return tuple(
        (keys >> sum(widths[role + 1 :]) & (1 << widths[role]) - 1).astype(columns[role].dtype)
        for role in range(3)
    )

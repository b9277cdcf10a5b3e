"""Writes all triples as N-Triples. Each term is spelled once, and lines are joined from them."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from adfmeta._limits import MIB
from adfmeta.hdt._dictionary import Numbering
from adfmeta.hdt._index import checked_columns
from adfmeta.hdt._section import Section
from adfmeta.hdt._terms import shorten, split_literal
from adfmeta.hdt._triples import Triples

_CHUNK_BYTES = 16 * MIB  # at most, unless one line is longer
_CHUNK_LINES = 1 << 12

_NOT_IN_IRI = bytes(range(33)) + b'<>"{}|^`\\'
_IRI_ESCAPES = {code: f"\\u{code:04X}" for code in _NOT_IN_IRI}
_TEXT_ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t"}
_CONTROL = re.compile(r"[\0-\x1f\x7f]")

_LETTER = (
    "A-Za-z0-9_\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff"
)
_LABEL = f"[{_LETTER}][-.{_LETTER}\xb7\u0300-\u036f\u203f\u2040]*(?<![.])"
_RENAMED = "hex--"  # opens the label that stands for one that N-Triples cannot hold

# Literals and blank nodes that N-Triples spells as HDT does, each ended by a zero.
_VERBATIM = re.compile(
    rb'(?:(?:"[^"\\\0-\x1f\x7f]*+"(?:\^\^<[^\0- <>"{}|^`\\]*+>|@[a-zA-Z]++(?:-[a-zA-Z0-9]++)*+)?+'
    rb"|_:(?!%b)\w[-\w]*+)\0)*+" % _RENAMED.encode()
)


def write_ntriples(triples: Triples, numberings: Sequence[Numbering]) -> Iterator[bytes]:
    """Damage is raised before the first chunk."""
    for _ in checked_columns(triples, numberings):
        pass
    shared = _spell_section(numberings[0].sections[0][1], b" ")
    tables = []
    for numbering, end in zip(numberings, (b" ", b" ", b" .\n"), strict=True):
        before, own = numbering.sections[-1]
        table: NDArray[np.object_] = np.full(numbering.last + 1, b"", object)
        if len(numbering.sections) > 1:
            table[1 : len(shared) + 1] = shared if end == b" " else [t + b".\n" for t in shared]
        table[before + 1 :] = _spell_section(own, end)
        tables.append(table)

    # No term is longer than the block that holds it.
    longest = sum(max(section.longest for _, section in role.sections) for role in numberings)
    step = 3 * max(_CHUNK_BYTES // (longest + 1), 1)
    for columns in checked_columns(triples, numberings, _CHUNK_LINES):
        words = [b""] * (3 * len(columns[0]))
        for role, (table, ids) in enumerate(zip(tables, columns, strict=True)):
            words[role::3] = table[ids].tolist()
        for at in range(0, len(words), step):
            yield b"".join(words[at : at + step])


def _spell_section(section: Section, end: bytes) -> list[bytes]:
    return list(chain.from_iterable(spell(section, batch, end) for batch in section.batches()))


def spell(section: Section, terms: list[bytes], end: bytes) -> list[bytes]:
    """Terms as N-Triples, each followed by `end`. Raises for one that is not a term."""
    text = b"\0".join([*terms, b""])
    try:
        text.decode()
    except UnicodeDecodeError as error:
        wrong = terms[text.count(0, 0, error.start)].decode(errors="replace")
        raise section.place.fault(f"the term {shorten(wrong)} is not UTF-8") from None
    # Neighbours are alike, so most batches are of one kind and need no escapes.
    if _VERBATIM.fullmatch(text):
        return [term + end for term in terms]
    only_zeros_go = len(text.translate(None, _NOT_IN_IRI)) == len(text) - len(terms)
    if only_zeros_go and b"\0_:" not in b"\0" + text:
        return (b"<" + text.replace(b"\0", b">" + end + b"\0<")).split(b"\0")[:-1]
    return [
        (term if _VERBATIM.fullmatch(term + b"\0") else _escaped(section, term.decode()).encode())
        + end
        for term in terms
    ]


def _escaped(section: Section, term: str) -> str:
    if term.startswith("_:"):
        keep = re.fullmatch(_LABEL, term[2:]) and not term.startswith(_RENAMED, 2)
        return term if keep else f"_:{_RENAMED}{term[2:].encode().hex()}"
    if not term.startswith('"'):
        return f"<{term.translate(_IRI_ESCAPES)}>"
    if not (parts := split_literal(term)):
        raise section.place.fault(f"the literal {shorten(term)} is malformed")
    text, language, datatype = parts
    for character, escape in _TEXT_ESCAPES.items():
        text = text.replace(character, escape)
    text = _CONTROL.sub(lambda control: f"\\u{ord(control[0]):04X}", text)
    if datatype is not None:
        return f'"{text}"^^<{datatype.translate(_IRI_ESCAPES)}>'
    return f'"{text}"@{language}' if language else f'"{text}"'

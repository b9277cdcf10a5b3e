"""The four-section dictionary, which numbers the terms of each role from 1."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, product

import numpy as np

from adfmeta._digest.findings import FileProblem
from adfmeta.hdt._format.array import Numbers, id_type
from adfmeta.hdt._format.control import HDT, Control, Opens, encode_control, read_control
from adfmeta.hdt._format.cursor import ByteCursor
from adfmeta.hdt._format.section import Section, encode_section
from adfmeta.hdt._format.strings import Strings

FORMAT = f"{HDT}dictionaryFour"
SECTIONS = ("shared", "subjects", "predicates", "objects")

_AFTER_SHARED, _AFTER_SUBJECTS = 1, 2  # the mappings: where the ids of objects go on


def read_dictionary_control(cursor: ByteCursor) -> Control:
    """The dictionary's control block. Raises FileProblem for a variant that we do not read."""
    control = read_control(cursor, Opens.DICTIONARY)
    if control.format != FORMAT:
        cursor.unsupported(control.place.start, f"the dictionary {control.variant}")
    # hdt-java gives no mapping.
    if (mapping := control.number("mapping", 1)) not in (_AFTER_SHARED, _AFTER_SUBJECTS):
        cursor.unsupported(control.place.start, f"the dictionary mapping {mapping}")
    return control


class Numbering:
    """The terms of one role: sections, each with the id before its first."""

    def __init__(self, role: str, *sections: tuple[int, Section]) -> None:
        self.role = role
        self.sections = sections
        self.last = sections[-1][0] + sections[-1][1].count
        self._filled = [(before, section) for before, section in sections if section.count]

    def term(self, number: int) -> str:
        """The term with that id. Raises FileProblem if there is none."""
        for before, section in self._filled:
            if 0 <= (index := number - before - 1) < section.count:
                try:
                    return section.string(index).decode()
                except UnicodeDecodeError:
                    raise section.place.fault(f"string {index + 1} is not UTF-8") from None
        raise self._no_such(number)

    def find(self, term: bytes) -> int | None:
        """The id of `term`, or None."""
        for utf16 in _orders(term):
            for before, section in self._filled:
                if (index := section.find(term, utf16=utf16)) is not None:
                    return before + index + 1
        return None

    def starting_with(self, prefix: bytes) -> Iterator[tuple[int, bytes]]:
        """Ids and terms, perhaps twice."""
        for utf16, (before, section) in product(_orders(prefix), self._filled):
            first = max(section.block_for(prefix, utf16=utf16), 0)
            for number in range(first, section.block_for(prefix + b"\xff", utf16=utf16) + 1):
                terms = enumerate(section.block(number), before + number * section.block_size + 1)
                yield from (entry for entry in terms if entry[1].startswith(prefix))

    def check(self, ids: Numbers) -> None:
        """Raise unless each id has a term."""
        (_, first), (before, _) = self.sections[0], self.sections[-1]
        wrong = (ids < 1) | (ids > self.last)
        if before > first.count:
            wrong |= (ids > first.count) & (ids <= before)
        if wrong.any():
            raise self._no_such(int(ids[wrong.argmax()]) % (1 << 64))

    def _no_such(self, number: int) -> FileProblem:
        place = self.sections[-1][1].place
        return place.fault(f"a triple has the {self.role} id {number}, which no term has")


def _orders(term: bytes) -> tuple[bool, ...]:
    """Some files from Java are sorted by UTF-16. That moves only terms from U+E000 on."""
    return (False,) if term.isascii() or max(term) < 0xEE else (False, True)


def numberings(control: Control, sections: Sequence[Section]) -> tuple[Numbering, ...]:
    """Of subjects, predicates and objects."""
    shared, subjects, predicates, objects = sections
    gap = subjects.count if control.number("mapping", 1) == _AFTER_SUBJECTS else 0
    return (
        Numbering("subject", (0, shared), (shared.count, subjects)),
        Numbering("predicate", (0, predicates)),
        Numbering("object", (0, shared), (shared.count + gap, objects)),
    )


def all_terms(
    numberings: Sequence[Numbering], spell: Callable[[Section, bytes], bytes]
) -> tuple[Strings, list[Numbers]]:
    """All terms as `spell` gives them, and for each role the place among them of each id."""
    text, count = bytearray(), 0
    firsts: dict[Section, int] = {}
    places = []
    for numbering in numberings:
        place = np.zeros(numbering.last + 1, np.int64)
        for before, section in numbering.sections:
            if section not in firsts:
                firsts[section], count = count, count + section.count
                for terms in section.texts():
                    text += spell(section, terms)
            place[before + 1 :][: section.count] = np.arange(section.count) + firsts[section]
        places.append(place.astype(id_type(count)))
    return Strings.of(text), places


def encode_dictionary(sections: Sequence[Strings], string_bytes: int) -> list[bytes]:
    """The pieces of a dictionary of these four sections."""
    control = encode_control(
        Opens.DICTIONARY, f"<{FORMAT}>", mapping=_AFTER_SHARED, sizeStrings=string_bytes
    )
    return [control, *chain.from_iterable(map(encode_section, sections))]

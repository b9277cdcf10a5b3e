"""What no CRC shows: whether terms and triples are well formed, sorted, and refer to each other."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from heapq import merge
from itertools import pairwise
from operator import lt

import numpy as np

from adfmeta._digest.findings import FileProblem, Finding
from adfmeta.hdt._format.array import Numbers
from adfmeta.hdt._format.dictionary import Numbering
from adfmeta.hdt._format.layout import HdtFile
from adfmeta.hdt._format.section import AS_UTF16, Section
from adfmeta.hdt._format.terms import shorten
from adfmeta.hdt._format.triples import BitmapTriples, Triples
from adfmeta.hdt._ntriples.serialize import spell
from adfmeta.hdt._triple_finder import checked_columns

Alive = Callable[[], object]


def audit(layout: HdtFile, alive: Alive) -> list[Finding]:
    """The first fault of each structure that has none so far. `alive` is called often."""
    faulty = {problem.path for problem in layout.problems}
    checks = [
        partial(_check_section, section, alive)
        for section in layout.sections
        if section.place.path not in faulty
    ]
    if layout.triples and layout.numberings and not any(p.startswith("/triples") for p in faulty):
        checks.append(partial(_check_triples, layout.triples, layout.numberings, alive))
    problems = list(_faults(checks))
    if not problems and not layout.problems:
        shared, subjects, _, objects = layout.sections
        problems += _faults(partial(_check_disjoint, shared, s, alive) for s in (subjects, objects))
    return problems


def _faults(checks: Iterable[Callable[[], None]]) -> Iterator[Finding]:
    for check in checks:
        try:
            check()
        except FileProblem as broken:
            yield broken.finding


def _check_section(section: Section, alive: Alive) -> None:
    literals_allowed = section.place.path.endswith("objects")
    disorder, utf16 = None, True
    last: list[bytes] = []
    for text in section.texts():
        spell(section, text)
        batch = text.split(b"\0")[:-1]
        if not literals_allowed and b'\0"' in b"\0" + text:
            raise section.place.fault("a literal stands as a subject or a predicate")
        run, last = last + batch, batch[-1:]
        if disorder is None and not all(map(lt, run, run[1:])):
            disorder = next(pair for pair in pairwise(run) if pair[0] >= pair[1])
        if utf16 and not all(map(bytes.isascii, run)):
            run = [term.translate(AS_UTF16) for term in run]
        utf16 = utf16 and all(map(lt, run, run[1:]))
        alive()
    if disorder:
        first, second = (shorten(term.decode()) for term in disorder)
        message = f"the terms are not in rising order: {first} stands before {second}"
        if utf16:
            message += (
                ". They are sorted by UTF-16: adfmeta finds them all, but other tools may not."
                " `adfmeta convert` writes a sorted copy"
            )
        raise section.place.fault(message, "order")


def _check_disjoint(shared: Section, own: Section, alive: Alive) -> None:
    """A term with two ids in one role would hide some of its triples from every search."""
    if not shared.count:
        return

    def terms(section: Section) -> Iterator[bytes]:
        for text in section.texts():
            alive()
            yield from text.split(b"\0")[:-1]

    for first, second in pairwise(merge(terms(shared), terms(own))):
        if first == second:
            raise own.place.fault(f"{shorten(first.decode())} is among the shared terms too")


def _check_triples(triples: Triples, numberings: Sequence[Numbering], alive: Alive) -> None:
    if isinstance(triples, BitmapTriples):
        _ = triples.roots
    last: Numbers = np.zeros((3, 1), np.int64)
    done = 0
    try:
        for columns in checked_columns(triples, numberings):
            if triples.levels:
                levels = np.stack([columns[role] for role in triples.levels])
                x, y, z = np.sign(np.diff(levels, prepend=last))
                if (wrong := 4 * x + 2 * y + z <= 0).any():
                    message = f"triple {done + wrong.argmax() + 1} is out of order, or a repeat"
                    raise triples.place.fault(message, "order")
                last, done = levels[:, -1:], done + len(x)
            alive()
    except FileProblem as broken:
        # The dictionary passed its own checks, so a missing term is a fault of the triples.
        raise triples.place.fault(broken.finding.message, broken.finding.kind) from None

"""The lines of a history. They are a stored format, which the manual defines."""

import codecs
import mmap
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from typing import BinaryIO, NamedTuple, Self

from adfmeta._graph.vocabulary import ADFMETA, PROV, RDF, XSD
from adfmeta._types import StrPath

Content = bytes | mmap.mmap

HISTORY_FORMAT = 3
HISTORY = "urn:adfmeta:history:"
_ENTRY = HISTORY.encode() + rb"[0-9a-f]{16}:[1-9][0-9]{0,17}:[0-9a-f]{16}"
_IRI = rb'<[^\0- <>"\\]*+>'
_OBJECT = rb'%s|"(?:[^"\\]++|\\["\\nt])*+"(?:\^\^%s)?' % (_IRI, _IRI)
# The entry that a statement belongs to, the subject's fragment, the predicate and the object.
STATEMENT = re.compile(rb'<(%s)(#[^\0- <>"\\]*+)?> (%s) (%s) \.' % (_ENTRY, _IRI, _OBJECT))
DIGEST_PREDICATE = f"<{ADFMETA}entryDigest>".encode()

_OPENING = re.compile(b"<(%s)> " % _ENTRY + re.escape(f"<{RDF}type> <{PROV}Activity> .".encode()))
_CLOSING = re.compile(rb'<(%s)> %s "([0-9a-f]{64})" \.' % (_ENTRY, DIGEST_PREDICATE))
_AS_SUBJECT = re.compile(rb'(?:[\r\n][ \t]*<|"@id": ?"|about=")%s(?:>\s+[<\w]|")' % _ENTRY)
_SUBJECT = re.compile(f"({_ENTRY.decode()})(?:#.*)?")
_CATALOGUE = re.compile(rb"(?:adfmeta|vocab):Catalogue\b")
_WINDOW = 1 << 16


class EntryId(NamedTuple):
    """Which entry it is: its history's id, its number from 1, and a random id of its own."""

    history: str
    number: int
    nonce: str

    @classmethod
    def named(cls, iri: bytes) -> Self:
        """The entry that has this IRI."""
        history, number, nonce = iri.decode().removeprefix(HISTORY).split(":")
        return cls(history, int(number), nonce)

    @property
    def iri(self) -> str:
        """The subject of the entry's own statements."""
        return f"{HISTORY}{self.history}:{self.number}:{self.nonce}"

    @property
    def opening_line(self) -> bytes:
        """The first line of its text."""
        return f"<{self.iri}> <{RDF}type> <{PROV}Activity> .".encode()

    @property
    def number_line(self) -> bytes:
        """The last line but one."""
        return f'<{self.iri}> <{ADFMETA}entryNumber> "{self.number}"^^<{XSD}integer> .'.encode()

    def digest_line(self, digest: str) -> bytes:
        """The last line."""
        return b'<%s> %s "%s" .' % (self.iri.encode(), DIGEST_PREDICATE, digest.encode())


class Head(NamedTuple):
    """An entry with its digest."""

    entry: EntryId
    digest: str


class Ending(NamedTuple):
    """The last finished entry, and the size of the log without an unfinished one after it.

    `head` is None if the log does not end with an entry's last two lines, as after re-sorting.
    """

    head: Head | None
    size: int


def entry_of(subject: str) -> EntryId | None:
    """The entry that an IRI belongs to, if any."""
    found = _SUBJECT.fullmatch(subject)
    return EntryId.named(found[1].encode()) if found else None


def entry_digest(lines: Iterable[bytes]) -> str:
    """The digest of an entry with these lines, in any order."""
    digest = sha256()
    for line in sorted(lines):
        digest.update(line + b"\n")
    return digest.hexdigest()


def is_history(path: StrPath) -> bool:
    """Whether `path` is a readable file that `holds_history`."""
    with suppress(OSError, ValueError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                start = file.read(_WINDOW)
                file.seek(max(os.fstat(file.fileno()).st_size - _WINDOW, len(start)))
                return holds_history(start + file.read(_WINDOW))
    return False


def holds_history(content: Content) -> bool:
    """Whether the start or the end of a file names an entry, in any encoding and RDF syntax.

    A catalogue's RDF has entries too, but says first what it is.
    """
    start, end = content[:_WINDOW], content[-_WINDOW:]
    if start.startswith(b"\x1f\x8b"):
        try:
            start, end = zlib.decompressobj(31).decompress(start, _WINDOW), b""
        except zlib.error:
            return False
    if start.startswith(b"\x89HDF") or _CATALOGUE.search(start.partition(b"HistoryEntry")[0]):
        return False
    return _names_entry(start) or _names_entry(end)


def _names_entry(window: bytes) -> bool:
    text = b"\n" + window.replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16)
    return (b"HistoryEntry" in text or b"entryDigest" in text) and bool(_AS_SUBJECT.search(text))


def is_recoded(content: Content) -> bool:
    """Whether the log was gzipped, or saved in UTF-16 or UTF-32."""
    start = content[:4]
    return start.startswith(
        (b"\x1f\x8b", b"\xff\xfe", b"\xfe\xff", b"<\0u\0", b"\0<\0u", b"\0\0\xfe")
    )


@contextmanager
def mapped(file: BinaryIO) -> Iterator[Content]:
    """A file's bytes, without reading them all."""
    if os.fstat(file.fileno()).st_size:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            yield content
    else:
        yield b""


def text_start(content: Content) -> int:
    """The offset after a byte-order mark."""
    return len(codecs.BOM_UTF8) if content[:3] == codecs.BOM_UTF8 else 0


def find_ending(content: Content) -> Ending:
    """Where the finished entries end. It reads back no further than that."""
    head, end, place = None, text_start(content), len(content)
    while (place := content.rfind(DIGEST_PREDICATE, 0, place)) > 0:
        start = max(place - 512, 0)
        before = content[start:place].splitlines()
        if closing := _CLOSING.match(content[place - len(before[-1]) : place + 128]):
            entry = EntryId.named(closing[1])
            end = place - len(before[-1]) + closing.end()
            if before[-2:-1] == [entry.number_line]:
                head = Head(entry, closing[2].decode())
            break
    rest = content[end:].lstrip()
    if not rest:
        return Ending(head, len(content))
    # After a power cut, a file may end in zeros.
    lines = rest.rstrip(b"\0\r\n").splitlines()
    if _is_unfinished(lines) if lines else head:
        return Ending(head, len(content) - len(rest))
    return Ending(None, len(content))


def entry_ends(content: Content, most: int) -> list[int]:
    """The offset after each of the last entries, the last one first."""
    ends: list[int] = []
    place = len(content)
    while len(ends) < most and (place := content.rfind(DIGEST_PREDICATE, 0, place)) > 0:
        ends.append(content.find(b"\n", place) + 1 or len(content))
    return ends


def _is_unfinished(lines: list[bytes]) -> bool:
    """Whether an append that was cut short could have left just these lines."""
    opening = _OPENING.fullmatch(lines[0])
    if opening is None:
        return len(lines) == 1 and _starts_opening(lines[0])
    entry = EntryId.named(opening[1])
    *whole, last = lines
    if not all((found := STATEMENT.fullmatch(line)) and found[1] == opening[1] for line in whole):
        return False
    if entry.number_line in whole:
        completed = last + entry.digest_line("0" * 64)[len(last) :]
        return whole[-1] == entry.number_line and bool(_CLOSING.fullmatch(completed))
    if (found := STATEMENT.match(last)) and found.end() < len(last):
        return False
    return (b"<" + opening[1]).startswith(last[: len(opening[1]) + 1])


def _starts_opening(line: bytes) -> bool:
    for digits in range(18):
        model = EntryId("0" * 16, 10**digits, "0" * 16).opening_line
        if _OPENING.fullmatch(line + model[len(line) :]):
            return True
    return False

"""Turtle that still is, to the byte, what `write` gave, as the digest in its last line shows.

Searching and splicing its text is safe for that reason alone. `write` escapes each line feed in a
literal, so a pattern that starts with one can match nothing but the layout. Any other Turtle goes
through the parser.
"""

import re
from collections.abc import Collection
from hashlib import sha256
from typing import Self

import pyoxigraph as ox

from adfmeta._graph.description.statements import Index
from adfmeta._graph.description.write import LIST_START, TEXT_DIGEST
from adfmeta._graph.description.write_file import DETAILS_END, DETAILS_START
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import TRIG, TURTLE
from adfmeta._graph.io.parser_limits import Lifted, screened_turtle

_START = b"@prefix adf-audit: "
_DETAILS_START, _DETAILS_END = DETAILS_START.encode(), DETAILS_END.encode()
_FILE_START = re.compile(rb"\n@prefix file: <([^>]*+)> \.\n")
_REST_OF_PARAGRAPH = rb" [^\n]*+\n(?:    [^\n]*+\n)*+"
_SHARED = re.compile(rb"\n(?:attribute|dimension|method):\S++" + _REST_OF_PARAGRAPH)
_MAY_BE_UNUSED = re.compile(rb"\n((?:attribute|run):\w++)(?! prov:used)" + _REST_OF_PARAGRAPH)
_USE = re.compile(rb" ((?:attribute|run):\w++)")  # in a literal too, which only keeps a node


class OwnTurtle(Index):
    """Until `load_all`, it holds only what summaries need, and none of the files' details."""

    is_as_written = True

    def __init__(self, text: bytes, document: Document) -> None:
        super().__init__(())
        self._text, self._document, self._is_whole = text, document, False
        outline, at = [], 0
        while 0 <= (start := text.find(_DETAILS_START, at)) < (end := text.find(_DETAILS_END, at)):
            outline.append(text[at : start + 1])
            at = end + len(_DETAILS_END)
        self._parse(b"".join([*outline, text[at:]]))

    @classmethod
    def of(cls, document: Document) -> Self | None:
        """None unless `document` is as it was written."""
        start = next(document.chunks(), b"")
        if document.format not in (TURTLE, TRIG) or not start.startswith(_START):
            return None
        chunks = list(document.chunks())
        if screened_turtle(document.name, chunks, chunks, Lifted()) is not chunks:
            return None  # a term so long that only the general reader takes it
        text = b"".join(chunks)
        del chunks
        end = text.rfind(TEXT_DIGEST, -200)
        digest = sha256(memoryview(text)[:end]).hexdigest()
        return cls(text, document) if text[end:] == TEXT_DIGEST + f"{digest}\n".encode() else None

    def load_all(self) -> None:
        if not self._is_whole:
            self._parse(self._text)
            self._is_whole = True

    def without(self, files: Collection[str]) -> bytes:
        """The text before the list of files, less those with these IRIs and what only they use."""
        text, kept, at = self._text[: self._text.rfind(LIST_START) + 1], [], 0
        if not files:
            return text
        for file in _FILE_START.finditer(text):
            if file[1].decode() in files:
                end = text.index(_DETAILS_END, file.end())
                shared = _SHARED.findall(text, file.end(), end)
                kept += [text[at : file.start()], _DETAILS_START, *shared]
                at = end
        text = b"".join([*kept, text[at:]])
        used = set(_USE.findall(text))
        return _MAY_BE_UNUSED.sub(lambda match: match[0] if match[1] in used else b"", text)

    def _parse(self, text: bytes) -> None:
        try:
            self._fill(ox.parse(text, ox.RdfFormat.TURTLE))
        except SyntaxError as error:
            raise self._document.syntax_error(error.msg, None) from error

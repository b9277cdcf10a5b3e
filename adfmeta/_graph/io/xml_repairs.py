"""Rewrites the valid XML that pyoxigraph refuses or misreads.

It takes xml:lang="" for a bad language tag. And where a comment, a processing instruction or a
CDATA section divides a literal, it fails or drops a part.
"""

import re
from collections.abc import Iterable, Iterator
from xml.parsers import expat

NO_LANGUAGE = "x-adfmeta-none"  # stands for xml:lang="" until the literals have been parsed

_DIVIDER = re.compile(rb"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(.*?)\]\]>", re.DOTALL)
_UP_TO_EMPTY_LANGUAGE = re.compile(
    rb"""<(?:[^<>"']|"[^"]*+"|'[^']*+')*?\sxml:lang\s*=\s*(?=""|'')."""
)


class XmlRepairs:
    """Notes the places while `parser` reads. Its element handlers must call `enter` and `leave`."""

    def __init__(self, parser: expat.XMLParserType) -> None:
        self.has_no_language = False
        self._parser = parser
        self._places: list[int] = []
        self._dividers: list[int] | None = None  # in the open element, until it has a child
        self._verbatim_from = 0  # the depth of an open XML literal, whose tags are its value
        parser.CommentHandler = parser.StartCdataSectionHandler = self._divider
        parser.ProcessingInstructionHandler = self._divider

    def enter(self, attributes: dict[str, str], depth: int) -> None:
        """Note that an element opens."""
        self._dividers = []
        if self._verbatim_from:
            return
        for name, value in attributes.items():
            if name == "xml:lang" and not value:
                self.has_no_language = True
                self._places.append(self._parser.CurrentByteIndex)
            elif value == "Literal" and name.endswith(":parseType"):
                self._verbatim_from = depth

    def leave(self, depth: int) -> None:
        """Note that an element closes."""
        self._places += self._dividers or ()
        self._dividers = None
        if depth == self._verbatim_from:
            self._verbatim_from = 0

    def applied(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """`chunks` are what the parser was given. They stream unless there is work to do."""
        if not self._places:
            yield from chunks
            return
        text, done = b"".join(chunks), 0
        for place in self._places:
            if found := _DIVIDER.match(text, place):
                content = (found[1] or b"").replace(b"&", b"&amp;")
                yield text[done:place] + content.replace(b"<", b"&lt;").replace(b">", b"&gt;")
                done = found.end()
            elif found := _UP_TO_EMPTY_LANGUAGE.match(text, place):
                yield text[done : found.end()] + NO_LANGUAGE.encode()
                done = found.end()
        yield text[done:]

    def _divider(self, *_: object) -> None:
        if self._dividers is not None:
            self._dividers.append(self._parser.CurrentByteIndex)

"""A history's file as a chain of entries, however it was saved."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from typing import TYPE_CHECKING

from adfmeta._digest.findings import Finding
from adfmeta._errors import AdfmetaError
from adfmeta._graph.history.chain import Chain
from adfmeta._graph.history.format import (
    Content,
    Head,
    entry_of,
    find_ending,
    is_recoded,
    mapped,
    text_start,
)
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.turtle import ESCAPES, time_text
from adfmeta._graph.vocabulary import XSD
from adfmeta._limits import MIB
from adfmeta._platform import locked
from adfmeta._types import StrPath
from adfmeta.engines._base import open_input

if TYPE_CHECKING:
    import pyoxigraph as ox


def read_chain(path: StrPath, content: Content, size: int, *, keep: bool = False) -> Chain:
    """The chain in the first `size` bytes of `content`, which is the text of `path`."""
    chain = Chain(numbered_lines(content, 0, size), keep=keep)
    if chain.findings and size == len(content):
        # An RDF tool may have written the same graph in other words.
        with suppress(AdfmetaError):
            from adfmeta._graph.io.load import read_quads

            # On an SMB share, the locked file cannot be opened a second time.
            quads = read_quads(Document(path, content=content[:]))
            parsed = Chain(_as_lines(quads), keep=keep)
            if len(parsed.findings) < len(chain.findings) or len(parsed.heads) > len(chain.heads):
                return parsed
    return chain


def plain_text(path: StrPath, stored: Content) -> Content:
    """The history in UTF-8, also if it was gzipped or saved in another encoding."""
    return b"".join(Document(path, content=stored[:]).chunks()) if is_recoded(stored) else stored


def last_head(path: StrPath, content: Content) -> Head | None:
    """The last finished entry, if there is one."""
    head, size = find_ending(content)
    heads = [head] if head else read_chain(path, content, size).heads
    return heads[-1] if heads else None


def broken_links(quads: Iterable["ox.Quad"]) -> Iterator[tuple[str, Finding]]:
    """The faults of each history in a graph that may hold more, each with one of its entries."""
    histories: dict[str, tuple[dict[str, str], set[bytes]]] = {}
    for quad in quads:
        if entry := entry_of(str(quad.subject)[1:-1]):
            iris, lines = histories.setdefault(entry.history, ({}, set()))
            iris[f"entry {entry.number}"] = entry.iri
            lines.add(as_line(quad))
    for iris, lines in histories.values():
        for finding in Chain((0, line) for line in sorted(lines)).findings:
            if finding.kind != "entry-reordered":  # a graph has no order
                yield iris.get(finding.path) or min(iris.values()), finding


def numbered_lines(content: Content, start: int, size: int) -> Iterator[tuple[int, bytes]]:
    """The stripped lines between two offsets, counted from 1."""
    return enumerate(_lines(content, max(start, text_start(content)), size), 1)


def _lines(content: Content, start: int, size: int) -> Iterator[bytes]:
    while start < size:
        stop = content.find(b"\n", start + MIB, size) + 1 or size
        yield from map(bytes.strip, content[start:stop].splitlines())
        start = stop


def _as_lines(quads: Iterator["ox.Quad"]) -> Iterator[tuple[int, bytes]]:
    """A store gives the log back under a graph's name, but all of it under the same one."""
    graph = None
    for quad in quads:
        graph = quad.graph_name if graph is None else graph
        yield 0, as_line(quad) if quad.graph_name == graph else str(quad).encode()


def as_line(quad: "ox.Quad") -> bytes:
    """The statement as we would have written it."""
    import pyoxigraph as ox

    value = quad.object
    term = str(value)
    if isinstance(value, ox.Literal) and not value.language:
        text, datatype = value.value, value.datatype.value
        if datatype == XSD + "dateTime" and re.fullmatch(r"[^.]*(\.\d{1,6})?(Z|\+00:00)", text):
            with suppress(ValueError, OverflowError):
                text = time_text(datetime.fromisoformat(text))
        suffix = "" if datatype == XSD + "string" else f"^^<{datatype}>"
        term = f'"{text.translate(ESCAPES)}"{suffix}'
    return f"{quad.subject} {quad.predicate} {term} .".encode()


@contextmanager
def reading(path: StrPath) -> Iterator[Content]:
    """The bytes of a history, to which nobody appends meanwhile."""
    with open_input(path) as file, ExitStack() as stack:
        with suppress(OSError):  # where nothing can be locked, nobody can append
            stack.enter_context(locked(file.fileno(), shared=True))
        yield stack.enter_context(mapped(file))

"""A file or standard input as UTF-8 bytes, whatever its packing and encoding."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from adfmeta import _limits as limits
from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.formats import (
    HDT,
    TRIG,
    Format,
    format_by_content,
    format_by_extension,
    format_named,
)
from adfmeta._output import StrPath

CHUNK = limits.MIB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""")
_OWL_TEXT = re.compile(rb"\s*(?:Prefix|Ontology)[(:]")
_URL = re.compile(r"\w[\w+.-]+://")
_RDF_TEXT = re.compile(r"\n|^\s*(?:@prefix |PREFIX |<\S*>\s|<\?xml |\{\s*\")")


class Document:
    """One source of RDF, which can be read more than once. A pipe is held in memory for that.

    With `content`, nothing is opened, and `source` is only the name.
    """

    def __init__(
        self, source: StrPath, format: str | Format | None = None, *, content: bytes | None = None
    ) -> None:
        self.path = os.fspath(source)
        if _RDF_TEXT.search(self.path) and not os.path.lexists(self.path):
            raise AdfmetaError(
                f"a file's name is needed, and {self.path.strip()[:40]!r} looks like RDF itself",
                "Save the text to a file, or in Python give rdflib.Graph().parse(data=text).",
            )
        if _URL.match(self.path) and not os.path.lexists(self.path):
            # The URL is not repeated, as it may hold a secret.
            raise AdfmetaError("a URL was given where a local file is needed", "Download it first.")
        self.name = "standard input" if self.path == "-" else self.path
        self.base = Path(self.path).absolute().as_uri()
        self._held = content
        with self._explained():
            if content is None and self.path == "-":
                self._held = _standard_input()
            elif content is None and not os.path.isfile(self.path):
                self._held = Path(self.path).read_bytes()
            with self._open() as stream:
                self._is_packed = stream.read(2) == b"\x1f\x8b"
        head = next(self._stored_chunks(), b"")
        self._encoding = None if head.startswith(b"$HDT") else _encoding(head)
        head = next(self.chunks(), b"")
        if format is None:
            self.format = format_by_content(head, format_by_extension(self.path))
        else:
            self.format = format_named(format)
        if _OWL_TEXT.match(head):
            raise AdfmetaError(
                f"{self.name} is in OWL's functional or Manchester syntax, which is not RDF",
                "Save it as RDF/XML or Turtle.",
            )
        if self.format is not HDT and _is_binary(head):
            raise AdfmetaError(
                f"{self.name} holds binary data, where text is needed",
                "Name the graph or query that you mean; `adfmeta describe` writes a graph.",
            )

    def chunks(self) -> Iterator[bytes]:
        """The content, unpacked, in UTF-8 without a byte-order mark."""
        chunks = self._stored_chunks() if self._encoding is None else self._transcoded()
        if first := next(chunks, b"").removeprefix(codecs.BOM_UTF8):
            yield first
        yield from chunks

    def path_or_bytes(self) -> str | bytes:
        """The path where the file can be mapped as it is, else its content."""
        if self._held is None and not self._is_packed:
            return self.path
        return b"".join(self._stored_chunks())

    def syntax_error(self, detail: str, line: int | None) -> AdfmetaError:
        """The error to raise for a parser's complaint, at `line` if that is known."""
        detail = re.sub(r"^Parser error (?:at|between) line [^:]*: ", "", detail).rstrip(".")
        advice = "Correct it there, or name the format if it is another."
        if "LoadDocumentCallback" in detail:
            detail = "it names a remote @context, and adfmeta fetches nothing"
            advice = "Put the context itself in the file."
        elif "utf-8" in detail.lower() or "utf8" in detail.lower():
            advice = "Save the file in the encoding UTF-8."
        place = f"{self.name}, line {line}" if line else self.name
        is_guess = self.format is TRIG and format_by_extension(self.path) is not TRIG
        label = "Turtle or TriG" if is_guess else self.format.label
        return AdfmetaError(f"{place}: not valid {label}: {detail[:300]}", advice)

    def _open(self) -> BinaryIO:
        return open(self.path, "rb") if self._held is None else io.BytesIO(self._held)

    def _stored_chunks(self) -> Iterator[bytes]:
        with self._explained(), self._open() as stored:
            stream = gzip.GzipFile(fileobj=stored) if self._is_packed else stored
            size = 0
            while chunk := stream.read(CHUNK):
                size += len(chunk)
                if size > limits.FREE_GZIP_EXPANSION + limits.MAX_GZIP_EXPANSION * stored.tell():
                    raise AdfmetaError(
                        f"{self.name} unpacks to more than {limits.MAX_GZIP_EXPANSION} times "
                        "its size",
                        "If you trust it, unpack it with gunzip first.",
                    )
                yield chunk

    def _transcoded(self) -> Iterator[bytes]:
        assert self._encoding is not None
        try:
            for text in codecs.iterdecode(self._stored_chunks(), self._encoding):
                yield text.encode()
        except (UnicodeError, LookupError) as error:
            raise AdfmetaError(
                f"{self.name} cannot be read as {self._encoding}, which it claims to be",
                "Save the file in the encoding UTF-8.",
            ) from error

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise AdfmetaError(
                f"{self.name} is a broken gzip file: {error}", "Restore it from a copy."
            ) from error
        except OSError as error:
            raise AdfmetaError(
                f"cannot read {self.name}: {error.strerror or error}",
                "Check the path and its permissions.",
            ) from error


def refuse_reading_twice(sources: Iterable[object]) -> None:
    """Raise if more than one of `sources` is standard input."""
    if sum(isinstance(source, str) and source == "-" for source in sources) > 1:
        raise AdfmetaError("standard input can be read only once", "Save it to a file first.")


def _standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise AdfmetaError("nothing is piped to standard input", "Pipe a graph in, or name a file.")
    return sys.stdin.buffer.read()


def _encoding(head: bytes) -> str | None:
    """None for UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"(?:[\t-~]\0){2}", head):
        return "utf-16-le"
    if re.match(rb"(?:\0[\t-~]){2}", head):
        return "utf-16-be"
    declared = _DECLARED.match(head)
    name = declared[1].decode().lower() if declared else "utf"
    if name.startswith("utf"):  # the declaration was readable as ASCII, so it is no wider
        return None
    try:
        b" ".decode(name, "ignore")  # also refuses codecs that are not for text
    except (LookupError, UnicodeError):
        return None
    return name


def _is_binary(head: bytes) -> bool:
    """Control characters may stand in a literal, but not before the first one."""
    return re.match(rb"""[^"'#]*?[\0-\x08\x0e-\x1a]""", head[:4096]) is not None


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size] = rest[:size]
        self._rest = rest[size:]
        return size


def as_stream(chunks: Iterable[bytes], *, buffered: bool = True) -> BinaryIO:
    """Chunks as a file to read. Unbuffered, no read goes past the end of a chunk."""
    raw = _Chunks(chunks)
    return io.BufferedReader(raw, CHUNK) if buffered else raw  # type: ignore[return-value]

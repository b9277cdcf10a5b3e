"""Checking and reading the audit history: one entry of RDF for each run, chained by digests."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError, Status
from adfmeta._graph.history.chain import Chain
from adfmeta._graph.history.format import (
    Content,
    find_ending,
    is_history,
    text_start,
)
from adfmeta._graph.history.read import plain_text, read_chain, reading
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import Format
from adfmeta._limits import MAX_LISTED_FINDINGS, MIB
from adfmeta._types import StrPath

if TYPE_CHECKING:
    import pyoxigraph as ox


def verify_history(path: StrPath, head: str | None = None) -> FileReport:
    """Check each entry and the chain. `head` is a head digest that was kept elsewhere."""
    return read_history(path, head)[0]


def read_history(
    path: StrPath, head: str | None = None, *, keep: bool = False
) -> tuple[FileReport, Chain]:
    """Like `verify_history`, with the chain. `keep` is passed on to it."""
    if head is not None:
        head = head.strip().lower()
        if not re.fullmatch("[0-9a-f]{64}", head):
            raise AdfmetaError(
                f"{head!r} is no head digest", "Give all 64 hexadecimal digits that were printed."
            )
    with reading(path) as stored:
        content = plain_text(path, stored)
        size = find_ending(content).size
        unfinished = len(content) - size
        chain = read_chain(path, content, size, keep=keep)
        is_misencoded = bool(chain.findings) and not _is_utf8(content, size)
    report = FileReport(os.fspath(path), algorithm="sha256", recorded_digest=head)
    report.findings = chain.findings[:MAX_LISTED_FINDINGS]
    report.notes = [
        f"entry {number} holds the remains of an unfinished entry: a run was not recorded"
        for number in chain.after_unfinished
    ]
    if is_misencoded:
        report.notes.append("it is not UTF-8. If an editor saved it so, save it as UTF-8 again")
    digests = [found.digest for found in chain.heads]
    report.checked = _entries(len(digests))
    if digests:
        report.digest = digests[-1]
        report.checked += f", head digest {report.digest}"
    if head in digests[:-1]:
        later = len(digests) - 1 - digests.index(head)
        report.notes.append(f"{_entries(later)} after the head that was given")
    elif head is not None and head != report.digest:
        message = "no entry has the head digest given: the end was cut off, or the log replaced"
        report.findings.append(
            Finding(FindingKind.HEAD, "/", message, expected=head, actual=report.digest)
        )
    if unfinished:
        message = _unfinished(unfinished)
        report.findings.append(
            Finding(FindingKind.UNFINISHED, "/", message, status=Status.UNVERIFIABLE)
        )
    elif not digests and not report.findings:
        report.findings.append(
            Finding(FindingKind.EMPTY, "/", "no entry", status=Status.UNVERIFIABLE)
        )
    return report, chain


def history_quads(path: StrPath, format: str | Format | None = None) -> Iterator["ox.Quad"]:
    """Like `read_quads`, without an entry that is unfinished or being written."""
    import pyoxigraph as ox

    from adfmeta._graph.io.load import read_quads

    with reading(path) as content:
        size = find_ending(content).size
        if size == len(content):
            yield from read_quads(Document(path, format))
            return
        try:
            yield from ox.parse(content[text_start(content) : size], ox.RdfFormat.N_QUADS)
        except SyntaxError as error:
            raise Document(path).syntax_error(error.msg, error.lineno) from error


def left_out(source: object) -> str | None:
    """The message for the user, if `source` is a history that ends in an unfinished entry."""
    if not (isinstance(source, str | os.PathLike) and is_history(source)):
        return None
    with reading(source) as content:
        count = len(content) - find_ending(content).size
    return _unfinished(count) if count else None


def _unfinished(count: int) -> str:
    return (
        f"the last {count} bytes are an unfinished entry: a run was killed while writing, "
        "or the file was cut. The next logged run keeps them inside its own entry"
    )


def _is_utf8(content: Content, size: int) -> bool:
    parts = (content[at : min(at + MIB, size)] for at in range(0, size, MIB))
    try:
        return all(codecs.iterdecode(parts, "utf-8"))
    except UnicodeError:
        return False


def _entries(count: int) -> str:
    return "1 entry" if count == 1 else f"{count} entries"

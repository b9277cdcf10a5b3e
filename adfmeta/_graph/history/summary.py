"""The state of every file, which an entry repeats now and then so that nobody reads all entries.

A summary covers the entries before its own. The next is written once the history has grown by
several times its size, so reading from the last one costs the same after any number of runs.
"""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from adfmeta._graph.history.chain import Chain
from adfmeta._graph.history.format import STATEMENT, Content, EntryId, find_ending
from adfmeta._graph.history.read import numbered_lines, plain_text, read_chain, reading
from adfmeta._graph.history.replay import FileHistory, distrust, replay
from adfmeta._graph.vocabulary import ADFMETA
from adfmeta._limits import MIB
from adfmeta._types import StrPath

_LEAST_BYTES_BETWEEN = MIB
_BYTES_BETWEEN_PER_STATEMENT = 1500  # about seven times what the statement takes
_MARK = f"> <{ADFMETA}summarySize> ".encode()
# A version's IRI holds its digest and its file's path, so one line tells all of it.
_VERSION_IRI = r"[\w:]+#version:([0-9a-f]+):([\w.~/%-]+)"
_VERSION_LINE = re.compile(
    rf"> <{ADFMETA}(?:version|latestVersion)> <({_VERSION_IRI})> \.[ \t\r]*$".encode(), re.MULTILINE
)


class LoggedVersion(NamedTuple):
    """A logged version of a file."""

    iri: str
    digest: str


class _Mark(NamedTuple):
    """Where the entry with the last summary starts. Without one, the start of the history."""

    offset: int = 0
    number: int = 1
    statements: int = 0


class Summary(NamedTuple):
    """What a history knows of each file, by its key, and whether its entries are unbroken."""

    files: dict[str, FileHistory]
    is_sound: bool


def summarize(path: StrPath, content: Content, size: int) -> Summary:
    """Replay the first `size` bytes of the history `path`, from its last summary on."""
    mark = _last_mark(content, size)
    chain = Chain(numbered_lines(content, mark.offset, size), first=mark.number, keep=True)
    first = next(chain.runs(), None)
    # A summary of format 2 has no file states, and so leaves out the open damage.
    if chain.findings or (mark.offset and not (first and first.file_states)):
        chain = read_chain(path, content, size, keep=True)
    return Summary(replay(chain.runs()), not chain.findings)


def read_summary(path: StrPath) -> Summary:
    """Of a history that need not exist yet. One that ends in an unfinished entry is not sound."""
    if not os.path.exists(path):
        return Summary({}, True)
    with reading(path) as stored:
        content = plain_text(path, stored)
        size = find_ending(content).size
        files, is_sound = summarize(path, content, size)
        if size < len(content):
            distrust(files.values())
        return Summary(files, is_sound and size == len(content))


def is_summary_due(content: Content, size: int) -> bool:
    """Whether the entry that follows the first `size` bytes is to hold a summary."""
    mark = _last_mark(content, size)
    room = max(_LEAST_BYTES_BETWEEN, mark.statements * _BYTES_BETWEEN_PER_STATEMENT)
    return size - mark.offset > room


def latest_versions(content: Content, end: int, keys: Iterable[str]) -> dict[str, LoggedVersion]:
    """Reads back from the end until it has met each file, or has passed the last summary."""
    wanted = {key.encode() for key in keys}
    found: dict[str, LoggedVersion] = {}
    stop = _last_mark(content, end).offset if wanted else end
    while end > stop and len(found) < len(wanted):
        start = content.rfind(b"\n", 0, max(end - MIB // 4, stop)) + 1
        for iri, digest, key in reversed(_VERSION_LINE.findall(content[start:end])):
            if key in wanted:
                found.setdefault(key.decode(), LoggedVersion(iri.decode(), digest.decode()))
        end = start
    return found


def _last_mark(content: Content, end: int) -> _Mark:
    while (end := content.rfind(_MARK, 0, end)) > 0:
        start = content.rfind(b"\n", 0, end) + 1
        # The same words may stand in a user's text, such as a reason.
        found = STATEMENT.match(content[start : end + 256])
        count = re.match(rb'"(\d{1,12})"', found[4]) if found else None
        if found and count and found.start(3) == end + 2 - start:
            entry = EntryId.named(found[1])
            offset = content.rfind(entry.opening_line, 0, start)
            return _Mark(offset, entry.number, int(count[1])) if offset > 0 else _Mark()
    return _Mark()

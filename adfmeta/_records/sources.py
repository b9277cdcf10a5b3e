"""The one place that finds out what a source is."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import Any

from adfmeta._errors import AdfmetaError
from adfmeta._files.listing import is_folder
from adfmeta._files.remote import chunks, file_name, is_url
from adfmeta._graph.history.format import holds_history, is_history
from adfmeta._graph.io.formats import format_by_extension
from adfmeta._graph.stores.embedded import is_store
from adfmeta._limits import MIB
from adfmeta._records.checksum_lists import is_checksum_list
from adfmeta.engines._base import Engine, Source, is_path, no_progress, open_input
from adfmeta.engines._hdt import HdtEngine
from adfmeta.engines._registry import PLAIN, engine_for, engine_of
from adfmeta.engines._zarr.layout import ZarrStore


class SourceKind(Enum):
    """What a user gave."""

    DATA = auto()  # a file with the signature of a data format, or an open one
    FOLDER = auto()  # of data, on disk or in a bucket
    STORE = auto()  # the folder of an embedded triple store
    CATALOGUE = auto()
    HISTORY = auto()
    LIST = auto()  # of check sums
    DOCUMENT = auto()  # any other file, a pipe, or a path to nothing; it may hold RDF
    OBJECT = auto()  # a graph in memory

    @property
    def is_data(self) -> bool:
        """Whether it is to be read by an engine, and not as a graph or a record."""
        return self in (SourceKind.DATA, SourceKind.FOLDER)


def kind_of(source: Any) -> SourceKind:
    """Reads the start of a file. Of a URL it tells only data from a document: download that."""
    if not is_path(source):
        return SourceKind.DATA if hasattr(source, "filename") else SourceKind.OBJECT
    if isinstance(source, ZarrStore):
        return SourceKind.DATA
    if is_folder(source):
        return SourceKind.STORE if is_store(source) else SourceKind.FOLDER
    if not is_url(source) and (os.fspath(source) == "-" or not os.path.isfile(source)):
        return SourceKind.DOCUMENT
    if is_catalogue(source):
        return SourceKind.CATALOGUE
    engine = PLAIN if _is_turtle(source) else engine_at(source)
    if engine is not PLAIN:
        return SourceKind.DOCUMENT if isinstance(engine, HdtEngine) else SourceKind.DATA
    if is_history(source):
        return SourceKind.HISTORY
    return SourceKind.LIST if is_checksum_list(source) else SourceKind.DOCUMENT


def is_catalogue(source: Source) -> bool:
    """Whether it is a local file with the marks of a catalogue, of which one may be damaged."""
    with suppress(OSError, ValueError):
        if is_path(source) and os.path.isfile(source):
            with open(source, "rb") as file:
                start = file.read(4096)
            marks = start[:16] == b"SQLite format 3\0", start[68:72] == b"ADFM"
            return sum([*marks, b"\0" in start and b"CREATE TABLE ledger" in start]) > 1
    return False


def engine_at(source: Source, progress: Callable[[int], None] = no_progress) -> Engine:
    """Like `engine_for`, also for a URL, of which only the start is read."""
    if not is_url(source) or isinstance(source, ZarrStore):
        return engine_for(source)
    return engine_of(io.BytesIO(_start_of(source, progress)))


def is_history_at(source: Source) -> bool:
    """Whether a folder's member is a history. One that cannot be read is taken for none."""
    if not is_url(source):
        return is_history(source)
    with suppress(AdfmetaError):
        if format_by_extension(file_name(source)):  # or each new object would cost a request
            return holds_history(_start_of(source, no_progress))
    return False


def _is_turtle(source: Source) -> bool:
    """Spares the usual description the search for installed engines, which slows the start."""
    if is_url(source) or not os.fspath(source).endswith(".ttl"):
        return False
    with open_input(source) as file:
        return file.read(8) == b"@prefix "


def _start_of(url: str, progress: Callable[[int], None]) -> bytes:
    start, stream = b"", chunks(url, lambda size: progress(0))
    while len(start) < 2 * MIB and (piece := next(stream, b"")):
        start += piece
    return start

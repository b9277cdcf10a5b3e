"""Adding one entry to a history, so that no finished entry is ever lost."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError
from adfmeta._graph.history.entry import CHECKS, EntryWriter
from adfmeta._graph.history.format import (
    Content,
    Ending,
    EntryId,
    Head,
    find_ending,
    holds_history,
    is_recoded,
    mapped,
    text_start,
)
from adfmeta._graph.history.paths import LoggedPaths, key_of
from adfmeta._graph.history.read import read_chain, reading
from adfmeta._graph.history.summary import is_summary_due, latest_versions, summarize
from adfmeta._graph.run import Run
from adfmeta._graph.vocabulary import ADFMETA
from adfmeta._limits import MIB
from adfmeta._output import whole_file
from adfmeta._platform import WINDOWS, copy_owner, locked, pread, sync, sync_folder
from adfmeta._types import StrPath

_EXTENSIONS = (".ttl", ".nt", ".nq", ".trig")


def check_appendable(log: StrPath) -> None:
    """Raise, before any work is done, if an entry could not be added to `log`."""
    _check_path(log)
    if os.path.exists(log):
        with reading(log) as content:
            _ending_to_follow(log, content)


def append_entry(
    log: StrPath,
    run: Run,
    files: Sequence[FileReport],
    *,
    is_attempt: bool = False,
    continues: EntryId | None = None,
) -> Head:
    """Record the results for `files`, or that they are about to be changed.

    `continues` is the first entry of the same run, if it has written one.
    """
    _check_path(log)
    paths = LoggedPaths(log)
    names = [paths.name(file.path) for file in files]
    with _writing(log) as file:
        with mapped(file) as content:  # Windows cannot shorten a file while it is mapped
            head, size = _ending_to_follow(log, content)
            writer = EntryWriter(head)
            writer.add_run(run, continues)
            if is_summary_due(content, size):
                writer.add_summary(summarize(log, content, size))
            if is_attempt:
                writer.add_attempts(run.action, files, names)
            else:
                keys = () if run.action in (*CHECKS, "validate") else map(key_of, names)
                latest = latest_versions(content, size, keys)
                writer.add_results(run, files, names, latest, cache(partial(_block_shape, content)))
            if remains := content[size:]:
                writer.add_unfinished(remains)
                needs_break = content[size - 1 : size] == b"."
            else:
                needs_break = size > text_start(content)
        text, new_head = writer.finish()
        text = b"\n" + text if needs_break else text
        if remains and not WINDOWS:  # which cannot replace an open file
            _rewrite(log, file, size, text)
        else:
            _append(file, size, text, remains)
        if head is None or remains:
            with suppress(OSError):
                sync_folder(os.path.dirname(os.path.realpath(log)))
    return new_head


def _block_shape(content: Content, entry: str) -> str | None:
    start = f'<{entry}> <{ADFMETA}chosenBlockShape> "'.encode()
    if (place := content.rfind(start)) < 0:
        return None
    place += len(start)
    return content[place : content.find(b'"', place)].decode(errors="replace")


def _check_path(log: StrPath) -> None:
    name, target = os.fspath(log), Path(os.path.realpath(log))
    if not name.lower().endswith(_EXTENSIONS):
        raise AdfmetaError(
            f"a history cannot be kept in {name}, as entries are added to it line by line",
            f"End its name in one of {', '.join(_EXTENSIONS)}.",
        )
    with _explained(log):
        if not target.exists():
            os.stat(f"{target.parent}/.")
            writable = os.access(target.parent, os.W_OK | os.X_OK)
        elif target.is_file():
            # The mode alone would not stop root.
            writable = os.access(target, os.R_OK | os.W_OK) and bool(target.stat().st_mode & 0o222)
        else:
            raise AdfmetaError(f"{name} is not a regular file", "Name a file for the history.")
    if not writable:
        raise AdfmetaError(f"cannot write {name}: permission denied", "Name a writable place.")


def _ending_to_follow(log: StrPath, content: Content) -> Ending:
    head, size = find_ending(content)
    if head or not re.compile(rb"\S").search(content, text_start(content), size):
        return Ending(head, size)
    if not holds_history(content):
        raise AdfmetaError(
            f"{log} is not a history, and is left as it is", "Name a new file for the history."
        )
    if is_recoded(content):
        raise AdfmetaError(f"{log} is not plain UTF-8", "Save it in the encoding UTF-8, unpacked.")
    if heads := read_chain(log, content, size).heads:
        return Ending(heads[-1], size)
    raise AdfmetaError(
        f"{log} is damaged, and has no entry that a new one could follow",
        "Keep it, and name a new file for the history.",
    )


@contextmanager
def _writing(log: StrPath) -> Iterator[BinaryIO]:
    with _explained(log):
        while True:
            with open(log, "a+b", buffering=0) as file, locked(file.fileno()):
                # The writer before us may have put a repaired file in its place.
                if os.path.samestat(os.fstat(file.fileno()), os.stat(log)):
                    yield file
                    return


def _append(file: BinaryIO, size: int, text: bytes, remains: bytes) -> None:
    """Write `text` after the first `size` bytes. After a failure, `remains` stand there again."""
    try:
        if remains:
            file.truncate(size)
        rest = memoryview(text)
        while rest:
            rest = rest[file.write(rest) :]
        sync(file.fileno())
    except BaseException:
        with suppress(OSError):
            file.truncate(size)
            file.write(remains)
        raise


def _rewrite(log: StrPath, old: BinaryIO, size: int, text: bytes) -> None:
    """Replace the log by a copy that ends in `text`, so that a crash loses no unfinished entry."""
    with whole_file(log) as new:
        copy_owner(new.fileno(), os.fstat(old.fileno()))
        for start in range(0, size, MIB):
            new.write(pread(old.fileno(), min(MIB, size - start), start))
        new.write(text)


@contextmanager
def _explained(log: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise AdfmetaError(
            f"cannot add to the history {log}: {error.strerror or error}",
            "Keep it in a folder that exists, is writable, has room and supports file locks.",
        ) from error

"""Opening and reading a catalogue.

Each read is one short transaction, so others can read and write in between. A row that fails its
CRC is left out as if it were lost, and sets `has_bad_rows`.
"""

import json
import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from hashlib import sha256
from typing import Any, Self
from urllib.parse import quote

from adfmeta._digest.state import State
from adfmeta._errors import AdfmetaError, Json, UnverifiableError
from adfmeta._files.names import is_inside, name_within, place_of, stays_inside
from adfmeta._files.remote import is_url, public
from adfmeta._graph.run import Run
from adfmeta._limits import CATALOGUE_WAIT
from adfmeta._platform import as_name
from adfmeta._records.catalogue.ledger import MAIN, Ledger
from adfmeta._records.catalogue.rows import (
    APPLICATION_ID,
    ENTRY_COLUMNS,
    FORMAT_VERSION,
    ROW_COLUMNS,
    SCHEMA,
    Row,
    StoredEntry,
    StoredEvent,
    key_for,
    key_range,
    sound_entry,
    sound_event,
    sound_rows,
    state_in,
)
from adfmeta._types import StrPath

__all__ = ["MAIN", "RESTORE", "Catalogue", "CatalogueDamage"]

RESTORE = "Restore the catalogue from a backup; `adfmeta verify` on it tells what is wrong."
_PAGE = 2000  # rows of one read
_PAGE_BYTES = 1 << 24
_OF_THE_DISK = ("FULL", "IOERR", "READONLY", "CANTOPEN", "PERM", "NOLFS", "NOMEM", "BUSY")


class CatalogueDamage(UnverifiableError):
    """A catalogue fails its own checks, which says nothing of the files."""


class Catalogue:
    """An open catalogue. Use it as a context manager. Only `is_new` gives an empty file tables.

    Attributes:
        ledger: The settings and totals, as of the last transaction.
        head: The last event, as of then.
    """

    ledger: Ledger
    head: StoredEvent

    def __init__(self, path: StrPath, *, is_new: bool = False) -> None:
        self.path, self.has_bad_rows = public(os.fspath(path)), False
        if is_url(path) or not os.path.isfile(path):
            advice = "Name a local file that `adfmeta archive init` made."
            raise AdfmetaError(f"there is no catalogue {self.path}", advice)
        address = f"file:{quote(os.fsencode(os.path.abspath(path)))}?mode=rw"
        if address.startswith("file://"):  # that would name a host
            address = f"file://{address[5:]}"
        with self._explained():
            self._db = sqlite3.connect(address, 2, isolation_level=None, uri=True)
        self._db.text_factory = bytes
        try:
            self._create() if is_new else self._open()
            self._opened = self.sql("PRAGMA data_version")
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def _create(self) -> None:
        self.sql("PRAGMA journal_mode = MEMORY")  # it is a draft, and lost in any case if we are
        self.sql("BEGIN")
        self.sql(f"PRAGMA application_id = {int.from_bytes(APPLICATION_ID)}")
        self.sql(f"PRAGMA user_version = {FORMAT_VERSION}")
        for statement in (*SCHEMA, "INSERT INTO ledger VALUES ('')", "COMMIT"):
            self.sql(statement)
        self.head = StoredEvent(0, {}, "")

    def _open(self) -> None:
        if self.sql("PRAGMA application_id") != [(int.from_bytes(APPLICATION_ID),)]:
            raise CatalogueDamage(f"{self.path} is no catalogue, or has lost its start", RESTORE)
        if (version := self.sql("PRAGMA user_version")[0][0]) > FORMAT_VERSION:
            cause = f"{self.path} is a catalogue of format {version}, which this adfmeta lacks"
            raise UnverifiableError(cause, "Install a later one.")
        stored = self.sql("SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite_stat%'")
        if set(stored) != {(statement.encode(),) for statement in SCHEMA}:
            raise self.damage("its tables are not those of its format")
        self.head = StoredEvent(-1, {}, "")
        with self.transaction():
            pass

    @contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator[None]:
        """Reads `ledger` and `head` anew. Nobody else writes in the block, which is atomic."""
        self.sql("BEGIN EXCLUSIVE" if writes else "BEGIN")
        try:
            if self.head.number:
                self._read_head()
            yield
            self.sql("COMMIT")
        except BaseException:
            with suppress(sqlite3.Error):
                self._db.rollback()
            raise

    def _read_head(self) -> None:
        last = self.sql("SELECT number, header, digest FROM events ORDER BY number DESC LIMIT 1")
        head = sound_event(*last[0]) if last else None
        documents = [row[0] for row in self.sql("SELECT CAST(document AS BLOB) FROM ledger")]
        digests = [sha256(document or b"").hexdigest() for document in documents]
        if head is None or digests != [head.header["ledger"]]:
            raise self.damage("its ledger and its last event do not agree")
        self.head, self.ledger = head, Ledger.of(documents[0])

    def sql(self, statement: str, *values: Any, most_bytes: int = 0) -> list[Any]:
        """The statement's rows, or as many as hold `most_bytes` in their last field but one."""
        deadline = time.monotonic() + CATALOGUE_WAIT
        with self._explained():
            while True:  # SQLite's own wait is deaf to Ctrl-C, so it is kept short
                try:
                    cursor = self._db.execute(statement, values)
                    return _some(cursor, most_bytes) if most_bytes else cursor.fetchall()
                except sqlite3.OperationalError as error:
                    if _cause(error) != "BUSY" or time.monotonic() > deadline:
                        raise

    def all_rows(self, query: str, *values: Any) -> Iterator[Any]:
        """A query's rows as they come, within a transaction."""
        with self._explained():
            yield from self._db.execute(query, values)

    def write(self, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        """Run a statement for each of `rows`, within a transaction that writes."""
        with self._explained():
            self._db.executemany(statement, rows)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError) as error:
            if _cause(error) not in _OF_THE_DISK:
                raise self.damage(str(error)) from error
            raise AdfmetaError(
                f"cannot use the catalogue {self.path}: {error}",
                "It holds all that was saved before. Check that its folder is writable and has "
                "room, as has the temporary one, and that no other program keeps it locked.",
            ) from error

    def damage(self, what: str = "rows were edited, added or lost") -> CatalogueDamage:
        """The error for a fault in the catalogue itself."""
        return CatalogueDamage(f"the catalogue {self.path} is damaged: {what}", RESTORE)

    @property
    def was_written_by_others(self) -> bool:
        """Whether a row that was read since it was opened may be out of date."""
        return self.sql("PRAGMA data_version") != self._opened

    def has_its_sums(self) -> bool:
        """Whether no row was added or lost, or put back to what it was earlier."""
        with self.transaction():
            query = "SELECT coalesce(sum(crc), 0) FROM {}"
            sums = self.ledger.sums.items()
            return all(self.sql(query.format(table)) == [(total,)] for table, total in sums)

    def require_sound(self) -> None:
        """Raise unless it `has_its_sums`, and each row that was read was sound."""
        if self.has_bad_rows or not self.has_its_sums():
            raise self.damage()

    def copy_to(self, path: StrPath) -> None:
        """Save it as it is between two transactions."""
        with self.transaction(), self._explained(), closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)

    @property
    def roots(self) -> dict[str, str]:
        """The place of each copy, the main one first."""
        return self.ledger.roots

    @property
    def own_files(self) -> list[str]:
        """Its files, which are no data even if they lie in the archive."""
        return [self.path, f"{os.path.realpath(self.path)}-journal"]

    def run(self, action: str, agent: str | None, reason: str | None) -> Run:
        """A run that starts now, which even on a coarse clock is after the last event."""
        while self.head.header.get("ended") == datetime.now(UTC).isoformat():
            time.sleep(0.001)
        return Run(action, datetime.now(UTC), agent, reason)

    def name_of(self, path: StrPath) -> str:
        """The name for a path into a copy, or else for one from the root. Raises for others."""
        for root in self.roots.values():
            pairs = [(root, place_of(path))]
            if not is_url(root) and not is_url(path):
                folder, last = os.path.split(pairs[0][1])
                real = os.path.realpath(root)
                pairs.append((real, os.path.join(os.path.realpath(folder), last)))
                pairs.append((real, os.path.realpath(path)))
            for top, place in pairs:
                if is_inside(top, place):
                    return name_within(top, place)
        name = as_name(os.path.normpath(path))
        if is_url(path) or not stays_inside(name):
            cause = f"{public(os.fspath(path))} is not in the archive {self.roots[MAIN]}"
            raise AdfmetaError(cause, "Name a file or folder in it.")
        return name

    def row(self, copy: str, name: str) -> Row | None:
        """The state of just this name."""
        query = f"SELECT {ROW_COLUMNS} FROM states s WHERE copy = ? AND key = ?"
        return next(iter(self._sound(copy, self.sql(query, copy, key_for(name)))), None)

    def rows(self, copy: str, top: str = "") -> Iterator[Row]:
        """The states of `top` and its members, sorted by `sort_key`."""
        return self._rows("states s WHERE", copy, top)

    def open_rows(self, copy: str, top: str = "") -> Iterator[Row]:
        """Those of `rows` that are damaged or unverifiable."""
        return self._rows("states s INDEXED BY open_states WHERE findings != '' AND", copy, top)

    def _rows(self, source: str, copy: str, top: str) -> Iterator[Row]:
        start, stop = key_range(top)
        query = f"SELECT {ROW_COLUMNS} FROM {source} copy = ? AND key >= ? AND key < ? ORDER BY key"
        while page := self.sql(f"{query} LIMIT {_PAGE}", copy, start, stop):
            yield from self._sound(copy, page)
            if not isinstance(page[-1][0], bytes) or page[-1][0] < start:
                raise self.damage("its states are out of order")
            start = page[-1][0] + b"\0"

    def _sound(self, copy: str, page: list[Any]) -> list[Row]:
        rows = list(sound_rows(copy, page))
        self.has_bad_rows |= len(rows) < len(page)
        return rows

    def queue(
        self, copy: str, is_wanted: Callable[[State], bool]
    ) -> tuple[int, Iterator[tuple[Row, StoredEntry | None]]]:
        """How many rows' State `is_wanted`, and each with its entry, the longest untried first."""
        self._db.create_function("is_wanted", 1, cache(lambda times: is_wanted(state_in(times))))
        self.sql("DROP TABLE IF EXISTS temp.queue")
        self.sql(
            "CREATE TEMP TABLE queue AS SELECT key FROM states WHERE copy = ? AND CASE WHEN "
            "typeof(times) = 'blob' AND length(times) = 72 THEN is_wanted(times) END "
            "ORDER BY substr(times, 1, 8), key",
            copy,
        )
        return self.sql("SELECT count(*) FROM temp.queue")[0][0], self._queued(copy)

    def _queued(self, copy: str) -> Iterator[tuple[Row, StoredEntry | None]]:
        query = (
            f"SELECT q.rowid, {ROW_COLUMNS}, {ENTRY_COLUMNS} FROM temp.queue q CROSS JOIN states s "
            "ON s.copy = ? AND s.key = q.key LEFT JOIN entries e ON e.id = s.entry "
            f"WHERE q.rowid > ? ORDER BY q.rowid LIMIT {_PAGE}"
        )
        done = 0
        while page := self.sql(query, copy, done, most_bytes=_PAGE_BYTES):
            done = page[-1][0]
            entries = {values[1]: values[8:] for values in page}
            for row in self._sound(copy, [values[1:8] for values in page]):
                yield row, sound_entry(entries[row.key])

    def entry(self, number: int) -> StoredEntry | None:
        """The version with this id."""
        return next(self._entries("id = ?", number), None)

    def versions(self, name: str) -> list[StoredEntry]:
        """All that had just this name, the oldest first."""
        return list(self._entries("key = ? ORDER BY id", key_for(name)))

    def entries(self, top: str = "") -> Iterator[StoredEntry]:
        """All versions that were named `top` or were in that folder, by name and age."""
        (start, stop), after = key_range(top), 0
        query = (
            f"SELECT {ENTRY_COLUMNS} FROM entries e WHERE key >= ?1 AND (key > ?1 OR id > ?2) "
            f"AND key < ?3 ORDER BY key, id LIMIT {_PAGE}"
        )
        while page := self.sql(query, start, after, stop, most_bytes=_PAGE_BYTES):
            yield from self._sound_entries(page)
            if not isinstance(page[-1][1], bytes) or (page[-1][1], page[-1][0]) <= (start, after):
                raise self.damage("its entries are out of order")
            after, start = page[-1][:2]

    def _entries(self, condition: str, *values: Any) -> Iterator[StoredEntry]:
        query = f"SELECT {ENTRY_COLUMNS} FROM entries e WHERE {condition}"
        return self._sound_entries(self.sql(query, *values))

    def _sound_entries(self, page: list[Any]) -> Iterator[StoredEntry]:
        entries = list(filter(None, map(sound_entry, page)))
        self.has_bad_rows |= len(entries) < len(page)
        return iter(entries)

    def event(self, number: int) -> StoredEvent:
        """Raises CatalogueDamage if it is lost or edited."""
        found = self.sql("SELECT number, header, digest FROM events WHERE number = ?", number)
        if not (found and (event := sound_event(*found[0]))):
            raise self.damage(f"event {number} was {'edited' if found else 'removed'}")
        return event

    def body(self, event: StoredEvent) -> dict[str, Json]:
        """What an event says of single files. Raises CatalogueDamage if that was edited."""
        body = self.sql("SELECT CAST(body AS BLOB) FROM events WHERE number = ?", event.number)[0][
            0
        ]
        if sha256(body or b"").hexdigest() != event.header["body"]:
            raise self.damage(f"the body of event {event.number} was edited")
        return dict(json.loads(zlib.decompress(body)))


def _cause(error: Exception) -> str:
    return str(getattr(error, "sqlite_errorname", "_")).split("_")[1]


def _some(cursor: sqlite3.Cursor, most_bytes: int) -> list[Any]:
    page = []
    for values in cursor:
        page.append(values)
        if isinstance(values[-2], bytes) and (most_bytes := most_bytes - len(values[-2])) < 0:
            break
    cursor.close()
    return page

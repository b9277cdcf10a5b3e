"""The tables of a catalogue, and their rows. They are a stored format. No I/O."""

import json
import struct
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from hashlib import sha256
from typing import Any, NamedTuple
from zlib import crc32

from adfmeta._digest.findings import Finding
from adfmeta._digest.state import State
from adfmeta._errors import Json, Status
from adfmeta._files.names import normal_form, sort_key
from adfmeta._graph.run import Run
from adfmeta._limits import MAX_LOGGED_FINDINGS

APPLICATION_ID = b"ADFM"
FORMAT_VERSION = 1
SCHEMA = (
    "CREATE TABLE ledger (document TEXT)",
    "CREATE TABLE events (number INTEGER PRIMARY KEY, header TEXT, digest TEXT, body BLOB)",
    "CREATE TABLE entries (id INTEGER PRIMARY KEY, key BLOB, name TEXT, previous INTEGER, "
    "added INTEGER, ended INTEGER, size INTEGER, algorithm TEXT, digest BLOB, blake3 BLOB, "
    "iri TEXT, crc INTEGER, description BLOB)",
    # Each name has one current version, so a file whose state was lost cannot be added anew.
    "CREATE UNIQUE INDEX entries_by_key ON entries (key, min(ended, 1) * id)",
    "CREATE TABLE states (copy TEXT, key BLOB, name TEXT, entry INTEGER, size INTEGER, times BLOB, "
    "findings TEXT, crc INTEGER, PRIMARY KEY (copy, key)) WITHOUT ROWID",
    "CREATE INDEX open_states ON states (copy, key) WHERE findings != ''",
)
ROW_COLUMNS = "s.key, s.name, s.entry, s.size, s.times, s.findings, s.crc"
ENTRY_COLUMNS = (
    "e.id, e.key, e.name, e.previous, e.added, e.ended, e.size, e.algorithm, e.digest, e.blake3, "
    "e.iri, e.description, e.crc"
)
_ROW = b"%b %b %d %d %b %b"
_ENTRY = b"%d %b %b %d %d %d %d %b %b %b %b %b"
_TIMES = struct.Struct(">9d")  # big-endian, so that SQL sorts them by the first


def encoded(name: str) -> bytes:
    """A name as the tables hold it."""
    return name.encode(errors="surrogatepass")


def key_for(name: str) -> bytes:
    """What a name sorts by. Each Unicode form of a name has its own key, beside the others."""
    key = sort_key(name)
    return encoded(key if normal_form(name) == name else f"{key}\0\0{name}")


def key_range(top: str) -> tuple[bytes, bytes]:
    """From which key and before which the name `top` and its members sort. "" is the root."""
    key = encoded(sort_key(top))
    return (key, key + b"\1") if key else (b"", b"\xff")


class Row(NamedTuple):
    """A file's state in one copy. `entry` is the id of its current version."""

    copy: str
    name: str
    key: bytes
    entry: int
    size: int
    times: bytes
    found: bytes  # the open findings, as JSON
    crc: int

    @property
    def state(self) -> State:
        """When each thing last happened to the file."""
        return state_in(self.times)

    @property
    def findings(self) -> list[Finding]:
        """What is open."""
        return findings_from(json.loads(self.found or "[]"))


def rows_for(
    copy: str, files: Iterable["Row | StoredEntry"], times: bytes, found: bytes
) -> list[tuple[Any, ...]]:
    """The rows of `states` that give these files one state."""
    start, rows = crc32(copy.encode()), []
    for file in files:
        if isinstance(file, Row):
            fields = file.key, encoded(file.name), file.entry, file.size, times, found
        else:
            fields = file.key, file.stored_name, file.id, file.size, times, found
        rows.append((copy, *fields, crc32(_ROW % fields, start)))
    return rows


def sound_rows(copy: str, page: Iterable[tuple[Any, ...]]) -> Iterator[Row]:
    """Those values of `ROW_COLUMNS` that give their CRC."""
    start, new = crc32(copy.encode()), tuple.__new__  # this runs for each file, each night
    for key, name, entry, size, times, found, crc in page:
        try:
            if crc32(_ROW % (key, name, entry, size, times, found), start) == crc:
                text = name.decode("utf-8", "surrogatepass")
                yield new(Row, (copy, text, key, entry, size, times, found, crc))
        except (TypeError, ValueError, OverflowError):
            continue


class StoredEntry(NamedTuple):
    """One version of a file. `added` and `ended` are numbers of events, with 0 for not yet.

    `previous` is the id of the version that it follows, also under another name. `blake3` is
    empty where equal bytes do not prove the file intact. `description` is empty for a small file
    of no known format, of which the other fields say all.
    """

    id: int
    key: bytes
    stored_name: bytes
    previous: int
    added: int
    ended: int
    size: int
    algorithm: bytes
    digest: bytes
    blake3: bytes
    iri: bytes
    description: bytes

    @property
    def name(self) -> str:
        """Its path from the root."""
        return self.stored_name.decode(errors="surrogatepass")

    @property
    def text(self) -> bytes:
        """What its CRC covers. Its event's digest covers the same, with `ended` as 0."""
        return _ENTRY % self

    def is_current(self, event: int) -> bool:
        """Whether it counted after that event."""
        return self.added <= event and not 0 < self.ended <= event


def sound_entry(values: Sequence[Any]) -> StoredEntry | None:
    """The values of `ENTRY_COLUMNS`, if they give their CRC."""
    entry = tuple.__new__(StoredEntry, values[:-1])
    try:
        return entry if crc32(_ENTRY % entry) == values[-1] else None
    except (TypeError, ValueError, OverflowError):
        return None


class StoredEvent(NamedTuple):
    """One transaction of a run. `digest` is that of the header, which holds the others."""

    number: int
    header: dict[str, Json]
    digest: str

    @property
    def run(self) -> Run:
        """The call that it was a part of."""
        header = self.header
        started = datetime.fromisoformat(header["started"]).astimezone(UTC)
        who, why, version = header["agent"], header["reason"], header["version"]
        return Run(header["action"], started, who, why, version=version)


def sound_event(number: int, header: Any, digest: Any) -> StoredEvent | None:
    """A row of `events`, if its header gives its digest and its number."""
    if not isinstance(header, bytes) or sha256(header).hexdigest().encode() != digest:
        return None
    fields = json.loads(header)
    return StoredEvent(number, fields, digest.decode()) if fields["number"] == number else None


@lru_cache(maxsize=1 << 14)
def state_in(times: bytes) -> State:
    """Files that were added and checked together have the same `times`."""
    return State(*_TIMES.unpack(times))


def times_of(state: State) -> bytes:
    """A state as the column `times` holds it."""
    return _TIMES.pack(*state)


def as_json(value: Json) -> bytes:
    """The one spelling of a value, in ASCII."""
    return json.dumps(value, separators=(",", ":")).encode()


def finding_dicts(findings: Iterable[Finding]) -> list[dict[str, Json]]:
    """As many as an event keeps, damage first."""
    ordered = sorted(findings, key=lambda finding: finding.status is not Status.DAMAGED)
    return [finding.to_dict() for finding in ordered[:MAX_LOGGED_FINDINGS]]


def findings_from(dicts: Iterable[dict[str, Json]]) -> list[Finding]:
    """The findings that `finding_dicts` was given."""
    findings = []
    for fields in dicts:
        typed: dict[str, Any] = {
            key: tuple(map(tuple, fields[key]))
            for key in ("region", "byte_ranges")
            if key in fields
        }
        typed.update(status=Status(fields["status"]), examples=tuple(fields.get("examples", ())))
        findings.append(Finding(**fields | typed))
    return findings

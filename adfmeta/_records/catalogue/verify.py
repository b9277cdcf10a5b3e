"""Checking a catalogue against itself: each row, the totals, and the chain of events."""

import os
from collections.abc import Iterator
from hashlib import sha256
from itertools import islice

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport, counted
from adfmeta._errors import Json
from adfmeta._limits import MAX_LISTED_FINDINGS
from adfmeta._records.catalogue.ledger import Ledger
from adfmeta._records.catalogue.rows import ROW_COLUMNS, sound_rows
from adfmeta._records.catalogue.store import Catalogue, CatalogueDamage
from adfmeta._types import StrPath


def verify_catalogue(path: StrPath, head: str | None = None) -> FileReport:
    """Here the catalogue is the data, so a fault is damage. `head` was kept elsewhere."""
    try:
        with Catalogue(path) as catalogue:
            return check_catalogue(catalogue, head)
    except CatalogueDamage as damage:
        return FileReport(os.fspath(path), [Finding(FindingKind.CORRUPT, "/", damage.cause)])


def check_catalogue(catalogue: Catalogue, head: str | None = None) -> FileReport:
    """Like `verify_catalogue`, and may raise CatalogueDamage. Writers wait meanwhile."""
    report = FileReport(catalogue.path, algorithm="sha256", recorded_digest=head)
    with catalogue.transaction():
        last = catalogue.head
        faults = islice(_faults(catalogue), MAX_LISTED_FINDINGS)
        report.findings = [Finding(FindingKind.CORRUPT, "/", fault) for fault in faults]
        if head and not catalogue.sql(
            "SELECT 1 FROM events WHERE digest = ?", head.strip().lower()
        ):
            message = "no event has the head digest given: it is an older or another catalogue"
            report.findings.append(Finding(FindingKind.HEAD, "/", message, expected=head))
    report.digest = last.digest
    report.checked = f"a catalogue of {counted(last.number, 'event')}, head digest {last.digest}"
    return report


def _faults(catalogue: Catalogue) -> Iterator[str]:
    if (found := catalogue.sql("PRAGMA integrity_check(5)")) != [(b"ok",)]:
        yield from (f"SQLite finds: {text.decode(errors='replace')}" for (text,) in found)
        return
    yield from _of_events(catalogue)
    yield from _of_states(catalogue)
    for table, count in ("entries", catalogue.ledger.last_entry), ("events", catalogue.head.number):
        if catalogue.sql(f"SELECT count(*) FROM {table}")[0][0] > count:
            yield f"rows were added to the table {table}"


def _of_events(catalogue: Catalogue) -> Iterator[str]:
    """The last event first, so that an entry's end is known when its start is reached."""
    ended: dict[int, int] = {}
    expected: str | None = None
    for number in range(catalogue.head.number, 0, -1):
        try:
            event = catalogue.event(number)
            body = catalogue.body(event)
        except CatalogueDamage as damage:
            expected = None
            yield damage.cause
            continue
        if expected not in (None, event.digest):
            yield f"event {number} was rewritten: the next one holds another digest for it"
        expected = event.header["previous"]
        ended |= dict.fromkeys(body["ended"], number)
        yield from _of_entries(catalogue, number, body, ended)


def _of_entries(
    catalogue: Catalogue, event: int, body: dict[str, Json], ended: dict[int, int]
) -> Iterator[str]:
    start, stop, recorded = body["added"]
    digest, is_whole = sha256(), True
    for number in range(start, stop):
        entry = catalogue.entry(number)
        if entry and entry.ended == ended.pop(number, 0):
            digest.update(entry._replace(ended=0).text)
            continue
        is_whole = False
        names = catalogue.sql("SELECT CAST(name AS BLOB) FROM entries WHERE id = ?", number)
        what = f"({_shown(names[0][0])}) was edited" if names else "was removed"
        yield f"entry {number} {what}"
    if is_whole and digest.hexdigest() != recorded:
        yield f"the entries of event {event} were rewritten"


def _of_states(catalogue: Catalogue) -> Iterator[str]:
    ledger = catalogue.ledger
    actual = Ledger(ledger.policy, ledger.roots)
    for copy, *values in catalogue.all_rows(
        f"SELECT CAST(copy AS BLOB), {ROW_COLUMNS} FROM states s"
    ):
        if row := next(sound_rows(_shown(copy), [tuple(values)]), None):
            actual.count(row.copy, row.times, 1, row.size)
            actual.sums["states"] += row.crc
        else:
            yield f"the state of {_shown(values[1])} in the copy {_shown(copy)} was edited or added"
    if catalogue.sql("SELECT 1 FROM states WHERE typeof(times) != 'blob' LIMIT 1"):
        yield "a state's times have another type"
    lacking = (
        "SELECT CAST(name AS BLOB) FROM entries e WHERE ended = 0 AND NOT EXISTS (SELECT 1 FROM "
        "states s WHERE copy = ? AND s.key = e.key AND entry = id)"
    )
    for copy in ledger.roots:
        for (name,) in catalogue.all_rows(lacking, copy):
            yield f"{_shown(name)} has no state in the copy {copy}"
        if set(actual.tallies_of(copy)) != set(ledger.tallies_of(copy)):
            yield f"the states of the copy {copy} do not give the ledger's totals"
    if actual.sums["states"] != ledger.sums["states"]:
        yield "states were edited, added, removed or put back to earlier ones"


def _shown(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

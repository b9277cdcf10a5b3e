"""Changing a catalogue. Each commit is one transaction, with the event that tells of it."""

import getpass
import os
import platform
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache, lru_cache
from hashlib import sha256
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

from adfmeta._digest.findings import Finding
from adfmeta._digest.state import Event, State, Step, check_step
from adfmeta._errors import AdfmetaError, Json, Status
from adfmeta._graph.run import Run
from adfmeta._platform import replace
from adfmeta._records.catalogue.ledger import MAIN, Ledger
from adfmeta._records.catalogue.rows import (
    Row,
    StoredEntry,
    StoredEvent,
    as_json,
    encoded,
    finding_dicts,
    key_for,
    rows_for,
    state_in,
    times_of,
)
from adfmeta._records.catalogue.store import Catalogue

_COMMIT_FILES = 10_000
_COMMIT_BYTES = 1 << 25  # of descriptions
_COMMIT_SECONDS = 5.0
_NEVER = times_of(State())
_TEXT = "CAST(? AS TEXT)"
_ADD_ENTRY = (
    "INSERT INTO entries (id, key, name, previous, added, ended, size, algorithm, digest, blake3, "
    f"iri, description, crc) VALUES (?, ?, {_TEXT}, ?, ?, ?, ?, {_TEXT}, ?, ?, {_TEXT}, ?, ?)"
)
_PUT_ROW = f"INSERT OR REPLACE INTO states VALUES (?, ?, {_TEXT}, ?, ?, ?, {_TEXT}, ?)"
_SET_TIMES = "UPDATE states SET times = ?, crc = ? WHERE copy = ? AND key = ?"  # twice as quick


class NewEntry(NamedTuple):
    """What was read of a file. `StoredEntry` explains the fields."""

    name: str
    size: int
    digest: bytes
    blake3: bytes
    algorithm: bytes = b"sha256"
    iri: bytes = b""
    description: bytes = b""


class CatalogueWriter:
    """Collects what a run finds in one copy, and commits it now and then, and at its end.

    Attributes:
        counts: How many files were committed as intact, damaged, added, accepted and so on.
        has_failed: Whether a commit raised an error.
    """

    def __init__(self, catalogue: Catalogue, run: Run, copy: str = MAIN) -> None:
        self.counts: Counter[str] = Counter()
        self._catalogue, self._run, self._copy = catalogue, run, copy
        self._waiting: list[tuple[Callable[..., None], tuple[Any, ...]]] = []
        self._size, self._committed = 0, time.monotonic()
        self._files, self._has_event, self.has_failed = 0, False, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None and (self._waiting or not self._has_event):
            self.commit()
        else:
            with suppress(AdfmetaError):
                self.commit_waiting()

    def checked(
        self, row: Row, findings: Sequence[Finding] = (), notes: Sequence[str] = ()
    ) -> None:
        """A check of all the file's bytes, or a repair. Without findings it is intact."""
        self._wait(Transaction.check, row, findings, notes)

    def passed(self, rows: Sequence[Row]) -> None:
        """Like `checked`, for many files that have their recorded bytes."""
        self._files += len(rows)
        self._wait(Transaction.pass_all, rows)

    def noticed(self, row: Row, finding: Finding) -> None:
        """Damage that shows without reading the file, which is still to be checked."""
        self._wait(Transaction.check, row, [finding], (), False)

    def add(
        self, files: list[NewEntry], findings: Sequence[Finding] = (), notes: Sequence[str] = ()
    ) -> None:
        """New files. Where another run has recorded one meanwhile, that entry stays."""
        self._size += sum(len(new.description) for new in files)
        self._files += len(files)
        self._wait(Transaction.add, files, findings, notes)

    def accept(self, old: Row | None, new: NewEntry | None, changes: Sequence[Finding]) -> None:
        """Put `new` in the place of `old`, and of an entry that has its name."""
        self._size += len(new.description) if new else 0
        self._wait(Transaction.accept, old, new, changes)

    def refuse(self, name: str, findings: Sequence[Finding]) -> None:
        """A new file that is not recorded."""
        self._wait(Transaction.refuse, name, findings)

    def then(self, work: Callable[["Transaction"], None]) -> None:
        """Any other change, as to the settings."""
        self._wait(work)

    def _wait(self, work: Callable[..., None], *arguments: Any) -> None:
        self._waiting.append((work, arguments))
        self._files += 1
        is_much = self._files >= _COMMIT_FILES or self._size > _COMMIT_BYTES
        if is_much or time.monotonic() - self._committed > _COMMIT_SECONDS:
            self.commit()

    def commit_waiting(self) -> None:
        """Like `commit`, unless there is nothing."""
        if self._waiting:
            self.commit()

    def commit(self) -> None:
        """Save what was collected."""
        waiting, self._waiting, self._size, self._files = self._waiting, [], 0, 0
        self.has_failed = True
        with changing(self._catalogue, self._run, self._copy) as change:
            for work, arguments in waiting:
                work(change, *arguments)
        self.counts += change.counts
        self._has_event, self.has_failed, self._committed = True, False, time.monotonic()


@contextmanager
def changing(catalogue: Catalogue, run: Run, copy: str = MAIN) -> Iterator["Transaction"]:
    """One transaction, which ends with its event."""
    with catalogue.transaction(writes=True):
        change = Transaction(catalogue, run, copy)
        yield change
        change.finish()


@contextmanager
def creating(path: str, ledger: Ledger) -> Iterator[Catalogue]:
    """A new catalogue, which gets its name once the block has given it an event."""
    draft = os.path.join(os.path.dirname(path), f".adfmeta-{os.urandom(6).hex()}.part")
    _refuse_taken(path)
    try:
        Path(draft).touch(exist_ok=False)
        with Catalogue(draft, is_new=True) as catalogue:
            catalogue.ledger, catalogue.path = ledger, path
            yield catalogue
        _refuse_taken(path)
        replace(draft, path)
    except OSError as error:
        advice = "Name a file in a folder that exists, is writable and has room."
        raise AdfmetaError(f"cannot write {path}: {error.strerror}", advice) from error
    finally:
        with suppress(OSError):
            os.remove(draft)


def _refuse_taken(path: str) -> None:
    for taken in filter(os.path.lexists, (path, f"{path}-journal")):
        raise AdfmetaError(
            f"{taken} exists already, and is kept",
            "Name a new file. If it is this archive's catalogue, `adfmeta archive add` goes on.",
        )


class Transaction:
    """The work of one transaction. It keeps the ledger in step with the rows.

    Attributes:
        body: What its event will say of single files.
    """

    def __init__(self, catalogue: Catalogue, run: Run, copy: str) -> None:
        self.ledger = catalogue.ledger
        self.counts: Counter[str] = Counter()
        self.body: dict[str, Json] = {"results": [], "ended": []}
        self._catalogue, self._run, self._copy = catalogue, run, copy
        self._number = catalogue.head.number + 1
        self._started, self._now = run.started.timestamp(), time.time()
        self._settings, self._first = self.ledger.settings, self.ledger.last_entry + 1
        self._is_shared = catalogue.was_written_by_others
        self._intact: list[int] = []
        self._entries: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = []
        self._added = sha256()
        self._passed = Event(Step.INTACT, self._started, True)

    def pass_all(self, rows: Sequence[Row]) -> None:
        """See `CatalogueWriter.passed`."""
        alike: dict[bytes, list[Row]] = {}
        for row in rows:
            if self._is_shared or row.found:
                self.check(row, (), ())
            else:
                alike.setdefault(row.times, []).append(row)
        self._flush()
        for times, group in alike.items():
            size = sum(row.size for row in group)
            self.ledger.count(self._copy, times, -len(group), -size)
            times = _after(times, self._passed, self._now)
            self.ledger.count(self._copy, times, len(group), size)
            crcs = [values[-1] for values in rows_for(self._copy, group, times, b"")]
            self.ledger.sums["states"] += sum(crcs) - sum(row.crc for row in group)
            pairs = zip(group, crcs, strict=True)
            self._catalogue.write(_SET_TIMES, [(times, crc, r.copy, r.key) for r, crc in pairs])
            self._intact += [row.entry for row in group]
            self.counts.update(intact=len(group), bytes=size)

    def check(
        self, row: Row, findings: Sequence[Finding], notes: Sequence[str], is_full: bool = True
    ) -> None:
        """See `CatalogueWriter.checked`. It does not count if the file has another entry by now."""
        if self._is_shared or findings or notes:
            self._flush()
            fresh = self._catalogue.row(row.copy, row.name)
            if fresh is None or fresh.entry != row.entry:
                return
            row = fresh
        status, event = Status.INTACT, self._passed
        if findings:
            status = Status.DAMAGED if _damage(findings) else Status.UNVERIFIABLE
            event = Event(check_step(status), self._now, True, is_full)
        if findings or notes:
            self._result(row.entry, findings=finding_dicts(findings), notes=notes)
        else:
            self._intact.append(row.entry)
        times, found = _after(row.times, event, self._now), b""
        if (findings or row.found) and state_in(times).status is not Status.INTACT:
            is_news = status is Status.DAMAGED
            found = as_json(finding_dicts([*findings, *([] if is_news else _kept(row, findings))]))
        self._count(row, -1)
        self.put(row.copy, [row], times, found)
        self.counts[status] += is_full
        self.counts["bytes"] += 0 if findings else row.size

    def add(self, files: list[NewEntry], findings: Sequence[Finding], notes: Sequence[str]) -> None:
        """See `CatalogueWriter.add`. Reading the files was their first check."""
        if self._is_shared:
            files = [new for new in files if not self._catalogue.row(MAIN, new.name)]
        entries, damage = list(map(self.insert, files)), _damage(findings)
        changed = _after(_NEVER, Event(Step.CHANGED, self._started), self._now)
        read = Event(Step.DAMAGED, self._now, True) if damage else self._passed
        found = as_json(finding_dicts(damage)) if damage else b""
        self.put(MAIN, entries, _after(changed, read, self._now), found)
        for copy in self.ledger.roots.keys() - {MAIN}:
            self.put(copy, entries, changed)
        for entry in entries if findings or notes else ():
            self._result(entry.id, findings=finding_dicts(findings), notes=notes)
        self.counts["added"] += len(entries)

    def accept(self, old: Row | None, new: NewEntry | None, changes: Sequence[Finding]) -> None:
        """See `CatalogueWriter.accept`. Damage in another copy stays open until that is checked."""
        self._flush()
        now = self._catalogue.row(MAIN, old.name) if old else None
        if old and not (now and now.entry == old.entry):
            raise AdfmetaError(f"another run has changed the entry of {old.name}", "Run it again.")
        if new and not (old and old.name == new.name):
            self._end(new.name)
        earlier = self._end(old.name) if old else {}
        accepted, number = finding_dicts(changes), old.entry if old else 0
        if new:
            number = (entry := self.insert(new, number)).id
            for copy in self.ledger.roots:
                was = earlier.get(copy)
                step = Step.ACCEPTED if copy == MAIN else Step.CHANGED
                times = _after(was.times if was else _NEVER, Event(step, self._now), self._now)
                if copy == MAIN:
                    read = Event(Step.INTACT, state_in(times).accepted, True)
                    times = times_of(state_in(times).after(read))
                found = was.found if was and copy != MAIN else b""
                self.put(copy, [entry], times, found)
        self._result(number, accepted=accepted)
        self.counts["accepted"] += 1

    def refuse(self, name: str, findings: Sequence[Finding]) -> None:
        """See `CatalogueWriter.refuse`."""
        self._result(0, name=name, findings=finding_dicts(findings))
        self.counts["refused"] += 1

    def insert(self, new: NewEntry, previous: int = 0, *, is_ended: bool = False) -> StoredEntry:
        """Add a version, without its states."""
        name, size, digest, blake3, algorithm, iri, description = new
        self.ledger.last_entry += 1
        self.ledger.refused.pop(name, None)
        place = self.ledger.last_entry, key_for(name), encoded(name), previous, self._number, 0
        entry = StoredEntry(*place, size, algorithm, digest, blake3, iri, description)
        self._added.update(text := entry.text)
        if is_ended:
            entry = entry._replace(ended=self._number)
            self.body["ended"].append(entry.id)
        self._entries.append((*entry, crc := zlib.crc32(entry.text if is_ended else text)))
        self.ledger.sums["entries"] += crc
        return entry

    def put(
        self, copy: str, files: Sequence[Row | StoredEntry], times: bytes, found: bytes = b""
    ) -> None:
        """Give files one state. They have none yet, or their old rows were counted out."""
        rows = rows_for(copy, files, times, found)
        self._rows += rows
        self.ledger.sums["states"] += sum(row[-1] for row in rows)
        self.ledger.count(copy, times, len(rows), sum(file.size for file in files))
        if len(self._rows) >= _COMMIT_FILES:
            self._flush()

    def add_copy(self, copy: str, root: str) -> None:
        """None of its files has been checked yet."""
        self.ledger.roots[copy] = root
        for row in self._catalogue.rows(MAIN):
            self.put(copy, [row], _NEVER)

    def drop_copy(self, copy: str) -> None:
        """Its checks stay among the events."""
        self.ledger.sums["states"] -= sum(row.crc for row in self._catalogue.rows(copy))
        self._catalogue.sql("DELETE FROM states WHERE copy = ?", copy)
        for by_copy in self.ledger.roots, self.ledger.tallies, self.ledger.problems:
            by_copy.pop(copy, None)

    def _end(self, name: str) -> dict[str, Row]:
        """End the file's current version, if it has one, and give its states by copy."""
        catalogue = self._catalogue
        rows = {copy: row for copy in self.ledger.roots if (row := catalogue.row(copy, name))}
        if rows:
            entry = catalogue.entry(rows[MAIN].entry) if len(rows) == len(catalogue.roots) else None
            if entry is None:
                raise catalogue.damage(f"a row of {name} was lost or edited")
            crc = zlib.crc32(entry._replace(ended=self._number).text)
            self.ledger.sums["entries"] += crc - zlib.crc32(entry.text)
            change = "UPDATE entries SET ended = ?, crc = ? WHERE id = ?"
            catalogue.sql(change, self._number, crc, entry.id)
            self.body["ended"].append(entry.id)
        for row in rows.values():
            catalogue.sql("DELETE FROM states WHERE copy = ? AND key = ?", row.copy, row.key)
            self._count(row, -1)
        return rows

    def _count(self, row: Row, sign: int) -> None:
        self.ledger.sums["states"] += sign * row.crc
        self.ledger.count(row.copy, row.times, sign, sign * row.size)

    def _result(self, entry: int, **facts: Json) -> None:
        self.body["results"].append({"entry": entry, **{k: v for k, v in facts.items() if v}})

    def _flush(self) -> None:
        for statement, rows in (_ADD_ENTRY, self._entries), (_PUT_ROW, self._rows):
            if rows:
                self._catalogue.write(statement, rows)
                rows.clear()

    def finish(self) -> None:
        """Store the rows, the ledger and the event."""
        self._flush()
        catalogue, ledger, run = self._catalogue, self.ledger, self._run
        self.body["intact"] = [b - a for a, b in pairwise([0, *sorted(self._intact)])]
        self.body["added"] = [self._first, ledger.last_entry + 1, self._added.hexdigest()]
        if self._number == 1 or ledger.settings != self._settings:
            self.body["settings"] = ledger.settings
        ledger.last_event = self._number  # or an event that changed no total could be cut off
        body, document = zlib.compress(as_json(self.body)), ledger.document
        header = {
            "number": self._number,
            "previous": catalogue.head.digest or os.urandom(32).hex(),
            "action": run.action,
            "copy": self._copy,
            "started": run.started.isoformat(),
            "ended": datetime.now(UTC).isoformat(),
            "agent": run.agent,
            "reason": run.reason,
            **_machine(),
            "version": run.version,
            "counts": +self.counts,
            "body": sha256(body).hexdigest(),
            "ledger": sha256(document).hexdigest(),
        }
        text = as_json(header).decode()
        digest = sha256(text.encode()).hexdigest()
        catalogue.sql("INSERT INTO events VALUES (?, ?, ?, ?)", self._number, text, digest, body)
        catalogue.sql("UPDATE ledger SET document = ?", document.decode())
        catalogue.head = StoredEvent(self._number, header, digest)


def _damage(findings: Sequence[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.status is Status.DAMAGED]


def _kept(row: Row, news: Sequence[Finding]) -> list[Finding]:
    """What stays open of a row's findings after a check that found no damage."""
    return _damage(row.findings) if news else row.findings


@lru_cache(maxsize=1 << 12)
def _after(times: bytes, event: Event, now: float) -> bytes:
    """A clock that was set back must not hide what is found now behind an earlier check."""
    state = state_in(times)
    if max(state) > now:
        ahead = sorted({each for each in state if each > event.time - 1}, reverse=True)
        earlier = {each: event.time - 1e-3 * rank for rank, each in enumerate(ahead, 1)}
        state = State(*(earlier.get(each, each) for each in state))
    return times_of(state.after(event))


@cache
def _machine() -> dict[str, str | None]:
    try:
        user = getpass.getuser()
    except (ImportError, KeyError, OSError):  # a container's user may have no name
        user = None
    return {"user": user, "host": platform.node()}

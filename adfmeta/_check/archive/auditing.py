"""Auditing one copy: first its listing, then the bytes of open damage and of what is due."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import partial

from adfmeta._check.archive.batches import batched, have_bytes
from adfmeta._check.archive.status import is_due
from adfmeta._check.archive.survey import MISSING, choice_of, file_at, require_mounted, survey
from adfmeta._check.tasks.verify import Strictness, Undecided, check_bytes, verify_file
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.state import State
from adfmeta._digest.tree import Kind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File
from adfmeta._files.listing import member_file
from adfmeta._files.names import member_path
from adfmeta._files.remote import is_url
from adfmeta._graph.run import Run
from adfmeta._records.catalogue.ledger import StatusCount
from adfmeta._records.catalogue.record import CatalogueRecord, damage_finding
from adfmeta._records.catalogue.rows import Row, StoredEntry
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._records.catalogue.writer import CatalogueWriter, Transaction
from adfmeta._session import current
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines._base import Plan

_SUSPECTS_HELD = 64
_THREADS = 4  # for one large file


def examine(request: Request) -> Outcome | Skipped:
    """The task for one file: other bytes are damage, and the content says what changed."""
    assert request.recorded is not None
    method = Strictness(exact=bool(request.recorded.file_bytes))
    first = check_bytes(request, method=method)
    if not isinstance(first, Undecided):
        return first
    return verify_file(
        request._replace(file=request.file._replace(stamp=first.stamp)), method=method
    )


def findings_of(result: Outcome | Skipped) -> list[Finding]:
    """Those of `examine`. A file that cannot be read is unverifiable, whoever is to blame."""
    if isinstance(result, Skipped):
        return [
            replace(MISSING, message="the file is missing: what has its name is no regular file")
        ]
    return [
        replace(finding, status=Status.UNVERIFIABLE) if finding.status is Status.ERROR else finding
        for finding in result.findings
    ]


class CopyAudit:
    """One run on one copy. `budget` is a time or a number of bytes.

    Attributes:
        counts: The files that were found intact, damaged, unverifiable or new, or were deferred.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        copy: str,
        run: Run,
        dispatcher: Dispatcher,
        budget: timedelta | int | None,
        checks_all: bool,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._catalogue, self._copy, self._dispatcher = catalogue, copy, dispatcher
        self._root, self._started = catalogue.roots[copy], run.started.timestamp()
        self._writer, self._record = (
            CatalogueWriter(catalogue, run, copy),
            CatalogueRecord(catalogue),
        )
        self._due = -math.inf if checks_all else catalogue.ledger.policy.due
        self._seconds = budget.total_seconds() if isinstance(budget, timedelta) else math.inf
        self._bytes = budget if isinstance(budget, int) else math.inf
        self._spelled: dict[str, str] = {}  # where the disk has another Unicode form

    def run(self) -> None:
        """A copy that cannot be checked as a whole gets a problem in the ledger."""
        began, problem = time.monotonic(), None
        with self._writer as writer:
            try:
                self._compare_listing()
                writer.commit_waiting()
                self._check_within_budget(began)
                writer.commit_waiting()
                self._catalogue.require_sound()
                self._require_none_left()
            except AdfmetaError as error:
                if writer.has_failed:
                    raise
                problem = str(error)
            writer.then(partial(self._note_problem, problem))
        self.counts += writer.counts

    def _require_none_left(self) -> None:
        """The ledger knows what is due. A row that SQLite cannot find must not pass for fine."""
        is_cut = self.counts["deferred"] and min(self._bytes, self._seconds) < math.inf
        left = (t for t in self._due_tallies() if t.status is Status.INTACT)
        has_left = any(tally.checked != self._started for tally in left)
        if has_left and not (is_cut or self._catalogue.was_written_by_others):
            raise self._catalogue.damage("files that are due cannot be found in it")

    def _due_tallies(self) -> list[StatusCount]:
        tallies = self._catalogue.ledger.tallies_of(self._copy)
        return [tally for tally in tallies if is_due(tally.checked, self._due, self._started)]

    def _note_problem(self, problem: str | None, change: Transaction) -> None:
        since = change.ledger.problems.pop(self._copy, [self._started])[0]
        if problem and self._copy in change.ledger.roots:
            change.ledger.problems[self._copy] = [since, problem]

    def _compare_listing(self) -> None:
        require_mounted(self._catalogue, self._copy)
        for file, row in survey(self._catalogue, self._copy):
            if file is None:
                assert row is not None
                self._absent(row)
            elif row is None:
                self.counts["new"] += not file.obstacle
            elif file.size != row.size or file.name != row.name or file.obstacle or file.link:
                self._unusual(file, row)

    def _absent(self, row: Row) -> None:
        if row.state.changed >= self._started:  # another run recorded it after the listing
            return
        if not (is_url(self._root) and self._is_link(self._catalogue.entry(row.entry))):
            self._settle(row, MISSING)

    def _unusual(self, file: File, row: Row) -> None:
        if file.obstacle:
            return self._settle(row, *findings_of(Outcome([file.failure])))
        if file.name != row.name:
            self._spelled[row.name] = file.name
        entry = self._catalogue.entry(row.entry)
        if file.link is None and not is_url(self._root) and self._is_link(entry):
            message = "the symbolic link is missing: a file stands in its place"
            return self._settle(row, replace(MISSING, message=message))
        if not (entry and entry.blake3):
            return None
        if file.link is not None:
            message = f"the file is missing: a symbolic link to {file.link} stands in its place"
            self._settle(row, replace(MISSING, message=message))
        elif file.size != row.size and not row.state.is_damaged:
            message = f"its size changed from {row.size:,} to {file.size:,} bytes"
            self._writer.noticed(row, Finding(FindingKind.BYTES, "/", message))
        return None

    def _settle(self, row: Row, *findings: Finding) -> None:
        is_sound = self._catalogue.entry(row.entry)
        self._writer.checked(row, findings if is_sound else [damage_finding(self._catalogue)])

    def _is_link(self, entry: StoredEntry | None) -> bool:
        if entry is None or entry.digest or entry.blake3:
            return False
        return self._record.tree_of(entry).nodes["/"].kind is Kind.SYMLINK

    def _check_within_budget(self, began: float) -> None:
        """Open damage gets at most half of the budget, or it could keep all else unchecked."""
        due = self._due_tallies()
        current().expect(int(min(sum(tally.size for tally in due), self._bytes)))
        # The checks get half the time at least, however long it took to list the files.
        seconds = max(self._seconds - (time.monotonic() - began), self._seconds / 2)
        end, spent = time.monotonic() + seconds, 0
        if any(tally.status is Status.DAMAGED for tally in due):
            share = 2 if any(tally.status is not Status.DAMAGED for tally in due) else 1
            spent = self._check(True, self._bytes / share, time.monotonic() + seconds / share)
        if any(tally.status is not Status.DAMAGED for tally in due):
            self._check(False, max(self._bytes - spent, self._bytes / 2), end)

    def _check(self, damaged: bool, most_bytes: float, deadline: float) -> int:
        """The first file is always finished. Returns the bytes that were read."""

        def is_wanted(state: State) -> bool:
            is_untried = not self._started <= state.tried <= time.time()
            is_in_turn = is_untried and state.is_damaged is damaged
            return is_in_turn and is_due(state.last_intact, self._due, self._started)

        count, queue = self._catalogue.queue(self._copy, is_wanted)
        work = self._affordable(queue, most_bytes)
        task = partial(have_bytes, self._root, min(self._dispatcher.jobs, _THREADS))
        suspects: list[tuple[Row, StoredEntry | None]] = []
        spent = 0
        with closing(self._dispatcher.map(task, batched(work, self._root))) as results:
            for batch, answers in results:
                if isinstance(answers, AdfmetaError) and not isinstance(answers, FileProblem):
                    raise answers  # not of these files: the cluster is lost
                proven = [False] * len(batch) if isinstance(answers, AdfmetaError) else answers
                pairs = list(zip(batch.kept, proven, strict=True))
                self._writer.passed([due[0] for due, is_proven in pairs if is_proven])
                suspects += [due for due, is_proven in pairs if not is_proven]
                if len(suspects) >= _SUSPECTS_HELD:
                    self._examine(suspects)
                count, spent = count - len(batch), spent + sum(job[1] for job in batch)
                if time.monotonic() >= deadline:
                    break
        self._examine(suspects)
        self.counts["deferred"] += count
        return spent

    def _affordable(
        self, queue: Iterable[tuple[Row, StoredEntry | None]], most_bytes: float
    ) -> Iterator[tuple[tuple[str, int, bytes], tuple[Row, StoredEntry | None], int]]:
        spelled, total = self._spelled, 0
        for due in queue:
            row, entry = due
            if total and total + row.size > most_bytes:
                return
            total += row.size
            job = spelled.get(row.name, row.name), row.size, entry.blake3 if entry else b""
            yield job, due, row.size + (len(entry.description) if entry else 0)

    def _examine(self, suspects: list[tuple[Row, StoredEntry | None]]) -> None:
        rows: list[Row] = []

        def requests() -> Iterator[Request]:
            for row, entry in suspects:
                if entry is None:
                    self._writer.checked(row, [damage_finding(self._catalogue)])
                elif is_url(self._root) and self._is_link(entry):
                    self._writer.checked(row, notes=["a store holds no symbolic link"])
                else:
                    rows.append(row)
                    yield Request(self._file(row), Plan(), self._record.expected(entry))

        for number, (_, result) in enumerate(self._dispatcher.each(examine, requests())):
            self._writer.checked(rows[number], findings_of(result))
        suspects.clear()

    def _file(self, row: Row) -> File:
        name = self._spelled.get(row.name, row.name)
        if is_url(self._root):
            return file_at(self._root, name, row.size)
        return member_file(member_path(self._root, name), name, choice_of(self._catalogue))

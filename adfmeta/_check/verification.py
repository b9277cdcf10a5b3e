"""Checking files and folders against their records, or against the sums in them.

`matching` turns the sources into jobs, and into results that need no check, such as a missing
file. Each job is decided by the file's bytes, or where those differ, by its content.
"""

import math
import os
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, TypeVar

from adfmeta._check.audit import Auditor, Schedule
from adfmeta._check.links import mark_covered
from adfmeta._check.matching import Job, Membership, is_named_alike, match
from adfmeta._check.options import announce
from adfmeta._check.tasks.verify import Method, Undecided, check_bytes, verify_file
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File, Stamp
from adfmeta._files.listing import is_folder, list_files
from adfmeta._files.remote import public
from adfmeta._records.record import Entry, Record
from adfmeta._report.audit import Audit, RunNote
from adfmeta._session import current
from adfmeta._workers.dispatch import Dispatcher, Task
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import Plan, Source, source_name

if TYPE_CHECKING:
    from adfmeta._check.logbook import Logbook

# After a file with other bytes, results are held back so long, to compare several files at once.
_HELD_FILES = 256
_HELD_SECONDS = 2.0
# In an audit, finished files wait so long for an earlier one. Then the log gets them first.
_PATIENCE = 10.0

T = TypeVar("T")
_First = Outcome | Undecided | Skipped


class Verification:
    """Without `records`, files are checked against their own sums.

    With a `logbook`, each result also says what the history has against the file.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        records: Sequence[Record] = (),
        *,
        only: tuple[str, ...] = (),
        method: Method = Method(),  # noqa: B008
        membership: Membership = Membership(),  # noqa: B008
        logbook: "Logbook | None" = None,
    ) -> None:
        self._dispatcher, self._records, self._method = dispatcher, records, method
        self._membership, self._logbook = membership, logbook
        self._plan = Plan(only=only, _keep_values=bool(method.ignore.bookkeeping))

    def results(
        self,
        sources: Sequence[Source],
        schedule: Schedule = Schedule(),  # noqa: B008
    ) -> Iterator[Result]:
        """Of all files in the order of the sources, or of those that `schedule` chooses."""
        auditor = Auditor(schedule, self._logbook, self._method.exact)
        if schedule:
            yield from self._audit(sources, auditor)
        else:
            for are_bags, group in groupby(sources, self._is_bag):
                alike = list(group)
                yield from self._bags(alike) if are_bags else self._all(alike, auditor)
            if len(auditor.last_checks) > 1 or (auditor.last_checks and is_folder(sources[0])):
                yield Audit(last_checks=auditor.last_checks)
        if self._logbook:
            yield from self._logbook.unanswered(sources)

    def check(
        self, jobs: Iterable[Job], patience: float = math.inf
    ) -> Generator[tuple[Job, Result], None, None]:
        """Each job with its result: in their order, unless a file outlasts the `patience`."""
        for job, outcome in self._outcomes(jobs, patience):
            if isinstance(outcome, Skipped):
                yield job, outcome
                continue
            if job.entry:
                _explain(job, job.entry, outcome)
            yield job, self._amended(job.file, outcome.report(job.file.shown))

    def _all(self, sources: Sequence[Source], auditor: Auditor) -> Iterator[Result]:
        announce(list_files(sources, self._membership.outputs, self._membership.choice))
        waiting: deque[Job | Result] = deque()

        def jobs() -> Iterator[Job]:
            for item in self._match(sources, self._membership):
                waiting.append(item)
                if isinstance(item, Job):
                    if self._method.keep_trees:
                        auditor.note_last_check(item)
                    yield item

        for _, result in self.check(jobs()):
            while not isinstance(item := waiting.popleft(), Job):
                yield item
            yield result
        yield from (item for item in waiting if not isinstance(item, Job))

    def _audit(self, sources: Sequence[Source], auditor: Auditor) -> Iterator[Result]:
        if bag := next(filter(self._is_bag, sources), None):
            raise AdfmetaError(
                f"the bag {public(source_name(bag))} is checked as a whole",
                "For --due or --budget, name its folder data, and a manifest after --against.",
            )
        if self._plan.only or self._method.ignore:
            yield RunNote("with --only or --ignore no check is a full one, so these files stay due")

        def check(jobs: list[Job]) -> Generator[tuple[Job, Result], None, None]:
            current().expect(sum(job.file.size for job in jobs))
            return self.check(jobs, _PATIENCE)

        work = self._match(sources, self._membership._replace(is_frugal=True))
        yield from auditor.results(work, check)

    def _match(self, sources: Sequence[Source], membership: Membership) -> Iterator[Job | Result]:
        for item in match(sources, self._records, membership, self._dispatcher):
            yield self._amended(None, item) if isinstance(item, FileReport) else item

    def _is_bag(self, source: Source) -> bool:
        if self._records or self._plan.only or not is_folder(source):
            return False
        from adfmeta._check.bags import is_bag

        return is_bag(source)

    def _bags(self, bags: Iterable[Source]) -> Iterator[Result]:
        from adfmeta._check.bags import verify_bag

        choice, outputs = self._membership.choice, self._membership.outputs
        for bag in bags:
            for result in verify_bag(bag, self._dispatcher, outputs, choice):
                yield self._amended(None, result) if isinstance(result, FileReport) else result

    def _amended(self, file: File | None, report: FileReport) -> FileReport:
        if not self._logbook:
            return report
        file = file or File(report.path, report.path, os.path.basename(report.path))
        return self._logbook.amend(file, report, is_exact=self._method.exact)

    def _outcomes(
        self, jobs: Iterable[Job], patience: float
    ) -> Iterator[tuple[Job, Outcome | Skipped]]:
        has_bytes = any(record.has_byte_digests for record in self._records)
        if self._method.deep or self._plan.only or not has_bytes:
            yield from self._compare(((job, None) for job in jobs), patience)
            return
        work = ((job, job.file.stamp, job.entry and job.entry.summary) for job in jobs)
        held: list[tuple[Job, _First]] = []
        since = time.monotonic()
        for job, first in self._each(
            partial(check_bytes, method=self._method), work, patience, split=False
        ):
            if not held and not isinstance(first, Undecided):
                yield job, first
                continue
            held.append((job, first))
            if len(held) >= _HELD_FILES or time.monotonic() - since > _HELD_SECONDS:
                yield from self._decide(held, patience)
                held, since = [], time.monotonic()
        yield from self._decide(held, patience)

    def _decide(
        self, held: list[tuple[Job, _First]], patience: float
    ) -> Iterator[tuple[Job, Outcome | Skipped]]:
        undecided = ((job, first.stamp) for job, first in held if isinstance(first, Undecided))
        compared = self._compare(undecided, patience)
        for job, first in held:
            yield next(compared) if isinstance(first, Undecided) else (job, first)
        next(compared, None)  # lets the dispatcher finish

    def _compare(
        self, jobs: Iterable[tuple[Job, Stamp | None]], patience: float
    ) -> Iterator[tuple[Job, Outcome | Skipped]]:
        task: Task[Outcome | Skipped] = partial(verify_file, method=self._method)
        if not all(record.has_content for record in self._records):
            from adfmeta._check.tasks.logged import read_as_logged as task
        work = ((job, stamp, job.entry and job.entry.tree) for job, stamp in jobs)
        return self._each(task, work, patience, split=True)

    def _each(
        self,
        task: Task[T],
        work: Iterable[tuple[Job, Stamp | None, Tree | None]],
        patience: float,
        *,
        split: bool,
    ) -> Iterator[tuple[Job, T | Outcome | Skipped]]:
        under_way: dict[int, Job] = {}  # by a copy of its file, as two jobs may share one

        def requests() -> Iterator[Request]:
            for job, stamp, recorded in work:
                file = job.file._replace(stamp=stamp)
                under_way[id(file)] = job
                yield Request(file, self._plan, recorded)

        results = self._dispatcher.each(task, requests(), split=split, patience=patience)
        return ((under_way.pop(id(file)), result) for file, result in results)


def _explain(job: Job, entry: Entry, outcome: Outcome) -> None:
    """Adds what only the main process knows of the record."""
    record = entry.record
    part = f", as part of {job.part_of}" if job.part_of else ""
    outcome.checked = outcome.checked._replace(how=f"against {record.label}{part}")
    outcome.signer = record.signer
    if not job.file.listed and record.has_content:  # a folder's record is checked as a whole
        outcome.findings += record.faults(entry.name)
        if not is_named_alike(job.file, entry.name):
            outcome.notes.append(f"checked against the description of {entry.name}")
    if outcome.recorded_digest is None:
        outcome.recorded_digest = hexadecimal(entry.summary.digest)
    if outcome.findings and outcome.digest not in (None, outcome.recorded_digest):
        earlier = {hexadecimal(old.digest) for old in record.versions(entry.name)[:-1]}
        if outcome.digest in earlier:
            outcome.notes.append(
                "it matches an earlier version in the graph; the newest one counts"
            )
    mark_covered(outcome, entry.name, record.__contains__)
    record.explain(entry.name, outcome)
    if record.signer and outcome.status is Status.INTACT:
        from adfmeta._records.signatures.check import is_weak, weak_digest

        recorded = entry.summary
        is_proven = (outcome.bytes == "same" and recorded.file_bytes) or recorded.digest is None
        if is_weak(recorded.algorithm) and not is_proven:
            outcome.findings.append(weak_digest(recorded.algorithm))

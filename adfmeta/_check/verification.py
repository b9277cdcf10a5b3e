"""Checking files and folders against their records, or against the sums in them.

`matching` turns the sources into jobs, and into results that need no check, such as a missing
file. Each job is decided by the file's bytes, or where those differ, by its content.
"""

import math
import os
import re
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, TypeVar

from adfmeta._check.audit import Auditor, Schedule
from adfmeta._check.links import mark_covered
from adfmeta._check.matching import Job, Membership, is_named_alike, match, unverifiable
from adfmeta._check.options import announce
from adfmeta._check.tasks.verify import Strictness, Undecided, check_bytes, verify_file
from adfmeta._check.zarr_stores import with_stores
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import SKIP, File, Stamp
from adfmeta._files.listing import default_root, is_folder, list_files
from adfmeta._files.names import name_within, place_of
from adfmeta._files.remote import public
from adfmeta._records.record import Entry, Record
from adfmeta._report.audit import Audit, RunNote
from adfmeta._session import current
from adfmeta._workers.dispatch import Dispatcher, Task
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import Plan, Source, is_path, source_name

if TYPE_CHECKING:
    from adfmeta._check.logbook import Logbook
    from adfmeta._records.signatures.signature_file import Signers

# After a file with other bytes, results are held back so long, to compare several files at once.
_HELD_FILES = 256
_HELD_SECONDS = 2.0
# In an audit, finished files wait so long for an earlier one. Then the log gets them first.
_PATIENCE = 10.0
_PACKED = re.compile(r"\.(zip|tar|tgz|tar\.(gz|bz2|xz))(\?.*)?$", re.I)

T = TypeVar("T")
_Checked = tuple[Job, Outcome | Skipped]
_First = Outcome | Undecided | Skipped


class Verification:
    """Without `records`, files are checked against their own sums.

    With a `logbook`, each result also says what the history has against the file.
    `signers` are for sources that are bags.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        records: Sequence[Record] = (),
        *,
        only: tuple[str, ...] = (),
        method: Strictness = Strictness(),  # noqa: B008
        membership: Membership = Membership(),  # noqa: B008
        logbook: "Logbook | None" = None,
        signers: "Signers | None" = None,
    ) -> None:
        if signers and only and not records:
            raise AdfmetaError("a signed bag is checked as a whole", "Leave out --only.")
        self._signers = signers
        self._inner_bags: list[str] = []  # those that a listing found, and are yet to be checked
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
        for record in self._records:
            files = list_files(sources, self._membership.outputs, self._membership.choice)
            record.fit_to(place_of(file.source) for file in files)
        sources = with_stores(sources, self._records, if_unknown=not self._records)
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
        for job, outcome in _without_guesswork(self._outcomes(jobs, patience)):
            if isinstance(outcome, Skipped):
                yield job, outcome
                continue
            report = outcome.report(job.file.shown)
            if self._logbook and job.entry and outcome.bytes == "changed":
                from adfmeta._check.logbook import with_expected_bytes

                report = with_expected_bytes(report, job.entry.summary)
            yield job, self._amended(job.file, report)

    def _all(self, sources: Sequence[Source], auditor: Auditor) -> Iterator[Result]:
        announce(list_files(sources, self._membership.outputs, self._membership.choice))
        waiting: deque[Job | Result] = deque()
        packed: list[File] = []

        def jobs() -> Iterator[Job]:
            for item in self._match(sources, self._membership):
                if self._finds_bags and isinstance(item, Job) and _may_hold_bags(item.file):
                    packed.append(item.file)
                    continue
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
        bags, self._inner_bags = self._inner_bags, []
        yield from self._bags(bags)
        yield from self._packed_bags(packed) if packed else ()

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
        message = "a bag is checked as a whole. Verify it without --due and --budget."
        yield from (unverifiable(public(bag), message) for bag in self._inner_bags)

    def _match(self, sources: Sequence[Source], membership: Membership) -> Iterator[Job | Result]:
        if self._finds_bags:
            yield from map(Job, self._outside_bags(sources))
            return
        if self._logbook and any(map(is_folder, sources)):
            membership = membership._replace(logged=self._logbook.described)
        for item in match(sources, self._records, membership, self._dispatcher):
            yield self._amended(None, item) if isinstance(item, FileReport) else item

    @property
    def _finds_bags(self) -> bool:
        return not (self._records or self._plan.only)

    def _is_bag(self, source: Source) -> bool:
        if not (self._finds_bags and is_folder(source)):
            return False
        from adfmeta._check.bags import is_bag

        return is_bag(source)

    def _outside_bags(self, sources: Sequence[Source]) -> Iterator[File]:
        root = default_root(sources)
        for source in sources:
            files = list_files([source], self._membership.outputs, self._membership.choice, root)
            if is_folder(source):
                from adfmeta._check.bags import outside_bags

                top = name_within(root, place_of(source))
                files = outside_bags(source, files, top, self._inner_bags)
            yield from files

    def _bags(self, bags: Iterable[Source]) -> Iterator[Result]:
        choice, outputs = self._membership.choice, self._membership.outputs
        for bag in bags:
            from adfmeta._check.bags import verify_bag

            results = verify_bag(bag, self._dispatcher, outputs, choice, self._signers)
            yield from map(self._of_bag, results)

    def _packed_bags(self, files: list[File]) -> Iterator[Result]:
        from adfmeta._check.packed_bags import PackedBags, check_packed

        task = partial(check_packed, excludes=self._membership.choice.excludes)
        work, others = (Request(file, Plan()) for file in files), []
        for file, found in self._dispatcher.each(task, work, split=False):
            if isinstance(found, PackedBags):
                for name, outcome in found.outcomes:
                    shown = f"{file.shown}/{name}"
                    result = outcome.report(shown) if outcome else Skipped(shown)
                    yield self._of_bag(result, File(shown, shown, name, obstacle=SKIP))
            elif isinstance(found, Outcome):
                yield self._amended(file, found.report(file.shown))
            else:
                others.append(Job(file))
        yield from (result for _, result in self.check(others))

    def _of_bag(self, result: Result, file: File | None = None) -> Result:
        if not isinstance(result, FileReport):
            return result
        kinds = {finding.kind for finding in result.findings}
        is_missing = kinds == {FindingKind.MISSING} and result.recorded_digest is not None
        is_added = kinds == {FindingKind.ADDED} and result.recorded_digest is None
        wishes = self._membership
        if (is_missing and wishes.ignore_missing) or (is_added and wishes.ignore_added):
            return Skipped(result.path)
        return self._amended(file, result)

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
            partial(check_bytes, method=self._method), work, patience, is_light=True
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
        return self._each(task, work, patience, is_light=False)

    def _each(
        self,
        task: Task[T],
        work: Iterable[tuple[Job, Stamp | None, Tree | None]],
        patience: float,
        *,
        is_light: bool,
    ) -> Iterator[tuple[Job, T | Outcome | Skipped]]:
        under_way: dict[int, Job] = {}  # by a copy of its file, as two jobs may share one

        def requests() -> Iterator[Request]:
            for job, stamp, recorded in work:
                file = job.file._replace(stamp=stamp)
                under_way[id(file)] = job
                yield Request(file, self._plan, recorded)

        results = self._dispatcher.each(task, requests(), is_light=is_light, patience=patience)
        return ((under_way.pop(id(file)), result) for file, result in results)


def _may_hold_bags(file: File) -> bool:
    return is_path(file.source) and not file.obstacle and bool(_PACKED.search(file.name))


def _without_guesswork(outcomes: Iterable[_Checked]) -> Iterator[_Checked]:
    """Other bytes are damage only once some file shows that a list's algorithm was guessed right.

    Until then the outcomes wait, so that their order is kept.
    """
    held: deque[_Checked] = deque()

    def is_in_doubt(job: Job, outcome: Outcome | Skipped) -> bool:
        is_changed = isinstance(outcome, Outcome) and outcome.bytes == "changed"
        return bool(is_changed and job.entry and job.entry.record.is_in_doubt(job.entry.name))

    for job, outcome in outcomes:
        if job.entry and isinstance(outcome, Outcome):
            _explain(job, job.entry, outcome)
        held.append((job, outcome))
        while held and not is_in_doubt(*held[0]):
            yield held.popleft()
    for job, outcome in held:
        if isinstance(outcome, Outcome) and is_in_doubt(job, outcome):
            message = (
                f"its digest is not the listed one, but the list names no algorithm, and no file "
                f"matches in any. If it is {outcome.algorithm}, this is damage: end the list's "
                f"name in .{outcome.algorithm} to say so."
            )
            doubt = Finding(FindingKind.UNSUPPORTED, "/", message, status=Status.UNVERIFIABLE)
            outcome = replace(outcome, findings=[doubt], bytes=None)
        yield job, outcome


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

"""Checking files and folders against their records, or against the sums in them.

The sources become a list of jobs, and of results that need no check, such as a missing file.
Each job is then decided by the file's bytes, or where those differ, by its content.
"""

import math
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import TypeVar

from adfmeta._check.audit import Auditor
from adfmeta._check.bags import is_bag, verify_bag
from adfmeta._check.membership import Job, Membership, Record, deciding, unverifiable
from adfmeta._check.moves import by_content
from adfmeta._check.tasks.verify import Method, Undecided, check_bytes, verify_file
from adfmeta._digest.compare import compare
from adfmeta._digest.findings import FileProblem, finding_for
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File, Stamp
from adfmeta._files.listing import Choice, is_folder, list_files, normal_form, place_of
from adfmeta._files.remote import is_url, public, size
from adfmeta._records.catalog import Catalog, without_neighbours
from adfmeta._records.place import roots_above
from adfmeta._records.signatures.check import is_weak, weak_digest
from adfmeta._report.audit import RunNote
from adfmeta._session import current
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher, Task
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import Plan, Source, is_path, source_name
from adfmeta.engines._registry import PLAIN, engine_for

# After a file with other bytes, results are held back so long, to compare several files at once.
_HELD_FILES = 256
_HELD_SECONDS = 2.0
# In an audit, finished files wait so long for an earlier one. Then the log gets them first.
_PATIENCE = 10.0

T = TypeVar("T")
_First = Outcome | Undecided | Skipped


class Verification:
    """Without `catalogs`, files are checked against their own sums.

    `outputs` are this run's own files, which do not count as members of a folder.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        catalogs: Sequence[Catalog] = (),
        *,
        only: tuple[str, ...] = (),
        method: Method = Method(),  # noqa: B008
        choice: Choice = Choice(),  # noqa: B008
        outputs: Sequence[StrPath | None] = (),
    ) -> None:
        self._dispatcher, self._catalogs, self._method = dispatcher, catalogs, method
        self._plan, self._choice, self._outputs = Plan(only=only), choice, outputs
        self._labels = " or ".join(catalog.label for catalog in catalogs)

    def results(self, sources: Sequence[Source], log: Auditor | None = None) -> Iterator[Result]:
        """Of all files, in the order of the sources. With `log`, also their earlier checks."""
        for are_bags, alike in groupby(sources, self._is_bag):
            if are_bags:
                for bag in alike:
                    yield from verify_bag(bag, self._dispatcher, self._outputs, self._choice)
                continue
            work = self._work(list(alike), is_frugal=False)
            jobs = [item for item in work if isinstance(item, Job)]
            checked = self._check(jobs)
            yield from (next(checked)[1] if isinstance(item, Job) else item for item in work)
            next(checked, None)  # lets the dispatcher finish
            if log:
                yield log.state(jobs)

    def audit(self, sources: Sequence[Source], auditor: Auditor) -> Iterator[Result]:
        """What was added or lost, then the files that `auditor` chooses."""
        if bag := next(filter(self._is_bag, sources), None):
            raise AdfmetaError(
                f"the bag {public(source_name(bag))} is checked as a whole",
                "For --due or --budget, name its folder data, and a manifest after --against.",
            )
        work = self._work(sources, is_frugal=True)
        yield from (item for item in work if not isinstance(item, Job))
        jobs = [item for item in work if isinstance(item, Job)]
        if self._plan.only or self._method.ignore:
            yield RunNote("with --only or --ignore no check is a full one, so these files stay due")
        yield from auditor.results(jobs, partial(self._check, patience=_PATIENCE), _has_no_sums)

    def _is_bag(self, source: Source) -> bool:
        return not (self._catalogs or self._plan.only) and is_folder(source) and is_bag(source)

    def _work(self, sources: Sequence[Source], *, is_frugal: bool) -> list[Job | Result]:
        if not self._catalogs:
            return list(map(Job, list_files(sources, self._outputs, self._choice)))
        work: list[Job | Result] = []
        for are_folders, alike in groupby(sources, is_folder):
            if not are_folders:
                work += self._files(list(list_files(list(alike))))
                continue
            for folder in map(source_name, alike):
                try:
                    members = Membership(folder, self._catalogs, self._outputs, self._choice)
                except FileProblem as problem:
                    work.append(FileReport(public(folder), [problem.finding]))
                else:
                    work += members.work(self._dispatcher, is_frugal=is_frugal)
        return work

    def _files(self, files: list[File]) -> Iterator[Job | Result]:
        named = list(map(self._by_name, files))
        unnamed = [file for file, found in zip(files, named, strict=True) if not found]
        known = self._by_content(unnamed) if unnamed else {}
        for file, found in zip(files, named, strict=True):
            if not found and file.shown in known:
                found = [Job(file, known[file.shown])]
            yield from found or [self._undescribed(file)]

    def _by_name(self, file: File) -> list[Job | Result]:
        try:
            found = [(c, c.name_of(file.source)) for c in self._catalogs]
        except FileProblem as problem:
            return [FileReport(file.shown, [problem.finding])]
        records = [Record(catalog, name) for catalog, name in found if name is not None]
        if len(self._catalogs) > 1:  # a description of one file would claim any file
            records = [record for record in records if _is_named(file, record.name)]
            place = place_of(file.source)
            roots = {c: roots_above(place)[name.count("/") + 1] for c, name in records}
            kept = set(without_neighbours(roots))
            records = [record for record in records if record.catalog in kept]
        return [Job(file, record) for record in deciding(records)]

    def _by_content(self, files: list[File]) -> dict[str, Record]:
        records = [Record(c, name) for c in self._catalogs for name in c.records.names()]
        trees = [record.versions[-1] for record in records]
        record_of = {id(tree): record for tree, record in zip(trees, records, strict=True)}
        found = {}
        for file, actual, alike in by_content(files, trees, self._dispatcher):
            # The digest leaves out the types, so one of them may fit better than the others.
            fitting = [tree for tree in alike if not compare(tree, actual)] or alike
            found[file.shown] = record_of[id(fitting[0])]
        return found

    def _undescribed(self, file: File) -> FileReport:
        try:
            if is_url(file.source):
                size(file.source)
            elif is_path(file.source):
                engine_for(file.source)
        except AdfmetaError as error:
            return FileReport(file.shown, [finding_for(error)])
        is_empty = all(catalog.is_empty for catalog in self._catalogs)
        what = "no file at all" if is_empty else "no file of this name or content"
        advice = "Give its own description, or add it with `describe --update`."
        return unverifiable(file.shown, f"{self._labels} describes {what}. {advice}")

    def _check(
        self, jobs: Sequence[Job], patience: float = math.inf
    ) -> Generator[tuple[Job, Result], None, None]:
        """Each job with its result: in their order, unless a file outlasts the `patience`."""
        current().expect(sum(job.file.size for job in jobs))
        held: list[tuple[Job, _First]] = []
        since = time.monotonic()
        for job, first in self._by_bytes(jobs, patience):
            if not held and not isinstance(first, Undecided):
                yield job, self._result(job, first)
                continue
            held.append((job, first))
            is_read = not isinstance(first, Undecided) or first.stamp
            if is_read and (len(held) >= _HELD_FILES or time.monotonic() - since > _HELD_SECONDS):
                yield from self._by_comparing(held, patience)
                held, since = [], time.monotonic()
        yield from self._by_comparing(held, patience)

    def _by_bytes(self, jobs: Sequence[Job], patience: float) -> Iterator[tuple[Job, _First]]:
        records = (job.record for job in jobs if job.record)
        if self._method.deep or self._plan.only or not any(r.summary.file_bytes for r in records):
            return ((job, Undecided()) for job in jobs)
        work = ((job, job.file.stamp, job.record and job.record.summary) for job in jobs)
        return self._each(partial(check_bytes, method=self._method), work, patience, split=False)

    def _by_comparing(
        self, held: list[tuple[Job, _First]], patience: float
    ) -> Iterator[tuple[Job, Result]]:
        work = (
            (job, first.stamp, job.record and job.record.versions[-1])
            for job, first in held
            if isinstance(first, Undecided)
        )
        results = self._each(partial(verify_file, method=self._method), work, patience, split=True)
        for job, first in held:
            done, outcome = next(results) if isinstance(first, Undecided) else (job, first)
            yield done, self._result(done, outcome)
        next(results, None)  # lets the dispatcher finish

    def _each(
        self,
        task: Task[T],
        work: Iterable[tuple[Job, Stamp | None, Tree | None]],
        patience: float,
        *,
        split: bool,
    ) -> Iterator[tuple[Job, T | Outcome | Skipped]]:
        under_way: dict[int, Job] = {}  # by a copy of its entry, as two jobs may share one

        def requests() -> Iterator[Request]:
            for job, stamp, recorded in work:
                file = job.file._replace(stamp=stamp)
                under_way[id(file)] = job
                yield Request(file, self._plan, recorded)

        results = self._dispatcher.each(task, requests(), split=split, patience=patience)
        return ((under_way.pop(id(file)), result) for file, result in results)

    def _result(self, job: Job, outcome: Outcome | Skipped) -> Result:
        if isinstance(outcome, Skipped):
            return outcome
        if job.record:
            _explain(job, job.record, outcome)
        return outcome.report(job.file.shown)


def _explain(job: Job, record: Record, outcome: Outcome) -> None:
    """Adds what only the main process knows of the record."""
    catalog = record.catalog
    part = f", as part of {job.part_of}" if job.part_of else ""
    outcome.checked = outcome.checked._replace(how=f"against {catalog.label}{part}")
    outcome.signer = catalog.signer
    if not job.file.listed:  # for a folder, the description is checked once, as a whole
        outcome.findings += catalog.records.faults(record.name)
        if not _is_named(job.file, record.name):
            outcome.notes.append(f"checked against the description of {record.name}")
    if outcome.recorded_digest is None:
        outcome.recorded_digest = hexadecimal(record.summary.digest)
    if outcome.findings and outcome.digest not in (None, outcome.recorded_digest):
        earlier = {hexadecimal(old.digest) for old in record.versions[:-1]}
        if outcome.digest in earlier:
            outcome.notes.append(
                "it matches an earlier version in the graph; the newest one counts"
            )
    if (
        catalog.signer
        and outcome.status is Status.INTACT
        and _rests_on_weak(outcome, record.summary)
    ):
        outcome.findings.append(weak_digest(record.summary.algorithm))


def _rests_on_weak(outcome: Outcome, recorded: Tree) -> bool:
    is_proven = (outcome.bytes == "same" and recorded.file_bytes) or recorded.digest is None
    return is_weak(recorded.algorithm) and not is_proven


def _is_named(file: File, name: str) -> bool:
    place = place_of(file.source).replace("\\", "/")
    return normal_form(place).endswith("/" + normal_form(name).replace("\\", "/"))


def _has_no_sums(job: Job) -> bool:
    file = job.file
    if job.record or is_url(file.source):
        return False
    try:
        return bool(file.obstacle) or engine_for(file.source) is PLAIN
    except AdfmetaError:
        return False

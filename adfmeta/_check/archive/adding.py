"""Recording new files. They are listed first, so that any list among them is known beforehand."""

import os
import pickle
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO

from adfmeta._check.archive.batches import SMALL, batched, plain_digests
from adfmeta._check.archive.deposits import Claim, Deposits, failures, is_list_name, lists_above
from adfmeta._check.archive.survey import MISSING, require_mounted, survey
from adfmeta._check.tasks.describe import describe_tree
from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.findings import FileProblem, Finding
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File
from adfmeta._files.names import is_among, is_excluded, member_path, normal_form
from adfmeta._files.remote import is_url
from adfmeta._graph.run import Run
from adfmeta._records.catalogue.record import new_entry
from adfmeta._records.catalogue.store import MAIN, Catalogue
from adfmeta._records.catalogue.writer import CatalogueWriter, NewEntry, Transaction
from adfmeta._report.archive import ArchiveReport
from adfmeta._session import current
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan

_HELD = 1000  # new files in memory
_SUMMED = 10_000  # entries, up to which even the add of one file checks the catalogue's sums


def plan_of(catalogue: Catalogue) -> Plan:
    """How the policy has files described."""
    policy = catalogue.ledger.policy
    return Plan(algorithm=policy.algorithm, _keep_values=policy.metadata)


def _describe(
    request: Request, *, run: Run, algorithms: Sequence[str]
) -> tuple[NewEntry, Outcome, list[bytes]]:
    hashers = [hasher_for(algorithm)() for algorithm in algorithms]
    tree, outcome = describe_tree(request, *hashers)
    return new_entry(tree, run), outcome, [hasher.digest() for hasher in hashers]


class _Spool:
    """Files that wait on disk."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._pages = stream, 0
        self._held: list[tuple[object, ...]] = []

    def add(self, file: File) -> None:
        self._held.append(file[:])
        if len(self._held) >= _HELD:
            pickle.dump(self._held, self._stream)
            self._held, self._pages = [], self._pages + 1

    def __iter__(self) -> Iterator[File]:
        self._stream.seek(0)
        pages = chain((pickle.load(self._stream) for _ in range(self._pages)), [self._held])
        return (tuple.__new__(File, fields) for page in pages for fields in page)


class Adding:
    """One run of `add`. What needs attention goes into `report`."""

    def __init__(
        self, catalogue: Catalogue, run: Run, dispatcher: Dispatcher, report: ArchiveReport
    ) -> None:
        self._catalogue, self._run, self._dispatcher = catalogue, run, dispatcher
        self._report, self._writer = report, CatalogueWriter(catalogue, run)
        self._root, self._policy = catalogue.roots[MAIN], catalogue.ledger.policy
        self._deposits = Deposits(self._root)
        self._lists: list[File] = []  # the new ones
        self._given: set[str] = set()
        self._failed: set[str] = set()  # the sources of claims

    def run(self, tops: Sequence[str], against: Sequence[str]) -> None:
        """Record the new files in `tops` that pass their lists, among them those `against`."""
        require_mounted(self._catalogue, MAIN)
        for source in against:
            self._deposits.read_given(source, tops)
        self._given = {claim.source for each in self._deposits.claims.values() for claim in each}
        for name, claim in self._catalogue.ledger.refused.items():
            self._deposits.claims.setdefault(normal_form(name), [Claim(*claim)])
        with tempfile.TemporaryFile() as one, tempfile.TemporaryFile() as other, self._writer:
            new, rest = _Spool(one), _Spool(other)
            self._deposits.read_found(self._list(tops, new))
            self._report_absent(tops)
            self._add_small(new, rest)
            self._add_each(rest)
            self._add_each(list(self._passed_lists()))
        self._report.counts.update(self._writer.counts)

    def _list(self, tops: Sequence[str], new: _Spool) -> set[str]:
        """Fill `new`, and return the names of the lists in and above the folders of new files."""
        lists, folders, total = set(), set(), 0
        for top in tops:
            is_known = not top
            for file, row in survey(self._catalogue, MAIN, top):
                is_known = True
                if file is None:
                    continue
                if is_list := file.link is None and not file.obstacle and is_list_name(file.name):
                    lists.add(file.name)
                if row is None and self._is_ready(file):
                    self._lists.append(file) if is_list else new.add(file)
                    folders.add(file.name.rpartition("/")[0])
                    total += file.size
            if not is_known and not os.path.isdir(path := member_path(self._root, top)):
                raise AdfmetaError(f"there is no {path} to add", "Check the path and --exclude.")
            with suppress(OSError):
                lists.update(lists_above(self._root, top))
        # A file that seems new may have lost its rows. The sums take 0.3 s for a million.
        has_time = "" in tops or self._catalogue.ledger.last_entry < _SUMMED
        if self._catalogue.has_bad_rows or (
            folders and has_time and not self._catalogue.has_its_sums()
        ):
            raise self._catalogue.damage()
        current().expect(total)
        for folder in list(folders):
            while folder:
                folders.add(folder := folder.rpartition("/")[0])
        return {name for name in lists if name.rpartition("/")[0] in folders}

    def _is_ready(self, file: File) -> bool:
        if file.obstacle == SKIP:
            self._report.counts["skipped"] += 1
            return False
        if self._policy.min_age and not is_url(file.source) and not file.obstacle:
            with suppress(OSError):
                if time.time() - os.lstat(file.source).st_mtime < self._policy.min_age:
                    self._report.counts["young"] += 1
                    self._failed.update(claim.source for claim in self._deposits.of(file.name))
                    return False
        return True

    def _report_absent(self, tops: Sequence[str]) -> None:
        """What a list that is new or was given names in `tops`, and is not there."""
        places = {place for file in self._lists for place in _sources(file)} | self._given
        for name, claims in self._deposits.claims.items():
            sources = [claim.source for claim in claims if claim.source in places]
            if not sources or not ("" in tops or is_among(name, tops)):
                continue
            if next(self._catalogue.rows(MAIN, name), None):
                self._report.counts.update("known" for each in sources[:1] if each in self._given)
            elif not (self._deposits.exists(name) or is_excluded(name, self._policy.excludes)):
                finding = replace(MISSING, message=f"the file is missing: {sources[0]} lists it")
                self._report.add(FileReport(member_path(self._root, name), [finding]))
                self._failed.update(sources)
        for place, findings in self._deposits.faults.items():
            if place in places:
                self._report.add(FileReport(place, findings))
                self._failed.add(place)

    def _add_small(self, files: Iterable[File], rest: _Spool) -> None:
        """Record the small files of no known format, and leave the others in `rest`."""
        is_lean = self._policy.algorithm in (None, "sha256") and not is_url(self._root)
        claims_on = self._deposits.of

        def work() -> Iterator[tuple[tuple[str, int, list[str]], File, int]]:
            for file in files:
                if is_lean and 0 < file.size <= SMALL and not file.obstacle:
                    algorithms = [claim.algorithm for claim in claims_on(file.name)]
                    yield (file.name, file.size, algorithms), file, file.size
                else:
                    rest.add(file)

        task = partial(plain_digests, self._root)
        with closing(self._dispatcher.map(task, batched(work(), self._root))) as results:
            for batch, answers in results:
                if isinstance(answers, AdfmetaError) and not isinstance(answers, FileProblem):
                    raise answers  # not of these files: the cluster is lost
                digests = [None] * len(batch) if isinstance(answers, AdfmetaError) else answers
                passed = []
                for file, found in zip(batch.kept, digests, strict=True):
                    if found is None:
                        rest.add(file)
                    elif len(found) == 2 or self._passes(file, found[2:]):
                        passed.append(NewEntry(file.name, file.size, found[0], found[1]))
                self._writer.add(passed)

    def _add_each(self, files: _Spool | list[File]) -> None:
        def algorithms_for(file: File) -> tuple[str, ...]:
            return tuple(claim.algorithm for claim in self._deposits.of(file.name))

        plan = plan_of(self._catalogue)
        for algorithms in set(map(algorithms_for, files)):
            task = partial(_describe, run=self._run, algorithms=algorithms)
            work = (Request(file, plan) for file in files if algorithms_for(file) == algorithms)
            for file, result in self._dispatcher.each(task, work, writes=True):
                if isinstance(result, Outcome):
                    self._refuse(file, result.findings)
                elif isinstance(result, tuple) and len(result) == 3:
                    entry, outcome, digests = result
                    if file.link is not None or self._passes(file, digests):
                        self._writer.add([entry], outcome.findings, outcome.notes)
                        if outcome.findings or outcome.notes:
                            self._report.add(outcome.report(file.shown))

    def _passed_lists(self) -> Iterator[File]:
        """A list stays new while a file fails it, so that the next run reports that again."""
        for file in self._lists:
            if self._failed.isdisjoint(_sources(file)):
                yield file
            else:
                self._report.counts["refused"] += 1

    def _passes(self, file: File, digests: Sequence[bytes]) -> bool:
        claims = self._deposits.of(file.name)
        if findings := failures(claims, digests):
            self._refuse(file, findings)
            self._failed.update(claim.source for claim in claims)
            if given := [claim for claim in claims if claim.source in self._given]:
                self._writer.then(partial(_remember, file.name, given[0]))
        return not findings

    def _refuse(self, file: File, findings: list[Finding]) -> None:
        self._writer.refuse(file.name, findings)
        self._report.add(FileReport(file.shown, findings, checked="not recorded"))


def _sources(file: File) -> list[str]:
    """What the claims that a list makes have as their source: itself, or its bag."""
    last = file.name.rpartition("/")[2]
    is_tag = last == "bagit.txt" or "manifest-" in last
    return [file.shown, *[file.shown[: -len(last) - 1]] * is_tag]


def _remember(name: str, claim: Claim, change: Transaction) -> None:
    """A later run is not given the list, and must not take the file in for that."""
    change.ledger.refused[name] = list(claim)

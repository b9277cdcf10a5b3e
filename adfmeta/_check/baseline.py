"""Files and folders against the last versions that a history has logged."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from adfmeta._check.tasks.logged import read_as_logged
from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.findings import FileProblem, Finding, FindingKind, finding_for
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Kind, Node, Tree
from adfmeta._errors import AdfmetaError, Status, worst
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import (
    Choice,
    is_clutter,
    is_excluded,
    is_folder,
    list_files,
    normal_form,
    own_files,
)
from adfmeta._files.remote import is_url, public
from adfmeta._graph.history.paths import LoggedPaths, name_of
from adfmeta._graph.history.verify import read_history
from adfmeta._graph.history.versions import Baseline, baselines
from adfmeta._platform import as_name
from adfmeta._records.signatures.check import is_weak, signed_copy, unchecked_note, weak_digest
from adfmeta._records.sources import engine_at
from adfmeta._report.audit import RunNote
from adfmeta._session import current
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import BlockShape, Plan, Source, source_name
from adfmeta.engines._registry import HDF5


def against_history(
    sources: Sequence[Source],
    log: StrPath,
    dispatcher: Dispatcher,
    *,
    choice: Choice,
    outputs: Sequence[StrPath | None] = (),
    signers: StrPath | None = None,
) -> Iterator[Result]:
    """The history is read before this returns, so the run may append to it.

    `outputs` are the run's own files, which do not count as members of a folder.
    """
    try:
        check = _HistoryCheck(log, signers, [*outputs, log], choice)
    except FileProblem as problem:
        return iter([FileReport(public(source_name(s)), [problem.finding]) for s in sources])
    return check.results(sources, dispatcher)


class _HistoryCheck:
    """With `signers`, only the signed entries say what a file should be."""

    def __init__(
        self,
        log: StrPath,
        signers: StrPath | None,
        outputs: Sequence[StrPath | None],
        choice: Choice,
    ) -> None:
        self._choice = choice
        self._log, self._paths, self._outputs = os.fspath(log), LoggedPaths(log), outputs
        report, chain = read_history(log, keep=True)
        self._faults = [self._fault_of(report)] if report.findings else []
        self._logged = self._trusted = baselines(chain.runs())
        self._signer: str | None = None
        if signers is None:
            self._notes = list(filter(None, [unchecked_note(log)]))
        else:
            with signed_copy(log, signers) as signed:
                report, chain = read_history(signed.path, keep=True)
            self._faults = self._faults or ([self._fault_of(report)] if report.findings else [])
            self._trusted = baselines(chain.runs())
            self._signer, self._notes = signed.signer, signed.notes
        self._by_form = {normal_form(name_of(key)): key for key in self._trusted}

    def results(self, sources: Sequence[Source], dispatcher: Dispatcher) -> Iterator[Result]:
        yield from map(RunNote, self._notes)
        found = [list(list_files([source], self._outputs, self._choice)) for source in sources]
        current().expect(sum(file.size for members in found for file in members))
        keys = [self._keys(members) for members in found]
        work = [
            _request(file, self._trusted[key])
            for members, names in zip(found, keys, strict=True)
            for file, key in zip(members, names, strict=True)
            if self._is_to_read(file, key)
        ]
        read = dispatcher.each(read_as_logged, work)
        for source, members, names in zip(sources, found, keys, strict=True):
            expected = self._logged_under(source_name(source)) if is_folder(source) else {}
            is_described = any(self._trusted[key].last_described for key in expected)
            for file, key in zip(members, names, strict=True):
                if self._is_to_read(file, key):
                    yield self._judged(file, key, next(read)[1])
                else:
                    yield self._unlogged(file, key, is_described)
            yield from self._missing(expected, members, names)
        next(read, None)  # lets the dispatcher end

    def _keys(self, members: list[File]) -> list[str]:
        """A name in another Unicode form is the same name, unless both exist."""
        keys = [self._paths.key(file.shown) for file in members]
        exact = set(keys)
        for index, key in enumerate(keys):
            if key not in self._trusted:
                other = self._by_form.get(normal_form(name_of(key)), key)
                keys[index] = key if other in exact else other
        return keys

    def _is_to_read(self, file: File, key: str) -> bool:
        return file.obstacle != SKIP and key in self._trusted and bool(self._trusted[key].digest)

    def _logged_under(self, folder: str) -> dict[str, str]:
        """The path to show for each file that should be in `folder`, by its key."""
        if is_url(folder):
            top = typed = public(folder).rstrip("/") + "/"
        else:
            top, typed = os.path.join(os.path.realpath(folder), ""), os.path.join(folder, "")
        own, excludes = own_files(self._outputs), self._choice.excludes
        expected = {}
        for key, baseline in self._trusted.items():
            place = self._paths.place(name_of(key))
            if baseline.digest and place.startswith(top) and place not in own:
                inside = place.removeprefix(top)
                if not is_excluded(as_name(inside), excludes):
                    expected[key] = typed + inside
        return expected

    def _missing(
        self, expected: dict[str, str], members: list[File], keys: list[str]
    ) -> Iterator[Result]:
        present = {key for file, key in zip(members, keys, strict=True) if file.obstacle != SKIP}
        unlisted = tuple(
            os.path.join(file.shown, "") for file in members if file.obstacle not in (None, SKIP)
        )
        for key, shown in expected.items():
            if key in present or shown.startswith(unlisted):
                continue
            if os.path.isfile(shown):
                message = "it is behind a symbolic link. Give --follow-links to check it"
                yield self._report(Outcome([_unverifiable(FindingKind.LINK, message)]), shown)
            else:
                digest = self._trusted[key].digest
                gone = Finding(FindingKind.MISSING, "/", "the file is missing", expected=digest)
                yield self._report(Outcome([gone], recorded_digest=digest), shown)

    def _judged(self, file: File, key: str, outcome: Outcome | Skipped) -> Result:
        if isinstance(outcome, Skipped):
            return outcome
        baseline = self._trusted[key]
        outcome.recorded_digest = baseline.digest
        how = f"against entry {baseline.number} of {self._log}"
        outcome.checked = outcome.checked._replace(how=how)
        made = next((a for a in baseline.attempts if a.digest and a.digest == outcome.digest), None)
        if made and outcome.digest != baseline.digest:
            outcome.recorded_digest = made.digest
            outcome.checked = outcome.checked._replace(
                how=f"against entry {made.number} of {self._log}"
            )
            outcome.notes.append(f"entry {made.number} announced this edit; its end was not logged")
        elif outcome.digest not in (None, baseline.digest):
            outcome.findings.insert(0, self._difference(key, outcome.digest))
            outcome.notes += [
                f"entry {attempt.number} logs an attempt to change it, which has no result"
                for attempt in baseline.attempts
            ]
        elif outcome.digest is None and not outcome.findings:
            outcome.findings.append(_unverifiable(FindingKind.NO_SUMS, "it gave no digest"))
        for number, logged, found in baseline.gaps:
            message = (
                f"it was changed off the record: entry {number} starts from another digest "
                "than the last logged one"
            )
            outcome.findings.append(
                Finding(FindingKind.GAP, "/", message, expected=logged, actual=found)
            )
        if self._signer and is_weak(baseline.algorithm):
            outcome.findings.append(weak_digest(baseline.algorithm))
        return self._report(outcome, file.shown)

    def _difference(self, key: str, actual: str | None) -> Finding:
        baseline, later = self._trusted[key], self._logged.get(key)
        if later and later.digest == actual:
            message = (
                f"it matches entry {later.number}, which is not signed. Sign the history again"
            )
            return _unverifiable(FindingKind.SIGNATURE, message)
        message = f"the data differs from the version that entry {baseline.number} logged"
        return Finding(FindingKind.DIGEST, "/", message, expected=baseline.digest, actual=actual)

    def _unlogged(self, file: File, key: str, is_described: bool) -> Result:
        if file.obstacle == SKIP or (file.listed and is_clutter(file.name)):
            return Skipped(file.shown)
        if file.obstacle:
            return FileReport(file.shown, [file.failure])
        try:
            is_hdf5 = engine_at(file.source) is HDF5
        except AdfmetaError as error:
            return FileReport(file.shown, [finding_for(error)])
        if file.listed and not (is_hdf5 or is_described):  # `seal` passes over these too
            return Skipped(file.shown)
        which = "signed entry" if self._signer else "entry"
        message = (
            f"no {which} of {self._log} has a version of {name_of(key)}. A history knows a file "
            "by its path from the history's folder, once it is described or sealed with --log"
        )
        return self._report(Outcome([_unverifiable(FindingKind.NO_SUMS, message)]), file.shown)

    def _report(self, outcome: Outcome, shown: str) -> FileReport:
        findings = [*outcome.findings, *self._faults]
        return replace(outcome, findings=findings, signer=self._signer).report(shown)

    def _fault_of(self, report: FileReport) -> Finding:
        status = worst(finding.status for finding in report.findings)
        first = next(finding for finding in report.findings if finding.status is status)
        place = "" if first.path == "/" else f"{first.path}: "
        message = f"the history {self._log} is {status}: {place}{first.message}"
        return replace(first, path="/", message=message)


def _request(file: File, baseline: Baseline) -> Request:
    algorithm = baseline.algorithm if baseline.algorithm in DIGEST_SIZES else None
    digest = None
    with suppress(ValueError):
        digest = bytes.fromhex(baseline.digest or "")
    canonicalization = HDF5.canonicalization if baseline.action == "seal" else ""
    root = Node("/", Kind.UNKNOWN, digest)
    recorded = Tree(file.name, canonicalization, algorithm or "", {"/": root})
    return Request(file, Plan(algorithm=algorithm, _block_shape=_shape(baseline)), recorded)


def _shape(baseline: Baseline) -> BlockShape:
    sizes = (baseline.block_shape or "").split(",")
    if all(size.isdecimal() and int(size) for size in sizes):
        return tuple(map(int, sizes))
    return "chunks" if sizes == ["chunks"] else None


def _unverifiable(kind: FindingKind, message: str) -> Finding:
    return Finding(kind, "/", message, status=Status.UNVERIFIABLE)

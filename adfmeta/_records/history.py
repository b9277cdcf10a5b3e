"""A history as a record: each file's last logged version, named by its place."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.findings import Finding, FindingKind, finding_for
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Kind, Node, Tree
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File
from adfmeta._files.listing import is_folder
from adfmeta._files.names import is_excluded, place_of
from adfmeta._files.remote import is_url, public
from adfmeta._graph.history.paths import LoggedPaths, name_of
from adfmeta._graph.history.replay import FileHistory, Gap, replay
from adfmeta._graph.history.verify import read_history
from adfmeta._platform import as_name, as_path
from adfmeta._records.record import Entry, LoadedRecord
from adfmeta._records.sources import engine_at
from adfmeta._types import StrPath
from adfmeta.engines._base import Source, source_name
from adfmeta.engines._registry import HDF5


class LoggedFiles(LoadedRecord):
    """These `files` of the history `log`, by their keys in it."""

    has_byte_digests = has_content = False

    def __init__(self, log: StrPath, files: dict[str, FileHistory]) -> None:
        self.label, self._paths = os.fspath(log), LoggedPaths(log)
        self.files = {self._name(name_of(key)): file for key, file in files.items()}

    def names(self) -> Collection[str]:
        return self.files.keys()

    def versions(self, name: str) -> list[Tree]:
        file = self.files[name]
        return [logged_tree(file, file.digest, file.algorithm)]

    def name_for(self, source: Source) -> str:
        if is_url(source):
            return public(source).rstrip("/")
        if is_folder(source):
            return as_name(os.path.realpath(source)).rstrip("/")
        return self._name(self._paths.name(place_of(source)))

    def _name(self, logged_name: str) -> str:
        return as_name(self._paths.place(logged_name))


class HistoryRecord(LoggedFiles):
    """For `--against`. With a `signed` copy, only its entries say what a file should be.

    A history stores no patterns, so the `excludes` of this run also stand for logged files.
    """

    def __init__(self, log: StrPath, signed: StrPath | None, excludes: Sequence[str]) -> None:
        report, chain = read_history(log, keep=True)
        self._latest = trusted = replay(chain.runs())
        if signed is not None:
            signed_report, chain = read_history(signed, keep=True)
            report, trusted = report if report.findings else signed_report, replay(chain.runs())
        super().__init__(log, {key: file for key, file in trusted.items() if file.digest})
        self._excludes = excludes
        self._faults = [self._fault_of(report)] if report.findings else []

    def entries(self, top: str = "") -> Iterator[Entry]:
        for entry in super().entries(top):
            if not is_excluded(entry.name[len(top) + 1 :], self._excludes):
                yield entry

    def explain(self, name: str, outcome: Outcome) -> None:
        if file := self.files.get(name):
            self._judge(name, file, outcome)
            outcome.findings += map(gap_finding, file.open_gaps)
        outcome.findings += self._faults

    def unrecorded(self, file: File) -> Finding | None:
        try:
            is_hdf5 = engine_at(file.source) is HDF5
        except AdfmetaError as error:
            return finding_for(error)
        if file.listed and not (is_hdf5 or self._has_described):  # `seal` passes over these too
            return None
        message = (
            f"no {'signed entry' if self.signer else 'entry'} of {self.label} has a version of "
            f"{self._paths.name(public(source_name(file.source)))}. A history knows a file by its "
            "path from the history's folder, once it is described or sealed with --log"
        )
        return _unverifiable(FindingKind.NO_SUMS, message)

    @cached_property
    def _has_described(self) -> bool:
        return any(file.last_described for file in self.files.values())

    def _judge(self, name: str, file: FileHistory, outcome: Outcome) -> None:
        made = next((a for a in file.attempts.values() if a.digest == (outcome.digest or "")), None)
        number, outcome.recorded_digest = file.number, file.digest
        if outcome.digest is None:
            is_missing = [finding.kind for finding in outcome.findings] == [FindingKind.MISSING]
            if is_missing and os.path.isfile(as_path(name)):
                message = "it is behind a symbolic link. Give --follow-links to check it"
                outcome.findings = [_unverifiable(FindingKind.LINK, message)]
            elif not outcome.findings:
                outcome.findings = [_unverifiable(FindingKind.NO_SUMS, "it gave no digest")]
        elif outcome.digest != file.digest and made:
            number, outcome.recorded_digest = made
            outcome.notes.append(f"entry {number} announced this edit; its end was not logged")
        elif outcome.digest != file.digest:
            outcome.findings.insert(0, self._difference(name, file, outcome.digest))
            outcome.notes += [
                f"entry {attempt.number} logs an attempt to change it, which has no result"
                for attempt in file.attempts.values()
            ]
        outcome.checked = outcome.checked._replace(how=f"against entry {number} of {self.label}")

    def _difference(self, name: str, file: FileHistory, actual: str) -> Finding:
        later = self._latest.get(self._paths.key(as_path(name)))
        if later and later.digest == actual:
            message = (
                f"it matches entry {later.number}, which is not signed. Sign the history again"
            )
            return _unverifiable(FindingKind.SIGNATURE, message)
        message = f"the data differs from the version that entry {file.number} logged"
        return Finding(FindingKind.DIGEST, "/", message, expected=file.digest, actual=actual)

    def _fault_of(self, report: FileReport) -> Finding:
        first = next(finding for finding in report.findings if finding.status is report.status)
        place = "" if first.path == "/" else f"{first.path}: "
        message = f"the history {self.label} is {report.status}: {place}{first.message}"
        return replace(first, path="/", message=message)


def logged_tree(file: FileHistory, digest: str | None, algorithm: str | None) -> Tree:
    """A tree of only this root digest. Its canonicalization is HDF5's if the file was sealed."""
    root = Node("/", Kind.UNKNOWN)
    with suppress(ValueError):
        root.digest = bytes.fromhex(digest or "") or None
    canonicalization = HDF5.canonicalization if file.action == "seal" else ""
    algorithm = algorithm if algorithm in DIGEST_SIZES else None
    return Tree("", canonicalization, algorithm or "", {"/": root}, chosen_blocks=file.block_shape)


def gap_finding(gap: Gap) -> Finding:
    """The finding for a logged change that does not start from the last logged version."""
    message = (
        f"it was changed off the record: entry {gap.number} starts from another digest "
        "than the last logged one"
    )
    return Finding(FindingKind.GAP, "/", message, expected=gap.logged, actual=gap.found)


def _unverifiable(kind: FindingKind, message: str) -> Finding:
    return Finding(kind, "/", message, status=Status.UNVERIFIABLE)

"""What a run's own history knows, and what that adds to the run's results.

Damage that the history shows stays a finding until the state rule closes it. And a file whose
record has changed off the record is a gap, however well it fits the new one.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

from adfmeta._check.tasks.logged import read_as_logged
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport, Outcome, counted
from adfmeta._digest.state import Event, check_step
from adfmeta._digest.tree import Tree
from adfmeta._errors import Status
from adfmeta._files.file import File
from adfmeta._files.listing import is_folder
from adfmeta._files.names import member_path
from adfmeta._files.remote import public
from adfmeta._graph.history.paths import LoggedPaths
from adfmeta._graph.history.replay import FileHistory
from adfmeta._graph.history.summary import read_summary
from adfmeta._records.history import LoggedFiles, gap_finding, logged_tree
from adfmeta._records.root import Excerpt
from adfmeta._report.audit import RunNote
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Result
from adfmeta.engines._base import Plan, Source, source_name

_REMEDY = "Restore it, or take it in with `describe --accept` or `seal --force`, and this --log."


def with_expected_bytes(report: FileReport, recorded: Tree) -> FileReport:
    """The report of changed bytes, with their right digest if the root digest hides the damage.

    That is so for a type or a user block. A history would otherwise let a seal, or a description
    that is made again, close such damage.
    """
    is_hidden = report.status is Status.DAMAGED and report.digest == report.recorded_digest
    is_logged = any(finding.kind == FindingKind.BYTES for finding in report.findings)
    if is_logged or not (is_hidden and recorded.file_bytes):
        return report
    expected = recorded.file_bytes.sha256.hex()
    changed = Finding(FindingKind.BYTES, "/", "its bytes changed", expected=expected)
    return replace(report, findings=[*report.findings, changed])


class Logbook:
    """Reads the history `log`, which need not exist yet, when it is made."""

    def __init__(self, log: StrPath, dispatcher: Dispatcher) -> None:
        self._log, self._paths, self._dispatcher = log, LoggedPaths(log), dispatcher
        self._files, self._is_sound = read_summary(log)
        self._unanswered = {key: file for key, file in self._files.items() if file.needs_action}

    @cached_property
    def record(self) -> LoggedFiles:
        """The files that should exist: those with a known digest, and those that need action."""
        files = {
            key: file
            for key, file in self._files.items()
            if file.digest or file.expected or file.needs_action
        }
        return LoggedFiles(self._log, files)

    @property
    def described(self) -> LoggedFiles:
        """The files that were described, apart from those that `unanswered` speaks of."""
        files = {k: f for k, f in self._files.items() if f.last_described and not f.needs_action}
        return LoggedFiles(self._log, files)

    def of(self, path: str) -> FileHistory:
        """What the history knows of the file that a report calls `path`."""
        return self._files.get(self._paths.key(path)) or FileHistory()

    def gap(self, file: File, digest: str | None, known: FileHistory) -> Finding | None:
        """The finding, if `file`, which has this digest, is not what the history knows.

        Another digest may only be of another method, so the file is then read as it was logged,
        unless it has an `obstacle`, as a member of a packed bag does.
        """
        logged = {each: algorithm for each, algorithm in known.digests.items() if algorithm}
        became_link = file.link is not None and known.last_described
        if not logged or not (digest or became_link) or digest in known.digests:
            return None
        failure = None
        for each, algorithm in () if file.obstacle else logged.items():
            work = [Request(file, Plan(), logged_tree(known, each, algorithm))]
            ((_, outcome),) = self._dispatcher.each(read_as_logged, work, split=False)
            assert isinstance(outcome, Outcome)
            if outcome.digest == each:
                return None
            if outcome.digest is None and outcome.status is not Status.DAMAGED:
                failure = next(iter(outcome.findings), None)
        message = f"it was changed off the record: {self._log} knows it with another digest"
        gap = Finding(FindingKind.GAP, "/", f"{message}. {_REMEDY}")
        return failure or replace(gap, expected=known.digest or next(iter(logged)), actual=digest)

    def amend(self, file: File, report: FileReport, *, is_exact: bool) -> FileReport:
        """A check's report, with what the history has against the file."""
        known = self.of(report.path)
        self._unanswered.pop(self._paths.key(report.path), None)
        if report.status is Status.DAMAGED:
            return report
        is_partial = bool(report._outcome.only)
        is_full = not (is_partial or report.ignored)
        # Damage from a clock that runs a little ahead is still earlier than this check.
        now = max(time.time(), max(known.state) + 1)
        check = Event(check_step(report.status), now, is_exact or report.bytes == "same", is_full)
        findings = list(map(gap_finding, known.open_gaps))
        if known.state.after(check).is_damaged:
            findings.append(self.still_open(known))
        elif not (findings or report.findings or is_partial):
            findings += filter(None, [self.gap(file, report.recorded_digest, known)])
        return replace(report, findings=[*report.findings, *findings]) if findings else report

    def still_open(self, known: FileHistory) -> Finding:
        """The finding for a file that needs action, and that this run has not cleared."""
        if not known.state.is_damaged:
            return gap_finding(known.open_gaps[0])
        since = datetime.fromtimestamp(known.state.first_damaged, UTC)
        check = "a check with --exact" if known.state.needs_exact_check else "a full check"
        message = (
            f"{self._log} shows it damaged since {since:%Y-%m-%d %H:%M} UTC. That stays open until "
            f"{check} finds it intact, or it is accepted with this --log"
        )
        return Finding(FindingKind.OPEN, "/", message)

    def unanswered(self, sources: Iterable[Source]) -> Iterator[Result]:
        """At a check's end: the open damage among `sources` that has no result, and notes."""
        if not self._is_sound:
            yield RunNote(
                f"the history {self._log} is damaged or cut, so checks before that place do not "
                "count. `adfmeta verify` on it tells why",
                needs_action=True,
            )
        record = LoggedFiles(self._log, self._unanswered)
        for source in sources if record.files else ():
            shown = public(source_name(source))
            if is_folder(source):
                inside = list(Excerpt.of(record, "", source).entries())
                paths = {entry.name: member_path(shown, name) for name, entry in inside}
            else:
                paths = {record.name_for(source): shown}
            for name, path in paths.items():
                if known := record.files.pop(name, None):
                    yield FileReport(path, [self.still_open(known)])
        if record.files:
            yield RunNote(
                f"{self._log} shows open damage in {counted(len(record.files), 'file')} outside "
                f"this run, such as {next(iter(record.files))}",
                needs_action=True,
            )

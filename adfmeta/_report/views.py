"""A report as the templates see it, and how limited room is shared out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple, Protocol

from adfmeta._digest.findings import Finding
from adfmeta._digest.outcome import FileReport, counted
from adfmeta._errors import GRAVEST_FIRST, Json, Status, worst
from adfmeta._report.archive_state import LastChecks, actions, last_checks
from adfmeta._report.audit import Audit
from adfmeta._report.block_map import BlockMap, block_map
from adfmeta._report.block_states import BlockState, block_states
from adfmeta._report.outline import Coverage, Outline, about

# Kinds of finding after which all the rest was still compared.
_DIFFERENCES = {"added", "attribute", "block", "digest", "missing", "moved", "stored-sum", "value"}
_DIFFERENCES |= {"bytes", "user-block"}
_SHOWN_GAPS = 20


class Room(NamedTuple):
    """The most that is shown of each thing."""

    files: int  # lines in the lists of files
    sections: int  # files shown in detail
    rows: int  # of trees
    objects: int  # with their findings and map
    findings: int
    notes: int  # of one file

    def shrunk(self) -> "Room":
        """Two thirds of each, and at least one."""
        return Room(*(max(most * 2 // 3, 1) for most in self))


def shares(needs: Sequence[int], total: int) -> list[int]:
    """Equal shares, where what one does not need goes to the others. The first ones come first.

    >>> shares([100, 2, 100], 11)
    [5, 2, 4]
    """
    given = [0] * len(needs)
    by_need = sorted(range(len(needs)), key=lambda place: (needs[place], -place))
    for done, place in enumerate(by_need):
        given[place] = min(needs[place], total // (len(needs) - done))
        total -= given[place]
    return given


@dataclass
class ObjectView:
    """An object that has findings."""

    file: "FileView"
    path: str
    findings: list[Finding]

    @cached_property
    def status(self) -> Status:
        return worst(finding.status for finding in self.findings)

    @property
    def about(self) -> str:
        trees = self.file.report._outcome.trees or ()
        nodes = (tree.nodes.get(self.path) for tree in reversed(trees))
        return about(next(filter(None, nodes), None))

    @cached_property
    def map(self) -> BlockMap | None:
        if not self.file.report._outcome.trees:
            return None
        recorded, actual = self.file.report._outcome.trees
        old, new = recorded.nodes.get(self.path), actual.nodes.get(self.path)
        if old is None or new is None:
            return None
        compared = recorded.algorithm == actual.algorithm
        in_part = self.file.coverage.has_indexes
        found = block_states(old, new, self.findings, compared=compared, in_part=in_part)
        if found is None or (found[1] == BlockState.UNKNOWN).all():
            return None
        picture = block_map(*found)
        if in_part:
            picture.caption += " Only selected blocks were read, so none is shown as intact."
        return picture


class FileView:
    def __init__(self, report: FileReport) -> None:
        self.report, self.status = report, report.status
        self.coverage = Coverage.of(report)
        self.is_partial = self.coverage.is_partial

    @cached_property
    def objects(self) -> list[ObjectView]:
        """Damage is never pushed out of sight by what merely could not be checked."""
        by_path: dict[str, list[Finding]] = {}
        for finding in sorted(self.report.findings, key=lambda f: GRAVEST_FIRST.index(f.status)):
            by_path.setdefault(finding.path, []).append(finding)
        return [ObjectView(self, path, findings) for path, findings in by_path.items()]

    @cached_property
    def outline(self) -> Outline | None:
        if not self.report._outcome.trees:
            return None
        findings = {view.path: view.findings for view in self.objects}
        return Outline(*self.report._outcome.trees, findings, self.coverage)

    @property
    def needs_section(self) -> bool:
        """Whether there is more to say than one line in the list of files does."""
        report = self.report
        is_one_line = len(report.findings) == 1 and not (report._outcome.trees or report.notes)
        return bool(report.findings) and not (is_one_line and not report.findings[0].region)

    @property
    def gaps(self) -> list[str]:
        """What was not checked."""
        if not self.report.checked:
            return ["The file's content."]
        gaps = ["Everything outside the selection."] if self.is_partial else []
        if self.outline and self.outline.unchecked and not self.is_partial:
            gaps.append(f"{counted(self.outline.unchecked, 'object')}, as the tree shows.")
        gaps += map(_not_covered_text, self.report.not_covered[:_SHOWN_GAPS])
        if (rest := len(self.report.not_covered) - _SHOWN_GAPS) > 0:
            gaps.append(f"{counted(rest, 'more part')} that no digest covers.")
        if self.report.ignored:
            gaps.append(f"Ignored on request: {', '.join(self.report.ignored)}.")
        findings = self.report.findings
        if failed := sum(map(_leaves_gap, findings)):
            gaps.append(f"What could not be read or compared: see {counted(failed, 'finding')}.")
        if not gaps and findings and not self.outline:
            gaps.append("Whatever the findings below put out of reach.")
        return gaps


def _not_covered_text(part: Json) -> str:
    text = f"{part['path']} ({part['kind']})"
    if part.get("files"):
        text += f", in {', '.join(part['files'])}"
    if part.get("missing"):
        text += f"; missing: {', '.join(part['missing'])}"
    return f"{text}."


def _leaves_gap(finding: Finding) -> bool:
    return finding.status is not Status.DAMAGED or finding.kind not in _DIFFERENCES


class FileSection(NamedTuple):
    """A file in detail: how many rows its tree gets, and how many findings each object."""

    file: FileView
    rows: int
    objects: list[tuple[ObjectView, int]]


class Reported(Protocol):
    """What a page needs of a Report."""

    files: list[FileReport]
    skipped: list[str]
    notes: list[str]
    _audit: Audit | None
    _failure: str

    @property
    def status(self) -> Status: ...


class ReportView:
    """The whole report, with the gravest files first."""

    def __init__(self, report: Reported) -> None:
        self.status, self.skipped = report.status, report.skipped
        self.notes, self.audit = report.notes, report._audit or Audit()
        self.words = {status: str(status) for status in Status} | {Status.DAMAGED: report._failure}
        self.unchecked = len(self.skipped) + self.audit.deferred + self.audit.not_due
        self.files = sorted(
            map(FileView, report.files), key=lambda f: GRAVEST_FIRST.index(f.status)
        )
        self.counts = Counter(file.status for file in self.files)
        self.troubled = [file for file in self.files if file.status is not Status.INTACT]
        self.intact = self.files[len(self.troubled) :]
        self.single = self.files[0] if len(self.files) == 1 and not self.unchecked else None
        self.algorithms = sorted({file.algorithm for file in report.files if file.algorithm})
        self.is_partial = any(
            f.is_partial or f.report.not_covered or f.report.ignored for f in self.files
        )
        self.detailed = self.files if self.single else [f for f in self.files if f.needs_section]
        self.actions = actions(report.files)

    @property
    def tiles(self) -> list[tuple[str, str, int]]:
        """The look, label and number of each count that opens a folder's page."""
        counts = [(str(status), self.words[status], self.counts[status]) for status in Status]
        counts += [
            ("unchecked", "not due", self.audit.not_due),
            ("partial", "left for later", self.audit.deferred),
            ("unchecked", "skipped", len(self.skipped)),
        ]
        return [tile for tile in counts if tile[2]]

    def last_checks(self, now: datetime) -> LastChecks | None:
        """The ages of the files' last checks, or None without a log."""
        return last_checks([file.report for file in self.files], self.audit, now)

    @property
    def gaps(self) -> list[str]:
        """What was not checked."""
        if self.single:
            return self.single.gaps
        files = self.files
        counts = {
            "Everything outside the selection, in {}.": sum(f.is_partial for f in files),
            "Parts that no digest covers, in {}.": sum(bool(f.report.not_covered) for f in files),
            "What was ignored on request, in {}.": sum(bool(f.report.ignored) for f in files),
            "The content of {}.": sum(not f.report.checked for f in files),
            "Parts of {}, as the findings say.": sum(
                any(map(_leaves_gap, f.report.findings)) for f in files if f.report.checked
            ),
            "{}, listed as skipped.": len(self.skipped),
            "{}, not due yet.": self.audit.not_due,
            "{}, left for later.": self.audit.deferred,
        }
        gaps = [text.format(counted(count, "file")) for text, count in counts.items() if count]
        return (
            gaps
            if files or self.audit.not_due or self.audit.deferred
            else [*gaps, "Everything: there was no file to check."]
        )

    def sections(self, room: Room, *, with_trees: bool) -> list[FileSection]:
        """The files that the page shows in detail, as far as `room` goes."""
        files = self.detailed[: room.sections]
        rows = shares([len(f.outline or ()) if with_trees else 0 for f in files], room.rows)
        counts = shares([len(file.objects) for file in files], room.objects)
        shown = [file.objects[:count] for file, count in zip(files, counts, strict=True)]
        findings = iter(shares([len(o.findings) for some in shown for o in some], room.findings))
        return [
            FileSection(file, most, [(view, next(findings)) for view in some])
            for file, most, some in zip(files, rows, shown, strict=True)
        ]

"""The result of a run over files."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta

from adfmeta._digest.findings import Finding
from adfmeta._digest.outcome import FileReport
from adfmeta._digest.state import verdict
from adfmeta._errors import Json, Status
from adfmeta._report.audit import Age, Audit, RunNote
from adfmeta._report.text import file_lines, plain, printable, summary_line
from adfmeta._types import StrPath


@dataclass(repr=False)
class Report:
    """What `verify`, `diff` and `seal` return. It is true only if all files are intact.

    Attributes:
        files: The answer for each file.
        skipped: The members of a folder that the command had no work for.
        notes: What a reader should know of the run as a whole.
    """

    files: list[FileReport] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list, kw_only=True)
    _success: str = field(default="intact", init=False, compare=False)
    _failure: str = field(default="damaged", init=False, compare=False)
    _audit: Audit | None = field(default=None, init=False)
    _noted: set[str] = field(default_factory=set, init=False, compare=False)

    def _take(self, result: Audit | RunNote) -> None:
        if isinstance(result, Audit):
            self._audit = result
        elif result.text not in self._noted:
            self._noted.add(result.text)
            self.notes.append(result.text)

    @property
    def deferred(self) -> int:
        """How many files were due, and left for later because the budget was spent."""
        return self._audit.deferred if self._audit else 0

    @property
    def oldest_deferred(self) -> Age | None:
        """The time since the oldest of those was checked, or "never checked"."""
        return self._audit.oldest_deferred if self._audit else None

    @property
    def not_due(self) -> int:
        """How many files were left out because the log shows a recent check."""
        return self._audit.not_due if self._audit else 0

    @property
    def status(self) -> Status:
        """The gravest status among the files. With none, only "nothing is due" is intact."""
        return self._verdict(file.status for file in self.files)

    def _verdict(self, statuses: Iterable[Status]) -> Status:
        return verdict(statuses, is_up_to_date=bool(self._audit and self._audit.needs_no_answer))

    @property
    def findings(self) -> list[Finding]:
        """Those of all files."""
        return [finding for file in self.files for finding in file.findings]

    def __bool__(self) -> bool:
        return self.status is Status.INTACT

    def to_dict(self) -> dict[str, Json]:
        """The report as `--json` prints it."""
        files = [file.to_dict() for file in self.files]
        return {"status": str(self.status), "files": files, **self._totals()}

    def _totals(self) -> dict[str, Json]:
        totals: dict[str, Json] = {"skipped": self.skipped}
        if self._audit and not self._audit.is_up_to_date:
            age = self.oldest_deferred
            oldest = round(age.total_seconds()) if isinstance(age, timedelta) else age
            totals.update(deferred=self.deferred, oldest_deferred=oldest, not_due=self.not_due)
        if self.notes:
            totals["notes"] = self.notes
        return totals

    def _summary(self, statuses: list[Status]) -> str | None:
        """The last line of the text. One file alone needs none."""
        if len(statuses) == 1 and not (self.skipped or self.deferred or self.not_due):
            return None
        return summary_line(statuses, len(self.skipped), self._success, self._audit, self._failure)

    def write_html(self, output: StrPath) -> None:
        """Save it as one self-contained page."""
        from adfmeta._protect import refuse_overwriting
        from adfmeta._report.html import is_report, write_page

        refuse_overwriting(output, (file.path for file in self.files))
        if not is_report(os.fspath(output)):
            refuse_overwriting(output, self.skipped)
        write_page(self, output)

    def __repr__(self) -> str:
        words = self._success, self._failure
        lines = [line for file in self.files for line in file_lines(file, plain, *words)]
        lines += [printable(f"note: {note}") for note in self.notes]
        if summary := self._summary([file.status for file in self.files]):
            lines.append(summary)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        from adfmeta._report.html import report_fragment

        return report_fragment(self)

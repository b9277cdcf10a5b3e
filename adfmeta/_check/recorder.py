"""A run's results: passed on as they come, logged, and made a Report or an error."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError, DamagedError, Status, UnverifiableError
from adfmeta._files.listing import is_folder
from adfmeta._report.audit import Audit
from adfmeta._report.report import Report
from adfmeta._types import StrPath
from adfmeta._workers.request import Result, Skipped
from adfmeta.engines._base import Source, source_name

if TYPE_CHECKING:
    from adfmeta._graph.run import Run

_FINDINGS_IN_AN_ERROR = 5


class Results:
    """A context manager that passes a run's results to `show`, and to the history if there is one.

    They are logged as the run goes, and also if it fails. Those of `describe` hold only once the
    description is written, so they wait for `flush` or for an end without error.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        log: StrPath | None,
        run: "Run | None",
        show: Callable[[Result], None],
    ) -> None:
        self._show = show
        self._unanswered = {os.path.abspath(s): s for s in sources if is_folder(s)}
        self._log = None
        if log is not None and run is not None:
            from adfmeta._graph.history.run_log import RunLog

            self._log = RunLog(log, run, as_it_goes=run.action != "describe")

    def add(self, result: Result) -> None:
        """Show a result, and log it if it is a file's."""
        if isinstance(result, FileReport):
            if self._unanswered:
                path = os.path.abspath(result.path)
                while path != (parent := os.path.dirname(path)):
                    self._unanswered.pop(path, None)
                    path = parent
                self._unanswered.pop(path, None)
            self.log(result)
        elif isinstance(result, Audit) and (result.needs_no_answer or result.deferred):
            self._unanswered.clear()  # that nothing is due is no failure
        self._show(result)

    def log(self, file: FileReport) -> None:
        """Log a result without showing it."""
        if self._log:
            self._log.add(file)

    def add_all(self, results: Iterable[Result]) -> None:
        """`add` each of them as it comes."""
        for result in results:
            self.add(result)

    def attempt(self, files: Sequence[FileReport]) -> None:
        """Log that `files` are about to change. If this raises, they must stay as they are."""
        if self._log and files:
            self._log.attempt(files)

    def flush(self) -> None:
        """Log now what was added so far."""
        if self._log:
            self._log.flush()

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:  # a folder with nothing to check is no success
                message = "it holds no file that this command works on"
                finding = Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE)
                empty = list(self._unanswered.values())
                self.add_all(FileReport(source_name(folder), [finding]) for folder in empty)
        finally:
            if self._log:
                self._log.close(has_failed=error is not None)


def reported(results: Iterable[Result], sources: Sequence[Source]) -> Report:
    """Like `collect`, with a result for each folder among `sources` that has none."""
    found: list[Result] = []
    with Results(sources, None, None, found.append) as taken:
        taken.add_all(results)
    return collect(found)


def collect(results: Iterable[Result]) -> Report:
    """The Report of a run's results."""
    report = Report()
    for result in results:
        if isinstance(result, Skipped):
            report.skipped.append(result.path)
        elif isinstance(result, FileReport):
            report.files.append(result)
        else:
            report._take(result)
    return report


def raise_if_alone(report: Report, sources: Sequence[Source], *statuses: Status) -> Report:
    """In Python, the failure of a call on one file is an exception."""
    is_alone = len(sources) == 1 and not is_folder(sources[0])
    if is_alone and report.files and report.status in statuses:
        raise error_for(report.files[0])
    return report


def error_for(file: FileReport) -> AdfmetaError:
    """The exception that stands for a file's findings."""
    kind = {Status.DAMAGED: DamagedError, Status.UNVERIFIABLE: UnverifiableError}
    causes = [f.message if f.path == "/" else f"{f.path}: {f.message}" for f in file.findings]
    if len(causes) > _FINDINGS_IN_AN_ERROR:
        causes[_FINDINGS_IN_AN_ERROR:] = [f"{len(causes) - _FINDINGS_IN_AN_ERROR} more"]
    text = "; ".join(causes)
    error = kind.get(file.status, AdfmetaError)(
        text if file.path in text else f"{file.path}: {text}"
    )
    error.findings = tuple(file.findings)
    return error

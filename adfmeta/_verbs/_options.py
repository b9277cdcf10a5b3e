"""Options and endings that several verbs share."""

import operator
import os
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from adfmeta._errors import AdfmetaError, DamagedError, Status, UnverifiableError
from adfmeta._output import StrPath
from adfmeta._verbs._inputs import Entry, Skipped, is_folder
from adfmeta._verbs._workers import watch
from adfmeta.digest._algorithms import algorithm_named
from adfmeta.digest._findings import FileReport, Finding
from adfmeta.engines._base import BlockShape, Plan, Source, no_progress, source_name
from adfmeta.report._report import Report

if TYPE_CHECKING:
    from adfmeta.graph._describe import Run

Result = FileReport | Skipped

_LARGEST_BLOCK_SIZE = (1 << 63) - 1
_FINDINGS_IN_AN_ERROR = 5


def plan_for(algorithm: str | None, block_shape: str | int | Sequence[int] | None) -> Plan:
    name = None if algorithm is None else algorithm_named(algorithm)
    return Plan(algorithm=name, _block_shape=_block_shape(block_shape))


def _block_shape(choice: str | int | Sequence[int] | None) -> BlockShape:
    if choice is None:
        return None
    if isinstance(choice, str) and choice.strip().lower() == "chunks":
        return "chunks"
    try:
        if isinstance(choice, str):
            sizes = tuple(map(int, re.split("[,xX]", choice.strip("()[], "))))
        else:
            sizes = tuple(map(operator.index, [choice] if isinstance(choice, int) else choice))
    except (ValueError, TypeError):
        sizes = ()
    if not sizes or not all(1 <= size <= _LARGEST_BLOCK_SIZE for size in sizes):
        raise AdfmetaError(
            f"{choice!r} is no block shape",
            "Give a size of 1 or more for each dimension, such as 100,200, or the word chunks.",
        )
    return sizes


def as_tuple(selections: str | Iterable[str] | None) -> tuple[str, ...]:
    return (selections,) if isinstance(selections, str) else tuple(selections or ())


def announce(found: Iterable[Entry]) -> None:
    """Tell the progress bar how much is to come, if there is one."""
    if watch.expect is not no_progress:
        watch.expect(sum(entry.size for entry in found))


def start_run(action: str, log: StrPath | None, agent: str | None, reason: str | None) -> "Run":
    """Refuses an unusable log before any work is done."""
    from adfmeta.graph._describe import Run

    if log is not None:
        from adfmeta.graph._history import check_appendable

        check_appendable(log)
    return Run(action, datetime.now(UTC), agent, reason)


class Results:
    """Takes a run's results as they come and passes them to `show`. A context manager.

    At the end it appends them to the history, if there is one.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        log: StrPath | None,
        run: "Run | None",
        show: Callable[[Result], None],
    ) -> None:
        self._log, self._run, self._show = log, run, show
        self._logged: list[FileReport] = []
        self._unanswered = {os.path.abspath(s): s for s in sources if is_folder(s)}

    def add(self, result: Result) -> None:
        if isinstance(result, FileReport):
            if self._unanswered:
                path = os.path.abspath(result.path)
                while path != (parent := os.path.dirname(path)):
                    self._unanswered.pop(path, None)
                    path = parent
                self._unanswered.pop(path, None)
            if self._log is not None:
                self._logged.append(result)
        self._show(result)

    def add_all(self, results: Iterable[Result]) -> None:
        for result in results:
            self.add(result)

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:  # a folder with nothing to check is no success
            message = "it holds no file that this command works on"
            finding = Finding("no-sums", "/", message, status=Status.UNVERIFIABLE)
            self.add_all([FileReport(source_name(s), [finding]) for s in self._unanswered.values()])
        # Files that were sealed before an interruption have changed, so that is history too.
        if self._logged and self._log and self._run and (not error or self._run.action == "seal"):
            from adfmeta.graph._history import append_entry

            only = next((file._only for file in self._logged if file._only), ())
            append_entry(self._log, self._run, self._logged, only=only)


def reported(
    results: Iterable[Result],
    sources: Sequence[Source],
    log: StrPath | None = None,
    run: "Run | None" = None,
) -> Report:
    found: list[Result] = []
    with Results(sources, log, run, found.append) as taken:
        taken.add_all(results)
    return collect(found)


def collect(results: Iterable[Result]) -> Report:
    report = Report()
    for result in results:
        if isinstance(result, Skipped):
            report.skipped.append(result.path)
        else:
            report.files.append(result)
    return report


def raise_if_alone(report: Report, sources: Sequence[Source], *statuses: Status) -> Report:
    """In Python, the failure of a call on one file is an exception."""
    if len(sources) == 1 and not is_folder(sources[0]) and report.status in statuses:
        raise error_for(report.files[0])
    return report


def error_for(file: FileReport) -> AdfmetaError:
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

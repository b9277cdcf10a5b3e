"""Printing results as they come, with colour and a progress bar only on a terminal."""

import json
import os
import sys
from contextlib import ExitStack, nullcontext
from typing import TextIO

from adfmeta._cli.progress_bar import Bar
from adfmeta._digest.findings import finding_for
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import Status, explained, worst
from adfmeta._report.audit import Audit
from adfmeta._report.report import Report
from adfmeta._report.text import Paint, file_lines, plain, printable
from adfmeta._session import current, within
from adfmeta._workers.request import Result, Skipped

_COLOURS = {Status.INTACT: 32, Status.DAMAGED: 31, Status.ERROR: 31, Status.UNVERIFIABLE: 33}


def _is_terminal(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def painter(stream: TextIO) -> Paint:
    """Colours verdicts, if `stream` is a terminal."""
    if os.environ.get("NO_COLOR") or not _is_terminal(stream):
        return plain
    return lambda text, status: f"\x1b[1;{_COLOURS[status]}m{text}\x1b[0m"


class Printer:
    """Prints each file's result, and at the end a summary. Use it as a context manager.

    With `quiet`, standard output belongs to something else: files that are fine print nothing,
    and the others go to standard error. With `only_problems`, nothing is printed that needs no
    action. `success` and `failure` are the verb's words for intact and damaged.
    """

    def __init__(
        self,
        *,
        as_json: bool = False,
        quiet: bool = False,
        only_problems: bool = False,
        success: str = "intact",
        failure: str = "damaged",
    ) -> None:
        self._as_json, self._quiet, self._only_problems = as_json, quiet, only_problems
        self._stream = sys.stderr if quiet else sys.stdout
        self._statuses: list[Status] = []
        self._rest = Report()  # all but the files' results, which are not kept
        self.words = self._rest._success, self._rest._failure = success, failure
        self._bar = Bar()
        self._watching = ExitStack()

    def __enter__(self) -> "Printer":
        if _is_terminal(sys.stderr) and not self._only_problems:
            session = current()._replace(expect=self._bar.expect, advance=self._bar.advance)
            self._watching.enter_context(within(session))
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.end_bar()
        self._watching.close()
        if error is None:
            self._summarize()
        elif isinstance(error, Exception) and not isinstance(error, BrokenPipeError):
            known = explained(error)
            if self._as_json:
                self.add(FileReport("", [finding_for(known)]))  # so that the JSON is whole
                self._summarize()
            known.status = worst([known.status, *self._statuses])  # damage outweighs an error
            raise known

    def end_bar(self) -> None:
        """Remove the progress bar, before other output goes to the terminal."""
        self._bar.end()

    @property
    def exit_code(self) -> int:
        """That of the run's verdict."""
        return self._status.exit_code

    @property
    def _status(self) -> Status:
        return self._rest._verdict(self._statuses)

    def add(self, result: Result) -> None:
        """Print a file's result now, and keep the rest for the summary."""
        if isinstance(result, Skipped):
            self._rest.skipped.append(result.path)
        elif isinstance(result, FileReport):
            self._add_file(result)
        elif isinstance(result, Audit) or result.needs_action or self._shows_all:
            self._rest._take(result)

    @property
    def _shows_all(self) -> bool:
        return self._as_json or not self._only_problems

    def _add_file(self, result: FileReport) -> None:
        status = result.status
        if status is Status.INTACT and not (self._shows_all or result.repair):
            self._statuses.append(status)
            return
        if self._as_json:
            opening = ",\n" if self._statuses else '{"files": [\n'
            self.write(opening + json.dumps(result.to_dict()))
        elif status is not Status.INTACT or not self._quiet:
            stream = sys.stderr if status is Status.ERROR else self._stream
            self.write("\n".join(file_lines(result, painter(stream), *self.words)) + "\n", stream)
        for note in () if self._as_json else result.notes:
            self.write(printable(f"{result.path}: note: {note}") + "\n", sys.stderr)
        self._statuses.append(status)

    def write(self, text: str | bytes, stream: TextIO | None = None) -> None:
        """Write to `stream`, by default standard output, without spoiling the progress bar."""
        stream = stream or sys.stdout
        with self._bar.aside() if stream.isatty() else nullcontext():
            if isinstance(text, bytes):
                stream.buffer.write(text)
            else:
                stream.write(text)
            stream.flush()

    def _summarize(self) -> None:
        if self._as_json:
            ending = json.dumps({**self._rest._totals(), "status": str(self._status)})
            self.write(("\n], " if self._statuses else '{"files": [], ') + ending[1:] + "\n")
            return
        for note in self._rest.notes:
            self.write(printable(f"note: {note}") + "\n", sys.stderr)
        line = self._rest._summary(self._statuses)
        if line and (self._shows_all or self._status is not Status.INTACT):
            self.write(line + "\n", self._stream)

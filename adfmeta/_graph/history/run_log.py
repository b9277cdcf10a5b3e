"""Logging a run while it goes on. A long run takes several entries."""

import threading
from collections.abc import Sequence
from dataclasses import replace

from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.history.format import EntryId
from adfmeta._graph.run import Run
from adfmeta._types import StrPath

SECONDS_BETWEEN_ENTRIES = 30.0
_RESULTS_IN_AN_ENTRY = 5000  # an entry is built, and later checked, in memory


class RunLog:
    """With `as_it_goes`, a thread logs the results so far, also while one large file is read."""

    def __init__(self, log: StrPath, run: Run, *, as_it_goes: bool) -> None:
        self._log, self._run, self._as_it_goes = log, run, as_it_goes
        self._waiting: list[FileReport] = []
        self._first: EntryId | None = None
        self._writing = threading.Lock()
        self._closed = threading.Event()
        self._timer: threading.Thread | None = None
        self._has_failed = self._has_attempted = False

    def add(self, file: FileReport) -> None:
        """Raises if the history can no longer be written, so that the run stops."""
        # The trees of a comparison are large, and no entry needs them.
        if file._outcome.trees:
            file = replace(file, _outcome=replace(file._outcome, trees=None))
        self._waiting.append(file)
        if not self._as_it_goes:
            return
        if self._has_failed or len(self._waiting) >= _RESULTS_IN_AN_ENTRY:
            self.flush()
        if self._timer is None:
            self._timer = threading.Thread(target=self._flush_now_and_then, daemon=True)
            self._timer.start()

    def attempt(self, files: Sequence[FileReport]) -> None:
        """Log at once that `files` are about to change."""
        with self._writing:
            self._append(files, is_attempt=True)
            self._has_attempted = True

    def flush(self) -> None:
        """Log all results that are waiting."""
        with self._writing:
            while files := self._waiting[:_RESULTS_IN_AN_ENTRY]:
                self._append(files)
                del self._waiting[: len(files)]
            self._has_failed = False

    def close(self, *, has_failed: bool) -> None:
        """Log the rest, unless the run has failed and its results held only if it ended well."""
        self._closed.set()
        if self._as_it_goes or not has_failed:
            try:
                self.flush()
            except KeyboardInterrupt:  # the work is done, and only its record would be lost
                self.flush()
                raise

    def _flush_now_and_then(self) -> None:
        while not self._closed.wait(SECONDS_BETWEEN_ENTRIES):
            try:
                self.flush()
            except Exception:  # the run's own thread tries again, and raises
                self._has_failed = True

    def _append(self, files: Sequence[FileReport], *, is_attempt: bool = False) -> None:
        try:
            head = append_entry(
                self._log, self._run, files, is_attempt=is_attempt, continues=self._first
            )
        except AdfmetaError as error:
            if is_attempt or not self._has_attempted:
                raise
            raise AdfmetaError(
                f"{error.cause}. Files may have changed, and the history shows only the attempt",
                error.advice,
            ) from error
        self._first = self._first or head.entry

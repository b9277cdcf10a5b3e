"""The progress bar."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_BAR_DELAY = 0.5  # seconds; quick work shows no bar


class Bar:
    """A progress bar on standard error, which steps aside for each line that is printed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shown: Progress | None = None
        self._total = self._done = 0
        self._due = time.monotonic() + _BAR_DELAY

    def expect(self, size: int) -> None:
        """Add `size` bytes to the work to come."""
        self._total += size

    def advance(self, size: int) -> None:
        """Count `size` bytes as read, and draw the bar if that is due."""
        with self._lock:
            self._done += size
            if time.monotonic() >= self._due:
                self._shown = self._shown or _new_bar()
                done = min(self._done, self._total)
                self._shown.update(self._shown.task_ids[0], total=self._total, completed=done)
                self._shown.start()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Hide the bar while the block writes to the terminal."""
        with self._lock:
            if self._shown:
                self._shown.stop()
                self._due = max(self._due, time.monotonic() + _BAR_DELAY)
            yield

    def end(self) -> None:
        """Remove the bar for good."""
        with self.aside():
            self._shown, self._due = None, float("inf")


def _new_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("")
    return bar

"""Notes on a whole run, added to the results on their way to the user and not to the log."""

from collections.abc import Callable

from adfmeta._digest.outcome import FileReport
from adfmeta._report.audit import RunNote
from adfmeta._workers.request import Result

_LINKS = RunNote(
    "of a symbolic link only the link is covered; `describe --follow-links` covers what it leads to"
)


def noting_links(show: Callable[[Result], None]) -> Callable[[Result], None]:
    """One note stands for all links, as a folder may hold nothing else."""

    def shown(result: Result) -> None:
        show(result)
        if isinstance(result, FileReport) and any(p.is_link for p in result._outcome.uncovered):
            show(_LINKS)

    return shown


def noting_gone(show: Callable[[Result], None]) -> Callable[[Result], None]:
    """A file that is gone was not described, so the user gets a note in place of its result."""

    def shown(result: Result) -> None:
        if isinstance(result, FileReport) and not result.checked and not result.findings:
            result = RunNote(f"{result.path} is gone, and no longer in the description")
        show(result)

    return shown

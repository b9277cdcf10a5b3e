"""Notes on links: only those that lead out of the record need one."""

import posixpath
from collections.abc import Callable

from adfmeta._digest.coverage import Uncovered
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._report.audit import RunNote
from adfmeta._workers.request import Result

_LINKS = RunNote(
    "of a symbolic link only the link is covered; `describe --follow-links` covers what it leads to"
)


def mark_covered(outcome: Outcome, name: str, is_recorded: Callable[[str], bool]) -> None:
    """Marks those parts of the file `name` whose other files all have entries of their own."""
    folder = posixpath.dirname(name)

    def is_covered(part: Uncovered) -> bool:
        targets = [posixpath.normpath(posixpath.join(folder, file)) for file in part.files]
        return bool(targets) and not part.missing and all(map(is_recorded, targets))

    outcome.in_record = frozenset(filter(is_covered, outcome.uncovered))


def noting_links(show: Callable[[Result], None]) -> Callable[[Result], None]:
    """Adds one note for all symbolic links, as a folder may hold nothing else."""

    def shown(result: Result) -> None:
        show(result)
        parts = result._outcome.outside_record if isinstance(result, FileReport) else ()
        if any(part.is_link for part in parts):
            show(_LINKS)

    return shown

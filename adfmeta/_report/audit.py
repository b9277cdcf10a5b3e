"""What a verb says of its run as a whole. It yields these among its files' results."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Final, Literal, NamedTuple

NEVER: Final = "never checked"
Age = timedelta | Literal["never checked"]


class Audit(NamedTuple):
    """The files that a run did not check, and what its log knows of all files.

    `last_checks` says, by each file's path in the report, when the log last showed it intact
    before this run; None stands for never. It is empty without a log. `is_up_to_date` is for an
    update, which need not find anything new.
    """

    deferred: int = 0  # due, and left for a later run
    oldest_deferred: Age | None = None
    not_due: int = 0
    last_checks: Mapping[str, datetime | None] = {}
    is_up_to_date: bool = False

    @property
    def needs_no_answer(self) -> bool:
        """Whether the run has done its job even if it has no result for any file."""
        return self.is_up_to_date or (self.not_due > 0 and not self.deferred)


class RunNote(NamedTuple):
    """A note that belongs to no single file. A repeated one is shown once.

    --quiet shows it only if it `needs_action`.
    """

    text: str
    needs_action: bool = False


def age_text(age: Age) -> str:
    """How long a file has waited, in words.

    >>> age_text(timedelta(days=120, hours=5)), age_text(timedelta(minutes=61))
    ('last checked 120 days ago', 'last checked 61 minutes ago')
    """
    if isinstance(age, str):
        return age
    seconds = max(int(age.total_seconds()), 0)
    for unit, length in ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"last checked {seconds // length:,} {unit} ago"
    return "last checked a moment ago"

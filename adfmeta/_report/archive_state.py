"""What opens a folder's page: counts, what needs action, and when files were last checked."""

import heapq
from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from adfmeta._digest.findings import FindingKind
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import Status
from adfmeta._report.audit import Audit

_CHANGED = "changed or damaged", "Restore from a copy, or record the change if it was meant."
_UNCHECKED = "could not be checked", "Remove the cause that is named below, and check again."
_MEMBERSHIP = {
    FindingKind.MISSING: ("missing", "Restore from a copy, or record the loss."),
    FindingKind.MOVED: ("moved", "Move back, or record the new place."),
    FindingKind.ADDED: ("added", "Record what belongs here, and remove the rest."),
}
_AGES = {7: "in the last 7 days", 30: "8 to 30 days ago", 90: "31 to 90 days ago"}
_AGES |= {365: "91 days to a year ago"}
_OLDEST_FILES = 10


class Action(NamedTuple):
    what: str
    advice: str
    status: Status
    paths: list[str]


def actions(files: Sequence[FileReport]) -> list[Action]:
    """The files that are not intact, by what is to be done about them, the gravest first."""
    found = {
        task: Action(*task, Status.UNVERIFIABLE if task is _UNCHECKED else Status.DAMAGED, [])
        for task in (_CHANGED, *_MEMBERSHIP.values(), _UNCHECKED)
    }
    for file in files:
        damage = {(f.kind, f.path) for f in file.findings if f.status is Status.DAMAGED}
        if damage:
            alone = (task for kind, task in _MEMBERSHIP.items() if damage == {(kind, "/")})
            found[next(alone, _CHANGED)].paths.append(file.path)
        elif file.findings:
            found[_UNCHECKED].paths.append(file.path)
    return [action for action in found.values() if action.paths]


class LastChecks(NamedTuple):
    """How many files were last found intact how long ago, and those that have waited longest."""

    counts: dict[str, int]
    oldest: list[tuple[str, datetime | None]]


def last_checks(files: Sequence[FileReport], audit: Audit, now: datetime) -> LastChecks | None:
    """The ages of the files' last checks, or None without a log."""
    if not audit.last_checks:
        return None
    fresh = {f.path for f in files if not (f.findings or f.ignored or f._outcome.only)}
    earlier = [(path, when) for path, when in audit.last_checks.items() if path not in fresh]
    labels = [*_AGES.values(), "more than a year ago"]
    limits = [timedelta(days) for days in _AGES]
    counts = {"in this run": len(fresh)} | dict.fromkeys([*labels, "never"], 0)
    for _, when in earlier:
        counts[labels[bisect_left(limits, now - when)] if when else "never"] += 1
    oldest = heapq.nsmallest(_OLDEST_FILES, earlier, lambda item: (bool(item[1]), item[1] or now))
    return LastChecks(counts, oldest)

"""Which files are due for a check, and how many of them a run can afford."""

import math
import os
import re
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from typing import NamedTuple

from adfmeta._check.membership import Job
from adfmeta._digest.tree import hexadecimal
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import is_url
from adfmeta._files.targets import may_exist
from adfmeta._graph.history.last_checks import LastChecks
from adfmeta._report.audit import NEVER, Audit, RunNote
from adfmeta._types import StrPath
from adfmeta._workers.request import Result
from adfmeta.engines._base import is_path

_AMOUNT = re.compile(r"\s*([0-9]{1,15}(?:\.[0-9]+)?)\s*([a-z]*)\s*", re.IGNORECASE)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800, "y": 31557600}
_BYTES = {"b": 1} | {
    f"{prefix}{unit}": base**power
    for power, prefix in enumerate("kmgtp", 1)
    for unit, base in (("b", 1000), ("ib", 1024))
}
_LONGEST = timedelta(days=365_000)
_LONG_AGO = datetime.min.replace(tzinfo=UTC)

# Gives each job with its result, in any order. Closing it gives up the work that is under way.
Check = Callable[[Sequence[Job]], Generator[tuple[Job, Result], None, None]]


class Schedule(NamedTuple):
    """`--due` and `--budget`, which is a time or a number of bytes."""

    due: timedelta | None = None
    budget: timedelta | int | None = None

    @classmethod
    def of(cls, due: str | timedelta | None, budget: str | timedelta | int | None) -> "Schedule":
        """
        >>> Schedule.of("90d", "1.5 GB")
        Schedule(due=datetime.timedelta(days=90), budget=1500000000)
        """
        age = _amount(due) if isinstance(due, str) else due
        if due is not None and not (isinstance(age, timedelta) and age >= timedelta()):
            raise AdfmetaError(f"{due!r} is no age", "Give one such as 12h, 90d, 4w or 1y.")
        most = _amount(budget) if isinstance(budget, str) else budget
        amount = most.total_seconds() if isinstance(most, timedelta) else most
        if budget is not None and not (amount and amount > 0):
            raise AdfmetaError(
                f"{budget!r} is no budget",
                "Give a time such as 30min or 2h, or a size such as 500GB.",
            )
        return cls(age if isinstance(age, timedelta) else None, most)

    def __bool__(self) -> bool:
        return self.due is not None or self.budget is not None


def _amount(text: str) -> timedelta | int | None:
    match = _AMOUNT.fullmatch(text)
    if not match or match[2] == "M":  # minutes, months or megabytes?
        return None
    number, unit = float(match[1]), match[2].lower()
    if unit in _SECONDS or not (unit or number):
        return timedelta(seconds=min(number * _SECONDS.get(unit, 0), _LONGEST.total_seconds()))
    return int(number * _BYTES[unit]) if unit in _BYTES else None


class Auditor:
    """Reads the log when it is made, and counts a budget of time from then."""

    def __init__(self, schedule: Schedule, log: StrPath | None) -> None:
        if schedule.due is not None and log is None:
            raise AdfmetaError(
                "--due goes by the checks in a history", "Name one with --log; it may be new."
            )
        self._schedule, self._started = schedule, time.monotonic()
        self._checks = None if log is None else LastChecks(log)

    def state(self, jobs: Sequence[Job]) -> Audit:
        """For a run that checks all `jobs`."""
        return Audit(last_checks=self._last_intact(jobs))

    def results(
        self, jobs: Sequence[Job], check: Check, is_never_logged: Callable[[Job], bool]
    ) -> Iterator[Result]:
        """Checks what is due, as far as the budget goes. The first file is always finished.

        A job that `is_never_logged` would stay first in line, so it does not count as due.
        """
        now, age = datetime.now(UTC), self._schedule.due
        last = self._last_intact(jobs)
        due: list[Job] = []
        unlogged: list[Job] = []
        for job in jobs:
            intact = last.get(job.file.shown)
            if not (intact and age and now - intact < age and _is_there(job)):
                (unlogged if is_never_logged(job) else due).append(job)
        yield from (result for _, result in check(unlogged))
        # A file that fails stays due, but goes to the back, or it would use up every budget.
        due.sort(key=self._last_tried)
        left, deadline = {id(job): job for job in due}, self._deadline()
        with closing(check(self._affordable(due))) as checked:
            for job, result in checked:
                yield result
                del left[id(job)]
                if time.monotonic() >= deadline and id(due[0]) not in left:
                    break
        yield from map(RunNote, self._notes(list(left.values())))
        oldest = min(map(self._last_tried, left.values()), default=None)
        yield Audit(
            deferred=len(left),
            oldest_deferred=NEVER if oldest == _LONG_AGO else now - oldest if oldest else None,
            not_due=len(jobs) - len(due) - len(unlogged),
            last_checks=last,
        )

    def _affordable(self, due: list[Job]) -> list[Job]:
        budget = self._schedule.budget
        if not isinstance(budget, int):
            return due
        fitting = sum(size <= budget for size in accumulate(job.file.size for job in due))
        return due[: max(fitting, 1)]

    def _deadline(self) -> float:
        """The checks get half the time at least, however long it took to list the files."""
        budget = self._schedule.budget
        seconds = budget.total_seconds() if isinstance(budget, timedelta) else math.inf
        return max(self._started + seconds, time.monotonic() + seconds / 2)

    def _notes(self, left: list[Job]) -> Iterator[str]:
        if not self._checks:
            if left:
                yield "without --log, the next run cannot go on from here"
            return
        yield from self._checks.notes
        paths = (job.file.shown for job in left)
        failed = [path for path in paths if self._checks.tried(path) and not self._checks.of(path)]
        if failed:
            more = f" and {len(failed) - 1:,} more" if failed[1:] else ""
            yield f"left for later, though it failed its last check or changed: {failed[0]}{more}"

    def _last_intact(self, jobs: Sequence[Job]) -> dict[str, datetime | None]:
        """By each file's path. Only a check against one of its present records counts."""
        if not self._checks:
            return {}
        last: dict[str, datetime | None] = {}
        for file, record, _ in jobs:
            intact = self._checks.of(file.shown)
            if intact and record:  # only now, as looking up a record takes time
                intact = self._checks.of(file.shown, hexadecimal(record.summary.digest))
            last[file.shown] = last.get(file.shown) or intact
        return last

    def _last_tried(self, job: Job) -> datetime:
        return (self._checks and self._checks.tried(job.file.shown)) or _LONG_AGO


def _is_there(job: Job) -> bool:
    """What is lost is reported on every run: also a named file, and one that became a link."""
    file, record, _ = job
    if file.link is not None and record:
        recorded = record.summary
        is_same = recorded.nodes["/"].target == file.link
        return is_same and bool(recorded.missing_files or may_exist(file.source))
    if file.listed or is_url(file.source) or not is_path(file.source):
        return not file.obstacle
    return os.path.exists(file.source)

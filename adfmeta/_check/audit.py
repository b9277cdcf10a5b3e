"""Which files are due for a check, and how many of them a run can afford."""

import math
import os
import re
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

from adfmeta._check.matching import Job, unverifiable
from adfmeta._digest.tree import Tree, hexadecimal
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import File
from adfmeta._files.remote import is_url
from adfmeta._files.targets import may_exist
from adfmeta._report.audit import NEVER, Age, Audit, RunNote
from adfmeta._workers.request import Result
from adfmeta.engines._base import is_path
from adfmeta.engines._registry import NETCDF3, PLAIN, engine_for

if TYPE_CHECKING:
    from adfmeta._check.logbook import Logbook

_AMOUNT = re.compile(r"\s*([0-9]{1,15}(?:\.[0-9]+)?)\s*([a-z]*)\s*", re.IGNORECASE)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800, "y": 31557600}
_BYTES = {"b": 1} | {
    f"{prefix}{unit}": base**power
    for power, prefix in enumerate("kmgtp", 1)
    for unit, base in (("b", 1000), ("ib", 1024))
}
_LONGEST = timedelta(days=365_000)

# Gives each job with its result, in any order. Closing it gives up the work that is under way.
Check = Callable[[list[Job]], Generator[tuple[Job, Result], None, None]]


class Schedule(NamedTuple):
    """`--due` and `--budget`, which is a time or a number of bytes."""

    due: timedelta | None = None
    budget: timedelta | int | None = None

    @classmethod
    def of(cls, due: str | timedelta | None, budget: str | timedelta | int | None) -> "Schedule":
        """From the options' texts or values. Raises for one that is no age or budget.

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
    """Chooses the files to check. It counts a budget of time from when it is made.

    With `is_exact`, only earlier checks that were as strict count. `last_checks` is filled for
    each job that passes through `note_last_check`.
    """

    def __init__(self, schedule: Schedule, logbook: "Logbook | None", is_exact: bool) -> None:
        self._schedule, self._logbook, self._is_exact = schedule, logbook, is_exact
        self._started = time.monotonic()
        self.last_checks: dict[str, datetime | None] = {}

    def note_last_check(self, job: Job, recorded: Tree | None = None) -> float:
        """When the job's file was last found intact, if that still holds for its entry, or 0.

        `recorded` is the entry's summary, if the caller has it.
        """
        if not self._logbook:
            return 0
        known = self._logbook.of(job.file.shown)
        intact = known.state.last_intact
        if self._is_exact and known.state.intact_exact < intact:
            intact = 0
        if intact and job.entry:  # only now, as looking up an entry takes time
            digest = hexadecimal((recorded or job.entry.summary).digest)
            intact = intact if digest is None or digest in known.expected else 0
        if not self.last_checks.get(job.file.shown):
            when = datetime.fromtimestamp(intact, UTC) if intact else None
            self.last_checks[job.file.shown] = when
        return intact

    def results(self, work: Iterable[Job | Result], check: Check) -> Iterator[Result]:
        """Passes on what is no job, and checks what is due as far as the budget goes.

        Open damage and files of another size come first. They get half the budget, or a large
        file that keeps failing would use up every night's.
        """
        age = self._schedule.due
        checked_since = time.time() - age.total_seconds() if age else math.inf
        urgent: list[Job] = []
        due: list[Job] = []
        never_logged: list[Job] = []  # these would stay first in line
        not_due = 0
        for item in work:
            if not isinstance(item, Job):
                yield item
                continue
            recorded = item.entry.summary if item.entry else None
            is_due = self.note_last_check(item, recorded) <= max(checked_since, 0)
            has_other_size = _has_other_size(item.file, recorded)
            if self._is_urgent(item, has_other_size):
                urgent.append(item)
            elif is_due or has_other_size or not _is_as_recorded(item.file, recorded):
                (never_logged if _has_no_sums(item) else due).append(item)
            else:
                not_due += 1
        yield from (result for _, result in check(never_logged))
        total = self._budget_now()
        half = total / 2 if due else total
        left, spent = yield from self._within(half, sorted(urgent, key=self._last_tried), check)
        for job in left:
            if job.entry and _has_other_size(job.file, job.entry.summary):
                yield unverifiable(job.file.shown, "its size changed; it is left for the next run")
        rest = max(total - spent, total / 2) if total < math.inf else total
        left += (yield from self._within(rest, sorted(due, key=self._last_tried), check))[0]
        if left and not self._logbook:
            yield RunNote("without --log, the next run cannot go on from here")
        oldest = min(map(self._last_tried, left), default=None)
        waited: Age = timedelta(seconds=time.time() - oldest) if oldest else NEVER
        yield Audit(len(left), waited if left else None, not_due, self.last_checks)

    def _within(
        self, budget: float, jobs: list[Job], check: Check
    ) -> Generator[Result, None, tuple[list[Job], float]]:
        """Returns the jobs that are left, and what was spent. The first is always finished."""
        start, left = time.monotonic(), {id(job): job for job in jobs}
        is_bytes = isinstance(self._schedule.budget, int)
        if is_bytes:
            fitting = sum(size <= budget for size in accumulate(job.file.size for job in jobs))
            jobs = jobs[: max(fitting, 1)]
        with closing(check(jobs)) as checked:
            for job, result in checked:
                yield result
                del left[id(job)]
                if not is_bytes and time.monotonic() >= start + budget and id(jobs[0]) not in left:
                    break
        spent = sum(job.file.size for job in jobs) if is_bytes else time.monotonic() - start
        return list(left.values()), spent

    def _budget_now(self) -> float:
        """In bytes or seconds. The checks get half the time at least, however long listing took."""
        budget = self._schedule.budget
        if not isinstance(budget, timedelta):
            return budget or math.inf
        seconds = budget.total_seconds()
        return max(seconds - (time.monotonic() - self._started), seconds / 2)

    def _is_urgent(self, job: Job, has_other_size: bool) -> bool:
        if not self._logbook:
            return has_other_size
        known = self._logbook.of(job.file.shown)
        # A repacked file has another size every night, and a lenient check has seen it.
        was_repacked = not self._is_exact and known.state.intact > known.state.intact_exact
        return known.needs_action or (has_other_size and not was_repacked)

    def _last_tried(self, job: Job) -> float:
        return self._logbook.of(job.file.shown).state.tried if self._logbook else 0


def _has_other_size(file: File, recorded: Tree | None) -> bool:
    stored = recorded.file_bytes if recorded else None
    is_known = file.listed or file.size or not is_url(file.source)  # a server need not state it
    return bool(stored and is_known and stored.size != file.size)


def _is_as_recorded(file: File, recorded: Tree | None) -> bool:
    """By what the listing shows. A lost file and a changed link are reported on every run."""
    if file.link is not None and recorded:
        is_same = recorded.nodes["/"].target == file.link
        return is_same and bool(recorded.missing_files or may_exist(file.source))
    if file.listed or is_url(file.source) or not is_path(file.source):
        return not file.obstacle
    return os.path.exists(file.source)


def _has_no_sums(job: Job) -> bool:
    if job.entry or is_url(job.file.source):
        return False
    try:
        return bool(job.file.obstacle) or engine_for(job.file.source) in (PLAIN, NETCDF3)
    except AdfmetaError:
        return False

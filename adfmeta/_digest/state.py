"""A file's state follows from its events, and a run's verdict from its files. No I/O.

1. Damage stays open until a later full check that is at least as strict finds the file intact,
   or someone accepts the file as it is.
2. An intact check holds until the file is found damaged, cannot be checked, or is changed.
3. Events count by their own time. A state keeps only the latest time of each kind, so the order
   in which they were stored does not matter.

>>> found = state_of([Event(Step.INTACT, 5), Event(Step.DAMAGED, 7, is_exact=True)])
>>> found.after(Event(Step.INTACT, 9)).is_damaged  # a lenient check closes no strict finding
True
>>> found.after(Event(Step.INTACT, 9, is_exact=True)).status
<Status.INTACT: 'intact'>
"""

from collections.abc import Iterable
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

from adfmeta._errors import Status, worst


class Step(Enum):
    """What happened to a file."""

    INTACT = auto()
    DAMAGED = auto()
    UNVERIFIABLE = auto()
    CHANGED = auto()  # it got a new version in the normal way, which says nothing of old damage
    ACCEPTED = auto()  # someone took its present content, or its absence, on purpose


class Event(NamedTuple):
    """One step, at a `time` in seconds since 1970.

    Where only a span is known, good news has its start and bad news its end. A check `is_exact`
    if other bytes were damage to it, or if it found the same bytes. One that left something out
    is not `is_full`: it can find damage, and proves nothing else.
    """

    step: Step
    time: float
    is_exact: bool = False
    is_full: bool = True


class State(NamedTuple):
    """When each thing last happened to a file, with 0 for never."""

    tried: float = 0  # a full check, whatever it found
    intact: float = 0
    intact_exact: float = 0
    damaged: float = 0  # by a lenient check
    damaged_exact: float = 0
    unverifiable: float = 0
    changed: float = 0
    accepted: float = 0
    first_damaged: float = 0  # when the latest damage was first found

    def after(self, event: Event) -> "State":
        """The state once `event` is known too."""
        step, time, is_exact, is_full = event
        fields: list[str] = []
        if step is Step.CHANGED:
            fields = ["changed"]
        elif step is Step.ACCEPTED:
            fields = ["changed", "accepted"]
        elif step is Step.DAMAGED:
            fields = ["damaged_exact" if is_exact else "damaged", *["tried"] * is_full]
        elif is_full and step is Step.INTACT:
            fields = ["tried", "intact", *["intact_exact"] * is_exact]
        elif is_full:
            fields = ["tried", "unverifiable"]
        times = {name: max(getattr(self, name), time) for name in fields}
        if step is Step.DAMAGED:
            times["first_damaged"] = min(self.first_damaged, time) if self.is_damaged else time
        return self._replace(**times)

    @property
    def is_damaged(self) -> bool:
        """Whether damage is open. At equal times it is."""
        return self.needs_exact_check or 0 < self.damaged >= max(self.intact, self.accepted)

    @property
    def needs_exact_check(self) -> bool:
        """Whether damage is open that only a check of the bytes, or an accept, can close."""
        return 0 < self.damaged_exact >= max(self.intact_exact, self.accepted)

    @property
    def status(self) -> Status:
        """Intact here means that nothing speaks against the file; see also `last_intact`."""
        if self.is_damaged:
            return Status.DAMAGED
        has_failed = 0 < self.unverifiable >= max(self.intact, self.accepted)
        return Status.UNVERIFIABLE if has_failed else Status.INTACT

    @property
    def last_intact(self) -> float:
        """The time of the intact check that still holds, or 0."""
        holds = self.status is Status.INTACT and self.intact >= self.changed
        return self.intact if holds else 0

    def is_due(self, checked_since: float) -> bool:
        """Whether no check after that time holds."""
        return self.last_intact <= max(checked_since, 0)


def state_of(events: Iterable[Event]) -> State:
    """The state of a file with these events, in any order."""
    return reduce(State.after, events, State())


def check_step(status: Status) -> Step:
    """The step for a check that ended in `status`."""
    return {Status.INTACT: Step.INTACT, Status.DAMAGED: Step.DAMAGED}.get(status, Step.UNVERIFIABLE)


def verdict(statuses: Iterable[Status], *, is_up_to_date: bool = False) -> Status:
    """A run's overall answer: the gravest of its files'.

    A run without any answer has shown nothing, unless it `is_up_to_date`: nothing was due.
    """
    seen = set(statuses)
    return worst(seen) if seen or is_up_to_date else Status.UNVERIFIABLE

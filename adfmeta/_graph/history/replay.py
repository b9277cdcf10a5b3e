"""The one replay of a history: from its entries to what it knows of each file. No I/O.

Each result becomes an event for the state rule. Only `describe`, `seal`, `edit` and `unseal` make a
version. The named query `gaps` applies the same rule as `_is_gap`, and a test holds them together.
"""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, Self

from adfmeta._digest.findings import FindingKind
from adfmeta._digest.state import Event, State, Step, check_step
from adfmeta._errors import Status
from adfmeta._graph.history.logged import LoggedFile, LoggedRun

_CLOCK_DRIFT = 3600.0
_A_MOMENT = 0.001
_LONG_AGO = 1.0
_SHA256_DIGITS = 64
_CHECKS = ("verify", "repair")
# These say nothing of a recorded file, or only repeat what the history knew.
_NO_NEWS = frozenset([FindingKind.ADDED, FindingKind.MOVED, FindingKind.OPEN])


class Gap(NamedTuple):
    """The entry `number` starts from the digest `found`, where `logged` was the last one."""

    number: int
    logged: str
    found: str


class Attempt(NamedTuple):
    """A change that was announced and has no result. Only an edit knows its `digest` by then."""

    number: int
    digest: str | None


@dataclass(slots=True)
class FileHistory:
    """What a history knows of one file. A summary stores these fields under their names."""

    state: State = field(default=State())
    # Its last version, and the entry that logged it. No digest: it has none, or is gone.
    version: str | None = None
    digest: str | None = None
    algorithm: str | None = None
    block_shape: str | None = None
    number: int = 0
    action: str = ""
    # A seal and a description may rightly hold different digests, as with two algorithms.
    last_sealed: str | None = None
    last_described: str | None = None
    # The digests, with their algorithms, that checks have expected of its present content.
    expected: dict[str, str | None] = field(default_factory=dict)
    # The SHA-256 that its bytes should have, where only they were found to differ.
    expected_bytes: str | None = None
    gaps: list[Gap] = field(default_factory=list)
    accepted_in: int = 0
    attempts: dict[str, Attempt] = field(default_factory=dict)  # by the start of their run

    @property
    def open_gaps(self) -> list[Gap]:
        """Only an accept closes a gap."""
        return [gap for gap in self.gaps if gap.number > self.accepted_in]

    @property
    def needs_action(self) -> bool:
        """Whether damage or a gap is open."""
        return self.state.is_damaged or bool(self.open_gaps)

    @property
    def digests(self) -> dict[str, str | None]:
        """Each digest that the file may rightly have, with its algorithm."""
        if self.expected_bytes and self.state.needs_exact_check:
            return {self.expected_bytes: "sha256"}
        own = [self.digest, *(attempt.digest for attempt in self.attempts.values())]
        return {**self.expected, **dict.fromkeys(filter(None, own), self.algorithm)}

    def as_text(self, key: str) -> str:
        """For a summary: JSON without the fields that have no value."""
        values = {name: value for name in self.__slots__ if (value := getattr(self, name))}
        values["state"] = {name: time for name, time in self.state._asdict().items() if time}
        return json.dumps({"path": key, **values}, separators=(",", ":"))

    @classmethod
    def of_text(cls, text: str) -> tuple[str, Self]:
        """The key and the history in what `as_text` gave."""
        values = json.loads(text)
        key, state = values.pop("path"), State(**values.pop("state"))
        gaps = [Gap(*gap) for gap in values.pop("gaps", ())]
        attempts = {run: Attempt(*each) for run, each in values.pop("attempts", {}).items()}
        return key, cls(state, gaps=gaps, attempts=attempts, **values)


def replay(runs: Iterable[LoggedRun | None]) -> dict[str, FileHistory]:
    """By each file's key. `runs` are in the history's order, with None where some are lost."""
    files: dict[str, FileHistory] = {}
    latest = time.time() + _CLOCK_DRIFT
    for run in runs:
        if run and run.file_states:
            files = dict(map(FileHistory.of_text, run.file_states))
            for known in files.values():
                known.state = _not_after(latest, known.state)
        if run is None or run.follows_unfinished:
            distrust(files.values())
        if run is None:
            continue
        for file in run.attempts:
            known = files.setdefault(file.key, FileHistory())
            known.attempts[run.started] = Attempt(run.number, file.after)
        started, ended = _seconds(run.started), _seconds(run.ended)
        for file in run.results:
            known = files.setdefault(file.key, FileHistory())
            add = _add_check if run.action in _CHECKS else _add_change
            if event := add(known, run, file, started, max(started, ended)):
                if event.time <= latest:
                    known.state = known.state.after(event)
                elif event.step is not Step.INTACT:
                    known.state = _not_after(latest, known.state.after(event))
    return files


def distrust(files: Iterable[FileHistory]) -> None:
    """Lost entries may have held bad news, so no check before them holds."""
    for file in files:
        if file.state.intact:
            file.state = file.state.after(Event(Step.CHANGED, file.state.intact + _A_MOMENT))


def _add_check(
    known: FileHistory, run: LoggedRun, file: LoggedFile, started: float, ended: float
) -> Event | None:
    if file.findings and _NO_NEWS.issuperset(file.findings):
        return None
    step = check_step(next((each for each in Status if each == file.outcome), Status.ERROR))
    is_full = not (run.is_partial or file.has_ignored)
    if file.before and ((step is Step.INTACT and not run.is_partial) or not known.digests):
        known.expected[file.before] = file.algorithm
    if step is Step.INTACT:
        return Event(step, started, run.is_exact or file.has_same_bytes, is_full)
    only_bytes = step is Step.DAMAGED and FindingKind.BYTES in file.findings
    expected = file.findings[FindingKind.BYTES] if only_bytes else None
    if expected and expected != file.before and len(expected) == _SHA256_DIGITS:  # not a bag's MD5
        known.expected_bytes = expected
    elif not known.state.needs_exact_check:  # they were those of damage that is closed
        known.expected_bytes = None
    return Event(step, ended, run.is_exact or only_bytes, is_full)


def _add_change(
    known: FileHistory, run: LoggedRun, file: LoggedFile, started: float, ended: float
) -> Event | None:
    known.attempts.pop(run.started, None)
    is_new = file.after not in known.digests
    # What was taken in without a digest, such as a symbolic link, ends the last version too.
    if file.is_gone or (file.has_accepted and not file.after and file.outcome == Status.INTACT):
        known.digest = known.last_sealed = known.last_described = None
    elif file.version and file.after:
        if _is_gap(known, run, file):
            known.gaps.append(Gap(run.number, known.digest or "", file.before or ""))
        _advance(known, run, file)
    else:
        if run.action == "unseal" and file.outcome == Status.INTACT and known.action == "seal":
            known.action = run.action
        return Event(Step.DAMAGED, ended, is_full=False) if file.outcome == Status.DAMAGED else None
    known.attempts.clear()
    is_accepted = file.has_accepted or run.is_forced
    if is_accepted or is_new:
        known.expected.clear()
    if is_accepted:
        known.accepted_in, known.expected_bytes = run.number, None
        return Event(Step.ACCEPTED, started)
    return Event(Step.CHANGED, ended) if is_new else None


def _is_gap(last: FileHistory, run: LoggedRun, file: LoggedFile) -> bool:
    is_describing = run.action == "describe"
    last_of_kind = last.last_described if is_describing else last.last_sealed
    known = (None, last.digest, last_of_kind, *(each.digest for each in last.attempts.values()))
    # A stale seal catches up with a logged description, or the other way round.
    catches_up = file.after == last.digest and is_describing != (last.action == "describe")
    return bool(last.digest) and file.before not in known and (run.is_edit or not catches_up)


def _advance(known: FileHistory, run: LoggedRun, file: LoggedFile) -> None:
    known.version, known.digest, known.algorithm = file.version, file.after, file.algorithm
    known.number, known.action = run.number, run.action
    known.block_shape = run.block_shape or known.block_shape
    if run.action == "describe":
        known.last_described = file.after
    else:
        known.last_sealed = file.after


def _not_after(latest: float, state: State) -> State:
    """A clock that ran ahead must neither keep a file from being due, nor damage from closing."""
    if max(state) <= latest:
        return state
    if not state.is_damaged:
        return State()
    return State().after(Event(Step.DAMAGED, _LONG_AGO, state.needs_exact_check))


def _seconds(text: str) -> float:
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, OSError):
        return _LONG_AGO

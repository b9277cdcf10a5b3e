"""The result of a command on an archive, as text, JSON and a page."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

from adfmeta._digest.outcome import FileReport, counted
from adfmeta._errors import Json, Status, worst
from adfmeta._limits import MAX_LISTED_FILES
from adfmeta._report.text import Paint, file_lines, plain, printable
from adfmeta._types import StrPath

STATES = ("intact", "damaged", "unverifiable", "overdue", "unchecked")
_WORDS = {
    "intact": "checked and intact",
    "damaged": "found damaged",
    "unverifiable": "could not be checked",
    "deferred": "left for later",
    "new": "new (`archive add` records those in main)",
    "added": "recorded",
    "refused": "not recorded",
    "young": "younger than --min-age",
    "known": "listed, but recorded before and not checked now",
    "skipped": "skipped, as no regular files",
    "accepted": "accepted",
    "left": "changed, and not accepted",
    "repaired": "repaired",
    "repairable": "can be repaired",
    "extracted": "extracted",
}


def time_of(seconds: float) -> str:
    """A time since 1970 as reports give it."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def size_text(size: float) -> str:
    """
    >>> size_text(999), size_text(1_234_567)
    ('999 B', '1.2 MB')
    """
    power = min((len(str(int(size))) - 1) // 3, 5)
    return f"{size / 1000**power:.1f} {' kMGTP'[power]}B" if power else f"{size} B"


def counts_text(counts: Counter[str]) -> str:
    """What a run did, or several."""
    parts = [f"{counts[key]:,} {words}" for key, words in _WORDS.items() if counts[key]]
    return ", ".join(parts) or "nothing to do"


@dataclass
class CopyState:
    """One copy: its files and bytes in each of `STATES`, and why it cannot be checked, if so."""

    name: str
    root: str
    files: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATES, 0))
    bytes: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATES, 0))
    oldest_check: str | None = None
    problem: str | None = None
    problem_since: str | None = None

    def status(self, minds_overdue: bool) -> Status:
        """Without any file, nothing is shown to be intact."""
        files = self.files
        is_late = minds_overdue and (files["overdue"] or files["unchecked"])
        is_unknown = self.problem or files["unverifiable"] or is_late or not any(files.values())
        return (
            Status.DAMAGED
            if files["damaged"]
            else Status.UNVERIFIABLE
            if is_unknown
            else Status.INTACT
        )


@dataclass
class Activity:
    """What runs did since a time. `accepted` holds the repairs too."""

    since: str
    counts: Counter[str] = field(default_factory=Counter)
    found: list[dict[str, Json]] = field(default_factory=list)
    accepted: list[dict[str, Json]] = field(default_factory=list)


@dataclass(repr=False)
class ArchiveReport:
    """What the methods of `Archive` return. It is true only if nothing needs action.

    Attributes:
        catalogue: Its path.
        action: The command, such as "audit".
        counts: How many files this run found intact, added, accepted and so on.
        files: Those that need action, or that were accepted. Files that are fine have no report.
        omitted: How many more there are than `files` holds.
        copies: After `audit` and `status`, the totals of each copy.
        policy: After those, the settings, and the digest of the last event as "head".
        activity: After `status` with a date, what was done since.
        notes: What a reader should know besides.
    """

    catalogue: str
    action: str
    counts: Counter[str] = field(default_factory=Counter)
    files: list[FileReport] = field(default_factory=list)
    omitted: int = 0
    copies: list[CopyState] = field(default_factory=list)
    policy: dict[str, Json] = field(default_factory=dict)
    activity: Activity | None = None
    notes: list[str] = field(default_factory=list)
    _facts: list[dict[str, Json]] = field(default_factory=list, init=False)
    _statuses: set[Status] = field(default_factory=set, init=False)

    def add(self, file: FileReport, **facts: Json) -> None:
        """Take a file's report. `facts` are further keys of its JSON."""
        self._statuses.add(file.status)
        if len(self.files) < MAX_LISTED_FILES:
            self.files.append(file)
            self._facts.append(facts)
        else:
            self.omitted += 1

    @property
    def status(self) -> Status:
        """Damaged while any damage is open, else unverifiable while something is unknown."""
        copies = (copy.status(self.action == "status") for copy in self.copies)
        return worst([*self._statuses, *copies])

    def __bool__(self) -> bool:
        return self.status is Status.INTACT

    def to_dict(self) -> dict[str, Json]:
        """The report as `--json` prints it."""
        files = zip(self.files, self._facts, strict=True)
        return {
            "status": str(self.status),
            **{name: getattr(self, name) for name in ("catalogue", "action", "omitted", "notes")},
            "counts": dict(+self.counts),
            "files": [file.to_dict() | facts for file, facts in files],
            "copies": [vars(copy) for copy in self.copies],
            "policy": self.policy,
            "activity": self.activity and vars(self.activity),
        }

    def write_html(self, output: StrPath) -> None:
        """Save it as one self-contained page."""
        from adfmeta._protect import refuse_overwriting
        from adfmeta._report.html import is_report, write_template

        roots = [copy.root for copy in self.copies]
        refuse_overwriting(output, [self.catalogue, *roots], is_report)
        words = {"size_text": size_text, "counts_text": counts_text, "states": STATES}
        name = os.path.basename(self.catalogue)
        write_template("status.html", output, report=self.to_dict(), name=name, **words)

    def lines(self, paint: Paint = plain, *, is_quiet: bool = False) -> Iterator[str]:
        """The text. If it `is_quiet`, only what needs action."""
        success = {"accept": "accepted", "dry run": "would be accepted"}.get(
            self.action, "recorded"
        )
        for file, facts in zip(self.files, self._facts, strict=True):
            if is_quiet and file.status is Status.INTACT:
                continue
            first, *rest = file_lines(file, paint, success)
            if facts:
                first += f" since {facts['since']}"
                first += f"; {_good_copies(facts['good_copies'])}" * (len(self.copies) > 1)
            yield from (first, *rest, *(printable(f"   note: {note}") for note in file.notes))
        if self.omitted:
            yield f"and {counted(self.omitted, 'more file')}"
        if not (is_quiet and self):
            yield from map(printable, self._summary())

    def _summary(self) -> Iterator[str]:
        yield from (f"note: {note}" for note in self.notes)
        if activity := self.activity:
            runs = counted(activity.counts["runs"], "run")
            yield f"since {activity.since}, in {runs}: {counts_text(activity.counts)}"
            for word, facts in ("found", activity.found), ("taken in", activity.accepted):
                for each in facts:
                    who = each["agent"] or each["user"]
                    why = f" ({who}: {each['reason']})" if each["reason"] else ""
                    name = each["name"] + f" in {each['copy']}" * (len(self.copies) > 1)
                    yield f"  {word} {each['time']}: {name}: {each['what']}{why}"
        if self.action != "status":
            is_empty = self.action == "init" and not self.counts
            yield f"{self.action}: {'0 recorded' if is_empty else counts_text(self.counts)}"
        for copy in self.copies:
            parts = [f"{n:,} {s} ({size_text(copy.bytes[s])})" for s, n in copy.files.items() if n]
            oldest = f"; oldest check {copy.oldest_check}" if copy.oldest_check else ""
            if copy.problem:
                since = f" since {copy.problem_since}" if copy.problem_since else ""
                yield f"{copy.name}: unverifiable{since}: {copy.problem}"
            files = "when last seen, " * bool(copy.problem) + (", ".join(parts) or "no files")
            yield f"{copy.name} at {copy.root}: {files}{oldest}"

    def settings_lines(self) -> Iterator[str]:
        """The policy, and the place of each copy."""
        policy = self.policy
        yield from (f"copy {copy.name}: {copy.root}" for copy in self.copies)
        yield f"due: {policy['due'] / 86400:g}d"
        yield f"min-age: {policy['min_age'] / 3600:g}h"
        yield f"exclude: {' '.join(policy['excludes'])}"
        yield f"metadata: {'yes' if policy['metadata'] else 'no'}"
        yield f"algorithm: {policy['algorithm'] or 'sha256'}"

    def __repr__(self) -> str:
        return "\n".join(self.lines())


def _good_copies(count: int) -> str:
    return {0: "no good copy", 1: "1 good copy"}.get(count, f"{count} good copies")

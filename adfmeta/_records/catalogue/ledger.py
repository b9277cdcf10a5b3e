"""What a catalogue knows of itself as a whole, so that nobody has to read all its rows. No I/O."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Self

from adfmeta._errors import Json, Status
from adfmeta._records.catalogue.rows import as_json, state_in

MAIN = "main"  # the copy that new files and changes are taken from


class Policy(NamedTuple):
    """How an archive is kept. `due` and `min_age` are in seconds."""

    due: float = 90 * 86400
    min_age: float = 0
    excludes: tuple[str, ...] = ()
    follow_links: bool = False
    metadata: bool = False
    algorithm: str | None = None


class StatusCount(NamedTuple):
    """Files of one status. If it is intact, `checked` is when they were found so, or 0."""

    status: Status
    checked: float
    files: int
    size: int


@dataclass
class Ledger:
    """The one row of the table `ledger`.

    Attributes:
        roots: The place of each copy.
        refused: For each file that failed a depositor's list: algorithm, digest and that list.
        prefix: What stands before a name in the history, if that was taken over.
        problems: For each copy that its last audit could not check: since when, and why.
        tallies: For each copy, the files and bytes of each status and time of check.
        sums: For each table, the sum of its rows' CRCs.
    """

    policy: Policy
    roots: dict[str, str]
    prefix: str = ""
    refused: dict[str, list[str]] = field(default_factory=dict)
    problems: dict[str, list[Json]] = field(default_factory=dict)
    tallies: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    sums: dict[str, int] = field(default_factory=lambda: {"entries": 0, "states": 0})
    last_entry: int = 0
    last_event: int = 0

    @classmethod
    def of(cls, document: bytes | str) -> Self:
        """From its `document`, or from its `settings`."""
        fields = json.loads(document)
        policy = fields.pop("policy")
        return cls(Policy(**policy | {"excludes": tuple(policy["excludes"])}), **fields)

    @property
    def document(self) -> bytes:
        """All of it, as JSON."""
        return as_json(vars(self) | {"policy": self.policy._asdict()})

    @property
    def settings(self) -> str:
        """What does not follow from the entries and their checks, as JSON."""
        kept = {name: getattr(self, name) for name in ("roots", "prefix", "refused", "problems")}
        return as_json({"policy": self.policy._asdict(), **kept}).decode()

    def count(self, copy: str, times: bytes, files: int, size: int) -> None:
        """Add files with these `times` to the tallies, or take them out with negative numbers."""
        tallies, key = self.tallies.setdefault(copy, {}), _tally_key(times)
        tally = tallies.setdefault(key, [0, 0])
        tally[0] += files
        tally[1] += size
        if not tally[0]:
            del tallies[key]

    def tallies_of(self, copy: str) -> Iterator[StatusCount]:
        """Together they hold each file once."""
        for key, (files, size) in self.tallies.get(copy, {}).items():
            status, checked = key.split()
            yield StatusCount(Status(status), float(checked), files, size)


@lru_cache(maxsize=1 << 14)
def _tally_key(times: bytes) -> str:
    state = state_in(times)
    return f"{state.status} {float(state.last_intact)!r}"

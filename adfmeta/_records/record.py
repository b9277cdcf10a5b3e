"""The one interface to a record of many files: its entries, in the order of their names."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.tree import Tree
from adfmeta._files.file import File
from adfmeta._files.names import sort_key
from adfmeta._graph.description.fingerprint import Settings
from adfmeta.engines._base import Source


class Entry(NamedTuple):
    """What a record says of one file. Trees are built only when they are asked for.

    `file` is set where the record is a folder that is read afresh.
    """

    name: str
    record: "Record"
    file: File | None = None

    @property
    def summary(self) -> Tree:
        """See `Record.summary`."""
        return self.record.summary(self.name)

    @property
    def tree(self) -> Tree:
        """The whole tree of the newest version."""
        return self.record.versions(self.name)[-1]


class Record(ABC):
    """What files are checked against: a description, a list, a bag, a history or a catalogue.

    Attributes:
        label: Its name in reports.
        signer: Who signed it, if that was checked.
        root: The place that its names start from, if that is known. Else a Locator finds it.
        has_byte_digests: Whether its trees may hold `file_bytes`, which are then checked first.
        has_content: False if it holds only root digests, which cannot say where a file differs.
    """

    label: str
    signer: str | None = None
    root: str | None = None
    has_byte_digests = True
    has_content = True

    @abstractmethod
    def entries(self, top: str = "") -> Iterator[Entry]:
        """Those named `top` or inside that folder, in any Unicode form, sorted by `sort_key`."""

    @abstractmethod
    def __contains__(self, name: str) -> bool:
        """Whether an entry has just this name."""

    @abstractmethod
    def some_names(self, count: int) -> list[str]:
        """The same `count` names each time, from all over, or all if there are no more."""

    @abstractmethod
    def versions(self, name: str) -> list[Tree]:
        """The whole tree of each version, the oldest first. Its findings are the entry's faults."""

    def summary(self, name: str) -> Tree:
        """The newest version, perhaps with no more than a check of the file's bytes needs."""
        return self.versions(name)[-1]

    @property
    def settings(self) -> Settings:
        """How the files of its folder were chosen."""
        return Settings()

    @property
    def has_links(self) -> bool:
        """Whether a folder's symbolic links are recorded. Version 1 and lists leave them out."""
        return bool(self.settings.folder)

    def time(self, name: str) -> datetime | None:
        """When the newest version was recorded, if that is known."""
        return None

    def faults(self, name: str | None = None) -> list[Finding]:
        """What is wrong with the record as a whole; with `name`, what concerns that file."""
        return []

    def name_for(self, source: Source) -> str | None:
        """The name of a file or folder, from a record that names places and so needs no root."""
        return None

    def fit_to(self, places: Iterable[str]) -> None:  # noqa: B027
        """Learn where the files to check are, before any entry is used. Few records need to."""

    def is_in_doubt(self, name: str) -> bool:
        """Whether the entry's algorithm is a guess that no file's check has borne out yet."""
        return False

    def explain(self, name: str, outcome: Outcome) -> None:  # noqa: B027
        """Add to the outcome of a file's check what only this kind of record knows."""

    def unrecorded(self, file: File) -> Finding | None:
        """What it means that a folder's member has no entry. None skips the file."""
        message = f"the file was added: {self.label} does not list it"
        return Finding(FindingKind.ADDED, "/", message)


class LoadedRecord(Record):
    """A record that can hold all its names in memory."""

    @abstractmethod
    def names(self) -> Collection[str]:
        """All names, in any order."""

    def entries(self, top: str = "") -> Iterator[Entry]:
        names = self._sorted
        if key := sort_key(top):
            start, stop = (bisect_left(names, end, key=sort_key) for end in (key, key + "\1"))
            names = names[start:stop]
        return (Entry(name, self) for name in names)

    def __contains__(self, name: str) -> bool:
        return name in self.names()

    def some_names(self, count: int) -> list[str]:
        return self._sorted[:: max(-(-len(self._sorted) // count), 1)]

    @cached_property
    def _sorted(self) -> list[str]:
        return sorted(sorted(self.names()), key=sort_key)

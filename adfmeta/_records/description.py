"""A description as a record."""

from collections.abc import Collection
from datetime import datetime
from typing import TYPE_CHECKING

from adfmeta._digest.findings import Finding
from adfmeta._digest.tree import Tree
from adfmeta._graph.description.fingerprint import Settings
from adfmeta._records.record import LoadedRecord

if TYPE_CHECKING:
    from adfmeta._graph.description.contents import Contents


class DescriptionRecord(LoadedRecord):
    """In an HDT file or a store, all that takes a name looks up that one file."""

    def __init__(self, contents: "Contents", label: str) -> None:
        self.contents, self.label = contents, label

    def names(self) -> Collection[str]:
        return self.contents.names()

    def __contains__(self, name: str) -> bool:
        return name in self.contents

    def some_names(self, count: int) -> list[str]:
        return self.contents.some_names(count)

    def versions(self, name: str) -> list[Tree]:
        return self.contents.versions(name)

    def summary(self, name: str) -> Tree:
        return self.contents.summary(name)

    @property
    def settings(self) -> Settings:
        return self.contents.settings

    def time(self, name: str) -> datetime | None:
        return self.contents.time(name)

    def faults(self, name: str | None = None) -> list[Finding]:
        return self.contents.faults(name)

"""A folder or file that is read afresh, as the record on one side of a diff."""

from collections.abc import Iterator, Sequence
from itertools import islice

from adfmeta._digest.tree import Tree
from adfmeta._files.listing import Choice, list_files
from adfmeta._files.names import is_among, normal_form
from adfmeta._files.remote import public
from adfmeta._records.record import Entry, Record
from adfmeta._types import StrPath
from adfmeta.engines._base import Source, source_name


class FreshRecord(Record):
    """Its entries hold files to read, and no trees. `outputs` are the run's own files."""

    def __init__(
        self, source: Source, outputs: Sequence[StrPath | None], follow_links: bool = False
    ) -> None:
        self.label = public(source_name(source))
        self._source, self._outputs = source, outputs
        self._choice = Choice(follow_links=follow_links, keep_links=True)

    @property
    def has_links(self) -> bool:
        return True

    def entries(self, top: str = "") -> Iterator[Entry]:
        for file in list_files([self._source], self._outputs, self._choice):
            if not top or is_among(normal_form(file.name), [normal_form(top)]):
                yield Entry(file.name, self, file)

    def __contains__(self, name: str) -> bool:
        return any(entry.name == name for entry in self.entries(name))

    def some_names(self, count: int) -> list[str]:
        return [entry.name for entry in islice(self.entries(), count)]

    def versions(self, name: str) -> list[Tree]:
        return []

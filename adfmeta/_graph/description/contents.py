"""A stored description, as `verify` and `describe --update` consult it."""

from collections.abc import Callable, Collection, Iterable
from datetime import datetime
from functools import cached_property, partial
from typing import Self

import pyoxigraph as ox

from adfmeta._digest.findings import Finding
from adfmeta._digest.tree import Tree
from adfmeta._errors import Status
from adfmeta._graph.description.file_list import FileLists, list_fault
from adfmeta._graph.description.fingerprint import Settings
from adfmeta._graph.description.lookup import HdtIndex, StoreIndex
from adfmeta._graph.description.own_turtle import OwnTurtle
from adfmeta._graph.description.read import (
    FileReader,
    distinct_trees,
    file_name,
    file_subjects,
    read_files,
)
from adfmeta._graph.description.read_record import NEVER, started
from adfmeta._graph.description.statements import Index, without_collection
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import HDT
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.stores.embedded import is_store, store_quads
from adfmeta._types import StrPath

__all__ = ["Contents", "Settings", "open_contents"]

Quads = Iterable[ox.Quad | ox.Triple]


class Contents:
    """The files that one graph describes, by their paths in it. Unknown names raise KeyError.

    Trees are built when they are asked for, and are not kept. In an HDT file or a store, all that
    takes a name looks that one file up. `names` and `faults()` go through all files.
    """

    def __init__(self, index: Index, reread: Callable[[], Quads] = tuple) -> None:
        self.index, self.lists, self._reread = index, FileLists(index), reread

    @classmethod
    def of(cls, quads: Quads) -> Self:
        """Of a graph in memory."""
        return cls(Index(quads))

    def __contains__(self, name: str) -> bool:
        return bool(self.subjects(name))

    def __bool__(self) -> bool:
        return bool(self.some_names(1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.index.close()

    def names(self) -> Collection[str]:
        """The names of all files, sorted."""
        return self._subjects.keys()

    def some_names(self, count: int) -> list[str]:
        """The same names each time: up to `count`, or all if there are no more."""
        if self.index.is_looking_up:
            files = self.index.some_having("adfmeta:fingerprint", count)
            if len(names := {file_name(self.index, file) for file in files}) == count:
                return sorted(names)
        return list(self._subjects)[:: max(-(-len(self._subjects) // count), 1)]

    def subjects(self, name: str) -> list[str]:
        """The graph's node for each version of a file."""
        index = self.index
        if index.is_looking_up:
            found = index.subjects("adfmeta:path", name)
            return [subject for subject in found if not index.values(subject, "adfmeta:inFile")]
        return self._subjects.get(name, [])

    def versions(self, name: str) -> list[Tree]:
        """The whole tree of each version, the oldest first."""
        index, files = self.index, self._known(name)
        if not index.is_looking_up:
            index.load_all()
        was_looking_up = index.is_looking_up
        trees = distinct_trees(read_files(index, files))
        if was_looking_up and any(tree.findings for tree in trees):
            index.load_all()  # the graph may only spell some terms in another namespace
            return self.versions(name)
        return trees

    def summary(self, name: str) -> Tree:
        """The newest version, with all that a check of its bytes needs, and its findings.

        Of its nodes it may hold only the root, and those that have a problem or lead out of the
        file, without their attributes and blocks.
        """
        files = self._known(name)
        if self.index.is_as_written and len(files) == 1:
            return FileReader(self.index, files[0]).summary()
        return self.versions(name)[-1]

    def time(self, name: str) -> datetime | None:
        """When the newest version was described."""
        time = started(self.index, self.index.across(self._known(name), "adfmeta:describedIn"))
        return None if time == NEVER else time

    @cached_property
    def settings(self) -> Settings:
        """How the files of the newest description were chosen."""
        return self.lists.settings()

    def faults(self, name: str | None = None) -> list[Finding]:
        """What is wrong with the description as a whole, such as a cut or a lost file.

        With `name`, only what concerns that file: an edit to who described it, when or why.
        """
        if self.index.is_as_written:
            return []
        if name is not None:
            return self.lists.edited_runs(self.index.across(self._known(name), "adfmeta:record"))
        if found := self.lists.faults():
            return found
        # Another program may have sorted the statements, so that a cut took some of any file's.
        for file in list(self.index.having("adfmeta:record")):
            tree = FileReader(self.index, file).read().tree
            if any(finding.status is Status.DAMAGED for finding in tree.findings):
                return [list_fault(f"was cut off or edited where it describes {tree.name}")]
        return [] if self or self.lists.subjects() else [list_fault("describes no file")]

    @cached_property
    def quads(self) -> list[ox.Quad | ox.Triple]:
        """The whole graph of `open_contents`. It is kept, as an update replaces its file."""
        return list(self._reread())

    def _known(self, name: str) -> list[str]:
        if not (subjects := self.subjects(name)):
            raise KeyError(name)
        return subjects

    @cached_property
    def _subjects(self) -> dict[str, list[str]]:
        index = self.index
        files = index.having("adfmeta:fingerprint") if index.is_as_written else file_subjects(index)
        by_name: dict[str, list[str]] = {}
        with without_collection():
            for file in files:
                by_name.setdefault(file_name(index, file), []).append(file)
        return dict(sorted(by_name.items()))


def open_contents(path: StrPath, format: str | None = None) -> Contents:
    """The contents of an RDF file, of standard input ("-"), or of a store's folder."""
    if is_store(path):
        return Contents(StoreIndex(path), partial(store_quads, path))
    document = Document(path, format)
    reread = partial(read_quads, document)
    if document.format is HDT:
        # Not mapped, so that an update can replace the file.
        return Contents(HdtIndex(b"".join(document.chunks()), document.name), reread)
    return Contents(OwnTurtle.of(document) or Index(reread()), reread)

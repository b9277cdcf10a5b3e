"""A catalogue as a record, and the way between a tree and a stored entry."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import cache, cached_property

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.tree import FileBytes, Kind, Tree
from adfmeta._errors import Status
from adfmeta._files.file import File
from adfmeta._graph.description.fingerprint import Settings
from adfmeta._graph.description.write import (
    TurtleFragment,
    describe_turtle,
    fragment_of,
    pack,
    unpack,
    version_iri,
)
from adfmeta._graph.run import Run
from adfmeta._platform import as_name
from adfmeta._records.catalogue.rows import Row, StoredEntry
from adfmeta._records.catalogue.store import MAIN, RESTORE, Catalogue
from adfmeta._records.catalogue.writer import NewEntry
from adfmeta._records.record import Entry, Record
from adfmeta.engines._plain import plain_tree


def new_entry(tree: Tree, run: Run) -> NewEntry:
    """What a catalogue keeps of a tree that `run` has read."""
    stored, is_plain = tree.file_bytes, tree.nodes["/"].kind is Kind.BYTES
    if stored and is_plain and tree.algorithm == "sha256" and not (tree.ranges or tree.replaces):
        return NewEntry(tree.name, *stored)
    return described_entry(tree, fragment_of(tree, run, None))


def described_entry(tree: Tree, fragment: TurtleFragment) -> NewEntry:
    """The entry that holds `fragment`, which describes `tree`."""
    size, _, blake3 = tree.file_bytes or (0, b"", b"")
    proof = b"" if tree.known_damage else blake3
    texts = tree.algorithm.encode(), fragment.part.file.encode()
    return NewEntry(
        tree.name, size, tree.digest or b"", proof, *texts, zlib.compress(pack(fragment))
    )


def fragment_in(entry: StoredEntry) -> TurtleFragment:
    """The description of an entry that has one."""
    return unpack(zlib.decompress(entry.description))


def iri_of(entry: StoredEntry) -> str:
    """The version's IRI in the catalogue's graph."""
    return entry.iri.decode() or version_iri(_plain(entry), None)


def _plain(entry: StoredEntry) -> Tree:
    tree = plain_tree(entry.name, "sha256", entry.digest)
    tree.file_bytes = FileBytes(entry.size, entry.digest, entry.blake3)
    return tree


def damage_finding(catalogue: Catalogue, what: str = "rows were edited, added or lost") -> Finding:
    """For a file of which a damaged catalogue can say nothing."""
    message = f"the catalogue {catalogue.path} is damaged: {what}. {RESTORE}"
    return Finding(FindingKind.DESCRIPTION, "/", message, status=Status.UNVERIFIABLE)


class CatalogueRecord(Record):
    """The entries as they stood after one `event`, by default the last. Later runs do not show."""

    def __init__(self, catalogue: Catalogue, event: int | None = None) -> None:
        self.catalogue, self.label = catalogue, catalogue.path
        self.event = catalogue.head.number if event is None else event
        self.run_of = cache(lambda number: catalogue.event(number).run)

    def entries(self, top: str = "") -> Iterator[Entry]:
        found = self.catalogue.entries(top)
        return (Entry(entry.name, self) for entry in found if entry.is_current(self.event))

    def __contains__(self, name: str) -> bool:
        return bool(self.stored(name))

    def some_names(self, count: int) -> list[str]:
        last = self.catalogue.ledger.last_entry
        picked = map(self.catalogue.entry, range(1, last + 1, max(-(-last // count), 1)))
        names = {entry.name for entry in picked if entry and entry.is_current(self.event)}
        if len(names) <= count // 2:  # there are few, or most have ended
            names = {entry.name for _, entry in zip(range(count), self.entries(), strict=False)}
        return sorted(names)

    def stored(self, name: str) -> list[StoredEntry]:
        """The versions under a name, the oldest first. None at all unless the last still counts."""
        found = [entry for entry in self.catalogue.versions(name) if entry.added <= self.event]
        return found if found and found[-1].is_current(self.event) else []

    def versions(self, name: str) -> list[Tree]:
        return list(map(self.expected, self._known(name)))

    def summary(self, name: str) -> Tree:
        return self.expected(self._known(name)[-1])

    def entry_of(self, row: Row) -> StoredEntry:
        """The version that a state is of. Raises if the catalogue has lost that."""
        if not (entry := self.catalogue.entry(row.entry)):
            raise self.catalogue.damage(f"the entry of {row.name} was edited or lost")
        return entry

    def expected(self, entry: StoredEntry) -> Tree:
        """The tree to check a file against. Damage that was accepted is none any more."""
        tree = self.tree_of(entry)
        return replace(tree, known_damage=()) if entry.blake3 and tree.known_damage else tree

    def tree_of(self, entry: StoredEntry) -> Tree:
        """The whole tree of one version."""
        if not entry.description:
            tree = _plain(entry)
            tree.iri = iri_of(entry)
            return tree
        from adfmeta._graph.description.contents import Contents
        from adfmeta._graph.io.load import read_own_turtle

        turtle = describe_turtle([fragment_in(entry)], self.run_of(self.event))
        return Contents.of(read_own_turtle(turtle)).versions(entry.name)[-1]

    @property
    def settings(self) -> Settings:
        policy, root = self.catalogue.ledger.policy, self.catalogue.roots[MAIN]
        folder = as_name(root).rpartition("/")[2] or "/"
        return Settings(policy.excludes, policy.follow_links, folder)

    def time(self, name: str) -> datetime:
        return self.run_of(self._known(name)[-1].added).started

    def faults(self, name: str | None = None) -> list[Finding]:
        is_sound = name is not None or (self._has_all and not self.catalogue.has_bad_rows)
        return [] if is_sound else [damage_finding(self.catalogue)]

    def unrecorded(self, file: File) -> Finding | None:
        """A file whose entry was lost is not new."""
        return next(iter(self.faults()), None) or super().unrecorded(file)

    @cached_property
    def _has_all(self) -> bool:
        for _ in self.catalogue.entries():
            pass
        return self.catalogue.has_its_sums()

    def _known(self, name: str) -> list[StoredEntry]:
        if not (versions := self.stored(name)):
            raise KeyError(name)
        return versions

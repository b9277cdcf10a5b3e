"""Keeping the record true when links come and go.

A sealed dataset that gains a link, loses one or is moved keeps its record, at its new path.
Hashing it anew would cover any damage in it.
"""

from dataclasses import replace

from h5py import h5d, h5g

from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.tree import Kind, Node, ancestors
from adfmeta._errors import AdfmetaError, DamagedError
from adfmeta.engines._hdf5.encoding.external_data import keeps_data_elsewhere
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.file.links import Cursor
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.layout.adf_sums import mirror, stored_sum
from adfmeta.engines._hdf5.seal.layout.record import SealRecord


class Relinking:
    """Takes the `new` paths, which were added, removed or replaced, out of the record.

    `canonical_paths` then has the sealed datasets whose links changed, with tables loaded, and
    `links` the later hard links to read again.
    """

    def __init__(self, file: Opened, record: SealRecord, new: set[str], changed: set[str]) -> None:
        self._file, self._record, self._new = file, record, new
        self._cursor = Cursor(file.root)
        for path in new:
            record.cover(path)
        nodes = record.tree.nodes
        gone = [node for path, node in nodes.items() if self.is_new(path)] if new else []
        self._gone = {
            key: node for node in gone if node.kind is Kind.DATASET for key in _likenesses(node)
        }
        self._kept: dict[str, Node] = {}
        self._contents: dict[str, bytes] = {}
        if new and self._may_share_objects():
            for canonical in file.canonical_paths.everywhere().values():
                self._keep([canonical, *file.canonical_paths.later_links().get(canonical, ())])
        self.canonical_paths = {
            path for path, node in self._kept.items() if node.kind is not Kind.HARD_LINK
        }
        links = {link for link, canonical in record.hard_links.items() if canonical in changed}
        self.links = {
            link for link in links | set(self._kept) if not self.is_new(link)
        } - self.canonical_paths
        for path in *self.links, *self._kept:
            record.get(path)  # loads its group now, which would otherwise undo what follows
        for node in gone:
            del nodes[node.path]
        nodes |= self._kept
        record.contents |= self._contents
        record.hard_links = {
            link: canonical
            for link, canonical in record.hard_links.items()
            if not self.is_new(link) and link not in self.canonical_paths
        }

    def is_new(self, path: str) -> bool:
        """Whether `path`, or a group above it, was added, removed or replaced."""
        return path in self._new or not self._new.isdisjoint(ancestors(path))

    def _may_share_objects(self) -> bool:
        """Spares the walk over all links in the usual case: a dataset is made or removed."""
        if any(map(self.is_new, self._record.hard_links.values())):
            return True
        found = (self._cursor.open(path) for path in self._new)
        return any(
            not isinstance(opened, h5d.DatasetID)
            or h5g.get_objinfo(opened).nlink > 1
            or stored_sum(self._file, opened) is not None
            for opened in found
            if opened is not None
        )

    def _keep(self, paths: list[str]) -> None:
        """`paths` are all that lead to one object now, its canonical path first."""
        canonical, record = paths[0], self._record
        lost_home = any(self.is_new(record.hard_links.get(path, path)) for path in paths)
        if not lost_home and not any(map(self.is_new, paths)):
            return
        old = self._sealed_as(paths)
        if old is None or (old.kind is Kind.GROUP and old.path == canonical):
            return
        if old.kind is Kind.GROUP:
            raise AdfmetaError(
                f"the group {old.path} would have its first link at {canonical}, which moves the "
                "sums of all in it",
                "Verify the file, make this change with h5py, and seal the file with --force.",
            )
        if old.blocks and not record.load_table(old):
            raise DamagedError(f"the block table {mirror(old.path)} is damaged", "Verify the file.")
        self._kept[canonical] = replace(old, path=canonical)
        for path in paths[1:]:
            self._kept[path] = Node(path, Kind.HARD_LINK, old.digest, target=canonical)
        if old.path in record.contents:
            self._contents[canonical] = record.contents[old.path]

    def _sealed_as(self, paths: list[str]) -> Node | None:
        """An object is known by the sum that it carries."""
        record, opened = self._record, self._cursor.open(paths[0])
        carried = stored_sum(self._file, opened)
        for path in paths:
            node = None if self.is_new(path) else record.get(record.hard_links.get(path, path))
            if node and (node.kind is Kind.DATATYPE or node.digest == carried):
                return node
        if not isinstance(opened, h5d.DatasetID) or (carried,) not in self._gone:
            return None
        file, now = self._file, Node(paths[0], Kind.DATASET, carried)
        with ignoring_damage():  # the update's walk reports it
            now.datatype = file.codecs.of(opened.get_type()).text
            now.shape = None if keeps_data_elsewhere(opened.get_create_plist()) else opened.shape
            new = hasher_for(record.tree.algorithm)
            _, now.attributes = file.attributes.all_of(opened, now.path, new, [])
        return next(self._gone[key] for key in _likenesses(now) if key in self._gone)


def _likenesses(node: Node) -> list[tuple[object, ...]]:
    """Keys from the closest to the loosest. Zeros in int32 and in float32 have one digest."""
    shape = None if node.target else node.shape
    facts = node.digest, node.datatype, shape, frozenset((node.attributes or {}).items())
    return [facts[:count] for count in (4, 3, 2, 1)]

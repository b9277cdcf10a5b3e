"""Keeping the record true to hard links, whose digests and homes depend on other paths."""

from collections.abc import Callable
from dataclasses import replace

from h5py import h5d, h5g

from adfmeta._errors import AdfmetaError, DamagedError
from adfmeta.digest._tree import Kind, Node, ancestors
from adfmeta.engines.hdf5._links import address_of, open_at
from adfmeta.engines.hdf5._open import Opened
from adfmeta.engines.hdf5.seal._record import Record
from adfmeta.engines.hdf5.seal._stored import mirror, stored_sum


def relink(
    file: Opened, record: Record, new: set[str], changed: set[str]
) -> tuple[set[str], set[str]]:
    """Take the `new` paths out of the record, and move datasets whose home has moved.

    Returns the sealed datasets that have gained or lost a link, each at its home and with its
    table loaded, and the hard links to read again.
    """

    def is_new(path: str) -> bool:
        return path in new or not new.isdisjoint(ancestors(path))

    kept: dict[str, Node] = {}
    links = {link for link, home in record.hard_links.items() if home in changed}
    for paths in _shared_objects(file, record, new):
        home, others = paths[0], paths[1:]
        old = _sealed_as(file, record, paths, is_new)
        if old is None or not (is_new(old.path) or any(map(is_new, paths))):
            continue
        if old.kind is Kind.GROUP and old.path != home:
            raise AdfmetaError(
                f"the group {old.path} would have its first link at {home}, which moves the "
                "sums of all in it",
                "Make this change with h5py after verifying the file, and seal it with --force.",
            )
        if old.kind is Kind.GROUP:
            continue
        if old.blocks and not record.load_table(old):
            raise DamagedError(f"the block table {mirror(old.path)} is damaged", "Verify the file.")
        for path in paths:
            record.get(path)
        kept[home] = replace(old, path=home)
        kept |= {path: Node(path, Kind.HARD_LINK, old.digest, target=home) for path in others}
        if old.path in record.contents:
            record.contents[home] = record.contents[old.path]
        links.update(others)
    for path in links:
        record.get(path)
    if new:
        nodes = record.tree.nodes
        for path in [path for path in nodes if is_new(path)]:
            del nodes[path]
        nodes |= kept
    homes = {path for path, node in kept.items() if node.kind is not Kind.HARD_LINK}
    record.hard_links = {
        link: home
        for link, home in record.hard_links.items()
        if not is_new(link) and link not in homes
    }
    return homes, {link for link in links if link not in homes and not is_new(link)}


def _shared_objects(file: Opened, record: Record, new: set[str]) -> list[list[str]]:
    """The paths of each object that has several links, or had; its home first."""
    if not new or not (record.hard_links or _any_shared(file, new)):
        return []
    later = dict(file.homes.later_links())
    for link in record.hard_links:
        if (opened := open_at(file.root, link)) is not None:
            later.setdefault(file.homes.everywhere().get(address_of(opened), link), [])
    return [[home, *others] for home, others in later.items()]


def _any_shared(file: Opened, new: set[str]) -> bool:
    """Spares the walk over all links in the usual case: a plain dataset added or removed."""
    found = (open_at(file.root, path) for path in new)
    return any(
        opened is not None
        and (not isinstance(opened, h5d.DatasetID) or h5g.get_objinfo(opened).nlink > 1)
        for opened in found
    )


def _sealed_as(
    file: Opened, record: Record, paths: list[str], is_new: Callable[[str], bool]
) -> Node | None:
    """The record of the object that `paths` lead to, found through one that it had then too."""
    for path in paths:
        node = None if is_new(path) else record.get(path)
        if node and node.kind is Kind.HARD_LINK:
            node = record.get(node.target or "/")
        opened = open_at(file.root, path)
        if node and (node.kind is Kind.DATATYPE or stored_sum(file, opened) == node.digest):
            return node
    return None

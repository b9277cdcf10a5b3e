"""What our own seal records, loaded group by group as it is needed."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from h5py import h5g

from adfmeta._digest.algorithms import DIGEST_SIZES, hasher_for
from adfmeta._digest.rules import ADF_HDF_2
from adfmeta._digest.scope import follow_hard_links
from adfmeta._digest.selection import normal_path, parse_selection
from adfmeta._digest.tree import Blocks, Kind, Node, Tree, ancestors, child_path
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.file.errors import READ_ERRORS, ignoring_damage, raise_if_machine_failed
from adfmeta.engines._hdf5.file.links import Cursor, check_structures
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.foreign.verify import likely_algorithm
from adfmeta.engines._hdf5.seal.layout.adf_sums import (
    mirror,
    stated_algorithms,
    stored_block_shape,
    stored_sum,
    table_bytes,
    under_check_sums,
)
from adfmeta.engines._hdf5.seal.layout.group_listings import BrokenIndex, node_from, read_index
from adfmeta.engines._hdf5.seal.layout.origin import Origin, origin_of


class SealRecord:
    """Raises BrokenIndex, with the group's path, where an index fails its check.

    `contents` has the digest of each dataset's table or value, and `hard_links` the target of
    every later hard link in the file.
    """

    def __init__(self, file: Opened) -> None:
        self._file = file
        self._cursor = Cursor(file.root)
        self._members: dict[str, list[str]] = {}
        self.tree = Tree("", ADF_HDF_2, "")
        self.contents: dict[str, bytes] = {}
        self.hard_links: dict[str, str] = {}
        self._load("/")

    def get(self, path: str) -> Node | None:
        """The node that was sealed at `path`, or None. It loads the groups above it."""
        nodes = self.tree.nodes
        if path not in nodes:
            for group in reversed(list(ancestors(path))):
                if group not in nodes or nodes[group].kind is not Kind.GROUP:
                    return None
                self._load(group)
        return nodes.get(path)

    def group(self, path: str) -> None:
        """Load a group's own attributes and its members."""
        node = self.get(path)
        if node and node.kind is Kind.GROUP:
            self._load(path)

    def cover(self, top: str) -> None:
        """Load all that a check of `top` reads, hard links followed."""
        waiting, seen = [follow_hard_links(top, self.get)[1]], set()
        while waiting:
            path = waiting.pop()
            node = None if path in seen else self.get(path)
            seen.add(path)
            if node and node.kind is Kind.GROUP:
                self._load(path)
                waiting += reversed(self._members[path])
            elif node and node.kind is Kind.HARD_LINK and node.target:
                waiting.append(node.target)

    def cover_selection(self, text: str) -> None:
        """Like `cover`, for the object that a selection names."""
        self.get(normal_path(text))
        self.cover(parse_selection(text, self.tree.nodes.__contains__).path)

    def load_table(self, node: Node) -> bool:
        """Give `node` its stored block digests, and say whether they are as they were sealed."""
        assert node.blocks
        stored, block = None, None
        with ignoring_damage():
            table = self._cursor.open(mirror(node.path))
            size = node.grid.total * DIGEST_SIZES[self.tree.algorithm]
            stored = table_bytes(self._file, table, size)
            block = None if stored is None else stored_block_shape(self._file, table)
        node.blocks = Blocks(node.blocks.shape, stored or b"")
        return block == node.blocks.shape and self.has_content(node.path, node.blocks.digests)

    def has_content(self, path: str, table: bytes) -> bool:
        """Whether `table` holds the block digests that were sealed for `path`."""
        return hasher_for(self.tree.algorithm)(table).digest() == self.contents.get(path)

    def _load(self, path: str) -> None:
        if path in self._members:
            return
        self._file.progress(0)
        try:
            holder = self._cursor.open(mirror(path))
            check_structures(holder.id)
            self._take(path, read_index(holder))
        except (BrokenIndex, AttributeError, *READ_ERRORS) as error:
            raise_if_machine_failed(error)
            raise BrokenIndex(path) from error

    def _take(self, path: str, index: dict[str, Any]) -> None:
        nodes = self.tree.nodes
        group, _ = node_from(path, index)
        if path == "/":
            self.tree.algorithm, self.hard_links = index["algorithm"], index["hard links"]
        if nodes.setdefault(path, group).digest != group.digest:
            raise BrokenIndex
        if self.tree.algorithm not in DIGEST_SIZES:
            raise BrokenIndex
        nodes[path].attributes = group.attributes
        members = []
        for name, facts in index["members"].items():
            node, content = node_from(child_path(path, name), facts)
            nodes[node.path] = node
            members.append(node.path)
            if content:
                self.contents[node.path] = content
                node.content = None if node.blocks else content
        self._members[path] = members


def as_sealed(file: Opened, plan: Plan) -> Plan:
    """`plan`, with the algorithm and block shapes of the file's seal where it leaves them open."""
    return following(plan, sealed_tree(file) if plan._recorded_shapes is None else None)


def following(plan: Plan, sealed: Tree | None) -> Plan:
    """`plan`, with the algorithm and block shapes of `sealed` where it leaves them open."""
    if sealed is None:
        return plan
    algorithm = plan.algorithm or sealed.algorithm or None
    return replace(plan, algorithm=algorithm, _recorded_shapes=sealed.block_shapes())


def sealed_tree(file: Opened) -> Tree | None:
    """As much as the file's seal tells of its tree, without the block digests."""
    if stored_sum(file, file.root) is None:
        return None
    origin = origin_of(file)
    if origin is Origin.OURS:
        with suppress(BrokenIndex):
            record = SealRecord(file)
            record.cover("/")
            # Another program may have sealed the file anew and left our index behind.
            if record.tree.digest == stored_sum(file, file.root):
                return record.tree
    return None if origin is Origin.LEFT_OVER else _from_tables(file)


def mismatch_notes(sealed: Tree, actual: Tree) -> list[str]:
    """A fresh digest or description of a damaged file would vouch for the damage in silence."""
    is_comparable = sealed.digest and actual.digest and sealed.algorithm == actual.algorithm
    if is_comparable and sealed.digest != actual.digest:
        return ["the data no longer matches its seal; `adfmeta verify` tells where"]
    return []


def _from_tables(file: Opened) -> Tree:
    algorithms = stated_algorithms(file)
    if len(algorithms) > 1:
        algorithms = [likely_algorithm(file)]
    tree = Tree("", ADF_HDF_2, next(iter(algorithms), ""))
    cursor = Cursor(file.root)
    with ignoring_damage():
        for path, table, belongs in under_check_sums(file):
            if belongs and not isinstance(table, h5g.GroupID):
                block = stored_block_shape(file, table)
                if block := block or stored_block_shape(file, cursor.open(path)):
                    tree.nodes[path] = Node(path, Kind.DATASET, blocks=Blocks(block, b""))
    return tree

"""The base of engines whose files are runs of bytes, such as a header and blocks.

Each run is hashed as ADF-HDF-2.0 hashes a dataset of uint8, under groups that its path implies.
"""

import os
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from adfmeta._errors import DamagedError
from adfmeta.digest import _rules as rules
from adfmeta.digest._algorithms import DEFAULT_ALGORITHM, hasher_for
from adfmeta.digest._findings import Finding
from adfmeta.digest._grid import Grid, default_block_shape
from adfmeta.digest._scope import Scope
from adfmeta.digest._tree import Blocks, Kind, Node, Tree, ancestors, last_name, parent_path
from adfmeta.engines._base import Engine, Plan, Source, open_input


class Part(NamedTuple):
    """`size` bytes from `offset`, under a path such as "/blocks/0"."""

    path: str
    offset: int
    size: int


class PartsEngine(Engine):
    """Subclasses set `name` and `canonicalization`, and write `recognizes`, `parts` and `check`."""

    @abstractmethod
    def parts(self, file: BinaryIO) -> Iterable[Part]:
        """The runs of `file` that a description covers. Raise DamagedError if it is broken."""

    def _read(self, source: Source, plan: Plan) -> Tree:
        tree = Tree("", self.canonicalization, plan.algorithm or DEFAULT_ALGORITHM)
        with open_input(source) as file:
            parts = {part.path: part for part in self.parts(file)}
            groups = {"/"} | {group for path in parts for group in ancestors(path)}
            scope = Scope(plan.only, plan._recorded, chain=plan._chain)
            for path in sorted(groups | set(parts), key=rules.path_order):
                if path in parts and scope.selects(path):
                    tree.nodes[path] = _hash_part(file, parts[path], tree.algorithm, plan, scope)
                elif path in groups and (scope.selects(path) or scope.passes_through(path)):
                    tree.nodes[path] = Node(path, Kind.GROUP)
        groups &= set(tree.nodes)
        scope.fill_in(tree)
        _roll_up(tree, groups)
        return tree

    def _locate(self, source: Source, findings: list[Finding]) -> list[Finding]:
        with open_input(source) as file:
            offsets = {part.path: part.offset for part in self.parts(file)}
        return [
            replace(f, byte_ranges=tuple((at + start, at + stop) for start, stop in f.region))
            if f.region and (at := offsets.get(f.path)) is not None
            else f
            for f in findings
        ]


def _hash_part(file: BinaryIO, part: Part, algorithm: str, plan: Plan, scope: Scope) -> Node:
    new = hasher_for(algorithm)
    if part.offset + part.size > os.fstat(file.fileno()).st_size:
        raise DamagedError(f"the file ends inside {part.path}", "Restore it from a copy.")
    shape = (part.size,)
    grid = Grid(shape, default_block_shape(shape, 1))
    wanted, table = scope.blocks_to_read(part.path, grid, size := len(new().digest()))
    for index in wanted:
        ((start, stop),) = grid.region(index)
        file.seek(part.offset + start)
        hasher = new(rules.pack_long(stop - start))
        hasher.update(file.read(stop - start))
        table[index * size : (index + 1) * size] = hasher.digest()
        plan.progress(stop - start)
    blocks = Blocks(grid.block, bytes(table))
    digest = rules.dataset_digest(new, b"", grid.counts, blocks.digests, b"")
    return Node(part.path, Kind.DATASET, digest, "uint8", shape, blocks)


def _roll_up(tree: Tree, groups: set[str]) -> None:
    members: dict[str, list[tuple[str, bytes]]] = {}
    new = hasher_for(tree.algorithm)
    for path, node in reversed(tree.nodes.items()):
        if path in groups:
            name = None if path == "/" else last_name(path)
            node.digest = rules.group_digest(new, name, b"", reversed(members.get(path, [])))
        members.setdefault(parent_path(path), []).append((last_name(path), node.digest or b""))

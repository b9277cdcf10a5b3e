"""The base of engines whose files are runs of bytes, such as a header and blocks.

Each run is hashed as ADF-HDF-2.0 hashes a dataset of uint8, under groups that its path implies.
"""

import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from adfmeta._digest import rules
from adfmeta._digest.algorithms import DEFAULT_ALGORITHM, DIGEST_SIZES, hasher_for
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Grid, default_block_shape
from adfmeta._digest.scope import Scope
from adfmeta._digest.selection import parse_selection
from adfmeta._digest.tree import Blocks, Kind, Node, Tree, ancestors
from adfmeta._errors import AdfmetaError, DamagedError, Status
from adfmeta.engines._base import Engine, Plan, Source, open_input
from adfmeta.engines._byte_reader import RunReader, reading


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
        with reading(source, plan) as reader:
            parts = {part.path: part for part in self.parts(reader.file)}
            groups = {"/"} | {group for path in parts for group in ancestors(path)}
            scope = Scope(plan.only, plan._stand_in, chain=plan._chain)
            selected = [part for part in parts.values() if scope.selects(part.path)]
            hashed = _hash_parts(reader, selected, tree.algorithm, scope)
        for path in sorted(groups | set(hashed), key=rules.path_order):
            if path in hashed:
                tree.nodes[path] = hashed[path]
            elif scope.selects(path) or scope.passes_through(path):
                tree.nodes[path] = Node(path, Kind.GROUP)
        groups &= set(tree.nodes)
        scope.fill_in(tree)
        rules.roll_up(tree, dict.fromkeys(groups, b""))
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


class Wanted:
    """The parts that `only` asks a file's own sums about. A sum covers its part as a whole."""

    def __init__(self, only: Sequence[str]) -> None:
        self.paths = {parse_selection(text).path for text in only} or {"/"}
        self.is_whole = "/" in self.paths
        self.unmet = self.paths - {"/"}

    def __contains__(self, path: str) -> bool:
        if self.is_whole and not self.unmet:
            return True
        tops = self.paths.intersection([path, *ancestors(path)])
        self.unmet -= tops
        return bool(tops)

    def refuse_unmet(self, example: str) -> None:
        """Raise if a path matched none of the parts asked about so far."""
        if self.unmet:
            raise AdfmetaError(
                f"the file has no part {min(self.unmet)}",
                f"Name a part such as {example}; numbers count from 0.",
            )


def damage(kind: str, path: str, cause: str, start: int, stop: int) -> Finding:
    """The finding for damage in the bytes from `start` to `stop`."""
    message = f"{cause}. Restore the file from a copy."
    return Finding(kind, path, message, byte_ranges=((start, stop),))


def unchecked(kind: str, path: str, cause: str, advice: str = "") -> Finding:
    """The finding for what cannot be checked. The default advice is to describe the file."""
    advice = advice or "Record the file with `adfmeta describe`, and verify against that."
    return Finding(kind, path, f"{cause}. {advice}", status=Status.UNVERIFIABLE)


class _Block(NamedTuple):
    offset: int
    size: int
    table: bytearray
    number: int


def _hash_parts(
    reader: RunReader, parts: list[Part], algorithm: str, scope: Scope
) -> dict[str, Node]:
    new, width = hasher_for(algorithm), DIGEST_SIZES[algorithm]
    file_size = os.fstat(reader.file.fileno()).st_size
    tables: list[tuple[str, Grid, bytearray]] = []

    def blocks() -> Iterator[_Block]:
        for part in parts:
            if part.offset + part.size > file_size:
                raise DamagedError(f"the file ends inside {part.path}", "Restore it from a copy.")
            grid = Grid((part.size,), default_block_shape((part.size,), 1))
            wanted, table = scope.blocks_to_read(part.path, grid, width)
            tables.append((part.path, grid, table))
            for number in wanted:
                ((start, stop),) = grid.region(number)
                yield _Block(part.offset + start, stop - start, table, number)

    def digest_of(block: _Block) -> bytes:
        return reader.digest(new(rules.pack_long(block.size)), block.offset, block.size)

    for block, digest in reader.map(digest_of, blocks()):
        block.table[block.number * width : (block.number + 1) * width] = digest
    nodes = {}
    for path, grid, table in tables:
        packed = Blocks(grid.block, bytes(table))
        digest = rules.dataset_digest(new, b"", grid.counts, packed.digests, b"")
        nodes[path] = Node(path, Kind.DATASET, digest, "uint8", grid.shape, packed)
    return nodes

"""What other workers have read of a file, for the walk that makes its tree.

They leave out whatever they could not read. The walk reads that itself and says what is wrong,
so its tree and findings do not depend on how the file was shared out. The dispatcher's process
loads this module, so it does without h5py.
"""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, NamedTuple

from adfmeta._digest.algorithms import DEFAULT_ALGORITHM
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Attribute, Blocks, Node
from adfmeta.engines._base import BlockShape, Plan

# A node as plain values, which are pickled twice as fast as objects.
_PackedNode = tuple[tuple[Any, ...], tuple[Any, ...] | None, list[tuple[Any, ...]]]
# For a group, its encoded attributes and its links' fields by path.
GroupContents = tuple[bytes, dict[str, tuple[bytes, int, int]]]
TableKey = tuple[int, Shape]  # a dataset's address, which all its links share, and block shape

_fields_of = attrgetter(*(each.name for each in fields(Node)))


@dataclass(frozen=True)
class BlockRange:
    """A share of a dataset. It equals the same range of the same dataset under another path."""

    path: str = field(compare=False)
    key: TableKey
    algorithm: str
    span: range
    stored_share: float  # for the progress bar


class NodeOptions(NamedTuple):
    """The parts of a plan that decide what a node holds."""

    algorithm: str
    block_shape: BlockShape
    recorded_shapes: Mapping[str, Shape]
    keep_values: bool

    @classmethod
    def of(cls, plan: Plan) -> "NodeOptions":
        """Those of `plan`, with the defaults filled in."""
        algorithm = plan.algorithm or DEFAULT_ALGORITHM
        return cls(algorithm, plan._block_shape, plan._recorded_shapes or {}, plan._keep_values)


@dataclass
class Known:
    """Whole objects by path, and the digests of ranges of large datasets' blocks."""

    settings: NodeOptions | None = None  # only in the part that was read first
    objects: dict[str, tuple[_PackedNode, GroupContents | None]] = field(default_factory=dict)
    stored_sums: dict[str, bytes | None] = field(default_factory=dict)  # only of a sealed file
    ranges: dict[TableKey, list[tuple[range, bytes]]] = field(default_factory=dict)

    @classmethod
    def for_plan(cls, plan: Plan) -> "Known":
        """The parts in `plan`, put together. Nothing, if they were read with other settings."""
        whole = cls()
        parts: list[Known] = [pickle.loads(part) for part in plan._parts]
        if parts and parts[0].settings == NodeOptions.of(plan):
            for part in parts:
                whole.objects |= part.objects
                whole.stored_sums |= part.stored_sums
                for key, ranges in part.ranges.items():
                    whole.ranges.setdefault(key, []).extend(ranges)
        return whole

    def packed(self) -> bytes:
        """As bytes, which the dispatcher passes on without the cost of unpickling them."""
        return pickle.dumps(self, pickle.HIGHEST_PROTOCOL)

    def add(self, node: Node, contents: GroupContents | None = None) -> None:
        """Keep `node`, which is left without its blocks and attributes."""
        blocks, attributes, node.blocks, node.attributes = node.blocks, node.attributes, None, None
        listed = [(name, *attribute) for name, attribute in (attributes or {}).items()]
        self.objects[node.path] = (_fields_of(node), blocks and (*blocks,), listed), contents

    def pop(self, path: str) -> tuple[Node, GroupContents | None]:
        """Take out what `add` was given."""
        (values, blocks, listed), contents = self.objects.pop(path)
        node = Node(*values)
        node.blocks = Blocks(*blocks) if blocks else None
        node.attributes = {name: Attribute(text, shape, sum_) for name, text, shape, sum_ in listed}
        return node, contents

    def fill(self, key: TableKey, table: bytearray, total: int) -> Sequence[int]:
        """Put the known digests into a `table` of `total` blocks. Returns the other blocks."""
        if key not in self.ranges:
            return range(total)
        size, missing, at = len(table) // total, list[int](), 0
        for span, digests in sorted(self.ranges[key], key=lambda known: known[0].start):
            table[span.start * size : span.stop * size] = digests
            missing += range(at, span.start)
            at = span.stop
        return [*missing, *range(at, total)]

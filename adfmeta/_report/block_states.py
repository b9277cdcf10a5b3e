"""What a check says of each block of one dataset."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adfmeta._digest.compare import changed_blocks
from adfmeta._digest.equality import same_encoding
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Grid, Region, Shape
from adfmeta._digest.tree import Node
from adfmeta._limits import MAX_BLOCKS

States = NDArray[np.uint8]


class BlockState(IntEnum):
    """From best to worst."""

    MATCHES = 0
    TOLERATED = 1
    UNKNOWN = 2
    RESIZED = 3
    STORED_SUM = 4
    UNREADABLE = 5
    CORRUPT = 6
    CHANGED = 7


_KINDS = {
    "stored-sum": BlockState.STORED_SUM,
    "unreadable": BlockState.UNREADABLE,
    "corrupt": BlockState.CORRUPT,
}


def block_states(
    old: Node, new: Node, findings: Sequence[Finding], *, compared: bool, in_part: bool
) -> tuple[Grid, States] | None:
    """The blocks of both versions together, and the state of each in row-major order.

    `compared` says that both sides have one algorithm, and `in_part` that `new` may have taken
    digests over from `old` unread.
    """
    if old is new or not _has_table(new):
        return None
    compared = (
        compared
        and _has_table(old)
        and same_encoding(old.datatype or "", new.datatype or "")
        and old.grid.block == new.grid.block
    )
    grid = new.grid
    if compared:
        both = Grid(tuple(map(max, old.grid.shape, grid.shape)), grid.block)
        grid = both if both.total <= MAX_BLOCKS else old.grid
    if not grid.total:
        return None
    states = np.full(grid.total, BlockState.RESIZED if compared else BlockState.UNKNOWN, np.uint8)
    if compared and old.grid.total and new.grid.total:
        _compare(old, new, grid, states, in_part)
    if not any(finding.kind == "block" for finding in findings):
        # Another program's sums may differ for reasons that the check does not blame on the data.
        states[states == BlockState.CHANGED] = BlockState.UNKNOWN
    if measured := [finding.region for finding in findings if finding.count and finding.region]:
        # The values were compared, and each block that counts as changed is in a finding.
        states[states == BlockState.CHANGED] = BlockState.TOLERATED
        for region in measured:
            view = _touched(states, grid, region)
            view[(view == BlockState.TOLERATED) | (view.size == 1)] = BlockState.CHANGED
    for finding in findings:
        state = _KINDS.get(finding.kind)
        if state and finding.region and len(finding.region) == len(grid.shape):
            view = _touched(states, grid, finding.region)
            np.maximum(view, int(state), out=view)
    return grid, states


def _touched(states: States, grid: Grid, region: Region) -> States:
    spans = zip(region, grid.block, strict=True)
    return _box(states, grid, [slice(a // step, -(-b // step)) for (a, b), step in spans])


def _has_table(node: Node) -> bool:
    if not node.blocks or not node.shape or len(node.shape) != len(node.blocks.shape):
        return False
    return node.grid.total <= len(node.blocks.digests)


def _box(values: NDArray[Any], grid: Grid, box: Sequence[slice]) -> NDArray[Any]:
    return values.reshape(grid.counts)[tuple(box)]


def _compare(old: Node, new: Node, grid: Grid, states: States, in_part: bool) -> None:
    """Fill in the blocks that have the same extent in both versions."""
    assert old.blocks and new.blocks
    before, after = old.grid, new.grid
    if len(old.blocks.digests) * after.total != len(new.blocks.digests) * before.total:
        states[:] = BlockState.UNKNOWN
        return
    common = [slice(count) for count in _common_counts(before, after)]
    was_read = np.frombuffer(new.blocks.digests, np.uint8).reshape(after.total, -1).any(axis=1)
    changed = np.zeros(before.total, bool)
    changed[np.fromiter((index for index, _, _ in changed_blocks(old, new)), np.int64)] = True
    matches = _box(np.asarray(was_read & (not in_part)), after, common)
    _box(states, grid, common)[...] = np.where(
        _box(changed, before, common),
        BlockState.CHANGED,
        np.where(matches, BlockState.MATCHES, BlockState.UNKNOWN),
    )


def _common_counts(before: Grid, after: Grid) -> Shape:
    sizes = zip(before.shape, after.shape, before.block, before.counts, strict=True)
    return tuple(count if was == now else min(was, now) // step for was, now, step, count in sizes)

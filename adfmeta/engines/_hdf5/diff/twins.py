"""Giving a file the block digests of another, where both store the same chunks."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from adfmeta._digest.grid import Region
from adfmeta._digest.tree import Tree
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.hashing.known import Known, NodeOptions


class Twin(NamedTuple):
    """A dataset of the new file that has the old one's chunks, apart from those in `others`."""

    path: str
    address: int
    shared_bytes: int
    others: list[Region]


def plan_with(twins: Iterable[Twin], old: Tree) -> Plan:
    """The plan for reading the new file like `old`, without the blocks that they share."""
    known = Known(NodeOptions.of(Plan(_keep_values=old.has_values)._like(old)))
    for twin in twins:
        node = old.nodes.get(twin.path)
        if not (node and node.blocks and node.digest):
            continue
        grid, digests = node.grid, node.blocks.digests
        size = len(digests) // grid.total
        own = sorted({index for region in twin.others for index in grid.touching(region)})
        spans = [range(after + 1, before) for after, before in pairwise([-1, *own, grid.total])]
        known.ranges[twin.address, grid.block] = [
            (span, digests[span.start * size : span.stop * size]) for span in spans if span
        ]
    return Plan(_keep_values=old.has_values, _parts=(known.packed(),))

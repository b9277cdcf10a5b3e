"""An open file's groups and arrays -> its digest tree."""

import math
from contextlib import suppress
from dataclasses import replace

from adfmeta._digest import rules
from adfmeta._digest.algorithms import DEFAULT_ALGORITHM, hasher_for
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Grid, all_of, default_block_shape
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Attribute, Blocks, Kind, Node, Tree
from adfmeta._limits import MAX_BLOCKS, MAX_LISTED_FINDINGS, MAX_VALUE_BYTES, READ_MEMORY
from adfmeta.engines._arrays.contents import ArrayOrGroup, Hierarchy, StoredArray
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.encoding.attributes import EXCLUDED
from adfmeta.engines._hdf5.hashing.blocks import BlockJob
from adfmeta.engines._parts import unchecked

_COPIES_OF_A_CHUNK = 6  # two threads hold it stored, decoded and in their tiles


def read_tree(hierarchy: Hierarchy, canonicalization: str, plan: Plan) -> Tree:
    """The tree of what `plan` selects. What cannot be read is among its findings."""
    tree = Tree("", canonicalization, plan.algorithm or DEFAULT_ALGORITHM)
    tree.has_values, tree.notes = plan._keep_values, hierarchy.notes
    scope = Scope(plan.only, plan._stand_in, chain=plan._chain)
    tree.findings = [finding for finding in hierarchy.findings if scope.selects(finding.path)]
    groups = {}
    for path in sorted(hierarchy.members, key=rules.path_order):
        if not (scope.selects(path) or scope.passes_through(path)):
            continue
        member = hierarchy.members[path]
        tree.nodes[path], attributes = _node(path, member, tree)
        node, problems = tree.nodes[path], [member.problem] if member.problem else []
        if node.kind is Kind.GROUP:
            groups[path] = attributes
        elif member.array and not problems:
            problems = _hash_array(node, member.array, attributes, plan, scope)
        if problems:
            node.problem, node.digest = problems[0].message, None
            tree.findings += problems
        plan.progress(0)
    scope.fill_in(tree)
    rules.roll_up(tree, groups)
    return tree


def _node(path: str, member: ArrayOrGroup, tree: Tree) -> tuple[Node, bytes]:
    """The node without its digests, and its attributes as its digest takes them."""
    if member.problem and not member.array:
        return Node(path, Kind.UNKNOWN), b""
    new, node = hasher_for(tree.algorithm), Node(path, Kind.GROUP)
    if array := member.array:
        node.kind, node.datatype, node.shape = Kind.DATASET, array.codec.text, array.shape
    names = sorted(member.attributes.keys() - EXCLUDED, key=rules.name_order)
    stored = {name: member.attributes[name] for name in names}
    node.attributes = {
        name: Attribute(datatype, shape, new(data).digest())
        for name, (datatype, shape, data) in stored.items()
    }
    if tree.has_values:
        node.attribute_values = {
            name: each.data for name, each in stored.items() if len(each.data) <= MAX_VALUE_BYTES
        }
    return node, b"".join(rules.text(name) + each.data for name, each in stored.items())


def _hash_array(
    node: Node, array: StoredArray, attributes: bytes, plan: Plan, scope: Scope
) -> list[Finding]:
    """Give `node` its digests. Returns what could not be read."""
    new, head, value = hasher_for(plan.algorithm or DEFAULT_ALGORITHM), array.codec.head, b""
    if math.prod(array.shape) == 1:
        with suppress(ValueError):
            value = bytes(array.encode(array.read(all_of(array.shape))))
        if plan._keep_values and 0 < len(value) <= MAX_VALUE_BYTES:
            node.value = value
    if not array.shape:
        node.content = new(value).digest() if value else None
        node.digest = rules.dataset_digest(new, head, (), value, attributes)
        return list(array.problems)
    grid = _grid(node.path, array, plan)
    if grid.total > MAX_BLOCKS:
        cause = f"it would have {grid.total} blocks, and the limit is {MAX_BLOCKS}"
        return [unchecked("unsupported", node.path, cause, "Give a larger block shape.")]
    wanted, table = scope.blocks_to_read(node.path, grid, len(new().digest()))
    job = BlockJob(node.path, array, grid, new, wanted, table)
    stored = array.stored_blocks(grid) if len(wanted) == grid.total else None
    if stored is not None and not stored.all():
        job.skip_all_but(stored)
    chunk_bytes = math.prod(array.chunks.block) * array.codec.size if array.chunks else 0
    job.run(plan if chunk_bytes * _COPIES_OF_A_CHUNK < READ_MEMORY else replace(plan, jobs=1))
    node.blocks = Blocks(grid.block, bytes(job.table))
    node.digest = rules.dataset_digest(new, head, grid.counts, node.blocks.digests, attributes)
    return (
        sorted(array.problems, key=lambda found: found.region or ())[:MAX_LISTED_FINDINGS]
        or job.problems
    )


def _grid(path: str, array: StoredArray, plan: Plan) -> Grid:
    """The user's block shape where it applies, else the recorded one, else the default."""
    chunk = array.chunks.block if array.chunks else None
    choice = chunk if plan._block_shape == "chunks" else plan._block_shape
    for block in choice, (plan._recorded_shapes or {}).get(path):
        if isinstance(block, tuple) and len(block) == len(array.shape):
            return Grid(array.shape, block)
    return Grid(array.shape, default_block_shape(array.shape, array.codec.width))

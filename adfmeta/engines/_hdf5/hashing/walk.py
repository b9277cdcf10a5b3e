"""Walks an HDF5 file's links, depth first in name order, and builds its digest tree."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from h5py import h5d, h5g, h5o

from adfmeta._digest import rules
from adfmeta._digest.algorithms import DEFAULT_ALGORITHM, hasher_for
from adfmeta._digest.findings import Finding
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Kind, Node, Tree, child_path, parent_path
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.file.errors import READ_ERRORS
from adfmeta.engines._hdf5.file.links import (
    Cursor,
    Link,
    address_of,
    check_structures,
    link_named,
    link_node,
    links_of,
    open_at,
)
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.datasets import Datasets, note_problems
from adfmeta.engines._hdf5.hashing.known import Known

_KINDS = {h5d.DatasetID: Kind.DATASET, h5g.GroupID: Kind.GROUP}
_OBJECT_BYTES = 300  # about what an object's header takes of the file, for the progress bar


def read_tree(file: Opened, plan: Plan) -> Tree:
    """The digest tree of what `plan` selects. What cannot be read is among its findings."""
    return Walk(file, plan, Scope(plan.only, plan._stand_in, chain=plan._chain)).run()


class Walk:
    """One pass over what `scope` selects. It keeps its own stack, as groups may nest deeply.

    With `sum_of`, `stored_sums` gets what that reads from each group and dataset. Objects that
    other workers have read (`Plan._parts`) are adopted in place of being read.
    """

    def __init__(
        self,
        file: Opened,
        plan: Plan,
        scope: Scope,
        sum_of: Callable[[Opened, Any], bytes | None] | None = None,
    ) -> None:
        self.tree = Tree("", rules.ADF_HDF_2, plan.algorithm or DEFAULT_ALGORITHM)
        self.tree.has_values = plan._keep_values
        self._groups: dict[str, bytes] = {}  # with their encoded attributes
        self._file, self._plan, self._scope, self._sum_of = file, plan, scope, sum_of
        self.stored_sums: dict[str, bytes | None] = {}
        self._new = hasher_for(self.tree.algorithm)
        self._known = Known.for_plan(plan) if scope.is_whole else Known()
        self._cursor = Cursor(file.root)
        self._datasets = Datasets(file, plan, scope, self.tree, self._known)
        self.scalars = self._datasets.scalars
        self._seen: dict[int, str] = {}
        self._aliases: dict[str, bool] = {}  # whether each leads to a group
        self._stack: list[tuple[Any, Iterator[tuple[str, Link]]]] = []

    def run(self) -> Tree:
        """Read the objects and return their tree."""
        with closing(self._datasets):
            self._add_root()
            self._add_links()
            self._add_unselected_targets()
            self._datasets.finish()
        self._scope.fill_in(self.tree)
        block, nodes = self._plan._block_shape, self.tree.nodes.values()
        if isinstance(block, tuple) and not any(
            n.blocks and n.blocks.shape == block for n in nodes
        ):
            self.tree.notes.append(f"the block shape {block} fits no dataset, and was not used")
        self._roll_up()
        if self._scope.is_whole:
            self.tree.findings += self._file.free_space_findings()
        self.tree.findings.sort(key=lambda finding: rules.path_order(finding.path))
        return self.tree

    def _add_root(self) -> None:
        self._seen[address_of(self._file.root)] = "/"
        if "/" in self._known.objects:
            self._adopt("/")
        else:
            self._add_object(self._file.root, "/")

    def _add_links(self) -> None:
        while self._stack:
            group, links = self._stack[-1]
            path, link = next(links, ("", None))
            if link is None:
                self._stack.pop()
            else:
                self._add_link(group, link, path)

    def _adopt(self, path: str) -> None:
        """Take the object at `path` from the worker that has read it."""
        node, contents = self._known.pop(path)
        self.tree.nodes[path] = node
        if contents:
            self._groups[path], links = contents
            self._stack.append((None, zip(links, map(Link._make, links.values()), strict=True)))
        elif node.content and not node.target:
            self.scalars[path] = node.content
        if self._sum_of and path in self._known.stored_sums:
            self.stored_sums[path] = self._known.stored_sums[path]
        elif self._sum_of:
            self.stored_sums[path] = self._sum_of(self._file, self._cursor.open(path))
        self._plan.progress(0)

    def _roll_up(self) -> None:
        """Give the hard links and groups that were read their digests."""
        nodes = self.tree.nodes
        for node in nodes.values():
            if node.problem:
                node.digest = None
        for path, to_group in self._aliases.items():
            node = nodes[path]
            assert node.target is not None
            if to_group:
                node.digest = rules.group_link_digest(self._new, node.target)
            else:
                node.digest = nodes[node.target].digest
        rules.roll_up(self.tree, self._groups)
        if not self._plan._chain:
            for path in self._groups:
                if not self._scope.selects(path):
                    del nodes[path]

    def _add_link(self, group: Any, link: Link, path: str) -> None:
        """`group` is None if it was adopted, and so is not open."""
        try:
            if path in self._known.objects and link.is_hard and link.address not in self._seen:
                self._adopt(path)
                self._seen[link.address] = path
                return
            self._plan.progress(_OBJECT_BYTES)
            if group is None:
                group = self._cursor.open(parent_path(path))
            if not link.is_hard:
                self.tree.nodes[path] = link_node(group, link, path, self._new)
                return
            canonical = self._seen.get(link.address, path)
            if not self._scope.is_whole and h5g.get_objinfo(group, link.name).nlink > 1:
                canonical = self._file.canonical_paths.everywhere().get(link.address, canonical)
            if canonical != path:
                self._aliases[path] = h5g.get_objinfo(group, link.name).type == h5g.GROUP
                self.tree.nodes[path] = Node(path, Kind.HARD_LINK, target=canonical)
                return
            self._seen[link.address] = path
            opened = h5o.open(group, link.name)
        except READ_ERRORS as error:
            self.tree.nodes[path] = node = Node(path, Kind.UNKNOWN)
            note_problems(self.tree, node, [self._file.problem(path, error, unopened=True)])
        else:
            self._add_object(opened, path)

    def _add_object(self, opened: Any, path: str) -> None:
        kind = _KINDS.get(type(opened))
        self.tree.nodes[path] = node = Node(path, kind or Kind.DATATYPE, attributes=None)
        problems: list[Finding] = []
        attributes = b""
        try:
            if self._plan._chain or kind is not Kind.GROUP or self._scope.selects(path):
                node.attribute_values = {} if self._plan._keep_values else None
                attributes, node.attributes = self._file.attributes.all_of(
                    opened, path, self._new, problems, node.attribute_values
                )
        except READ_ERRORS as error:
            problems.append(self._file.problem(path, error, "its attributes:"))
        try:
            if kind is Kind.DATASET:
                if self._scope.is_whole:
                    check_structures(opened.id)
                self._datasets.add(opened, node, attributes)
            elif kind is Kind.GROUP:
                self._stack.append((opened, iter(self._members(opened, path).items())))
                self._groups[path] = attributes
            else:
                codec = self._file.codecs.of(opened)
                head = rules.datatype_head(codec.signature)
                node.datatype, node.digest = codec.text, self._new(head + attributes).digest()
        except READ_ERRORS as error:
            problems.append(self._file.problem(path, error))
        note_problems(self.tree, node, problems)
        if kind and self._sum_of:
            self.stored_sums[path] = self._sum_of(self._file, opened)

    def _members(self, group: Any, path: str) -> dict[str, Link]:
        if self._scope.selects(path):
            return links_of(group, path)
        found = ((name, link_named(group, name)) for name in self._scope.names_below(path))
        return {child_path(path, name): link for name, link in found if link}

    def _add_unselected_targets(self) -> None:
        """A selected hard link has its dataset's digest, so that dataset is read too."""
        for path, to_group in self._aliases.items():
            canonical = self.tree.nodes[path].target
            if canonical and not to_group and canonical not in self.tree.nodes:
                self._add_object(open_at(self._file.root, canonical), canonical)

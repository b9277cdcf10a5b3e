"""Which differences come only from copying netCDF data, within one format or into another.

The manual's page on comparing files lists them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from adfmeta._digest import rules
from adfmeta._digest.attribute_values import attribute_of, hasher_of, have_one_value, holds
from adfmeta._digest.compare import format_finding, node_differences
from adfmeta._digest.equality import same_encoding
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.netcdf import (
    COORDINATES,
    DIMENSION_ID,
    DIMENSION_LIST,
    FILL_VALUE,
    NetcdfView,
    fill_of,
    shown_path,
)
from adfmeta._digest.outcome import Trees
from adfmeta._digest.tree import Kind, Node, last_name
from adfmeta._errors import Status

_PROPERTIES = "_NCProperties"
_OF_THE_ROOT = _PROPERTIES, "_nc3_strict", rules.UNUSED_DIMENSIONS
_OF_COMPARING = {"added", "attribute", "block", "link", "missing", "shape", "type", "value"}


class Padding(NamedTuple):
    """A change of shape that is bookkeeping if `long` is `short` followed by `fill`.

    `side` is that of the longer variable: 0 for the old file, and 1 for the new.
    """

    finding: Finding
    side: int
    short: Node
    long: Node
    fill: bytes


class Migration:
    """`finding in Migration(trees)` says whether no reader of netCDF shows that difference."""

    def __init__(self, trees: Trees) -> None:
        self._trees, self._new = trees, hasher_of(trees.actual)
        self._views = [NetcdfView(tree) for tree in trees]
        self._format = format_finding(*trees)
        self._leaves_hdf5 = self._views[0].is_hdf5 != self._views[1].is_hdf5
        self._is_netcdf = bool(self._format) or any(
            attribute_of(tree.nodes.get("/"), _PROPERTIES)
            or tree.canonicalization in (rules.NETCDF_3, rules.ZARR)
            for tree in trees
        )
        self._renamed: dict[str, tuple[Node, Node]] = {}
        self.retyped: list[Finding] = []  # the attributes found equal only by their values

    def restated(self, findings: list[Finding]) -> list[Finding]:
        """`findings` as readers see them, where the sides name dimensions in two ways."""
        if not self._leaves_hdf5:
            pairs = self._numbered_variables() if self._are_dimensions_renumbered else ()
            return findings + [found for pair in pairs for found in self._dimension_changes(*pair)]
        replaced: set[str] = set()
        found: list[Finding] = []
        for path, pair in self._variables():
            if path != pair[0].path:
                self._renamed[pair[0].path] = pair
                replaced |= {path, pair[0].path}
                found += node_differences(*pair)
            found += self._dimension_changes(*pair)
        return [f for f in findings if not (f.path in replaced and f.kind in _OF_COMPARING)] + found

    def __contains__(self, finding: Finding) -> bool:
        if finding == self._format:
            return True
        pair = self._renamed.get(finding.path)
        old, new = pair or (tree.nodes.get(finding.path) for tree in self._trees)
        if finding.kind in _OF_COMPARING and self._is_of_a_bare_dimension(old, new):
            return True
        if finding.kind != FindingKind.ATTRIBUTE or not (finding.attribute and old and new):
            return False
        if self._is_own_attribute(finding.attribute, old, new):
            return True
        return self._is_netcdf and self._has_same_value(finding, finding.attribute, old, new)

    def paddings(self, findings: list[Finding]) -> Iterator[Padding]:
        """Each change of shape that may be a variable written out to its dimension's length."""
        for finding in findings:
            nodes = [tree.nodes.get(finding.path) for tree in self._trees]
            for side in (0, 1) if finding.kind == FindingKind.SHAPE else ():
                short, long = nodes[side], nodes[1 - side]
                if short and long and self._is_short(side, short, long):
                    yield Padding(finding, 1 - side, short, long, fill_of(short, long))

    def _variables(self) -> Iterator[tuple[str, tuple[Node, Node]]]:
        """The path in the HDF5 file of each variable that both have, and its old and new node."""
        side = 0 if self._views[0].is_hdf5 else 1
        view, own, others = self._views[side], self._trees[side].nodes, self._trees[1 - side].nodes
        for path, node in own.items():
            shown = shown_path(path)
            is_read = bool(node.blocks or node.content) and not node.problem
            if shown != path and is_read and shown in own and view.is_bare_dimension(own[shown]):
                node = replace(node, path=shown) if path not in others else node
            other = others.get(node.path)
            if not other or other is node or other.problem or view.is_bare_dimension(node):
                continue
            if node.kind is other.kind is Kind.DATASET:
                yield path, (other, node) if side else (node, other)

    def _numbered_variables(self) -> Iterator[tuple[Node, Node]]:
        """The coordinates of several dimensions, which netCDF-4 names only by their numbers."""
        for path, old in self._trees.recorded.nodes.items():
            new = self._trees.actual.nodes.get(path)
            if new and new is not old and len(old.shape or ()) > 1 and self._views[0].is_scale(old):
                yield old, new

    def _dimension_changes(self, old: Node, new: Node) -> Iterator[Finding]:
        before, after = self._views
        was, now = before.dimensions(old), after.dimensions(new)
        if was is None and now is None:
            message = "its dimensions cannot be compared. Describe one side with --metadata."
            yield Finding(FindingKind.INCOMPARABLE, old.path, message, status=Status.UNVERIFIABLE)
        elif not (before.has_dimensions(old, now) or after.has_dimensions(new, was)):
            expected, actual = (None if n is None else f"({', '.join(n)})" for n in (was, now))
            change = (f" from {expected}" if expected else "") + (f" to {actual}" if actual else "")
            message = f"its dimensions changed{change}"
            yield Finding(FindingKind.SHAPE, old.path, message, expected=expected, actual=actual)

    def _is_of_a_bare_dimension(self, old: Node | None, new: Node | None) -> bool:
        """The variables that use such a dimension state its name and size again."""
        was_bare = old is not None and self._views[0].is_bare_dimension(old)
        is_bare = new is not None and self._views[1].is_bare_dimension(new)
        if was_bare and is_bare:
            return all(attribute_of(node, "REFERENCE_LIST") for node in (old, new))
        if is_bare and old is None:  # beside one that is gone, it may be that one's new name
            return self._leaves_hdf5 or not self._has_lost_a_dimension
        return was_bare and new is None

    def _is_own_attribute(self, name: str, old: Node, new: Node) -> bool:
        was, now = attribute_of(old, name), attribute_of(new, name)
        if name == rules.UNUSED_DIMENSIONS and was and now:
            return False
        if name in _OF_THE_ROOT or old.kind is not Kind.DATASET:
            return name in _OF_THE_ROOT and old.path == "/"
        if name == "REFERENCE_LIST":
            return all("reference" in each.datatype for each in (was, now) if each)
        if name == DIMENSION_ID:
            return True
        if self._leaves_hdf5:  # `restated` compares the dimensions
            view, node = (self._views[0], old) if was else (self._views[1], new)
            own_names = [DIMENSION_LIST, COORDINATES] if view.is_hdf5 else [rules.DIMENSIONS]
            if view.is_scale(node):
                is_own = holds(was or now, [last_name(node.path)], self._new)
                own_names += ["CLASS", "NAME"] if is_own else ["CLASS"]
            return name in own_names and not (was and now)
        if name != COORDINATES:
            return False
        # It names a variable's dimensions by number, and may be the only place that does.
        is_repeated = bool(attribute_of(new, DIMENSION_LIST)) or len(new.shape or ()) <= 1
        if not (was and now):
            return is_repeated
        return self._are_dimensions_renumbered and (is_repeated or self._views[0].is_scale(old))

    def _has_same_value(self, finding: Finding, name: str, old: Node, new: Node) -> bool:
        was, now = attribute_of(old, name), attribute_of(new, name)
        if not (was and now):  # xarray gives each float variable without a fill value NaN
            return name == FILL_VALUE and holds(was or now, [math.nan], self._new)
        if not have_one_value(name, old, new, self._new):
            return False
        if same_encoding(was.datatype, now.datatype):
            return True
        may_be_retyped = bool(self._format) or None in (was.shape, now.shape)
        self.retyped += [finding] * may_be_retyped
        return may_be_retyped

    def _is_short(self, side: int, short: Node, long: Node) -> bool:
        """Whether another variable beside `short` shows that its dimensions are as long."""
        if not (short.shape and long.shape and short.blocks and long.blocks):
            return False
        is_read = short.digest and long.digest and short.blocks.shape == long.blocks.shape
        if not (is_read and self._views[side].is_hdf5):
            return False
        names = self._views[1 - side].dimensions(long) or []
        if not len(names) == len(short.shape) == len(long.shape) or short.shape == long.shape:
            return False
        return all(
            size == full or (size < full and (name, full) in self._lengths[side])
            for name, size, full in zip(names, short.shape, long.shape, strict=True)
        )

    @cached_property
    def _lengths(self) -> list[set[tuple[str, int]]]:
        """For each side, its variables' sizes with the names that the other side has for them."""
        return [
            {
                pair
                for path, node in tree.nodes.items()
                if node.shape and path in other.nodes and not own.is_bare_dimension(node)
                for pair in zip(view.dimensions(other.nodes[path]) or (), node.shape, strict=False)
            }
            for tree, other, own, view in zip(
                self._trees, self._trees[::-1], self._views, self._views[::-1], strict=True
            )
        ]

    @cached_property
    def _has_lost_a_dimension(self) -> bool:
        recorded, actual = self._trees
        lost = (node for path, node in recorded.nodes.items() if path not in actual.nodes)
        return any(map(self._views[0].is_scale, lost))

    @cached_property
    def _are_dimensions_renumbered(self) -> bool:
        recorded, actual = self._trees
        return any(
            attribute_of(old, DIMENSION_ID) != attribute_of(actual.nodes.get(path), DIMENSION_ID)
            for path, old in recorded.nodes.items()
            if attribute_of(old, "CLASS")
        )

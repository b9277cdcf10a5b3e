"""Which differences are only in the notes that libraries keep for themselves.

`migration` has those of netCDF and Zarr, and this module those of PyTables. A name alone seldom
decides, as a user's own attribute may be called VERSION or FILTERS too.
"""

import re

from adfmeta._digest.attribute_values import attribute_of, hasher_of, holds
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.migration import Migration
from adfmeta._digest.outcome import Trees
from adfmeta._digest.tree import Attribute, Kind, Node, child_path, last_name, parent_path

_PYTABLES = "PYTABLES_FORMAT_VERSION"
_PYTABLES_CLASSES = "GROUP", "ARRAY", "CARRAY", "EARRAY", "VLARRAY", "TABLE"
_PYTABLES_LAYOUT = re.compile(r"NROWS|EXTDIM|FIELD_\d+_(NAME|FILL)")
_PYTABLES_INDEX = "_i_"


class Bookkeeping:
    """`finding in Bookkeeping(trees)` says whether no reader shows that difference."""

    def __init__(self, trees: Trees) -> None:
        self._trees, self._new = trees, hasher_of(trees.recorded)
        self.migration = Migration(trees)
        marks = [bool(attribute_of(tree.nodes.get("/"), _PYTABLES)) for tree in trees]
        self._is_pytables = any(marks)
        self._was_converted = marks[0] != marks[1]  # by ptrepack, from another library's file

    def __contains__(self, finding: Finding) -> bool:
        return finding in self.migration or (self._is_pytables and self._is_of_pytables(finding))

    def _is_of_pytables(self, finding: Finding) -> bool:
        old, new = (tree.nodes.get(finding.path) for tree in self._trees)
        if finding.kind == FindingKind.MISSING and old:
            return self._is_table_index(old)
        name = finding.attribute
        if finding.kind != FindingKind.ATTRIBUTE or not (name and old and new):
            return False
        present = [found for node in (old, new) if (found := attribute_of(node, name))]
        is_on_both = len(present) == 2
        is_same = is_on_both and present[0].digest == present[1].digest
        is_from_conversion = self._was_converted and not is_on_both
        if name == _PYTABLES:
            return old.path == "/"
        if not present or (self._was_converted and self._had_own(name, old) and not is_same):
            return False
        if name == "FILTERS":  # the compression that new members of a group will get
            return old.kind is Kind.GROUP
        if name == "VERSION":
            return True
        if name == "TITLE":
            return is_same or all(a.shape is None or self._holds(a, "") for a in present)
        if name == "CLASS":
            return is_same or (is_from_conversion and self._holds(present[0], *_PYTABLES_CLASSES))
        if name == "PSEUDOATOM":
            return is_same
        if name == "FLAVOR":
            return is_same or all(self._holds(attribute, "numpy") for attribute in present)
        return bool(_PYTABLES_LAYOUT.fullmatch(name)) and (is_same or is_from_conversion)

    def _had_own(self, name: str, node: Node) -> bool:
        """Whether the file that PyTables did not write has this attribute, as its user's."""
        return any(
            attribute_of(tree.nodes.get(node.path), name)
            for tree in self._trees
            if not attribute_of(tree.nodes.get("/"), _PYTABLES)
        )

    def _holds(self, attribute: Attribute | None, *texts: str) -> bool:
        return any(holds(attribute, [text], self._new) for text in texts)

    def _is_table_index(self, node: Node) -> bool:
        """ptrepack drops a table's index unless it is told to keep it. Queries work without."""
        name = last_name(node.path)
        table = child_path(parent_path(node.path), name.removeprefix(_PYTABLES_INDEX))
        is_index = self._holds(attribute_of(node, "CLASS"), "TINDEX")
        return is_index and table in self._trees.actual.nodes

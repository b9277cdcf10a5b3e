"""A file's two trees -> one tree of rows, each with what the check says of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adfmeta._digest.compare import shape_text
from adfmeta._digest.findings import Finding
from adfmeta._digest.outcome import FileReport
from adfmeta._digest.tree import Kind, Node, Tree, parent_path
from adfmeta._errors import worst

_DEPTH = 10  # below this, objects are listed by their paths and not indented further
_OPEN_ROWS = 200
_OPEN_OTHERS = 12  # members without findings that a group shows unfolded

# A row's look, which is a class of the style sheet, and its words.
Verdict = tuple[str, str]
_INTACT = "intact", "intact"
_IN_PART = "partial", "checked in part"
_MAPPING = "partial", "mapping checked, data not"
_UNCHECKED = "unchecked", "not checked"
_UNCONFIRMED = "unchecked", "not confirmed"
_DIFFERS = "inside", "differs through a hard link"
_ACCEPTED = "partial", "differences ignored"
_INSIDE = "inside", "findings inside"
_BAD = "damaged", "inside"
_WITH_GROUP = {
    "missing": ("inside", "missing with its group"),
    "added": ("inside", "added with its group"),
}


class Coverage(NamedTuple):
    """What the trees alone do not tell of a check."""

    is_partial: bool  # with `--only`
    has_indexes: bool  # so that blocks of a dataset may not have been read
    is_foreign: bool  # against sums that another program stored
    is_lenient: bool  # with `--ignore` or a tolerance

    @classmethod
    def of(cls, report: FileReport) -> "Coverage":
        """The coverage of the check that gave `report`."""
        only, is_foreign = report._outcome.only, report._outcome.is_foreign
        has_indexes = any("[" in selection for selection in only)
        return cls(bool(only), has_indexes, is_foreign, bool(report.ignored))


@dataclass(slots=True, eq=False)
class OutlineRow:
    """A page with room for n rows shows those whose `rank` is below n.

    `number` is the object's place among those with findings, and `size` counts its own members.
    """

    name: str
    about: str
    verdict: Verdict
    parent: "OutlineRow | None"
    number: int | None = None
    size: int = 0
    membership: str | None = None  # "missing" or "added", also with its group
    rank: int = -1
    leads_to_finding: bool = False
    members: "list[OutlineRow]" = field(default_factory=list)

    @property
    def is_open(self) -> bool:
        return self.parent is None or (self.leads_to_finding and self.rank < _OPEN_ROWS)

    def sorted_members(
        self, room: int
    ) -> "tuple[list[OutlineRow], list[OutlineRow], list[OutlineRow], int]":
        """Those in sight, those folded with and without findings, and how many are left out."""
        shown = [row for row in self.members if row.rank < room]
        left_out = len(self.members) - len(shown)
        if not self.is_open:
            return shown, [], [], left_out
        troubled = [row for row in shown if row.leads_to_finding and not row.is_open]
        others = [row for row in shown if not row.leads_to_finding]
        if len(others) <= _OPEN_OTHERS:
            others = []
        folded = {*troubled, *others}
        return [row for row in shown if row not in folded], troubled, others, left_out


class Outline:
    """`findings` are by path, the most urgent first."""

    def __init__(
        self,
        recorded: Tree,
        actual: Tree,
        findings: Mapping[str, Sequence[Finding]],
        coverage: Coverage,
    ) -> None:
        self._recorded, self._actual, self._coverage = recorded, actual, coverage
        self._findings = findings
        self._kinds = {finding.kind for some in findings.values() for finding in some}
        self._rows: dict[str, OutlineRow] = {}
        for path in "/", *recorded.nodes, *actual.nodes, *findings:
            self._add(path)
        self.root = self._rows["/"]
        self.unchecked = sum(row.verdict is _UNCHECKED for row in self._rows.values())
        self._roll_up()
        self._rank(list(findings))

    def __len__(self) -> int:
        return len(self._rows)

    def _add(self, path: str) -> None:
        if path in self._rows:
            return
        old, new = self._recorded.nodes.get(path), self._actual.nodes.get(path)
        verdict, parent, name, membership = self._verdict(old, new), None, path, None
        if path != "/":
            *above, name = path.lstrip("/").split("/", _DEPTH)
            parent = self._rows.get("/" + "/".join(above), self._rows["/"])
            group = self._rows.get(parent_path(path), parent)
            group.size += 1
            if group.membership and not (old and new):
                membership, verdict = group.membership, _WITH_GROUP[group.membership]
        if own := self._findings.get(path):
            status = worst(finding.status for finding in own)
            gone = [f.kind for f in own if f.kind in _WITH_GROUP and not (old and new)]
            membership = next(iter(gone), None)
            verdict = str(status), membership or str(status)
        self._rows[path] = row = OutlineRow(
            name, about(new or old), verdict, parent, membership=membership
        )
        if parent:
            parent.members.append(row)

    def _verdict(self, old: Node | None, new: Node | None) -> Verdict:
        if not old or not new or old is new:
            return _UNCHECKED
        if self._recorded.algorithm != self._actual.algorithm:
            return _UNCHECKED
        if new.kind is Kind.DATASET and new.target and old.digest == new.digest:
            return _MAPPING
        if self._coverage.is_foreign:
            return self._foreign_verdict(new)
        if not old.digest or not new.digest:
            return _IN_PART if new.kind is Kind.GROUP else _UNCHECKED
        if old.digest != new.digest:
            is_damaged_link = new.kind is Kind.HARD_LINK and new.target in self._findings
            if self._coverage.is_lenient and new.kind is not Kind.GROUP and not is_damaged_link:
                return _ACCEPTED
            return _DIFFERS if new.kind is Kind.HARD_LINK else _IN_PART
        if new.kind is Kind.HARD_LINK:  # its digest is that of the home, which may be unread
            home = self._actual.nodes.get(new.target or "")
            if home and home.kind is Kind.DATASET:
                return self._verdict(self._recorded.nodes.get(home.path), home)
        in_part = self._coverage.has_indexes and new.blocks and new.grid.total > 1
        return _IN_PART if in_part else _INTACT

    def _foreign_verdict(self, node: Node) -> Verdict:
        """These trees have no digests, so only the findings speak, and not always by name."""
        has_own_sum = node.kind in (Kind.GROUP, Kind.DATASET)
        is_doubtful = "reading" in self._kinds or (self._kinds and not has_own_sum)
        return _UNCONFIRMED if is_doubtful or self._coverage.is_partial else _INTACT

    def _roll_up(self) -> None:
        """No group looks better than its members."""
        for path, row in reversed(self._rows.items()):
            group = self._rows.get(parent_path(path), self.root)
            if group.verdict[0] in _BAD:
                continue
            if row.verdict[0] in _BAD:
                group.verdict = _INSIDE
            elif row.verdict is not _INTACT and group.verdict is _INTACT:
                group.verdict = _IN_PART

    def _rank(self, troubled: list[str]) -> None:
        """First the ways to the findings, then the rest from the top down."""
        order: list[OutlineRow] = []
        for number, path in enumerate(troubled):
            row: OutlineRow | None = self._rows[path]
            self._rows[path].number = number
            way: list[OutlineRow] = []
            while row and not row.leads_to_finding:
                row.leads_to_finding = True
                way.append(row)
                row = row.parent
            order += reversed(way)
        level = [self.root]
        while level:
            order += [row for row in level if not row.leads_to_finding]
            level = [member for row in level for member in row.members]
        for rank, ranked in enumerate(order):
            ranked.rank = rank


def about(node: Node | None) -> str:
    """What an object is, in a few words."""
    if node is None:
        return ""
    if node.kind is Kind.DATASET and node.datatype:
        return f"{node.datatype} {shape_text(node.shape)}"
    return f"{node.kind} to {node.target}" if node.target else str(node.kind)

"""Updating a seal for declared changes, and for no others.

Only the declared blocks and objects are read. The record stands in for all else, so any other
change stays a mismatch. If one shows in what had to be read, the update is refused.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from h5py import h5d, h5g

from adfmeta._digest.algorithms import DIGEST_SIZES, hasher_for
from adfmeta._digest.compare import block_differences, block_finding, changed_blocks, compare
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.grid import Grid, Region, all_of, overlap
from adfmeta._digest.outcome import Checked, Outcome, counted, outcome_of
from adfmeta._digest.scope import Scope, follow_hard_links
from adfmeta._digest.selection import Selection
from adfmeta._digest.tree import Blocks, Kind, Node, ancestors, child_path, last_name, parent_path
from adfmeta._errors import AdfmetaError, DamagedError
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.file.links import Cursor, address_of, link_named, open_at
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.blocks import hash_blocks
from adfmeta.engines._hdf5.hashing.storage import Storage
from adfmeta.engines._hdf5.hashing.walk import Walk
from adfmeta.engines._hdf5.seal.layout.adf_sums import mirror, stored_sum
from adfmeta.engines._hdf5.seal.layout.group_listings import BrokenIndex
from adfmeta.engines._hdf5.seal.layout.origin import is_ours
from adfmeta.engines._hdf5.seal.layout.record import SealRecord
from adfmeta.engines._hdf5.seal.layout.writer import Writer
from adfmeta.engines._hdf5.seal.update.declarations import Declaration
from adfmeta.engines._hdf5.seal.update.relinking import Relinking
from adfmeta.engines._hdf5.seal.verify import stored_sum_findings


def sealed_record(file: Opened) -> SealRecord:
    """What the file's seal records. Raises AdfmetaError if that is not ours, or is broken."""
    if not is_ours(file):
        raise AdfmetaError("it has no seal of adfmeta's to update", "Seal the whole file first.")
    with explaining_index():
        return SealRecord(file)


@contextmanager
def explaining_index() -> Iterator[None]:
    """Turn BrokenIndex into a DamagedError with advice."""
    try:
        yield
    except BrokenIndex as error:
        raise DamagedError(
            f"the seal's index on {mirror(error.args[0])} is missing or damaged",
            "Verify the file, then seal it anew with --force.",
        ) from None


class Update:
    """An incremental update of a seal. The constructor rehashes the declared changes.

    It may be written only if `outcome` has no findings.
    """

    def __init__(self, file: Opened, plan: Plan, changes: dict[str, Declaration]) -> None:
        self._file, self._record = file, sealed_record(file)
        self._recorded = recorded = self._record.tree
        if plan.algorithm not in (None, recorded.algorithm):
            raise AdfmetaError(
                f"its seal uses {recorded.algorithm}, and an update cannot change that",
                "Seal the whole file with the new algorithm.",
            )
        self.plan = replace(plan, algorithm=recorded.algorithm)
        self._changes: dict[str, Declaration] = {}
        self._new: set[str] = set()  # tops of what was added, removed or replaced
        self._on_the_way: set[str] = set()  # groups that may have been made for those
        self._findings: list[Finding] = []
        self._notes: list[str] = []
        with explaining_index():
            self._sort(changes)
            self._scope = self._plan_reading()
        self.plan = plan._like(recorded)  # only now, as the record is loaded where it is needed
        self._walk = Walk(file, self.plan, self._scope, stored_sum)
        self._tree = self._walk.run()

    def outcome(self) -> Outcome:
        """The result, whose findings are the differences that were not declared."""
        recorded, tree = self._recorded, self._tree
        differences = compare(recorded, tree)
        of_sums = stored_sum_findings(self._file, self._walk.stored_sums, recorded, tree)
        findings = [*self._findings, *of_sums]
        findings += [finding for finding in differences if not self._is_declared(finding)]
        for path, change in self._changes.items():
            old, new = recorded.nodes.get(path), tree.nodes.get(path)
            if old and new and old.kind is new.kind is Kind.DATASET:
                findings += self._undeclared_values(old, new, change)
            is_alone = change.whole and not change.regions and path not in self._new
            if old and new and is_alone and old.digest == new.digest:
                tree.notes.append(
                    f"{path}: nothing to update. A path alone declares attributes and shape; for "
                    "values give a selection, and for a group's members their own paths."
                )
        outcome = outcome_of(tree, findings, recorded)
        outcome.notes += self._notes
        objects = counted(len(self._changes.keys() | self._new), "object")
        outcome.checked = Checked(f"only what was declared, in {objects}", tree.algorithm)
        outcome.trees = None
        return outcome

    def write(self, file: Opened) -> None:
        """Store the new sums in `file`, which is open for writing."""
        old = self._recorded.nodes
        fresh = [node for path, node in self._tree.nodes.items() if node is not old.get(path)]
        links = self._record.hard_links
        links |= {n.path: n.target for n in fresh if n.kind is Kind.HARD_LINK and n.target}
        Writer(file, self._tree, self._record.contents | self._walk.scalars).write(fresh, links)

    def _sort(self, changes: dict[str, Declaration]) -> None:
        """Tell the objects that are new or gone from those that the record still describes."""
        file, record = self._file, self._record
        for given, change in changes.items():
            group = self._canonical_group(parent_path(given))
            path = child_path(group, last_name(given))
            old, opened = record.get(path), open_at(file.root, path)
            if old is None and not self._exists(path):
                if not change.relinked:
                    raise AdfmetaError(
                        f"{given} is neither in the file nor in its seal", "Check the path."
                    )
                continue
            if change.relinked or (change.whole and not self._is_same(old, opened)):
                self._new.add(path)
                if change.whole:  # an edit names the groups that it has made
                    self._on_the_way.update(ancestors(path))
            if opened is None:
                continue
            if h5g.get_objinfo(opened).nlink > 1:
                # A new link declares nothing of the object that it leads to.
                change = replace(change, whole=change.whole and path not in self._new)
                path = file.canonical_paths.everywhere().get(address_of(opened), path)
            self._changes.setdefault(path, Declaration()).add(change)
        self._new = {path for path in self._new if self._new.isdisjoint(ancestors(path))}

    def _canonical_group(self, path: str) -> str:
        """By the file's links, which may be newer than the record's, unless it is gone."""
        cursor = Cursor(self._file.root)
        group = cursor.open(path)
        if not isinstance(group, h5g.GroupID):
            return follow_hard_links(path, self._record.get)[1]
        if any(h5g.get_objinfo(cursor.open(step)).nlink > 1 for step in (path, *ancestors(path))):
            return self._file.canonical_paths.everywhere().get(address_of(group), path)
        return path

    def _exists(self, path: str) -> bool:
        group = open_at(self._file.root, parent_path(path))
        return isinstance(group, h5g.GroupID) and link_named(group, last_name(path)) is not None

    def _is_same(self, old: Node | None, opened: Any) -> bool:
        """An object is the sealed one if it carries the sum that it was given."""
        if old and old.kind is Kind.HARD_LINK:
            old = self._record.get(old.target or "/")
        if old is None or opened is None:
            return False
        if old.kind is Kind.DATATYPE:
            return not isinstance(opened, h5d.DatasetID | h5g.GroupID) and old.path in (
                self._record.hard_links.values()
            )
        return old.path == "/" or stored_sum(self._file, opened) == old.digest

    def _plan_reading(self) -> "_UpdateScope":
        record = self._record
        relinking = Relinking(self._file, record, self._new, set(self._changes))
        self._is_new, moved, links = relinking.is_new, relinking.canonical_paths, relinking.links
        for path in moved:
            self._changes.setdefault(path, Declaration())
        self._changes = {
            path: change
            for path, change in self._changes.items()
            if path in moved or not self._is_new(path)
        }
        groups = []
        plans: dict[str, tuple[Sequence[int], bytearray]] = {}
        for path, change in self._changes.items():
            record.group(path)
            old, opened = record.get(path), open_at(self._file.root, path)
            if isinstance(opened, h5g.GroupID):
                groups.append(path)
            elif old and old.blocks and isinstance(opened, h5d.DatasetID):
                plans |= self._plan_blocks(old, opened, change, is_loaded=path in moved)
        others = [*self._new, *links, *(self._changes.keys() - groups)]
        scope = _UpdateScope(list(map(Selection, others)), self._recorded)
        scope.plans = plans
        for group in "/", *groups:
            scope.add_alone(group)
        return scope

    def _plan_blocks(
        self, old: Node, dataset: Any, change: Declaration, *, is_loaded: bool
    ) -> dict[str, tuple[Sequence[int], bytearray]]:
        """The blocks to read are the declared ones, and those whose extent is new."""
        before, storage = old.grid, Storage(self._file, dataset)
        if len(storage.shape) != len(before.shape):
            return {}
        grid, size = Grid(storage.shape, before.block), DIGEST_SIZES[self._recorded.algorithm]
        told = _touched(grid, change.regions)
        if not is_loaded and not self._record.load_table(old) and len(told) < grid.total:
            message = f"the block table {mirror(old.path)} is missing or damaged"
            self._findings.append(Finding(FindingKind.STORED_SUM, old.path, message))
            return {old.path: ((), bytearray(grid.total * size))}
        assert old.blocks
        if grid.shape == before.shape and old.blocks.digests:
            return {old.path: (sorted(told), bytearray(old.blocks.digests))}
        kept = 0  # the blocks in the whole layers before the end, which appending leaves alone
        if old.blocks.digests and grid.shape[1:] == before.shape[1:]:
            kept = min(grid.shape[0], before.shape[0]) // grid.block[0] * math.prod(grid.counts[1:])
        table = bytearray(old.blocks.digests[: kept * size].ljust(grid.total * size, b"\0"))
        wanted, grown, cut = told | set(range(kept, grid.total)), [], 0
        for index in range(kept, before.total if old.blocks.digests else 0):
            position, region = before.position(index), before.region(index)
            now = grid.region_at(position)
            place = grid.index(position)
            if now == region and place not in told:
                table[place * size : (place + 1) * size] = old.blocks.digests[
                    index * size : (index + 1) * size
                ]
                wanted.remove(place)
            elif not _meets(region, change.regions):
                if overlap(now, region) == region:
                    grown.append(index)
                elif all(start < stop for start, stop in now):
                    cut += 1
        if cut:
            self._notes.append(
                f"{old.path}: shrinking has cut into {counted(cut, 'block')}, whose remaining "
                "values could not be checked, and were sealed as they are"
            )
        self._check_old_extents(old, storage, grown)
        return {old.path: (sorted(wanted), table)}

    def _check_old_extents(self, old: Node, storage: Storage, grown: list[int]) -> None:
        """An edge block that has grown must still begin with what was sealed."""
        assert old.blocks
        new = hasher_for(self._recorded.algorithm)
        if grown:
            job = hash_blocks(old.path, storage, old.grid, new, grown, self.plan)
            now = replace(old, blocks=Blocks(old.blocks.shape, bytes(job.table)))
            self._findings += block_differences(old, now)

    def _is_declared(self, finding: Finding) -> bool:
        path, change = finding.path, self._changes.get(finding.path, Declaration())
        if finding.kind in ("block", "value"):
            return path in self._changes  # judged by _undeclared_values
        if finding.kind == "added":
            return self._is_new(path) or path in self._on_the_way
        if finding.kind == "attribute":
            return change.whole or finding.attribute in change.attributes
        if finding.kind == "shape":
            return change.whole or change.resized or self._growth_is_declared(path, change)
        if finding.kind == "type":  # a replacement that was given the old one's attributes
            whole = all_of(self._tree.nodes[path].shape or ())
            return change.whole and whole in change.regions
        # Where all that was read is as declared, a digest can differ only for what left the record.
        is_above = self._scope.passes_through(path) and bool(self._new)
        return finding.kind == "digest" and is_above

    def _growth_is_declared(self, path: str, change: Declaration) -> bool:
        old, new = self._recorded.nodes[path].shape, self._tree.nodes[path].shape
        if not old or not new or old[1:] != new[1:] or new[0] < old[0]:
            return False
        rows = ((old[0], new[0]), *all_of(new[1:]))
        return any(overlap(region, rows) == rows for region in change.regions)

    def _undeclared_values(self, old: Node, new: Node, change: Declaration) -> Iterator[Finding]:
        if old.blocks and len(old.shape or ()) == len(new.shape or ()):
            told = _touched(old.grid, change.regions)
            for index, was, now in changed_blocks(old, new):
                if index not in told:
                    yield block_finding(old, index, was, now)
        elif self._walk.scalars.get(old.path) != self._record.contents.get(old.path):
            # A scalar's path alone can mean its value only if its attributes are as they were.
            is_meant = change.whole and old.attributes == new.attributes
            if not change.regions and not is_meant:
                yield Finding(
                    FindingKind.VALUE, old.path, f"the value changed; declare it as {old.path}[...]"
                )


class _UpdateScope(Scope):
    plans: dict[str, tuple[Sequence[int], bytearray]]

    def blocks_to_read(self, path: str, grid: Grid, size: int) -> tuple[Sequence[int], bytearray]:
        return self.plans.get(path) or (range(grid.total), bytearray(grid.total * size))


def _touched(grid: Grid, regions: list[Region]) -> set[int]:
    whole = all_of(grid.shape)
    return {index for region in regions for index in grid.touching(overlap(region, whole))}


def _meets(region: Region, others: list[Region]) -> bool:
    return any(all(start < stop for start, stop in overlap(region, other)) for other in others)

"""Taking in changes, moves and removals.

1. A file that has moved with its bytes keeps its history, if either of its names was given.
2. Other content is taken in only for a file that is named itself, or with `changes`.
3. So a lost file is no mere removal while a new one looks like it, moved and changed.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from adfmeta._check.archive.adding import plan_of
from adfmeta._check.archive.auditing import examine, findings_of
from adfmeta._check.archive.survey import MISSING, require_mounted, survey
from adfmeta._check.moves import Moves, move_finding
from adfmeta._check.tasks.byte_digests import file_bytes
from adfmeta._check.tasks.describe import describe_tree
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import FileBytes, Tree
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File
from adfmeta._files.names import is_among, member_path, normal_form
from adfmeta._graph.run import Run
from adfmeta._records.catalogue.record import CatalogueRecord, new_entry
from adfmeta._records.catalogue.rows import Row
from adfmeta._records.catalogue.store import MAIN, Catalogue
from adfmeta._records.catalogue.writer import CatalogueWriter, NewEntry
from adfmeta._report.archive import ArchiveReport
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines._base import Plan

_NOT_NAMED = "not accepted: name the file itself, or give --changes"


class _Pair(NamedTuple):
    """A file, and the row of what it was. One that is new has none."""

    file: File
    row: Row | None


def _compare(request: Request, *, run: Run) -> tuple[list[Finding], NewEntry | None]:
    """How a file differs from its entry, and its new entry if it has changed or is new."""
    recorded = request.recorded
    differences = findings_of(examine(request)) if recorded else []
    if recorded and recorded.digest and not _has_damage(differences):
        return differences, None
    tree, outcome = describe_tree(request._replace(recorded=None))
    if recorded and not (differences or tree.digest):
        return [], None
    if not recorded:
        differences = [Finding(FindingKind.ADDED, "/", "the file was added"), *outcome.findings]
    return differences or [Finding(FindingKind.DIGEST, "/", "it can now be read")], _entry(
        tree, recorded, run
    )


def _entry(tree: Tree, old: Tree | None, run: Run) -> NewEntry:
    """Its bytes prove it intact, even if it fails its own sums: that is what was accepted."""
    entry = new_entry(replace(tree, replaces=old.iri if old else None), run)
    return entry._replace(blake3=tree.file_bytes.blake3) if tree.file_bytes else entry


def _has_damage(findings: Sequence[Finding]) -> bool:
    return any(finding.status is Status.DAMAGED for finding in findings)


class Accepting:
    """One run of `accept` on the names `named`. `report` gets each change, taken in or not."""

    def __init__(
        self,
        catalogue: Catalogue,
        run: Run,
        dispatcher: Dispatcher,
        report: ArchiveReport,
        named: Sequence[str],
        changes: bool,
        dry_run: bool,
    ) -> None:
        self._catalogue, self._run, self._dispatcher = catalogue, run, dispatcher
        self._report, self._changes, self._dry_run = report, changes, dry_run
        self._named = {normal_form(name) for name in named}
        self._root, self._record = catalogue.roots[MAIN], CatalogueRecord(catalogue)
        self._writer = CatalogueWriter(catalogue, run)
        self._lost: dict[str, Row] = {}

    def run(self, tops: Sequence[str]) -> None:
        """`tops` are the named files and folders, without those that lie in another."""
        require_mounted(self._catalogue, MAIN)
        pairs, is_rearranged = [], False
        for top in tops:
            is_known = False
            for file, row in survey(self._catalogue, MAIN, top):
                is_known, is_rearranged = True, is_rearranged or not (file and row)
                if file and row and self._is_in_doubt(file, row):
                    pairs.append(_Pair(file, row))
            if not is_known:
                cause = f"{member_path(self._root, top)} is neither there nor in the catalogue"
                raise AdfmetaError(cause, "Check the path.")
        moved = list(self._find_moves()) if is_rearranged else []
        if self._catalogue.has_bad_rows or (is_rearranged and not self._catalogue.has_its_sums()):
            raise self._catalogue.damage()
        targets = {pair.file.name for pair in moved}
        try:
            self._take([*moved, *(pair for pair in pairs if pair.file.name not in targets)])
            for name, row in self._lost.items():
                if self._is_given(name):
                    self._accept(member_path(self._root, name), row, None, [MISSING])
        finally:
            self._writer.commit_waiting()
        for copy in self._catalogue.roots.keys() - {MAIN}:
            if any(next(self._catalogue.open_rows(copy, top), None) for top in tops):
                self._report.notes.append(
                    f"what is open in the copy {copy} stays so until it is mended"
                )

    def _is_given(self, name: str) -> bool:
        return "" in self._named or is_among(normal_form(name), self._named)

    def _may_change(self, name: str) -> bool:
        return normal_form(name) in self._named or (self._changes and self._is_given(name))

    def _is_in_doubt(self, file: File, row: Row) -> bool:
        return bool(
            self._may_change(file.name) or row.found or file.size != row.size or file.obstacle
        )

    def _find_moves(self) -> Iterator[_Pair]:
        """Goes through the whole archive. Gives named new files too, and leaves the rest lost."""
        arrivals = []
        for file, row in survey(self._catalogue, MAIN):
            if row and not file:
                self._lost[row.name] = row
            elif file and not row and not file.obstacle:
                arrivals.append(file)
        moves = Moves(
            {
                n: self._record.entry_of(r).blake3.hex() if r.size else None
                for n, r in self._lost.items()
            }
        )
        unexplained = []
        for file, digest, added in self._with_digests(arrivals):
            old = moves.same_content(digest)
            if old is None:
                unexplained.append((file, added))
            elif self._is_given(old) or self._is_given(file.name):
                yield _Pair(file, self._lost.pop(old))
            else:
                del self._lost[old]
        sizes = Counter(file.size for file, _ in unexplained)
        by_size = {row.size: name for name, row in self._lost.items() if self._is_given(name)}
        for file, added in unexplained:
            is_alone = file.size and sizes[file.size] == 1 and self._is_given(file.name)
            old = moves.same_name(file.name) or (by_size.get(file.size) if is_alone else None)
            if old in self._lost and self._may_be_moved(self._lost[old], file, added):
                yield _Pair(file, self._lost.pop(old))
            elif not added and normal_form(file.name) in self._named:
                yield _Pair(file, None)

    def _may_be_moved(self, old: Row, file: File, added: float) -> bool:
        """To name a lost file itself is to accept its removal, whatever else has its last name."""
        if added and added <= old.state.intact:
            return False
        is_removal = self._may_change(old.name) and not self._is_given(file.name)
        return not is_removal and (self._is_given(old.name) or self._is_given(file.name))

    def _with_digests(self, arrivals: list[File]) -> Iterator[tuple[File, str | None, float]]:
        """Each file that a lost one may have become: its BLAKE3 digest, and when it was added.

        A nightly `add` may have recorded it as new, since the lost one was last seen.
        """
        sizes = {row.size for row in self._lost.values()} - {0}
        alike = [Request(file, Plan()) for file in arrivals if file.size in sizes]
        for file, found in self._dispatcher.each(file_bytes, alike, split=False):
            yield file, found.blake3.hex() if isinstance(found, FileBytes) else None, 0
        yield from ((file, None, 0) for file in arrivals if file.size not in sizes)
        seen = min((row.state.intact for row in self._lost.values()), default=None)
        for there, row in survey(self._catalogue, MAIN) if seen is not None else ():
            if there and row and not there.obstacle and row.state.changed > (seen or 0):
                entry = self._record.entry_of(row)
                if not entry.previous and entry.added > 1:
                    yield there, entry.blake3.hex(), row.state.changed

    def _take(self, pairs: list[_Pair]) -> None:
        plan, record = plan_of(self._catalogue), self._record
        work = (Request(f, plan, row and record.expected(record.entry_of(row))) for f, row in pairs)
        results = self._dispatcher.each(partial(_compare, run=self._run), work)
        for (file, row), (_, result) in zip(pairs, results, strict=True):
            findings, new = (
                (findings_of(result), None) if isinstance(result, Outcome | Skipped) else result
            )
            is_moved = row and normal_form(row.name) != normal_form(file.name)
            move = [move_finding(row.name, file.name)] if row and is_moved else []
            if isinstance(result, Outcome | Skipped) or (findings and not new):
                self._report.add(FileReport(file.shown, findings, checked="not accepted"))
            elif new and not self._may_change(file.name):
                self._report.add(FileReport(file.shown, [*move, *findings], checked=_NOT_NAMED))
                self._report.counts["left"] += 1
            elif new or (row and is_moved):
                self._accept(file.shown, row, new or self._renamed(row, file), [*move, *findings])
            elif row and row.found and not self._dry_run:
                self._writer.checked(row)

    def _renamed(self, row: Row | None, file: File) -> NewEntry:
        assert row is not None
        old = self._record.tree_of(self._record.entry_of(row))
        return _entry(replace(old, name=file.name), old, self._run)

    def _accept(
        self, shown: str, old: Row | None, new: NewEntry | None, changes: list[Finding]
    ) -> None:
        if not self._dry_run:
            self._writer.accept(old, new, changes)
        taken = [replace(change, status=Status.INTACT) for change in changes]
        self._report.add(FileReport(shown, taken))
        self._report.counts["accepted"] += 1

"""Repairs in an archive, whose catalogue knows the damage and the copies."""

import os
from collections.abc import Sequence

from adfmeta._check.archive.survey import require_mounted, tops_of
from adfmeta._check.repair.copies import places_of, spellings
from adfmeta._check.repair.mend import Mender, needs_repair, unrepaired
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError
from adfmeta._files.names import member_path
from adfmeta._files.remote import is_url
from adfmeta._graph.run import Run
from adfmeta._records.catalogue.record import CatalogueRecord
from adfmeta._records.catalogue.rows import Row
from adfmeta._records.catalogue.store import MAIN, Catalogue
from adfmeta._records.catalogue.writer import CatalogueWriter
from adfmeta._report.archive import ArchiveReport
from adfmeta._types import StrPath


def repair_archive(
    catalogue: Catalogue, paths: Sequence[StrPath], run: Run, *, dry_run: bool
) -> ArchiveReport:
    """Mend the open damage in `paths`, or anywhere, in each copy. It reports all that was open."""
    report, tops = ArchiveReport(catalogue.path, "repair"), recorded_tops(catalogue, paths)
    catalogue.require_sound()  # after a lost row, `add` may have recorded rot as a new file
    for copy, root in catalogue.roots.items():
        mender, writer = Mender(root, dry_run), CatalogueWriter(catalogue, run, copy)
        away = _why_away(catalogue, copy)
        names = (row.name for top in tops for row in catalogue.open_rows(copy, top))
        # Each row is read anew, as its change may have been accepted meanwhile.
        for row in filter(None, (catalogue.row(copy, name) for name in names)):
            outcome = _mended(catalogue, mender, row, away)
            if outcome.checked.what and not dry_run:
                writer.checked(row, outcome.findings, outcome.notes)
                writer.commit()
            done = "repairable" if dry_run else "repaired"
            report.counts[done if outcome.repair else str(outcome.status)] += 1
            if outcome.findings or outcome.repair:
                report.add(outcome.report(member_path(root, row.name)))
    catalogue.require_sound()
    return report


def recorded_tops(catalogue: Catalogue, paths: Sequence[StrPath]) -> list[str]:
    """The names of `paths`, none inside another. Raises for one that has no entry."""
    tops = tops_of(catalogue, paths)
    for top in tops:
        if top and not next(catalogue.rows(MAIN, top), None):
            cause = f"{catalogue.path} has no entry for {top}"
            raise AdfmetaError(cause, "Name a file or folder that it records.")
    return tops


def tree_for(catalogue: Catalogue, row: Row) -> Tree:
    """What the file should be. Raises if the catalogue has lost that."""
    record = CatalogueRecord(catalogue)
    return record.expected(record.entry_of(row))


def copies_of(catalogue: Catalogue, name: str, but: str | None = None) -> list[list[str]]:
    """The places of a file's copies: those without open findings first, and of those the local."""

    def rank(copy: str) -> tuple[bool, bool]:
        row = catalogue.row(copy, name)
        return bool(row and row.found), is_url(catalogue.roots[copy])

    ranked = sorted((copy for copy in catalogue.roots if copy != but), key=rank)
    names, entry = [name], next(reversed(catalogue.versions(name)), None)
    while entry and (entry := catalogue.entry(entry.previous)):  # a copy may lag behind a move
        names.append(entry.name)
    return [places_of(catalogue.roots[copy], names) for copy in ranked]


def _why_away(catalogue: Catalogue, copy: str) -> str | None:
    """Files that were put below a bare mount point would fill another disk."""
    try:
        if next(catalogue.open_rows(copy), None):
            require_mounted(catalogue, copy)
    except AdfmetaError as error:
        return str(error)
    return None


def _mended(catalogue: Catalogue, mender: Mender, row: Row, away: str | None) -> Outcome:
    found, root = Outcome(row.findings), mender.root
    if not needs_repair(found):
        return found
    if away:
        return unrepaired(found, away)
    forms = (n for n in spellings(row.name) if n == row.name or not catalogue.row(row.copy, n))
    name = next((n for n in forms if os.path.lexists(member_path(root, n))), row.name)
    others = copies_of(catalogue, row.name, but=row.copy)
    return mender.mend(name, tree_for(catalogue, row), found, others)

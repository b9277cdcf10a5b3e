"""The two sides of a diff: each is a record, and the merge says which files belong together."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from adfmeta._check.matching import missing_file
from adfmeta._check.merge import merge
from adfmeta._check.moves import by_content, explain_moves
from adfmeta._check.pairs import Comparison, Pair, Version
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport
from adfmeta._digest.tree import Kind, Tree
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import is_folder
from adfmeta._files.names import is_among, is_clutter, is_excluded, joined, place_of, sort_key
from adfmeta._records.folder import FreshRecord
from adfmeta._records.record import Entry, Record
from adfmeta._records.root import Excerpt, Locator
from adfmeta._report.audit import RunNote
from adfmeta._types import StrPath
from adfmeta._workers.request import Result, Skipped
from adfmeta.engines._base import Source

_PAIRS_AT_ONCE = 2000  # their trees are in memory together


def version_of(entry: Entry) -> Version:
    """The file to read, or else what is recorded of it."""
    return entry.file or entry.tree


class SideEntry(NamedTuple):
    """An entry under the name that it has on its side."""

    name: str
    entry: Entry


def members_of(record: Record) -> Iterator[SideEntry]:
    """All of a record, sorted. Raises if it is a description of no file."""
    if not isinstance(record, FreshRecord) and not record.some_names(1):
        raise AdfmetaError(
            f"{record.label} describes no file", "Give a graph that `describe` wrote."
        )
    return (SideEntry(entry.name, entry) for entry in record.entries())


def data_and_its_entries(
    source: Source, record: Record, outputs: Sequence[StrPath | None]
) -> tuple[Iterator[SideEntry], Iterator[SideEntry]]:
    """Raises FileProblem where the place of `source` in the record is not certain."""
    data = members_of(FreshRecord(source, outputs, record.settings.follow_links))
    locator, everything = Locator(record), members_of(record)
    if not is_folder(source):
        entry = locator.entry_for(source)
        return data, iter([SideEntry(entry.name, entry)]) if entry else everything
    part = Excerpt.of(record, locator.root_for(source) or place_of(source), source)
    counted = (
        member
        for member in data
        if not is_excluded(name := joined(part.top, member.name), record.settings.excludes)
        or name in record
    )
    return counted, (SideEntry(*each) for each in part.entries())


def compare_folders(
    old: Iterable[SideEntry], new: Iterable[SideEntry], comparison: Comparison, *, has_links: bool
) -> Iterator[Result]:
    """The files on both sides in the order of a listing, then the others, then what was skipped.

    `has_links` is false if one side is a record that left symbolic links out.
    """
    skipped: list[Result] = []
    pairs: list[Pair] = []
    lost: dict[str, Version] = {}
    added: dict[str, Version] = {}
    unlisted: dict[str, File] = {}
    is_empty = True
    for before, after in merge(_regular(old, skipped), _regular(new, skipped)):
        is_empty = False
        one, other = (member and version_of(member.entry) for member in (before, after))
        name = (after or before).name  # type: ignore[union-attr]
        if closed := next(filter(_is_unlisted, (one, other)), None):
            unlisted[name] = closed  # type: ignore[assignment]
        elif one and other:
            pairs.append(Pair(name, one, other))
        elif (version := one or other) and not _is_left_out(
            name, version, bool(other), has_links, skipped
        ):
            (lost if one else added)[name] = version
        if len(pairs) >= _PAIRS_AT_ONCE:
            yield from comparison.reports(pairs)
            pairs = []
    if is_empty:
        raise AdfmetaError("neither folder holds a file", "Check the paths.")
    yield from comparison.reports(pairs)
    # Of a folder that cannot be listed, nothing is known to be missing or added.
    failures = comparison.read([(file, None) for file in unlisted.values()])
    found = {n: f for n, f in zip(unlisted, failures, strict=True) if isinstance(f, FileReport)}
    lost, added = ({n: v for n, v in s.items() if not is_among(n, unlisted)} for s in (lost, added))
    found |= _unpaired(lost, added, comparison)
    yield from (found[name] for name in sorted(found, key=sort_key))
    yield from skipped


def _regular(side: Iterable[SideEntry], skipped: list[Result]) -> Iterator[SideEntry]:
    for member in side:
        if (file := member.entry.file) and file.obstacle == SKIP:
            skipped.append(Skipped(file.shown))
        else:
            yield member


def _is_unlisted(version: Version | None) -> bool:
    return isinstance(version, File) and bool(version.obstacle) and os.path.isdir(version.source)


def _is_left_out(
    name: str, version: Version, is_new: bool, has_links: bool, skipped: list[Result]
) -> bool:
    """Whether a file on one side only is no difference. If so, it joins `skipped`."""
    if isinstance(version, File):
        shown, is_link = version.shown, version.link is not None
    else:
        shown, is_link = name, version.nodes["/"].kind is Kind.SYMLINK
    if is_link and not has_links:
        skipped.append(Skipped(shown))
    elif is_clutter(name) and (is_new or isinstance(version, File)):
        note = f"{shown} is on one side only; macOS and Windows leave such files behind"
        skipped += Skipped(shown), RunNote(note)
    else:
        return False
    return True


def _unpaired(
    lost: dict[str, Version], added: dict[str, Version], comparison: Comparison
) -> dict[str, FileReport]:
    """Each file that only one side has was moved, added or lost."""
    read = zip(lost, comparison.read([(version, None) for version in lost.values()]), strict=True)
    trees = {name: tree for name, tree in read if isinstance(tree, Tree)}
    arrivals = {name: version for name, version in added.items() if isinstance(version, Tree)}
    # A move shows only if both sides are hashed by the same method.
    for file, tree, _ in by_content(_readable(lost), [*arrivals.values()], comparison.dispatcher):
        trees[file.name] = tree
    for file, tree, _ in by_content(_readable(added), [*trees.values()], comparison.dispatcher):
        arrivals[file.name] = tree
    moved, still_lost = explain_moves(trees, arrivals)
    message = f"the file was added: {comparison.label} does not list it"
    found = {name: FileReport(name, [Finding(FindingKind.ADDED, "/", message)]) for name in added}
    found |= {name: outcome.report(name) for name, outcome in moved.items()}
    gone = [*still_lost, *(name for name in lost if name not in trees)]
    return found | {name: missing_file(trees.get(name)).report(name) for name in gone}


def _readable(files: dict[str, Version]) -> list[File]:
    return [v for v in files.values() if isinstance(v, File) and not (v.obstacle or v.link)]

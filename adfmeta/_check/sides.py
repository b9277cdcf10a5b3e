"""The two sides of a diff, and which of their files belong together."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from adfmeta._check.membership import added_file, missing_file
from adfmeta._check.moves import Moves, by_content
from adfmeta._check.pairs import Comparison, Pair, Version
from adfmeta._digest.outcome import FileReport
from adfmeta._digest.tree import Kind, Tree
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import (
    Choice,
    is_clutter,
    is_excluded,
    is_folder,
    is_inside,
    is_under,
    list_files,
    listing_order,
    place_of,
)
from adfmeta._records.catalog import Catalog, match_forms, prefix_within
from adfmeta._report.audit import RunNote
from adfmeta._types import StrPath
from adfmeta._workers.request import Result, Skipped
from adfmeta.engines._base import Source


class Side(NamedTuple):
    """A side's files by name. `has_links` is false for a record that left symbolic links out."""

    files: Mapping[str, Version]
    is_folder: bool
    has_links: bool = True


def listed_side(
    source: Source, outputs: Sequence[StrPath | None], follow_links: bool = False
) -> Side:
    found = list_files([source], outputs, Choice(follow_links=follow_links, keep_links=True))
    return Side({file.name: file for file in found}, is_folder(source))


def described_side(catalog: Catalog, names: Mapping[str, str] | None = None) -> Side:
    """`names` gives the recorded name for each name of the side. By default it has all files."""
    if catalog.is_empty:
        raise AdfmetaError(
            f"{catalog.label} describes no file", "Give a graph that `describe` wrote."
        )
    records = catalog.records
    names = {name: name for name in records.names()} if names is None else names
    trees = {name: records.versions(recorded)[-1] for name, recorded in names.items()}
    return Side(trees, False, catalog.has_links)


def data_and_its_records(
    source: Source, catalog: Catalog, outputs: Sequence[StrPath | None]
) -> tuple[Side, Side]:
    """Raises FileProblem where the place of `source` in the description is not certain."""
    settings = catalog.records.settings
    data = listed_side(source, outputs, settings.follow_links)
    if not data.is_folder:
        name = catalog.name_of(source)
        return data, described_side(catalog, None if name is None else {name: name})
    place = place_of(source)
    root = catalog.root_of(source, data.files) or place
    described = described_side(catalog, catalog.names_in(root, source))
    prefix = prefix_within(root, place) if is_inside(root, place) else ""
    counted = {
        name: file
        for name, file in data.files.items()
        if name in described.files or not is_excluded(prefix + name, settings.excludes)
    }
    return data._replace(files=counted), described


def compare_folders(old: Side, new: Side, comparison: Comparison) -> Iterator[Result]:
    """The results in the order of a listing, and then what was skipped."""
    skipped: list[Result] = []
    before, after = _comparable(old, new, skipped), _comparable(new, old, skipped)
    if not (before or after):
        raise AdfmetaError("neither folder holds a file", "Check the paths.")
    for name, other_form in match_forms(before, after).items():
        before[name] = before.pop(other_form)

    # Of a folder that cannot be listed, nothing is known to be missing or added.
    unlisted = {
        name: version
        for name, version in (*before.items(), *after.items())
        if isinstance(version, File) and version.obstacle and os.path.isdir(version.source)
    }
    failures = comparison.read([(file, None) for file in unlisted.values()])
    found = {n: f for n, f in zip(unlisted, failures, strict=True) if isinstance(f, FileReport)}
    for side in (before, after) if unlisted else ():
        for name in [name for name in side if name in unlisted or is_under(name, unlisted)]:
            del side[name]

    pairs = [
        Pair(name, before.pop(name), after.pop(name)) for name in list(before) if name in after
    ]
    found |= zip((pair.shown for pair in pairs), comparison.reports(pairs), strict=True)
    for side in before, after:
        for name, version in list(side.items()):
            if is_clutter(name) and (side is after or isinstance(version, File)):
                del side[name]
                shown = version.shown if isinstance(version, File) else name
                note = f"{shown} is on one side only; macOS and Windows leave such files behind"
                skipped += Skipped(shown), RunNote(note)
    found |= _unpaired(before, after, comparison)
    yield from (found[name] for name in sorted(found, key=listing_order))
    yield from skipped


def _comparable(side: Side, other: Side, skipped: list[Result]) -> dict[str, Version]:
    files = {}
    for name, version in side.files.items():
        if isinstance(version, File):
            shown, is_link, is_special = version.shown, bool(version.link), version.obstacle == SKIP
        else:
            shown, is_link, is_special = name, version.nodes["/"].kind is Kind.SYMLINK, False
        if is_special or (is_link and not other.has_links and name not in other.files):
            skipped.append(Skipped(shown))
        else:
            files[name] = version
    return files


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
    moves = Moves(trees)
    for name, tree in arrivals.items():
        moves.offer(name, name, tree)
    found = {name: moves.reports.get(name) or added_file(name, comparison.label) for name in added}
    found |= {name: missing_file(name, tree.digest) for name, tree in moves.lost.items()}
    return found | {name: missing_file(name, None) for name in lost if name not in trees}


def _readable(files: dict[str, Version]) -> list[File]:
    return [v for v in files.values() if isinstance(v, File) and not (v.obstacle or v.link)]

"""The one place that finds a record's root: where the folder stands that its names start from.

A record may move with its data, and one may check only a part of it. So each folder above the
checked file or folder could be the root. The evidence is which recorded files exist as seen from
each, and which has the name of the recorded folder. If that leaves two, neither is taken.
"""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File
from adfmeta._files.listing import is_folder, list_files
from adfmeta._files.names import (
    is_among,
    is_inside,
    joined,
    member_path,
    name_within,
    normal_form,
    parent_of,
    place_of,
    places_above,
    stays_inside,
)
from adfmeta._files.remote import is_url
from adfmeta._platform import as_name
from adfmeta._records.record import Entry, Record
from adfmeta.engines._base import Source

_SAMPLE = 200  # recorded files that are looked for
_TELLING = 3  # recorded files that do not stand together in another place by chance
_SUBFOLDERS_TRIED = 9


class Excerpt(NamedTuple):
    """The entries of a record that belong in one folder.

    `top` is the folder's name in the record. `below` is the root's name in the folder, for a
    record of only a subfolder.
    """

    record: Record
    root: str
    top: str = ""
    below: str = ""

    @classmethod
    def of(cls, record: Record, root: str, folder: Source) -> "Excerpt":
        """For a record whose root is the place `root`."""
        place = place_of(folder)
        if (top := record.name_for(folder)) is not None:
            return cls(record, place, top)
        if is_inside(place, root):
            return cls(record, root, below=name_within(place, root))
        return cls(record, root, name_within(root, place))

    def entries(self) -> Iterator[tuple[str, Entry]]:
        """Each with its name inside the folder, sorted by that."""
        depth = self.top.count("/") + bool(self.top)
        for entry in self.record.entries(self.top):
            names = entry.name.split("/", depth)
            if len(names) > depth:
                yield joined(self.below, names[depth]), entry


class _Candidate(NamedTuple):
    present: int
    is_named: bool  # like the recorded folder
    root: str


class Locator:
    """Places one record. Where its root is not certain, the methods raise FileProblem."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._is_on_disk = cache(_is_on_disk)

    def entry_for(self, file: Source) -> Entry | None:
        """The entry of a file that the user named, if it has one."""
        place = place_of(file)
        if (name := self.record.name_for(file)) is not None:
            return self._spelled(name, lambda other: other, place)
        if self.record.root is not None:
            return self.entry_below(self._given_root(place), place)
        if len(self._sample) == 1 and not self.record.settings.folder:
            return Entry(self._sample[0], self.record)  # of one file, and this is to be a copy
        found = {root: self.entry_below(root, place) for root in places_above(parent_of(place))}
        if not any(found.values()):
            return None
        roots = self._likely_roots(parent_of(place), [_last_name(place)], is_whole=False)
        return found[self._only(roots) or ""] if any(found[root] for root in roots) else None

    def entry_below(self, root: str, place: str) -> Entry | None:
        """The entry of the file at `place`, if the record's root is `root`."""
        return self._spelled(
            name_within(root, place), lambda other: member_path(root, other), place
        )

    def root_for(self, source: Source, files: Iterable[File] | None = None) -> str | None:
        """The root for a folder, or for a file that may be new. None if nothing points to one.

        `files` saves listing the folder: all its files if it is in a bucket, else the first few.
        """
        place = place_of(source)
        if self.record.name_for(source) is not None:
            return place
        if self.record.root is not None:
            return (
                self.record.root if is_inside(place, self.record.root) else self._given_root(place)
            )
        if is_folder(source):
            files = first_files(source, list_files([source])) if files is None else files
            folder, members = place, [file.name for file in files]
        else:
            folder, members = parent_of(place), []
        roots = self._likely_roots(folder, members, is_whole=folder == place)
        return self._only([root for root in roots if self._is_borne_out(root, folder, members)])

    def root_below(self, folder: Source) -> str | None:
        """The one subfolder that holds the most recorded files, for a record of a part."""
        names = {normal_form(entry.name) for entry in self.record.entries()}
        members = {normal_form(file.name) for file in list_files([folder])}
        counts = Counter(
            member[:at]
            for member in sorted(members)
            for at, character in enumerate(member)
            if character == "/" and member[at + 1 :] in names
        )
        candidates = [
            _Candidate(count, self._is_named(place), place)
            for part, count in counts.most_common(_SUBFOLDERS_TRIED)
            for place in [member_path(place_of(folder), part)]
        ]
        return self._only(_likeliest(candidates, len(names)))

    def not_found(self) -> FileProblem:
        """What to raise for a folder that has no root, though the record names its folder."""
        return _unplaced(
            f"{self.record.label} describes a folder named {self.record.settings.folder}, and too "
            "few of its files are here. If this is that folder, say so with --root."
        )

    @cached_property
    def _sample(self) -> list[str]:
        return self.record.some_names(_SAMPLE)

    def _likely_roots(self, folder: str, members: Sequence[str], *, is_whole: bool) -> list[str]:
        """The likeliest first. `members` are in `folder`. `is_whole`: all of it is checked."""
        roots = places_above(folder)
        names = self._evidence(roots, folder, members)
        present = {root: self._present(root, names, folder, members) for root in roots}
        if is_whole and len(present[folder]) == len(names):
            return [folder]
        candidates = [_Candidate(len(present[root]), self._is_named(root), root) for root in roots]
        likely = _likeliest(candidates, len(names))
        if is_whole and likely and folder not in likely and not self.record.settings.folder:
            # The folder may be a lone copy of a part, or the whole that has lost all the rest.
            inside = _inside(names, likely[0], folder)
            if names - inside and present[likely[0]] <= inside:
                likely.append(folder)
        return likely

    def _is_borne_out(self, root: str, folder: str, members: Sequence[str]) -> bool:
        """A root with another name than the recorded one takes more than a file in common."""
        if not self.record.settings.folder or self._is_named(root):
            return True
        names = self._evidence([root], folder, members)
        present = self._present(root, names, folder, members)
        return any(
            2 * len(present & part) > len(part) for part in (names, _inside(names, root, folder))
        )

    def _evidence(self, roots: Iterable[str], folder: str, members: Sequence[str]) -> set[str]:
        """The names to look for. A small folder's own may all have escaped the sample."""
        places = [member_path(folder, name) for name in members[:_TELLING]]
        own = (self.entry_below(root, place) for root in roots for place in places)
        return {*self._sample, *(entry.name for entry in own if entry)}

    def _present(self, root: str, names: set[str], folder: str, members: Sequence[str]) -> set[str]:
        top = name_within(root, folder)
        listed = {normal_form(joined(top, name)) for name in members}
        return {n for n in names if normal_form(n) in listed or self._is_on_disk(root, n)}

    def _is_named(self, place: str) -> bool:
        return _has_name(place, self.record.settings.folder)

    def _spelled(self, name: str, path_of: Callable[[str], str], place: str) -> Entry | None:
        """A name in another Unicode form is the same name, unless both exist."""
        if name in self.record:
            return Entry(name, self.record)
        if is_url(place) and "?" in name:  # a file on disk has no query, nor had earlier releases
            return self._spelled(name.partition("?")[0], path_of, place)
        if name.isascii():
            return None
        found = next(self.record.entries(name), None)
        if not found or normal_form(found.name) != normal_form(name):
            return None
        if not is_url(place) and os.path.exists(other := path_of(found.name)):
            return found if os.path.exists(place) and os.path.samefile(other, place) else None
        return found

    def _given_root(self, place: str) -> str:
        assert self.record.root is not None
        if not is_inside(self.record.root, place):
            raise AdfmetaError(
                f"{place} is not in {self.record.root}", "Give the described folder as --root."
            )
        return self.record.root

    def _only(self, roots: Sequence[str]) -> str | None:
        if len(roots) > 1:
            raise _unplaced(
                f"the folder that {self.record.label} describes could be {' or '.join(roots)}. "
                "Say which with --root."
            )
        return roots[0] if roots else None


def first_files(folder: Source, files: Iterator[File]) -> list[File]:
    """Takes from a folder's listing what `root_for` needs. A server is asked nothing else."""
    return list(files if is_url(folder) else islice(files, _TELLING))


def without_neighbours(parts: Collection[Excerpt]) -> list[Excerpt]:
    """Leaves out a record whose folder stands beside the one that another record names.

    The descriptions of 2025 and 2026 may both hold `notes.txt`, and each is for its own.
    """
    claimed = {part.root for part in parts if _has_name(part.root, part.record.settings.folder)}

    def has_its_own(part: Excerpt) -> bool:
        folder = part.record.settings.folder
        is_in_doubt = folder and part.record.root is None and not _has_name(part.root, folder)
        others = (top for top in claimed if is_in_doubt and is_inside(top, part.root))
        return any(_is_on_disk(parent_of(top), folder) for top in others)

    return [part for part in parts if not has_its_own(part)]


def _likeliest(candidates: Iterable[_Candidate], total: int) -> list[str]:
    """The best root, then those that the evidence does not rule out."""
    found = [each for each in candidates if each.present or each.is_named]
    if not found:
        return []
    best = max(found, key=lambda each: (each.present, each.is_named))
    return [best.root, *(e.root for e in found if e != best and not _outweighs(best, e, total))]


def _outweighs(best: _Candidate, rival: _Candidate, total: int) -> bool:
    if rival.is_named and not best.is_named:  # as for a renamed copy of `data` below /data
        return not rival.present and best.present >= _TELLING and 2 * best.present > total
    if best.is_named and not rival.is_named:
        return True
    if best.is_named and 2 * best.present <= total:
        return False
    return rival.present < best.present == total or 2 * rival.present < best.present


def _inside(names: set[str], root: str, folder: str) -> set[str]:
    top = [normal_form(name_within(root, folder))]
    return {name for name in names if is_among(normal_form(name), top)}


def _is_on_disk(root: str, name: str) -> bool:
    """In either Unicode form. A server is not asked for what the user did not name."""
    if is_url(root) or not stays_inside(name):
        return False
    forms = {name, normal_form(name), unicodedata.normalize("NFD", name)}
    return any(os.path.lexists(member_path(root, form)) for form in forms)


def _has_name(place: str, name: str) -> bool:
    return bool(name) and normal_form(_last_name(place)) == normal_form(name)


def _last_name(place: str) -> str:
    return as_name(place).rpartition("/")[2]


def _unplaced(message: str) -> FileProblem:
    return FileProblem(Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE))

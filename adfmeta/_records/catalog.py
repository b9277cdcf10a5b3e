"""Which entry of a description or checksum list belongs to which file."""

import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache, cached_property, partial
from typing import Protocol

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.listing import (
    is_inside,
    member_path,
    name_within,
    normal_form,
    parent_of,
    place_of,
)
from adfmeta._files.remote import is_url
from adfmeta._graph.description.fingerprint import Settings
from adfmeta._records.place import forms, has_name, is_on_disk, likely_roots, roots_above
from adfmeta._types import StrPath
from adfmeta.engines._base import Source

_SAMPLE = 200  # described files that are looked for, to find the root


class Records(Protocol):
    """The recorded files by their names. `Contents` explains the methods."""

    @property
    def settings(self) -> Settings: ...
    def __contains__(self, name: str) -> bool: ...
    def names(self) -> Collection[str]: ...
    def some_names(self, count: int) -> list[str]: ...
    def versions(self, name: str) -> list[Tree]: ...
    def summary(self, name: str) -> Tree: ...
    def time(self, name: str) -> datetime | None: ...
    def faults(self, name: str | None = None) -> list[Finding]: ...


class ListedFiles:
    """The Records of a checksum list, which has no settings, times or versions."""

    settings = Settings()

    def __init__(self, trees: Iterable[Tree]) -> None:
        self._trees = {tree.name: tree for tree in trees}

    def __contains__(self, name: str) -> bool:
        return name in self._trees

    def names(self) -> Collection[str]:
        return self._trees.keys()

    def some_names(self, count: int) -> list[str]:
        return _spread(list(self._trees), count)

    def versions(self, name: str) -> list[Tree]:
        return [self._trees[name]]

    def summary(self, name: str) -> Tree:
        return self._trees[name]

    def time(self, name: str) -> None:
        return None

    def faults(self, name: str | None = None) -> list[Finding]:
        return []


class Catalog:
    """`label` names the records in reports. `root` is where the user says that their folder is.

    Where the root is not certain, the methods raise FileProblem, as unverifiable.
    """

    def __init__(
        self, records: Records, label: str, root: StrPath | None = None, signer: str | None = None
    ) -> None:
        self.records, self.label, self.signer = records, label, signer
        self._root = None if root is None else place_of(root)
        self._is_on_disk = cache(is_on_disk)

    @property
    def is_empty(self) -> bool:
        return not self._sample

    @property
    def has_links(self) -> bool:
        """Whether a folder's symbolic links were recorded. Version 1 and lists leave them out."""
        return bool(self.records.settings.folder)

    def name_of(self, file: Source) -> str | None:
        """The name under which a file is recorded, if it is."""
        place = place_of(file)
        if self._root is not None:
            return self._spelled(self._given_root(place), place)
        if len(self._sample) == 1 and not self.records.settings.folder:
            return self._sample[0]  # one file was described, and this is to be a copy of it
        names = {root: self._spelled(root, place) for root in roots_above(place)[1:]}
        if not any(names.values()):
            return None
        roots = self._likely_roots(place, list(filter(None, names.values())))
        if len({names[root] for root in roots}) > 1:
            raise self._uncertain(roots)
        return names[roots[0]] if roots else None

    def root_above(self, file: Source) -> str | None:
        """The root for a file that may be new. None if no described file is anywhere near."""
        place = place_of(file)
        if self._root is not None:
            return self._given_root(place)
        return self._only(self._likely_roots(place, []))

    def root_of(self, folder: StrPath, members: Collection[str]) -> str | None:
        """The root for a folder with these names in it, or None if nothing points to one."""
        place = place_of(folder)
        if self._root is not None:
            return self._root if is_inside(place, self._root) else self._given_root(place)
        inside = set(map(normal_form, members))
        prefixes = {root: normal_form(prefix_within(root, place)) for root in roots_above(place)}

        def exists(root: str, name: str) -> bool:
            if normal_form(name).startswith(prefixes[root]):
                return normal_form(name).removeprefix(prefixes[root]) in inside
            return self._is_on_disk(root, name)

        # A small folder's own files may all have escaped a sample of a large archive.
        own = [prefix + name for prefix in prefixes.values() for name in sorted(inside)[:3]]
        names = {
            *_spread(self._sorted, _SAMPLE),
            *filter(self.records.__contains__, own),
        }
        folder_name = self.records.settings.folder
        return self._only(likely_roots(list(prefixes), names, folder_name, exists, place))

    def root_below(self, folder: StrPath, members: Collection[str]) -> str | None:
        """The one subfolder that holds the most described files, for a description of a part."""
        names, counts = set(map(normal_form, self.records.names())), Counter[str]()
        for member in members:
            parts = member.split("/")
            for start in range(1, len(parts)):
                if normal_form("/".join(parts[start:])) in names:
                    counts["/".join(parts[:start])] += 1
        inside = set(map(normal_form, members))
        places = {member_path(place_of(folder), part): part for part, _ in counts.most_common(9)}

        def exists(root: str, name: str) -> bool:
            return f"{normal_form(places[root])}/{name}" in inside

        return self._only(likely_roots(list(places), names, self.records.settings.folder, exists))

    def names_in(self, root: str, folder: StrPath) -> dict[str, str]:
        """The recorded names of the files that belong in `folder`, by their names inside it."""
        place, names = place_of(folder), self.records.names()
        if is_inside(place, root):
            return {prefix_within(place, root) + name: name for name in names}
        prefix = prefix_within(root, place)
        end = bisect_left(self._sorted, prefix[:-1] + "0")  # "0" comes after "/"
        found = self._sorted[bisect_left(self._sorted, prefix) : end]
        if not found and not prefix.isascii():
            found = [name for name in names if normal_form(name).startswith(normal_form(prefix))]
        return {name.split("/", prefix.count("/"))[-1]: name for name in found}

    def not_found(self) -> FileProblem:
        return _unplaced(
            f"{self.label} describes a folder named {self.records.settings.folder}, and none of "
            "its files is here. If this is that folder, say so with --root."
        )

    @cached_property
    def _sample(self) -> list[str]:
        return self.records.some_names(_SAMPLE)

    @cached_property
    def _sorted(self) -> list[str]:
        return sorted(self.records.names())

    @cached_property
    def _by_form(self) -> dict[str, str]:
        return {normal_form(name): name for name in self.records.names() if not name.isascii()}

    def _likely_roots(self, file: str, own_names: list[str]) -> list[str]:
        def exists(root: str, name: str) -> bool:
            return self._is_on_disk(root, name) or (name in own_names and is_file(root) == name)

        is_file = cache(partial(self._spelled, place=file))
        names = {*self._sample, *own_names}
        roots = roots_above(parent_of(file))
        return likely_roots(roots, names, self.records.settings.folder, exists)

    def _spelled(self, root: str, place: str) -> str | None:
        """A name in another Unicode form is the same name, unless both exist."""
        name = name_within(root, place)
        if name in self.records:
            return name
        if name.isascii():
            return None
        found = next(filter(self.records.__contains__, forms(name)), None)
        found = found or self._by_form.get(normal_form(name))
        if found and not is_url(root) and os.path.exists(other := member_path(root, found)):
            return found if os.path.exists(place) and os.path.samefile(other, place) else None
        return found

    def _given_root(self, place: str) -> str:
        assert self._root is not None
        if not is_inside(self._root, place):
            raise AdfmetaError(
                f"{place} is not in {self._root}", "Give the described folder as --root."
            )
        return self._root

    def _only(self, roots: Sequence[str]) -> str | None:
        if len(roots) > 1:
            raise self._uncertain(roots)
        return roots[0] if roots else None

    def _uncertain(self, roots: Sequence[str]) -> FileProblem:
        return _unplaced(
            f"the folder that {self.label} describes could be {' or '.join(roots)}. "
            "Say which with --root."
        )


def _unplaced(message: str) -> FileProblem:
    return FileProblem(Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE))


def without_neighbours(roots: Mapping[Catalog, str]) -> Iterator[Catalog]:
    """Leaves out a catalog whose folder stands beside the one that another catalog names.

    The descriptions of 2025 and 2026 may both hold `notes.txt`, and each is for its own.
    """
    folders = {catalog: catalog.records.settings.folder for catalog in roots}
    claimed = {root for catalog, root in roots.items() if has_name(root, folders[catalog])}
    for catalog, root in roots.items():
        folder = folders[catalog]
        is_in_doubt = folder and catalog._root is None and not has_name(root, folder)
        others = (top for top in claimed if is_in_doubt and is_inside(top, root))
        if not any(is_on_disk(parent_of(top), folder) for top in others):
            yield catalog


def prefix_within(root: str, folder: str) -> str:
    """What the names of `folder`'s files start with."""
    name = name_within(root, folder)
    return f"{name}/" if name else ""


def match_forms(names: Iterable[str], members: Iterable[str]) -> dict[str, str]:
    """For each member that is named in another Unicode form only, that name."""
    wanted, found = ({n for n in side if not n.isascii()} for side in (names, members))
    spare = {normal_form(name): name for name in sorted(wanted - found)}
    return {m: name for m in sorted(found - wanted) if (name := spare.pop(normal_form(m), None))}


def _spread(names: list[str], count: int) -> list[str]:
    return names[:: max(-(-len(names) // count), 1)]

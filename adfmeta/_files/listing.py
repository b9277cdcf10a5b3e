"""Paths, folders and URLs -> the files to work on. A folder's come in the order of `sort_key`."""

import heapq
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from adfmeta._errors import AdfmetaError
from adfmeta._files import remote
from adfmeta._files.file import SKIP, File
from adfmeta._files.names import (
    is_excluded,
    is_inside,
    joined,
    name_within,
    normal_form,
    parent_of,
    place_of,
    sort_key,
)
from adfmeta._files.remote import is_url, public
from adfmeta._files.targets import is_absence, link_target, may_exist
from adfmeta._platform import as_name, common_folder, is_link
from adfmeta._session import call, current
from adfmeta._types import StrPath
from adfmeta.engines._base import Source, is_path, source_name
from adfmeta.engines._zarr.layout import ZarrStore

# What adfmeta itself leaves in a folder: drafts, locks, and what a repair kept aside.
# Nothing takes these for data.
_is_working_file = re.compile(
    r"\.adfmeta-(?:(?:repair-)?[0-9a-f]{12}\.part|damaged)|.*\.adfmeta-(?:journal|lock)", re.DOTALL
).fullmatch
_REGULAR = File("", "", "", 0, True)[4:]  # the fields of a listed file after its size


def is_working_name(name: str) -> bool:
    """Whether adfmeta itself made the file of this name, or a folder on the way to it."""
    return any(map(_is_working_file, name.split("/")))


class Choice(NamedTuple):
    """Which of a folder's members count. A link that is neither followed nor kept is skipped."""

    excludes: tuple[str, ...] = ()
    follow_links: bool = False
    keep_links: bool = False


class _Folder(NamedTuple):
    """A folder to enter. Where links are followed, none may lead back to a folder `above`."""

    path: str
    name: str
    above: frozenset[str] = frozenset()


def is_folder(source: Source) -> bool:
    """Whether `source` is a folder on disk, or a prefix in a bucket."""
    if isinstance(source, ZarrStore):
        return False
    if is_url(source):
        return remote.is_folder(source)
    return is_path(source) and os.path.isdir(source)


def as_sources(sources: Sequence[Any]) -> list[Source]:
    """The verbs take their sources one by one, or in a list. Raises for anything else."""
    flat = [s for item in sources for s in (item if isinstance(item, list | tuple) else [item])]
    if not flat:
        raise AdfmetaError("no file was given", "Name a file or a folder.")
    for source in flat:
        if not is_path(source) and not (hasattr(source, "filename") and source):
            raise AdfmetaError(f"{source!r} is no path or open h5py.File", "Pass one of these.")
    return flat


def list_files(
    sources: Sequence[Source],
    outputs: Iterable[StrPath | None] = (),
    choice: Choice = Choice(),  # noqa: B008
    root: str | None = None,
) -> Iterator[File]:
    """The files among `sources` and in them, without the run's own `outputs`.

    Names are relative to the place `root`, by default to `default_root`.
    """
    root = default_root(sources) if root is None else root
    own = own_files(outputs)
    for source in sources:
        name = name_within(root, place_of(source))
        if not is_folder(source):
            yield _named_file(source, name)
        elif is_url(source):
            yield from _objects(source, name, own, choice)
        else:
            yield from _members(_Folder(os.fspath(source), name), own, choice)


def default_root(sources: Sequence[Source]) -> str:
    """The one folder that was given, else the deepest folder that holds all sources."""
    places = list(map(place_of, sources))
    if len(sources) == 1 and is_folder(sources[0]):
        return places[0]
    parents = list(map(parent_of, places))
    if not any(map(is_url, places)):
        return common_folder(parents)
    shared = parents[0]
    while not all(is_inside(shared, parent) for parent in parents):
        if shared == parent_of(shared):
            return ""
        shared = parent_of(shared)
    return shared


def as_typed(place: str, sources: Sequence[Source]) -> str:
    """For reports: relative to the working directory, if that is how the sources were named."""
    if is_url(place) or not place or os.path.isabs(source_name(sources[0])):
        return place
    with suppress(ValueError):  # another drive
        return os.path.relpath(place)
    return place


def own_files(outputs: Iterable[StrPath | None]) -> set[str]:
    """Where a run's own files are, with their signatures.

    A shell may have led "-" to or from a file in the folder.
    """
    named = [os.fspath(output) for output in outputs if output is not None]
    named += [f"{name}.sig" for name in named if name != "-"]
    if "-" in named:
        named = [*(name for name in named if name != "-"), "/dev/stdin", "/dev/stdout"]
    return {public(name) if is_url(name) else os.path.realpath(name) for name in named}


def member_file(path: str, name: str, choice: Choice) -> File:
    """The File for a folder's member that is not entered as a folder."""
    try:
        status = os.lstat(path)
        if not stat.S_ISREG(status.st_mode) and is_link(path):
            if choice.follow_links and may_exist(path):
                status = os.stat(path)
            if choice.keep_links and not stat.S_ISREG(status.st_mode):
                return File(path, path, name, 0, True, link=link_target(path))
    except OSError as error:
        return _unreadable(path, name, error)
    obstacle = None if stat.S_ISREG(status.st_mode) else SKIP
    return File(path, path, name, status.st_size, True, obstacle)


def _named_file(source: Source, name: str) -> File:
    """A file that is not there gets its error when it is read."""
    size = 0
    with suppress(OSError, ValueError, AdfmetaError):
        size = remote.size(source) if is_url(source) else os.path.getsize(source_name(source))
    shown = public(source_name(source))
    return File(os.fspath(source) if is_path(source) else source, shown, name, size)


def _listed_objects(folder: str) -> list[remote.Member]:
    members = remote.members(folder, current().advance)
    return sorted(members, key=lambda member: sort_key(member[0]))


def _objects(folder: str, top: str, own: set[str], choice: Choice) -> Iterator[File]:
    for name, size in call(_listed_objects, folder):  # in a worker, so only those load s3fs
        url = remote.join(folder, name)
        is_own = public(url) in own or is_working_name(name)
        if not is_own and not is_excluded(joined(top, name), choice.excludes):
            yield File(url, public(url), joined(top, name), size, True)


def _members(top: _Folder, own: set[str], choice: Choice) -> Iterator[File]:
    """Unless links are to be followed, nothing outside the folder is read."""
    entered = [_scan(top, own, choice)]
    while entered:
        for found in entered[-1]:
            if isinstance(found, File):
                yield found
            elif len(found) == 1:
                entered.append(_scan(found[0], own, choice))
                break
            else:
                alike = (_members(folder, own, choice) for folder in found)
                yield from heapq.merge(*alike, key=lambda file: (sort_key(file.name), file.name))
        else:
            entered.pop()


def _scan(folder: _Folder, own: set[str], choice: Choice) -> Iterator[File | list[_Folder]]:
    """A folder's members. Folders whose names differ only in their Unicode form come together."""
    above = folder.above | {os.path.realpath(folder.path)} if choice.follow_links else folder.above
    try:
        with os.scandir(folder.path) as listing:
            lasts = sorted([member.name for member in listing])
    except OSError as error:
        yield _unreadable(folder.path, folder.name, error)
        return
    if not all(map(str.isascii, lasts)):
        lasts.sort(key=lambda last: normal_form(as_name(last)))
    start, prefix = os.path.join(folder.path, ""), f"{folder.name}/" if folder.name else ""
    own_names, excludes = {os.path.basename(path) for path in own}, choice.excludes
    inner: list[_Folder] = []
    for last in lasts:  # an audit spends most of its time here, so a regular file takes no detour
        path, name = start + last, prefix + (last if last.isascii() else as_name(last))
        if inner and normal_form(inner[0].name) != normal_form(name):
            yield inner
            inner = []
        if (
            ("adfmeta-" in last and _is_working_file(last))
            or (last in own_names and os.path.realpath(path) in own)
            or (excludes and is_excluded(name, excludes))
        ):
            continue
        try:
            status = os.lstat(path)
        except OSError as error:
            yield _unreadable(path, name, error)
            continue
        if stat.S_ISREG(status.st_mode):
            yield tuple.__new__(File, (path, path, name, status.st_size) + _REGULAR)  # noqa: RUF005
        elif _may_follow(path, above) if is_link(path) else stat.S_ISDIR(status.st_mode):
            inner.append(_Folder(path, name, above))
        else:
            yield member_file(path, name, choice)
    if inner:
        yield inner


def _may_follow(link: str, above: frozenset[str]) -> bool:
    """Whether it leads to a folder to enter. `above` is empty unless links are followed."""
    if not above:
        return False
    target = os.path.realpath(link)
    return os.path.isdir(target) and not any(is_inside(target, folder) for folder in above)


def _unreadable(path: str, name: str, error: OSError) -> File:
    cause = f"cannot read {path}: {error.strerror}"
    is_read_error = not (isinstance(error, PermissionError) or is_absence(error))
    return File(path, path, name or ".", 0, True, cause, has_read_error=is_read_error)

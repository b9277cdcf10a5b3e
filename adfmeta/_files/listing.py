"""Paths, folders and URLs -> the files to work on, in a stable order."""

import os
import re
import stat
import unicodedata
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any, NamedTuple

from adfmeta._errors import AdfmetaError
from adfmeta._files import remote
from adfmeta._files.file import SKIP, File
from adfmeta._files.remote import is_url, public
from adfmeta._files.targets import is_absence, link_target, may_exist
from adfmeta._platform import absolute, as_name, as_path, common_folder, relative
from adfmeta._session import call, current
from adfmeta._types import StrPath
from adfmeta.engines._base import Source, is_path, source_name

_DRAFT = re.compile(r"\.adfmeta-[0-9a-f]{12}\.part|.*\.adfmeta-journal", re.DOTALL)
_CLUTTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini", re.DOTALL | re.IGNORECASE)


class Choice(NamedTuple):
    """Which of a folder's members count. A link that is neither followed nor kept is skipped."""

    excludes: tuple[str, ...] = ()
    follow_links: bool = False
    keep_links: bool = False


def is_folder(source: Source) -> bool:
    if is_url(source):
        return remote.is_folder(source)
    return is_path(source) and os.path.isdir(source)


def is_under(name: str, folders: Container[str]) -> bool:
    """Whether one of `folders` holds `name`. Both are names in a description."""
    while "/" in name:
        name = name.rpartition("/")[0]
        if name in folders:
            return True
    return "." in folders


def stays_inside(name: str) -> bool:
    """Whether a recorded name can be that of a folder's member. Anyone can edit a description."""
    path = PurePath(name)
    return bool(path.parts) and not (path.anchor or ".." in path.parts or "\0" in name)


def is_clutter(name: str) -> bool:
    """Whether it is a file that macOS or Windows leaves in a folder that someone looked at."""
    return bool(_CLUTTER.fullmatch(name.rpartition("/")[2]))


def is_excluded(name: str, patterns: Iterable[str]) -> bool:
    """A pattern with a slash before its end is matched from the root, and others at any depth.

    >>> is_excluded("a/tmp/x.h5", ["tmp/"]), is_excluded("a/tmp/x.h5", ["/tmp", "*.log"])
    (True, False)
    """
    names = normal_form(name).split("/")
    for pattern in patterns:
        glob = normal_form(pattern).removeprefix("./").strip("/")
        if is_anchored(pattern):
            tried = ["/".join(names[:end]) for end in range(1, len(names) + 1)]
        else:
            tried = names
        if any(fnmatchcase(text, glob) for text in tried):
            return True
    return False


def is_anchored(pattern: str) -> bool:
    return "/" in pattern.rstrip("/")


def as_sources(sources: Sequence[Any]) -> list[Source]:
    """The verbs take their sources one by one, or in a list."""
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
        prefix = f"{name}/" if name else ""
        if not is_folder(source):
            yield _named_file(source, name)
        elif is_url(source):
            yield from _objects(source, prefix, own, choice)
        else:
            yield from _members(os.fspath(source), prefix, own, choice)


def place_of(source: Source) -> str:
    """An absolute path, or a URL without its secrets and its last slash."""
    if not is_url(source):
        return absolute(source_name(source))
    folder = public(source).rstrip("/").rpartition("/")[0]
    is_host = folder.endswith("/")
    return public(source).rstrip("/") if is_host else f"{folder}/{remote.file_name(source)}"


def parent_of(place: str) -> str:
    """The top of a disk, a bucket or a server is its own parent."""
    if not is_url(place):
        return os.path.dirname(place)
    return place.rpartition("/")[0] if place.count("/") > 2 else place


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


def is_inside(root: str, place: str) -> bool:
    while place != root and place != (parent := parent_of(place)):
        place = parent
    return place == root


def name_within(root: str, place: str) -> str:
    """The name of `place` in a description of `root`, and "" for the root itself."""
    if place == root:
        return ""
    if is_url(place):
        return place[len(root) + 1 :] if root else place.partition("://")[2]
    return as_name(relative(place, root))


def as_typed(place: str, sources: Sequence[Source]) -> str:
    """For reports: relative to the working directory, if that is how the sources were named."""
    if is_url(place) or not place or os.path.isabs(source_name(sources[0])):
        return place
    with suppress(ValueError):  # another drive
        return os.path.relpath(place)
    return place


def member_path(folder: str, name: str) -> str:
    """Where the member `name` of `folder` is, or would be."""
    if is_url(folder):
        return remote.join(folder, name)
    return os.path.join(folder, as_path(name).replace("/", os.sep))


def own_files(outputs: Iterable[StrPath | None]) -> set[str]:
    """Where a run's own files are, with their signatures.

    A shell may have led "-" to or from a file in the folder.
    """
    named = [os.fspath(output) for output in outputs if output is not None]
    named += [f"{name}.sig" for name in named if name != "-"]
    if "-" in named:
        named = [*(name for name in named if name != "-"), "/dev/stdin", "/dev/stdout"]
    return {public(name) if is_url(name) else os.path.realpath(name) for name in named}


def normal_form(name: str) -> str:
    """The same for a name in either Unicode form, as macOS and Linux tools write them."""
    return name if name.isascii() else unicodedata.normalize("NFC", name)


def listing_order(name: str) -> list[str]:
    """The sort key that gives the order in which a folder's files are found."""
    return name.split("/")


def _named_file(source: Source, name: str) -> File:
    """A file that is not there gets its error when it is read."""
    size = 0
    with suppress(OSError, ValueError, AdfmetaError):
        size = remote.size(source) if is_url(source) else os.path.getsize(source_name(source))
    shown = public(source_name(source))
    return File(os.fspath(source) if is_path(source) else source, shown, name, size)


def _listed_objects(folder: str) -> list[remote.Member]:
    return remote.members(folder, current().advance)


def _objects(folder: str, prefix: str, own: set[str], choice: Choice) -> Iterator[File]:
    for name, size in call(_listed_objects, folder):  # in a worker, so only those load s3fs
        url = remote.join(folder, name)
        is_own = public(url) in own or _DRAFT.fullmatch(name.rpartition("/")[2])
        if not is_own and not is_excluded(prefix + name, choice.excludes):
            yield File(url, public(url), prefix + name, size, True)


def _members(folder: str, prefix: str, own: set[str], choice: Choice) -> Iterator[File]:
    """Unless links are to be followed, nothing outside the folder is read."""
    own_names = {os.path.basename(path) for path in own}
    # Each waits with the folders that lead to it, so that a link to one of these is not followed.
    waiting: list[tuple[str, str, frozenset[str] | None]] = [(folder, prefix[:-1], frozenset())]
    while waiting:
        path, name, above = waiting.pop()
        if above is None:
            last = os.path.basename(path)
            if not _DRAFT.fullmatch(last) and not (
                last in own_names and os.path.realpath(path) in own
            ):
                yield member_file(path, name, choice)
            continue
        if choice.follow_links:
            above |= {os.path.realpath(path)}
        try:
            with os.scandir(path) as listing:
                found = [
                    (as_name(m.name), m.path, above if _is_to_enter(m, above) else None)
                    for m in listing
                ]
        except OSError as error:
            yield _unreadable(path, name, error)
            continue
        for member, place, deeper in sorted(found, reverse=True):
            member = f"{name}/{member}" if name else member
            if not (choice.excludes and is_excluded(member, choice.excludes)):
                waiting.append((place, member, deeper))


def _is_to_enter(member: os.DirEntry[str], above: frozenset[str]) -> bool:
    """`above` is empty unless links are followed."""
    if not (above and member.is_symlink()):
        return member.is_dir(follow_symlinks=False)
    target = os.path.realpath(member.path)
    return os.path.isdir(target) and not any(is_inside(target, folder) for folder in above)


def member_file(path: str, name: str, choice: Choice) -> File:
    """For a folder's member that is not entered as a folder."""
    try:
        status = os.lstat(path)
        if stat.S_ISLNK(status.st_mode):
            if choice.follow_links and may_exist(path):
                status = os.stat(path)
            if choice.keep_links and not stat.S_ISREG(status.st_mode):
                return File(path, path, name, 0, True, link=link_target(path))
    except OSError as error:
        return _unreadable(path, name, error)
    obstacle = None if stat.S_ISREG(status.st_mode) else SKIP
    return File(path, path, name, status.st_size, True, obstacle)


def _unreadable(path: str, name: str, error: OSError) -> File:
    cause = f"cannot read {path}: {error.strerror}"
    is_read_error = not (isinstance(error, PermissionError) or is_absence(error))
    return File(path, path, name or ".", 0, True, cause, has_read_error=is_read_error)

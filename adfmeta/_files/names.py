"""Names and places. No I/O.

A *place* is an absolute path or a URL. A *name* is a file's path from a root, as records spell
it: with forward slashes. Two names that differ only in their Unicode form sort as one.
"""

import os
import re
import unicodedata
from collections.abc import Container, Iterable
from fnmatch import fnmatchcase
from pathlib import PurePath

from adfmeta._files import remote
from adfmeta._files.remote import is_url
from adfmeta._platform import absolute, as_name, as_path, relative
from adfmeta.engines._base import Source, source_name

_CLUTTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini", re.DOTALL | re.IGNORECASE)


def normal_form(name: str) -> str:
    """The same for a name in either Unicode form, as macOS and Linux tools write them."""
    return name if name.isascii() else unicodedata.normalize("NFC", name)


def sort_key(name: str) -> str:
    """The order of listings and records. A folder's members follow on its own name.

    >>> sorted(["a.txt", "a/z", "a"], key=sort_key)
    ['a', 'a/z', 'a.txt']
    """
    return normal_form(name).replace("/", "\0")


def is_among(name: str, tops: Container[str]) -> bool:
    """Whether `name` is one of the names `tops`, or in one of them. "" and "." are the root."""
    while name and name not in tops:
        name = name.rpartition("/")[0]
    return name in tops or "." in tops


def stays_inside(name: str) -> bool:
    """Whether a recorded name can be that of a folder's member. Anyone can edit a record."""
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
    """Whether a pattern of --exclude is matched from the root."""
    return "/" in pattern.rstrip("/")


def joined(folder: str, name: str) -> str:
    """The name of `name` inside the one of `folder`. Either may be "", which is the root."""
    return f"{folder}/{name}" if folder and name else folder or name


def place_of(source: Source) -> str:
    """An absolute path, or a URL without its secrets and its last slash."""
    return remote.place(source) if is_url(source) else absolute(source_name(source))


def parent_of(place: str) -> str:
    """The folder that holds `place`. The top of a disk, a bucket or a server is its own."""
    if not is_url(place):
        return os.path.dirname(place)
    return place.rpartition("/")[0] if place.count("/") > 2 else place


def places_above(place: str) -> list[str]:
    """`place` and each folder above it, the nearest first."""
    places = [place]
    while (parent := parent_of(places[-1])) != places[-1]:
        places.append(parent)
    return places


def is_inside(root: str, place: str) -> bool:
    """Whether `place` is `root`, or lies below it."""
    return root in places_above(place)


def name_within(root: str, place: str) -> str:
    """The name of `place` in a record of `root`, and "" for the root itself."""
    if place == root:
        return ""
    if is_url(place):
        return place[len(root) + 1 :] if root else place.partition("://")[2]
    return as_name(relative(place, root))


def member_path(folder: str, name: str) -> str:
    """Where the member `name` of `folder` is, or would be."""
    if is_url(folder):
        return remote.join(folder, name)
    return os.path.join(folder, as_path(name).replace("/", os.sep))

"""A group's links, and each object's canonical path: its first in the sorted depth-first walk."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from h5py import h5g, h5l, h5o

from adfmeta._digest import rules
from adfmeta._digest.algorithms import NewHasher
from adfmeta._digest.tree import Kind, Node, child_path
from adfmeta._errors import AdfmetaError, UnverifiableError
from adfmeta._limits import MAX_GROUP_DEPTH
from adfmeta.engines._hdf5.file import libhdf5 as native
from adfmeta.engines._hdf5.file.errors import ignoring_damage

CHECK_SUMS = "/check-sums"
_MOST_SOFT_LINKS = 16  # as in libhdf5
_META_SIZE = 0x10  # H5O_NATIVE_INFO_META_SIZE
_UNUSED_INFO = ctypes.create_string_buffer(256)


class Link(NamedTuple):
    """A link in a group. `kind` is one of h5l's TYPE constants."""

    name: bytes
    kind: int
    address: int  # for other links than hard ones, the size of their value

    @property
    def is_hard(self) -> bool:
        """Whether it leads to an object itself, and not to a path."""
        return bool(self.kind == h5l.TYPE_HARD)


def links_of(group: Any, path: str) -> dict[str, Link]:
    """The links that count, by path and in the order of the digest."""
    if path.removeprefix(CHECK_SUMS).count("/") > MAX_GROUP_DEPTH:
        raise UnverifiableError(f"its groups nest deeper than the limit of {MAX_GROUP_DEPTH}")
    group.get_create_plist()  # fails if its header is damaged, as listing it with h5py then does
    check_structures(group.id)
    found: list[Link] = []
    group.links.iterate(lambda name, info: found.append(Link(name, info.type, info.u)), info=True)
    named = {rules.to_text(link.name): link for link in found}
    if len(named) < len(found) or any(name in ("", ".") or "/" in name for name in named):
        raise ValueError("bad link name")
    links = {child_path(path, name): named[name] for name in sorted(named, key=rules.name_order)}
    links.pop(CHECK_SUMS, None)
    return links


def check_structures(identifier: int) -> None:
    """Raise if an object's B-trees, heaps or their free space are broken, as `visit` would.

    Reading the object passes over most of them. Adding up their sizes loads and checks them all.
    """
    native.require("H5Oget_native_info", identifier, _UNUSED_INFO, _META_SIZE)


def link_named(group: Any, name: str) -> Link | None:
    """The link of that name in `group`, or None. It is not followed."""
    raw = rules.to_bytes(name)
    if not group.links.exists(raw):
        return None
    info = group.links.get_info(raw)
    return Link(raw, info.type, info.u)


class Cursor:
    """Opens objects by path. It keeps the last path's groups open, as the next is often near."""

    def __init__(self, root: Any) -> None:
        self._names: list[str] = []
        self._objects = [root]

    def open(self, path: str) -> Any:
        """The object at `path` or None, reached by hard links alone, so never in another file."""
        names = [name for name in path.split("/") if name]
        shared = min(len(names), len(self._names))
        while names[:shared] != self._names[:shared]:
            shared -= 1
        del self._names[shared:], self._objects[shared + 1 :]
        for name in names[shared:]:
            group = self._objects[-1]
            link = link_named(group, name) if isinstance(group, h5g.GroupID) else None
            if link is None or not link.is_hard:
                return None
            self._objects.append(h5o.open(group, link.name))
            self._names.append(name)
        return self._objects[-1]


def open_at(root: Any, path: str) -> Any:
    """The object at `path` or None, as `Cursor.open` gives it."""
    return Cursor(root).open(path)


def through_soft_links(root: Any, path: str) -> tuple[list[str], str]:
    """The soft links that `path` passes, and the path that it then names."""
    passed: list[str] = []
    done, left = "/", path.split("/")[::-1]
    while left:
        if (name := left.pop()) in ("", "."):
            continue
        group = open_at(root, done)
        link = link_named(group, name) if isinstance(group, h5g.GroupID) else None
        here = child_path(done, name)
        if link is None or link.is_hard:
            done = here
        elif link.kind != h5l.TYPE_SOFT:
            raise AdfmetaError(f"{here} leads into another file", "Open that file itself.")
        elif len(passed) == _MOST_SOFT_LINKS:
            raise AdfmetaError(f"the soft links in {path} go round in a circle", "Mend them.")
        else:
            passed.append(here)
            target = rules.to_text(group.links.get_val(link.name))
            done = "/" if target.startswith("/") else done
            left += target.split("/")[::-1]
    return passed, done


def address_of(opened: Any) -> int:
    """The address of an object's header, which all its links share."""
    low, high = h5g.get_objinfo(opened).objno
    return int(low | high << 8 * ctypes.sizeof(ctypes.c_ulong))


def link_node(group: Any, link: Link, path: str, new: NewHasher) -> Node:
    """A soft, external or user-defined link, which is hashed and never followed."""
    files: tuple[str, ...] = ()
    if link.kind == h5l.TYPE_SOFT:
        kind, target = Kind.SOFT_LINK, group.links.get_val(link.name)
        body = rules.string(target)
    elif link.kind == h5l.TYPE_EXTERNAL:
        kind, (file, inside) = Kind.EXTERNAL_LINK, group.links.get_val(link.name)
        body, target = rules.string(file) + rules.string(inside), file + b"::" + inside
        files = (rules.to_text(file),)
    else:
        value = ctypes.create_string_buffer(link.address)
        if native.call("H5Lget_val", group.id, link.name, value, len(value), native.DEFAULT) < 0:
            raise OSError("libhdf5 could not read the link")
        kind, target = Kind.USER_LINK, f"class {link.kind}".encode()
        body = rules.pack_int(link.kind) + rules.string(value.raw)
    digest = new(rules.extension(kind) + body).digest()
    return Node(path, kind, digest, target=rules.to_text(target), other_files=files)


@dataclass
class FoundPaths:
    """Each object's canonical path by its address, and by that path its other paths, if any."""

    paths: dict[int | None, str] = field(default_factory=dict)
    later: dict[str, list[str]] = field(default_factory=dict)


class CanonicalPaths:
    """The canonical path of every object, by address. Found on first need, from the links alone."""

    def __init__(self, root: Any, progress: Callable[[int], None]) -> None:
        self._root = root
        self._progress = progress
        self.found = FoundPaths()

    def later_links(self) -> dict[str, list[str]]:
        """By canonical path, the other paths of each object that has any."""
        self.everywhere()
        return self.found.later

    def everywhere(self) -> dict[int | None, str]:
        """By address, the canonical path of each object."""
        if not self.found.paths:
            self._search()
        return self.found.paths

    def _search(self) -> None:
        paths: dict[int | None, str] = {address_of(self._root): "/"}
        later: dict[str, list[str]] = {}
        stack = [(self._root, iter(links_of(self._root, "/").items()))]
        while stack:
            group, links = stack[-1]
            path, link = next(links, ("", None))
            if link is None:
                stack.pop()
            elif link.is_hard and link.address in paths:
                later.setdefault(paths[link.address], []).append(path)
            elif link.is_hard:
                paths[link.address] = path
                self._progress(0)
                with ignoring_damage():  # the walk proper reports it
                    if h5g.get_objinfo(group, link.name).type == h5g.GROUP:
                        member = h5o.open(group, link.name)
                        stack.append((member, iter(links_of(member, path).items())))
        self.found.paths, self.found.later = paths, later

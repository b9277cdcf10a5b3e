"""The data behind a live graph: which file a description means, and what that file gives now."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path, PurePosixPath, PureWindowsPath

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.tree import Kind, Node, Tree, ancestors, last_name
from adfmeta._errors import AdfmetaError, DamagedError, UnverifiableError
from adfmeta._graph.description.metadata import members_by_group
from adfmeta._graph.description.read_node import StatedMethod
from adfmeta._output import StrPath
from adfmeta._platform import as_name, as_path
from adfmeta.engines._base import Engine, Plan
from adfmeta.engines._registry import engine_for_iri
from adfmeta.engines._zarr.layout import MARKERS, holds_store

# Takes a canonicalization, a path and a plan, and reads the file, perhaps in another process.
Read = Callable[[str, str, Plan], Tree]

_SECOND = 10**9


class Data:
    """A file or folder. `names` are the paths of the graph's files."""

    def __init__(self, path: StrPath, names: set[str]) -> None:
        self._root = Path(os.path.realpath(path))
        self._shown = os.fspath(path)
        if not self._root.exists():
            raise AdfmetaError(f"{self._shown} does not exist", "Name the data's file or folder.")
        has_its_files = any(last_name(name) in MARKERS for name in names)
        is_store = holds_store(str(self._root)) and not has_its_files
        self._is_folder = self._root.is_dir() and not is_store
        self.names = names if self._is_folder or len(names) < 2 else self._meant(path, names)

    def _meant(self, path: StrPath, names: set[str]) -> set[str]:
        """The name that ends most like the file's path."""
        ours = PurePosixPath(as_name(os.path.abspath(path))).parts[::-1]
        shared = {
            name: sum(takewhile(bool, map(str.__eq__, ours, PurePosixPath(name).parts[::-1])))
            for name in names
        }
        longest = max(shared.values())
        best = {name for name in names if shared[name] == longest}
        whole = {name for name in best if len(PurePosixPath(name).parts) == longest}
        if not longest or len(whole or best) != 1:
            raise AdfmetaError(
                f"the graph describes {len(names)} files, and its paths do not tell which is "
                f"{self._shown}",
                "Bind it to the folder that holds them.",
            )
        return whole or best

    def link_target(self, name: str) -> str | None:
        """Where the symbolic link of this name leads, or None if it is no link."""
        path = self.find(name, follow=False) if self._is_folder else Path(self._shown)
        return as_name(os.readlink(path)) if path.is_symlink() else None

    def find(self, name: str, *, follow: bool = True) -> Path:
        """Where the file `name` is. Raises if it is missing, or lies outside the folder."""
        if name not in self.names:
            raise UnverifiableError(
                f"the graph is bound to {self._shown}, not to {name}", "Bind it to their folder."
            )
        if not self._is_folder:
            return self._root
        is_plain = "\0" not in name and not (os.name == "nt" and PureWindowsPath(name).drive)
        path = self._root / as_path(name)
        last = "" if follow else path.name
        found = Path(os.path.realpath(path if follow else path.parent), last) if is_plain else None
        if found is None or name.startswith("/") or not found.is_relative_to(self._root):
            raise UnverifiableError(
                f"the path {name!r} is absolute or leads outside {self._shown}",
                "Bind the graph to a folder that holds the file, or to the file itself.",
            )
        try:
            found.lstat()
        except (FileNotFoundError, NotADirectoryError) as error:
            raise DamagedError(
                f"{name} is missing from {self._shown}",
                "Restore it, or bind the graph to the folder that its paths start from.",
            ) from error
        except OSError:
            pass  # the engine explains
        return found


class BoundFile:
    """One described file and its data."""

    def __init__(self, tree: Tree, data: Data, read: Read) -> None:
        self.tree = tree
        self._data = data
        self._read = read
        self._by_method = {(tree.algorithm, tree.canonicalization): self}
        self._members = members_by_group(tree)

    def by_method(self, method: StatedMethod) -> "BoundFile":
        """This file as hashed by a node's own method, which may differ from the file's."""
        algorithm = next(iter(method.algorithms), self.tree.algorithm)
        canonicalization = next(iter(method.canonicalizations), self.tree.canonicalization)
        if (algorithm, canonicalization) not in self._by_method:
            tree = replace(self.tree, algorithm=algorithm, canonicalization=canonicalization)
            self._by_method[algorithm, canonicalization] = BoundFile(tree, self._data, self._read)
        return self._by_method[algorithm, canonicalization]

    def paths_within(self, top: str) -> list[str]:
        """`top`, and the path of each object under it."""
        paths = [top]
        for path in paths:
            paths += self._members.get(path, ())
        return paths

    @property
    def engine(self) -> Engine:
        """The engine that the file's canonicalization selects."""
        return engine_for_iri(self.tree.canonicalization)

    @property
    def location(self) -> Path:
        """Where the file is. Raises like `Data.find`."""
        return self._data.find(self.tree.name)

    def read(self, path: str) -> Tree:
        """The tree that the data gives now, of `path` and what is under it."""
        if self.tree.nodes["/"].kind is Kind.SYMLINK:
            link = Node("/", Kind.SYMLINK, target=self._data.link_target(self.tree.name))
            return replace(self.tree, nodes={"/": link})
        engine, algorithm = self.engine, self.tree.algorithm
        if algorithm not in DIGEST_SIZES:
            raise UnverifiableError(
                f"unknown digest algorithm <{algorithm}>", f"ADF allows {', '.join(DIGEST_SIZES)}."
            )
        # Only as much of the record as is needed, so that the rest costs nothing to send.
        nodes, paths = self.tree.nodes, self.paths_within(path)
        # A hard link has its target's digest, which depends on the target's recorded block shape.
        links = (nodes[each] for each in paths if nodes[each].kind is Kind.HARD_LINK)
        targets = [link.target for link in links if link.target in nodes]
        wanted = [*reversed(list(ancestors(path))), *paths, *targets]
        needed = replace(self.tree, nodes={each: nodes[each] for each in wanted}, findings=[])
        plan = Plan(only=() if path == "/" else (path,), _chain=path == "/")._like(needed)
        return self._read(engine.canonicalization, os.fspath(self.location), plan)

    def stamp(self) -> object:
        """Equal at two times only if the file did not change between them."""
        try:
            status = self.location.stat()
        except OSError:
            return object()
        changed = max(status.st_ctime_ns, status.st_mtime_ns)
        # A write within the same tick of the file system's clock would leave the times alone.
        tick = _SECOND // 20 if changed % _SECOND else 2 * _SECOND
        if time.time_ns() - changed < tick or self.location.is_dir():  # a store changes inside
            return object()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

"""How a history names a file: the same from any working folder, and after both were moved."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from adfmeta._graph.io.turtle import exact_bytes, percent_decoded
from adfmeta._platform import as_name, as_path
from adfmeta._types import StrPath

_is_url = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(?:://|::)").match


class LoggedPaths:
    """A file is named by its path from the log's folder, if they share any folder. URLs stay."""

    def __init__(self, log: StrPath) -> None:
        self._home = Path(os.path.realpath(log)).parent
        self._folders: dict[str, Path] = {}
        self._prefixes: dict[str, str] = {}

    def name(self, path: StrPath) -> str:
        """The name in the history of what the user calls `path`."""
        path = os.fspath(path)
        return path if _is_url(path) else as_name(self._path_from_home(path))

    def key(self, path: StrPath) -> str:
        """The key in the history of what the user calls `path`."""
        return key_of(self.name(path))

    def place(self, name: str) -> str:
        """The absolute path, or the URL, that a name in the history stands for."""
        return name if _is_url(name) else os.path.normpath(os.path.join(self._home, as_path(name)))

    def _path_from_home(self, path: str) -> str:
        folder, last = os.path.split(path)
        if last in ("", ".", ".."):
            return self._from_home(Path(os.path.realpath(path)))
        if folder not in self._prefixes:
            found = self._folders[folder] = Path(os.path.realpath(folder))
            self._prefixes[folder] = self._from_home(found).removesuffix("/") + "/"
        if last in self._home.parts:  # it may be above the log
            return self._from_home(self._folders[folder] / last)
        return self._prefixes[folder].removeprefix("./") + last

    def _from_home(self, place: Path) -> str:
        home = self._home
        if home.anchor != place.anchor or home.parts[1:2] not in ((), place.parts[1:2]):
            return place.as_posix()
        return Path(os.path.relpath(place, home)).as_posix()


def key_of(name: str) -> str:
    """A file's name as its IRIs spell it."""
    return quote(exact_bytes(name))


def name_of(key: str) -> str:
    """The reverse of `key_of`."""
    return percent_decoded(key)

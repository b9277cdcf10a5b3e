"""Telling a Zarr store from other folders and zip files."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zipfile import ZipFile

MARKERS = ("zarr.json", ".zgroup", ".zarray")  # each group and array has one of these files


class ZarrStore(str):
    """The path or URL of a store that is to be read as one object."""

    __slots__ = ()


def holds_store(path: str) -> bool:
    """Whether `path` is a store's folder, or a file named *.zip that holds a store."""
    if not path.lower().endswith(".zip") or not os.path.isfile(path):
        return any(os.path.isfile(os.path.join(path, name)) for name in MARKERS)
    from zipfile import BadZipFile, ZipFile

    try:
        with ZipFile(path) as archive:
            return top_of(archive) is not None
    except (OSError, BadZipFile, ValueError, NotImplementedError):
        return False


def top_of(archive: "ZipFile") -> str | None:
    """The prefix of the store in a zip file: "", or its only folder. None if it holds none."""
    names = {name for name in archive.namelist() if not name.startswith("__MACOSX/")}
    tops = {name.partition("/")[0] for name in names}
    prefixes = ["", f"{tops.pop()}/"] if len(tops) == 1 else [""]
    return next((top for top in prefixes if any(top + name in names for name in MARKERS)), None)

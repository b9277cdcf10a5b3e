"""The files of a store, in a folder or a zip file. A key is a file's path within the store."""

import os
from collections.abc import Callable, Iterator
from zipfile import BadZipFile, ZipFile

from zarr.core.sync import sync
from zarr.storage import LocalStore, StorePath, ZipStore

from adfmeta._errors import DamagedError
from adfmeta._limits import MAX_ZARR_METADATA_BYTES
from adfmeta.engines._base import Source, open_input
from adfmeta.engines._zarr.layout import top_of


class StoreFiles:
    """Lists and reads a store's files, and gives zarr-python its own way to them."""

    def __init__(self, source: Source, progress: Callable[[int], None]) -> None:
        self._path, self._progress = os.fspath(source), progress
        self._zip: ZipFile | None = None
        self._top = ""
        self._listings: dict[str, dict[str, bool]] = {}
        if os.path.isdir(source):
            self._store: LocalStore | ZipStore = LocalStore(str(self._path), read_only=True)
            return
        try:
            with open_input(source):
                self._zip = ZipFile(source)
        except (BadZipFile, ValueError, NotImplementedError) as error:
            raise DamagedError(f"it is no sound zip file: {error}", "Restore it.") from error
        self._store = sync(ZipStore.open(str(self._path), mode="r"))
        self._top = top_of(self._zip) or ""
        for key in self._zip.namelist():
            names = key.removeprefix(self._top).split("/")
            for at, name in enumerate(names):
                if name:
                    listing = self._listings.setdefault("/".join([*names[:at], ""]), {})
                    listing[name] = at + 1 < len(names)

    def close(self) -> None:
        """Close a zip file."""
        if self._zip:
            self._zip.close()
            self._store.close()

    def listing(self, prefix: str) -> Iterator[tuple[str, bool]]:
        """Each name under `prefix`, which is empty or ends in "/", and whether it is a folder."""
        self._progress(0)
        if self._zip:
            yield from self._listings.get(prefix, {}).items()
            return
        with os.scandir(os.path.join(self._path, prefix)) as entries:
            yield from ((entry.name, entry.is_dir()) for entry in entries)

    def has(self, key: str) -> bool:
        """Whether the store has this file."""
        folder, slash, name = key.rpartition("/")
        if self._zip:
            return self._listings.get(folder + slash, {}).get(name) is False
        return os.path.isfile(os.path.join(self._path, key))

    def identity(self, prefix: str) -> str:
        """The same for all prefixes that lead to one folder, as symbolic links may."""
        return prefix if self._zip else os.path.realpath(os.path.join(self._path, prefix))

    def read(self, key: str) -> bytes:
        """A file of metadata, up to one byte more than the limit."""
        path = os.path.join(self._path, key)
        with self._zip.open(self._top + key) if self._zip else open(path, "rb") as file:
            return file.read(MAX_ZARR_METADATA_BYTES + 1)

    def place(self, prefix: str) -> StorePath:
        """The array under `prefix`, as zarr-python names it."""
        return StorePath(self._store, (self._top + prefix).rstrip("/"))

"""The place of a file that is to be mended, on disk or in a bucket.

The damaged file first gets a second name in `.adfmeta-damaged` at the root, and then one rename,
or one upload, puts the draft in its place. So the name always leads to a whole file.
"""

import os
import re
import shutil
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import lru_cache
from io import FileIO
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from adfmeta._check.repair.copies import Copy
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files import remote
from adfmeta._files.names import member_path
from adfmeta._files.remote import public
from adfmeta._files.remote.protocol import NotFound, Version
from adfmeta._files.remote.scratch import scratch_folder
from adfmeta._limits import MIB, REST_BEFORE_REPAIR
from adfmeta._platform import (
    WINDOWS,
    copy_owner,
    is_link,
    is_open_for_writing,
    locked,
    pwrite,
    replace,
    sync,
    sync_folder,
)

_is_draft = re.compile(r"\.adfmeta-repair-[0-9a-f]{12}\.part").fullmatch


class Draft(NamedTuple):
    """A new file, open to read and write."""

    path: str
    descriptor: int
    close: Callable[[], None]


def new_shelf() -> str:
    """The name of a folder for the damaged files of one run."""
    return f".adfmeta-damaged/{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{os.urandom(2).hex()}"


@contextmanager
def temporary_draft() -> Iterator[Draft]:
    """A draft in the temporary folder."""
    with scratch_folder() as folder, FileIO(os.path.join(folder, "draft"), "x+") as file:
        yield Draft(str(file.name), file.fileno(), file.close)


class InBucket:
    """An object. The server replaces it only if it is still as we found it."""

    def __init__(self, root: str, name: str, shelf: str) -> None:
        if not root.lower().startswith("s3:"):
            raise AdfmetaError(f"cannot write to {public(root)}", "Name a folder or a bucket.")
        self.place, self._kept = member_path(root, name), member_path(root, f"{shelf}/{name}")
        self._found: Version | None = None
        with suppress(NotFound):
            self._found = remote.version(self.place)

    draft = staticmethod(temporary_draft)

    def install(self, draft: Draft, model: str | None) -> str | None:
        """Put the draft in the object's place, and return where the old object is kept."""
        from adfmeta._files.remote import writing

        if self._found:
            writing.copy(self.place, self._kept)
        writing.upload(draft.descriptor, self.place, self._found)
        return public(self._kept) if self._found else None


class OnDisk:
    """A file. Raises if it is being written, or if a link or the like is in the way."""

    def __init__(self, root: str, name: str, shelf: str, *, may_be_link: bool) -> None:
        self._root, self._shelf = root, member_path(root, shelf)
        self.place, self._kept = member_path(root, name), member_path(self._shelf, name)
        self._folder = self._deepest_folder(self.place)
        self._found = _status(self.place)
        kinds = (stat.S_IFREG, stat.S_IFLNK) if may_be_link else (stat.S_IFREG,)
        if self._found and stat.S_IFMT(self._found.st_mode) not in kinds:
            raise _in_the_way(self.place)
        if self._found and 0 <= (age := time.time() - self._found.st_mtime) < REST_BEFORE_REPAIR:
            time.sleep(REST_BEFORE_REPAIR - age)  # a writer may close the file between its writes
        self._require_rest()

    def draft(self) -> AbstractContextManager[Draft]:
        """A new file on the same disk, which is removed unless it was installed."""
        return _new_file(self._folder)

    def install(self, draft: Draft, model: str | None) -> str | None:
        """Put the draft in the file's place, and return where the old file is kept.

        A file that was missing gets the mode and times of the file `model`.
        """
        if model := self.place if self._found else model:
            _copy_status(model, self._found or os.stat(model), draft)
        else:
            with suppress(OSError):
                os.chmod(draft.path, 0o664 & os.stat(self._folder).st_mode)
        sync(draft.descriptor)
        draft.close()
        return self._swap(draft.path, model)

    def install_link(self, target: str) -> str | None:
        """Like `install`, for a symbolic link to `target`."""
        path = _draft_path(self._folder)
        os.symlink(target, path)
        try:
            return self._swap(path)
        finally:
            with suppress(OSError):
                os.unlink(path)

    def _swap(self, draft: str, model: str | None = None) -> str | None:
        self._require_rest()
        self._deepest_folder(self.place)
        with ExitStack() as undo:
            if self._found:
                self._keep(self._found)
                undo.callback(self._unkeep, self._found)
                for folder in Path(self._kept).relative_to(self._root).parents:
                    sync_folder(self._root / folder)
                if WINDOWS and not self._found.st_mode & stat.S_IWRITE:  # or it is not replaced
                    os.chmod(self.place, stat.S_IWRITE)
                    undo.callback(os.chmod, self.place, self._found.st_mode)
            _make_folders(self.place, model)
            self._require_unchanged()
            replace(draft, self.place)
            undo.pop_all()
        sync_folder(os.path.dirname(self.place))
        return self._kept if self._found else None

    def _keep(self, found: os.stat_result) -> None:
        self._deepest_folder(self._kept)
        os.makedirs(self._shelf, 0o700, exist_ok=True)  # as the file's folder may be private
        os.makedirs(os.path.dirname(self._kept), exist_ok=True)
        if stat.S_ISLNK(found.st_mode):
            os.symlink(os.readlink(self.place), self._kept)
            return
        try:
            os.link(self.place, self._kept)
        except FileExistsError:
            raise
        except OSError:  # another disk, or one without hard links
            self._keep_a_copy(found)

    def _unkeep(self, found: os.stat_result) -> None:
        with suppress(OSError):
            if os.path.samestat(found, os.lstat(self.place)):
                os.unlink(self._kept)

    def _keep_a_copy(self, found: os.stat_result) -> None:
        with _new_file(os.path.dirname(self._kept)) as new, ExitStack() as stack:
            old = Copy([self.place], stack)
            for start in range(0, found.st_size, MIB):
                pwrite(new.descriptor, old.read(start, min(start + MIB, found.st_size)).data, start)
            if old.size is None:
                raise AdfmetaError(f"cannot keep {self.place}: {old.problem}", "Move it away.")
            _copy_status(self.place, found, new)
            sync(new.descriptor)
            new.close()
            replace(new.path, self._kept)

    def _deepest_folder(self, path: str) -> str:
        """The last folder on the way from the root to `path` that exists. Raises at a link."""
        folder = self._root
        for name in os.path.relpath(path, self._root).split(os.sep)[:-1]:
            if not os.path.lexists(inner := os.path.join(folder, name)):
                break
            if is_link(inner) or not os.path.isdir(inner):
                raise _in_the_way(inner)
            folder = inner
        return folder

    def _require_rest(self) -> None:
        self._require_unchanged()
        if not self._found or not stat.S_ISREG(self._found.st_mode):
            return
        from adfmeta.engines._hdf5.transaction.in_place import pending_journal

        journal = pending_journal(self.place)
        if is_open_for_writing(self.place) or (journal and journal.exists()):
            raise _being_written()
        with open(self.place, "rb") as file, suppress(OSError):  # a disk may have no locks
            try:
                with locked(file.fileno(), shared=True, wait=False):
                    return
            except BlockingIOError:
                raise _being_written() from None

    def _require_unchanged(self) -> None:
        # Not by the time of the last change of status, which the second name changes.
        state, now = attrgetter("st_size", "st_mtime_ns", "st_ino"), _status(self.place)
        if (now and state(now)) != (self._found and state(self._found)):
            raise _being_written()


def _make_folders(path: str, model: str | None) -> None:
    """Those above `path`. Each is as closed to others as the one above the file `model`."""
    if not os.path.isdir(folder := os.path.dirname(path)):
        _make_folders(folder, model := model and os.path.dirname(model))
        os.makedirs(folder, os.stat(model).st_mode & 0o777 | 0o700 if model else 0o777, True)


def _status(path: str) -> os.stat_result | None:
    with suppress(FileNotFoundError):
        return os.lstat(path)
    return None


def _copy_status(path: str, status: os.stat_result, new: Draft) -> None:
    copy_owner(new.descriptor, status)
    with suppress(OSError):  # a disk without modes, such as CIFS
        shutil.copystat(path, new.path)
    with suppress(OSError):
        os.utime(new.path, ns=(status.st_atime_ns, status.st_mtime_ns))


def _draft_path(folder: str) -> str:
    return os.path.join(folder, f".adfmeta-repair-{os.urandom(6).hex()}.part")


@contextmanager
def _new_file(folder: str) -> Iterator[Draft]:
    """Its lock tells it from one that a killed run has left."""
    _remove_abandoned_drafts(folder)
    path = _draft_path(folder)
    file = FileIO(path, "x+", opener=lambda name, flags: os.open(name, flags, 0o600))
    try:
        with ExitStack() as stack:
            stack.enter_context(file)
            with suppress(OSError):
                stack.enter_context(locked(file.fileno(), shared=True, wait=False))
            yield Draft(path, file.fileno(), stack.close)
    finally:
        with suppress(OSError):
            os.chmod(path, 0o600)  # Windows removes no read-only file
            os.unlink(path)


@lru_cache(maxsize=64)
def _remove_abandoned_drafts(folder: str) -> None:
    for name in filter(_is_draft, os.listdir(folder)):
        if not is_link(path := os.path.join(folder, name)):
            with suppress(OSError):
                with open(path, "r+b") as file, locked(file.fileno(), wait=False):
                    pass
                os.unlink(path)


def _in_the_way(path: str) -> AdfmetaError:
    what = "a link, and a repair writes through none" if is_link(path) else "in the way"
    return AdfmetaError(f"{path} is {what}", "Move it away.")


def _being_written() -> FileProblem:
    message = "it is being written, and is left alone. Try again when nothing writes to it."
    return FileProblem(Finding(FindingKind.UNSTABLE, "/", message, status=Status.UNVERIFIABLE))

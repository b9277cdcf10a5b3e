"""One file as a listing finds it, and the stamp that shows whether it was written to."""

import os
from typing import NamedTuple

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._errors import Status
from adfmeta._files.remote.urls import is_url
from adfmeta.engines._base import Source, is_path

SKIP = "skip"
Stamp = tuple[int, ...]  # the parts of a file's status that a write changes


class File(NamedTuple):
    """One file. `shown` is its path in reports, and `name` its path in a description.

    `listed` is true for a file that was found in a folder, not named by the user.
    `obstacle` says why a folder's member cannot be read: `SKIP`, or an error.
    `has_read_error` says that the disk or the mount is to blame for that.
    `link` is the target of a member that is a symbolic link, and is not followed.
    `stamp` is the file's state when an earlier task of this run read it.
    """

    source: Source
    shown: str
    name: str
    size: int = 0
    listed: bool = False
    obstacle: str | None = None
    link: str | None = None
    stamp: Stamp | None = None
    has_read_error: bool = False

    @property
    def failure(self) -> Finding:
        """For an obstacle other than `SKIP`."""
        if self.has_read_error:
            message = f"{self.obstacle}. Check the disk or the mount, and try again."
            return Finding(FindingKind.READ_ERROR, "/", message, status=Status.UNVERIFIABLE)
        message = f"{self.obstacle}. Check its permissions."
        return Finding(FindingKind.INPUT, "/", message, status=Status.ERROR)


def stamp_of(source: Source) -> Stamp | None:
    """None for a URL, an open file, and a file that is not there."""
    try:
        status = os.stat(source) if is_path(source) and not is_url(source) else None
    except (OSError, ValueError):
        return None
    return status and (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)

"""What `transfer` needs from a kind of server, and the failures that it tells apart."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status


class Member(NamedTuple):
    """An object in a folder. `name` is relative to the folder."""

    name: str
    size: int


class Version(NamedTuple):
    """Tells one state of an object from another. An ETag is never taken for a check sum."""

    size: int | None
    etag: str | None
    modified: str | None = None

    def differs_from(self, other: "Version") -> bool:
        """Only what both know is compared, and the times only where the ETags cannot be."""
        pairs = [(self.size, other.size), (self.etag, other.etag), (self.modified, other.modified)]
        return any(a != b and None not in (a, b) for a, b in pairs[: 2 if all(pairs[1]) else 3])


class Body(NamedTuple):
    """An object's bytes from `start` on, which is 0 if the server ignored the offset.

    `marks_end` is false if a connection that breaks looks like the end of the object.
    `is_web_page` says that a page came where a file was asked for.
    `is_compressed` says that the pieces are in a Content-Encoding of gzip or deflate.
    """

    version: Version
    start: int
    pieces: Iterator[bytes]
    marks_end: bool = True
    is_web_page: bool = False
    is_compressed: bool = False


class Server(Protocol):
    """Both functions raise Broken, NotFound, or another AdfmetaError if no attempt can succeed."""

    def version(self, url: str) -> Version: ...

    def read(
        self, url: str, offset: int, stop: int | None = None
    ) -> AbstractContextManager[Body]: ...


class Broken(Exception):
    """A failure that another attempt may not meet, after `wait` seconds. It holds no secret."""

    def __init__(self, cause: str, wait: float | None = None) -> None:
        super().__init__(cause)
        self.wait = wait or 0


class Garbled(Broken):
    """The bytes that came fail the transfer's own check sum, so none of them can be kept."""


class NotFound(AdfmetaError):
    """The server says that there is no such object."""


def unverifiable(message: str, kind: str = FindingKind.READ_ERROR) -> FileProblem:
    """The error for a transfer that tells nothing about the object."""
    return FileProblem(Finding(kind, "/", message, status=Status.UNVERIFIABLE))


def changed() -> FileProblem:
    """The error for an object that something else wrote to meanwhile."""
    message = "the object changed while it was read. Try again when nothing writes to it."
    return unverifiable(message, FindingKind.UNSTABLE)


def range_header(offset: int, stop: int | None) -> dict[str, str]:
    """What asks for the bytes from `offset` to `stop`, or to the end."""
    return {"Range": f"bytes={offset}-{stop - 1 if stop else ''}"} if offset or stop else {}


def retry_after(header: str) -> float | None:
    """The seconds that a Retry-After header asks for, or None if it cannot be read.

    >>> retry_after("3"), retry_after("Fri, 31 Dec 1999 23:59:59 GMT"), retry_after("")
    (3.0, 0, None)
    """
    from email.utils import parsedate_to_datetime

    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", header.strip()):
        return float(header)
    with suppress(ValueError, OverflowError):
        when = parsedate_to_datetime(header)
        return max((when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)).total_seconds(), 0)
    return None

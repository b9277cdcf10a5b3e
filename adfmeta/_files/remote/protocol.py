"""What `transfer` needs from a kind of server, and the failures that it tells apart."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from adfmeta._errors import AdfmetaError


class Member(NamedTuple):
    """An object in a folder. `name` is relative to the folder."""

    name: str
    size: int


class Version(NamedTuple):
    """Tells one state of an object from another. `tag` is an ETag or a time, never a check sum."""

    size: int | None
    tag: str | None

    def differs_from(self, other: "Version") -> bool:
        """Only what both know is compared."""
        return any(a != b and None not in (a, b) for a, b in zip(self, other, strict=True))


class Body(NamedTuple):
    """An object's bytes from `start` on, which is 0 if the server ignored the offset."""

    version: Version
    start: int
    pieces: Iterator[bytes]


class Server(Protocol):
    def version(self, url: str) -> Version: ...

    def read(self, url: str, offset: int) -> AbstractContextManager[Body]: ...


class Broken(Exception):
    """A failure that another attempt may not meet. Its text holds no secret."""


class NotFound(AdfmetaError):
    """The server says that there is no such object."""

"""The four outcomes, and the errors that carry one."""

import errno
import re
from collections.abc import Iterable
from enum import StrEnum
from typing import Any, TypeAlias

Json: TypeAlias = Any  # what json.loads can give; a closer type would make callers cast at each key


class Status(StrEnum):
    """The outcome of a check. Each has its exit code."""

    INTACT = "intact"
    DAMAGED = "damaged"
    ERROR = "error"
    UNVERIFIABLE = "unverifiable"

    @property
    def exit_code(self) -> int:
        """0 for intact, 1 for damaged, 2 for an error and 3 for unverifiable."""
        return list(Status).index(self)


GRAVEST_FIRST = (Status.DAMAGED, Status.ERROR, Status.UNVERIFIABLE, Status.INTACT)


def worst(statuses: Iterable[Status]) -> Status:
    """Damaged if any is, else error, else unverifiable, else intact."""
    seen = set(statuses)
    return next((status for status in GRAVEST_FIRST if status in seen), Status.INTACT)


# A URL may be given wherever a path is expected, and its password or signature must not show.
_URL_ACCOUNT = re.compile(r"(?<=://)[^/\s]{0,4096}@")
_SIGNED_QUERY = re.compile(
    r"(://[^\s?]{0,4096}+)\?(?=\S{0,4096}?(?:sig|signature|token|key|secret)=)\S*[^\s:.,]", re.I
)


class AdfmetaError(Exception):
    """A wrong call or unusable input. The text names the cause, then the remedy.

    `findings` holds the details, where the error stands for a file's report.
    """

    status: Status = Status.ERROR
    findings: tuple[Any, ...] = ()

    def __init__(self, cause: str, advice: str = "") -> None:
        cause = _SIGNED_QUERY.sub(r"\1", _URL_ACCOUNT.sub("", cause))
        super().__init__(cause, advice)
        self.cause = cause
        self.advice = advice

    def __str__(self) -> str:
        return f"{self.cause}. {self.advice}" if self.advice else self.cause


class DamagedError(AdfmetaError):
    """Data does not match its check sums, or its structure is broken."""

    status = Status.DAMAGED


class UnverifiableError(AdfmetaError):
    """Nothing is known to be wrong, but something could not be checked."""

    status = Status.UNVERIFIABLE


class Unexpected(AdfmetaError):
    """An error that nothing here foresaw."""


def explained(error: Exception) -> AdfmetaError:
    """Any exception as an error that names its cause and a remedy."""
    if isinstance(error, AdfmetaError):
        return error
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        if error.filename:
            cause = f"{error.filename}: {cause}"
        elif error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EBADF):
            return AdfmetaError(f"cannot write the output: {cause}", "Check where it leads.")
        return AdfmetaError(cause, "Check the file and its disk, and try again.")
    return Unexpected(
        f"unexpected {type(error).__name__}: {error}",
        "This is a fault in adfmeta; please report it with the command that you ran.",
    )

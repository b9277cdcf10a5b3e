"""Listing and reading objects. What a failed transfer leaves open is unverifiable, not damage."""

import os
import re
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.outcome import counted
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.remote.protocol import Broken, Member, NotFound, Server, Version
from adfmeta._files.remote.scratch import scratch_folder
from adfmeta._files.remote.urls import file_name, origin, public, scheme
from adfmeta._limits import HTTP_ATTEMPTS, MAX_DOWNLOAD_SHARE, MIB
from adfmeta.engines._base import no_progress

T = TypeVar("T")
Progress = Callable[[int], None]

FIRST_WAIT = 0.25  # seconds before the second attempt; each further wait is twice as long
_NO_FILE_NAME = re.compile(r'[\0-\x1f/\\:*?"<>|\ud800-\udfff]')  # on some system
_INSTANT = MIB  # S3 gives one version in one answer, and this much takes no time to arrive

# When a server has gone, waiting for it at each of an archive's files would take all night.
_FAILURES_UNTIL_DOWN = 3
_failed_in_a_row: Counter[str] = Counter()


def exists(url: str) -> bool:
    """Whether there is an object at `url`. Raises if the server does not say."""
    try:
        size(url)
    except NotFound:
        return False
    return True


def size(url: str) -> int:
    """The object's size, or 0 if the server does not state it."""
    return _retried(url, partial(_server(url).version, url)).size or 0


def is_folder(url: str) -> bool:
    """Whether `url` is a bucket or a prefix. As with os.path.isdir, a failure gives False."""
    if scheme(url) != "s3":
        return False
    if url.endswith("/") or "/" not in url.partition("://")[2]:
        return True
    try:
        if exists(url):
            return False
        from adfmeta._files.remote import s3

        return _retried(url, partial(s3.page, url, None, 1)) != ([], None)
    except AdfmetaError:
        return False


def members(url: str, progress: Progress = no_progress) -> list[Member]:
    """All objects under an s3:// folder, in the order of a local listing. Never only a part."""
    _server(url)
    from adfmeta._files.remote import s3

    found, token = _retried(url, partial(s3.page, url, None), progress)
    while token:
        progress(0)
        more, token = _retried(url, partial(s3.page, url, token), progress)
        found += more
    if not found and s3.split(url)[1]:  # else a slip in the name would make all files "missing"
        raise NotFound(f"there is no object under {public(url)}", "Check the URL.")
    # Consoles mark a folder with an empty object whose key ends in a slash.
    files = (m for m in found if m.size or m.name.rpartition("/")[2])
    return sorted(files, key=lambda member: member.name.split("/"))


def chunks(url: str, progress: Progress = no_progress) -> Iterator[bytes]:
    """The bytes of one version of the object. They count only if the iteration ends well.

    A broken transfer goes on where it stopped. `progress` is told of each piece and each attempt.
    """
    return (piece for piece, _ in _pieces(url, progress))


@contextmanager
def downloaded(url: str, progress: Progress = no_progress) -> Iterator[str]:
    """The path of a temporary copy, alone in its folder. Errors in the block then name the URL."""
    name = _NO_FILE_NAME.sub("_", file_name(url))[-200:].rstrip(". ") or "file"
    if len(name.encode()) > 250 or sys.getfilesystemencoding() != "utf-8":
        name = name.encode("ascii", "replace").decode().replace("?", "_")
    with scratch_folder() as folder:
        path = os.path.join(folder, name)
        _download(url, path, progress)
        try:
            yield path
        except FileProblem as problem:
            message = problem.finding.message.replace(path, public(url))
            raise FileProblem(replace(problem.finding, message=message)) from None
        except AdfmetaError as error:
            error.cause = error.cause.replace(path, public(url))
            error.args = (error.cause, error.advice)
            raise


def _download(url: str, path: str, progress: Progress) -> None:
    advice = "Set TMPDIR to a folder with more room."
    room = int(shutil.disk_usage(os.path.dirname(path)).free * MAX_DOWNLOAD_SHARE)
    try:
        with open(path, "wb") as file:
            for piece, version in _pieces(url, progress):
                if max(version.size or 0, file.tell() + len(piece)) > room:
                    raise _unverifiable(
                        f"its content is read from a temporary copy, and {public(url)} is larger "
                        f"than the {room:,} bytes that one may take. {advice}"
                    )
                file.write(piece)
    except OSError as error:
        cause = f"cannot keep a temporary copy of {public(url)}: {error.strerror}"
        raise _unverifiable(f"{cause}. {advice}") from None


def _pieces(url: str, progress: Progress) -> Iterator[tuple[bytes, Version]]:
    server = _server(url)
    first: Version | None = None
    done = failures = 0
    while True:
        before = done
        try:
            with server.read(url, done) as body:
                _failed_in_a_row.pop(origin(url), None)
                first = first or body.version
                if first.differs_from(body.version):
                    raise _changed()
                position = body.start
                for piece in body.pieces:
                    position += len(piece)
                    progress(max(position - done, 0))
                    if position > done:
                        new, done = piece[done - position :], position
                        yield new, first
            if position < done or first.size not in (None, done):
                raise Broken("the transfer ended early")
            break
        except Broken as error:
            # A long transfer may break often, as long as it gets on.
            failures = 1 if done - before >= _INSTANT else failures + 1
            _wait_or_give_up(url, error, failures, progress)
        except AdfmetaError as error:
            if first is None or isinstance(error, FileProblem):
                raise
            raise _unverifiable(f"the transfer broke off, and then: {error}") from None
    if done > _INSTANT or scheme(url) != "s3":
        _confirm_unchanged(url, first, progress)


def _confirm_unchanged(url: str, first: Version, progress: Progress) -> None:
    try:
        if first.differs_from(_retried(url, partial(_server(url).version, url), progress)):
            raise _changed()
    except NotFound:
        raise _changed() from None
    except FileProblem:
        raise
    except AdfmetaError:
        return  # a signed URL may expire during a long transfer, which was whole all the same


def _retried(url: str, request: Callable[[], T], progress: Progress = no_progress) -> T:
    failures = 0
    while True:
        try:
            answer = request()
        except Broken as error:
            failures += 1
            _wait_or_give_up(url, error, failures, progress)
        else:
            _failed_in_a_row.pop(origin(url), None)
            return answer


def _wait_or_give_up(url: str, error: Broken, failures: int, progress: Progress) -> None:
    if failures >= HTTP_ATTEMPTS or _failed_in_a_row[origin(url)] >= _FAILURES_UNTIL_DOWN:
        _failed_in_a_row[origin(url)] += 1
        raise _unverifiable(
            f"cannot read {public(url)} in {counted(failures, 'attempt')} ({error}). "
            "Check the server and the network, and try again."
        ) from None
    progress(0)  # a worker that stays silent is taken to hang
    time.sleep(FIRST_WAIT * 2 ** (failures - 1))


def _changed() -> FileProblem:
    message = "the object changed while it was read. Try again when nothing writes to it."
    return _unverifiable(message, FindingKind.UNSTABLE)


def _unverifiable(message: str, kind: str = FindingKind.READ_ERROR) -> FileProblem:
    return FileProblem(Finding(kind, "/", message, status=Status.UNVERIFIABLE))


def _server(url: str) -> Server:
    if scheme(url) in ("http", "https"):
        from adfmeta._files.remote import http

        return http
    if scheme(url) != "s3":
        raise AdfmetaError(
            f"cannot read {public(url)}", "Name a path, or a URL with s3://, https:// or http://."
        )
    try:
        from adfmeta._files.remote import s3
    except ImportError as error:
        raise AdfmetaError(
            f"s3:// needs the package {error.name}", "Install adfmeta's extra `remote`."
        ) from None
    return s3

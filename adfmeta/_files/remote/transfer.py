"""Listing and reading objects. What a failed transfer leaves open is unverifiable, not damage."""

import os
import re
import shutil
import sys
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from adfmeta._digest.findings import FileProblem
from adfmeta._digest.outcome import counted
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote.doubts import Restart, current_attempt, doubt, restarted
from adfmeta._files.remote.protocol import (
    Body,
    Broken,
    Garbled,
    Member,
    NotFound,
    Server,
    Version,
    changed,
    unverifiable,
)
from adfmeta._files.remote.scratch import scratch_folder
from adfmeta._files.remote.urls import file_name, origin, public, scheme
from adfmeta._limits import HTTP_ATTEMPTS, MAX_DOWNLOAD_SHARE, MAX_RETRY_WAIT, MIB
from adfmeta.engines._base import no_progress

T = TypeVar("T")
Progress = Callable[[int], None]

FIRST_WAIT = 0.25  # seconds before the second attempt; each further wait is twice as long
_NO_FILE_NAME = re.compile(r'[\0-\x1f/\\:*?"<>|\ud800-\udfff]')  # on some system
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<")
_COMPRESSED_NAME = re.compile(r"\.(gz|tgz|svgz|z)$", re.I)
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
    return version(url).size or 0


def version(url: str) -> Version:
    """The object's state now. Raises NotFound if there is none."""
    return retried(url, partial(_server(url).version, url))


def read_range(url: str, start: int, stop: int) -> bytes | None:
    """Bytes that lie within the object, unchecked, or None if the server gives no ranges."""

    def request() -> bytes | None:
        with _server(url).read(url, start, stop) as body:
            if body.start != start or body.is_compressed:
                return None
            data = bytearray()
            for piece in body.pieces:
                data += piece
                if len(data) > stop - start:  # the whole object is coming
                    break
        if len(data) < stop - start:
            raise Broken("the transfer ended early")
        return bytes(data[: stop - start])

    return retried(url, request)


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

        return retried(url, partial(s3.page, url, None, 1)) != ([], None)
    except AdfmetaError:
        return False


def members(url: str, progress: Progress = no_progress) -> list[Member]:
    """All objects under an s3:// folder, and never only a part of them."""
    _server(url)
    from adfmeta._files.remote import s3

    found, token = retried(url, partial(s3.page, url, None), progress)
    while token:
        progress(0)
        more, token = retried(url, partial(s3.page, url, token), progress)
        found += more
    if not found and s3.split(url)[1]:  # else a slip in the name would make all files "missing"
        raise NotFound(f"there is no object under {public(url)}", "Check the URL.")
    # Consoles mark a folder with an empty object whose key ends in a slash.
    return [member for member in found if member.size or member.name.rpartition("/")[2]]


def chunks(url: str, progress: Progress = no_progress) -> Iterator[bytes]:
    """The bytes of one version of the object. They count only if the iteration ends well.

    A broken transfer goes on where it stopped, and a garbled one raises Restart.
    `progress` is told of each piece and each attempt.
    """
    return iter(_Transfer(url, progress))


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


@restarted
def _download(url: str, path: str, progress: Progress) -> None:
    advice = "Set TMPDIR to a folder with more room."
    room = int(shutil.disk_usage(os.path.dirname(path)).free * MAX_DOWNLOAD_SHARE)
    try:
        with open(path, "wb") as file:
            for piece in (transfer := _Transfer(url, progress)):
                if max(transfer.version.size or 0, file.tell() + len(piece)) > room:
                    raise unverifiable(
                        f"its content is read from a temporary copy, and {public(url)} is larger "
                        f"than the {room:,} bytes that one may take. {advice}"
                    )
                file.write(piece)
    except OSError as error:
        cause = f"cannot keep a temporary copy of {public(url)}: {error.strerror}"
        raise unverifiable(f"{cause}. {advice}") from None


class _Transfer:
    """The reading of one object, over as many requests as it takes."""

    def __init__(self, url: str, progress: Progress) -> None:
        self._url, self._progress, self._server = url, progress, _server(url)
        self.version = Version(None, None)
        self._done = 0
        self._has_begun = self._marks_end = self._is_compressed = False

    def __iter__(self) -> Iterator[bytes]:
        failures = 0
        while True:
            before = self._done
            try:
                yield from self._rest()
                break
            except Broken as error:
                if isinstance(error, Garbled):
                    self._refuse_garbled(error)
                if self._done == self.version.size:
                    break
                # A transfer may break often, as long as it gets on.
                failures = 1 if self._done > before else failures + 1
                _wait_or_give_up(self._url, error, failures, self._progress)
            except AdfmetaError as error:
                if not self._has_begun or isinstance(error, FileProblem):
                    raise
                raise unverifiable(f"the transfer broke off, and then: {error}") from None
        if self._done > _INSTANT or scheme(self._url) != "s3":
            self._confirm_unchanged()
        if not self._marks_end and self._done != self.version.size:
            message = "the server does not say how long the file is, so it may have been cut short"
            doubt(unverifiable(f"{message}. Download it, and check the copy."))

    def _rest(self) -> Iterator[bytes]:
        """What one more request gives. Compressed bytes can be read only from their start."""
        with self._server.read(self._url, 0 if self._is_compressed else self._done) as body:
            _failed_in_a_row.pop(origin(self._url), None)
            if not self._has_begun:
                self._has_begun, self.version = True, body.version
            if self.version.differs_from(body.version):
                raise changed()
            self._marks_end, self._is_compressed = body.marks_end, body.is_compressed
            position = body.start
            for piece in self._as_saved(body):
                if body.is_web_page and position == body.start and _MARKUP.match(piece):
                    message = "the server sent a web page in place of the file, as for signing in"
                    doubt(unverifiable(f"{message}. Put an account in ~/.netrc, or check the URL."))
                position += len(piece)
                self._progress(max(position - self._done, 0))
                if position > self._done:
                    new, self._done = piece[self._done - position :], position
                    yield new
        if position < self._done or self.version.size not in (None, self._done):
            raise Broken("the transfer ended early")

    def _as_saved(self, body: Body) -> Iterator[bytes]:
        """As a browser saves them: decompressed, unless the file's name says that it is gzip."""
        if not body.is_compressed:
            return body.pieces
        if body.start:
            raise Broken("the server sent a part of a compressed stream")
        decodes = not _COMPRESSED_NAME.search(file_name(self._url))
        if attempt := current_attempt.get():
            attempt.met_compression = True
            decodes ^= attempt.swaps_decoding
        self._marks_end |= decodes
        return _decompressed(body.pieces) if decodes else body.pieces

    def _refuse_garbled(self, error: Garbled) -> None:
        """Where a record is at hand it decides, as the bytes may be stored as they came."""
        if self._is_compressed or not current_attempt.get():
            cause = f"cannot read {public(self._url)}: {error}"
            raise Restart(unverifiable(f"{cause}. Check it against a record.").finding) from None

    def _confirm_unchanged(self) -> None:
        try:
            now = retried(self._url, partial(self._server.version, self._url), self._progress)
        except NotFound:
            raise changed() from None
        except FileProblem:
            raise
        except AdfmetaError:
            return  # a signed URL may expire during a long transfer, which was whole all the same
        if self.version.differs_from(now):
            raise changed()
        self._marks_end |= now.size == self._done


def _decompressed(pieces: Iterator[bytes]) -> Iterator[bytes]:
    new_stream = partial(zlib.decompressobj, zlib.MAX_WBITS | 32)  # with either kind of header
    stream = new_stream()
    try:
        for piece in pieces:
            while piece:
                stream = new_stream() if stream.eof else stream
                yield stream.decompress(piece, MIB)
                piece = stream.unused_data if stream.eof else stream.unconsumed_tail
        yield stream.flush()
    except zlib.error:
        raise Garbled("the bytes are not in the Content-Encoding that the server states") from None
    if not stream.eof:
        raise Broken("the transfer ended early")


def retried(
    url: str, request: Callable[[], T], progress: Progress = no_progress, verb: str = "read"
) -> T:
    """What `request` gives, at a later attempt if need be. `verb` is for the message."""
    failures = 0
    while True:
        try:
            answer = request()
        except Broken as error:
            failures += 1
            _wait_or_give_up(url, error, failures, progress, verb)
        else:
            _failed_in_a_row.pop(origin(url), None)
            return answer


def _wait_or_give_up(
    url: str, error: Broken, failures: int, progress: Progress, verb: str = "read"
) -> None:
    cause = f"cannot {verb} {public(url)} in {counted(failures, 'attempt')} ({error})"
    if error.wait > MAX_RETRY_WAIT:
        raise unverifiable(f"{cause}. Try again in {error.wait:.0f} s, as it asks.") from None
    if failures >= HTTP_ATTEMPTS or _failed_in_a_row[origin(url)] >= _FAILURES_UNTIL_DOWN:
        _failed_in_a_row[origin(url)] += 1
        raise unverifiable(f"{cause}. Check the server and the network, and try again.") from None
    wait = max(error.wait, FIRST_WAIT * 2 ** (failures - 1))
    progress(0)
    while wait > 0:
        time.sleep(min(wait, 0.5))
        progress(0)  # a worker that stays silent is taken to hang
        wait -= 0.5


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

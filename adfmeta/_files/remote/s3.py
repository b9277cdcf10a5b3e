"""Objects in S3 and its kin, through s3fs.

s3fs finds the credentials and the endpoint. Its files are not used: they take a request for
each block, and its paths do not keep every key as it is.
"""

import asyncio
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import fsspec
import s3fs
from aiohttp import ClientError as TransportError
from botocore import exceptions as boto

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.remote.protocol import Body, Broken, Member, NotFound, Version
from adfmeta._files.remote.urls import public
from adfmeta._limits import MIB, TRANSFER_TIMEOUT

_PIECE = MIB // 2  # more would leave the processor's cache before it is hashed
_FAILURES = (OSError, ValueError, boto.BotoCoreError, boto.ClientError, TransportError)
_CREDENTIALS = (
    "Check AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. "
    "For a public bucket, set FSSPEC_S3_ANON=true."
)


def split(url: str) -> tuple[str, str]:
    """The bucket and the key."""
    bucket, _, key = url.partition("://")[2].partition("/")
    if not bucket or "@" in bucket or ":" in bucket:
        raise AdfmetaError(
            f"{public(url)} is not given as s3://bucket/key",
            "Put a server in AWS_ENDPOINT_URL, and keys in AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY.",
        )
    return bucket, key


def version(url: str) -> Version:
    bucket, key = split(url)
    with _explained(url):
        answer = _file_system().call_s3("head_object", Bucket=bucket, Key=key)
    return Version(answer["ContentLength"], answer.get("ETag"))


@contextmanager
def read(url: str, offset: int) -> Iterator[Body]:
    bucket, key = split(url)
    span = {"Range": f"bytes={offset}-"} if offset else {}
    with _explained(url):
        system = _file_system()
        answer = system.call_s3("get_object", Bucket=bucket, Key=key, **span)
        start = offset if "ContentRange" in answer else 0
        size = answer.get("ContentLength")
        found = Version(None if size is None else start + size, answer.get("ETag"))
        try:
            yield Body(found, start, _pieces(answer["Body"], system.loop))
        finally:
            system.loop.call_soon_threadsafe(answer["Body"].close)


def page(url: str, token: str | None, most: int = 1000) -> tuple[list[Member], str | None]:
    """Part of a folder's listing, and the token of the next part if there is one."""
    bucket, key = split(url)
    prefix = key.removesuffix("/") + "/" if key else ""
    more = {"ContinuationToken": token} if token else {}
    with _explained(url):
        answer = _file_system().call_s3(
            "list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=most, **more
        )
    if answer.get("IsTruncated") and not answer.get("NextContinuationToken"):
        raise Broken("the server cut the listing short")
    found = [Member(o["Key"].removeprefix(prefix), o["Size"]) for o in answer.get("Contents", [])]
    return found, answer["NextContinuationToken"] if answer.get("IsTruncated") else None


def _pieces(body: Any, loop: asyncio.AbstractEventLoop) -> Iterator[bytes]:
    """The next piece arrives in the loop's thread while the caller works on this one."""
    coming = asyncio.run_coroutine_threadsafe(_next_piece(body), loop)
    try:
        while True:
            piece, is_last = coming.result()
            if is_last:
                yield piece
                return
            coming = asyncio.run_coroutine_threadsafe(_next_piece(body), loop)
            yield piece
    finally:
        coming.cancel()


async def _next_piece(body: Any) -> tuple[bytes, bool]:
    parts, size = [], 0
    due = time.monotonic() + 1  # a slow line must still show progress
    while part := await body.read(_PIECE):
        parts.append(part)
        size += len(part)
        if size >= _PIECE or time.monotonic() > due:
            break
    return b"".join(parts), not part


def _file_system() -> Any:
    settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _connected(os.getpid(), settings)


@lru_cache(maxsize=1)
def _connected(process: int, settings: object) -> Any:
    """The arguments only say when to connect anew."""
    # `transfer` does the retries. Stacked on these, they would take minutes.
    config = {"retries": {"total_max_attempts": 1}, "read_timeout": TRANSFER_TIMEOUT}
    config |= fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    system = s3fs.S3FileSystem(config_kwargs=config, skip_instance_cache=True)
    system.retries = 1
    return system


@contextmanager
def _explained(url: str) -> Iterator[None]:
    """Messages are our own, as those of botocore and of the server may quote a secret."""
    try:
        yield
    except _FAILURES as error:
        raise _explanation(f"cannot read {public(url)}", error) from None


def _explanation(cause: str, error: BaseException) -> Exception:
    if isinstance(error.__cause__, boto.ClientError):
        error = error.__cause__  # s3fs made an OSError of it
    name = type(error).__name__
    if isinstance(error, boto.ClientError):
        return _refusal(cause, error.response)
    if isinstance(error, boto.SSLError):
        advice = "Name your authority's certificate in AWS_CA_BUNDLE."
        return AdfmetaError(f"{cause}: no trusted connection could be made", advice)
    if isinstance(error, boto.ParamValidationError | ValueError):
        return AdfmetaError(f"{cause}: invalid name", "Check the URL and AWS_ENDPOINT_URL.")
    transient = boto.ConnectionError | boto.HTTPClientError | boto.IncompleteReadError
    if isinstance(error, transient | boto.FlexibleChecksumError | TransportError | OSError):
        return Broken(name)
    return AdfmetaError(f"{cause}: no usable credentials or settings ({name})", _CREDENTIALS)


def _refusal(cause: str, response: dict[str, Any]) -> Exception:
    code = str(response.get("Error", {}).get("Code"))
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    answer = f"the server answered {status}" + (f" {code}" if code.isalpha() else "")
    if code == "InvalidObjectState":
        message = "the object is archived, so it cannot be read. Restore it, and try again."
        return FileProblem(
            Finding(FindingKind.READ_ERROR, "/", message, status=Status.UNVERIFIABLE)
        )
    if status == 404:
        what = "bucket" if code == "NoSuchBucket" else "object"
        return NotFound(f"{cause}: there is no such {what}", "Check the URL.")
    if status >= 500 or status in (408, 429) or code == "RequestTimeout":
        return Broken(answer)
    advice = _CREDENTIALS if status in (400, 401, 403) else "Check the URL and the region."
    return AdfmetaError(f"{cause}: {answer}", advice)

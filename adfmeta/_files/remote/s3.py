"""Objects in S3 and its kin, through botocore, with the settings that fsspec has for s3fs.

s3fs itself is not used: it takes three times as long to load, and does not keep every key as it is.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import lru_cache, partial
from typing import Any
from urllib.parse import unquote

from botocore import UNSIGNED
from botocore import exceptions as boto
from botocore.config import Config
from botocore.session import Session
from urllib3.exceptions import HTTPError

from adfmeta._errors import AdfmetaError
from adfmeta._files.remote.protocol import (
    Body,
    Broken,
    Garbled,
    Member,
    NotFound,
    Version,
    changed,
    range_header,
    retry_after,
    unverifiable,
)
from adfmeta._files.remote.urls import public, split_query
from adfmeta._limits import CONNECT_TIMEOUT, MIB, TRANSFER_TIMEOUT

_PIECE = MIB // 2  # more would leave the processor's cache before it is hashed
_FAILURES = (OSError, ValueError, boto.BotoCoreError, boto.ClientError, HTTPError)
_SETTINGS = {
    "key": "aws_access_key_id",
    "username": "aws_access_key_id",
    "secret": "aws_secret_access_key",
    "password": "aws_secret_access_key",
    "token": "aws_session_token",
    "endpoint_url": "endpoint_url",
    "use_ssl": "use_ssl",
}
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
    """The object's state now."""
    with _explained(url):
        answer = _call("head_object", **_address(url))
    return Version(answer["ContentLength"], answer.get("ETag"))


@contextmanager
def read(url: str, offset: int, stop: int | None = None) -> Iterator[Body]:
    """The object's bytes, from `offset` to `stop` if the server can."""
    with _explained(url):
        answer = _call("get_object", **_address(url), **range_header(offset, stop))
        start = offset if "ContentRange" in answer else 0
        size = answer.get("ContentLength")
        found = Version(None if size is None or stop else start + size, answer.get("ETag"))
        is_chunked = "transfer-encoding" in answer["ResponseMetadata"]["HTTPHeaders"]
        with closing(answer["Body"]) as body:
            # A full piece may take minutes on a slow line, which must still show progress.
            with suppress(AttributeError):
                body._raw_stream.read = body._raw_stream.read1
            pieces = iter(partial(body.read, _PIECE), b"")
            yield Body(found, start, pieces, size is not None or is_chunked)


def page(url: str, token: str | None, most: int = 1000) -> tuple[list[Member], str | None]:
    """Part of a folder's listing, and the token of the next part if there is one."""
    bucket, key = split(url)
    prefix = key.removesuffix("/") + "/" if key else ""
    more = {"ContinuationToken": token} if token else {}
    with _explained(url):
        answer = _call("list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=most, **more)
    if answer.get("IsTruncated") and not answer.get("NextContinuationToken"):
        raise Broken("the server cut the listing short")
    found = [Member(o["Key"].removeprefix(prefix), o["Size"]) for o in answer.get("Contents", [])]
    return found, answer["NextContinuationToken"] if answer.get("IsTruncated") else None


def change(url: str, operation: str, **arguments: object) -> Any:
    """The answer to one of botocore's operations, as a step in writing the object."""
    bucket, key = split(url)
    with _explained(url, "write"):
        return _call(operation, Bucket=bucket, Key=key, **arguments)


def _address(url: str) -> dict[str, str]:
    """A last ?versionId= selects a version, unless a key really ends so."""
    bucket, key = split(url)
    if query := split_query(url)[1]:
        try:
            _call("head_object", Bucket=bucket, Key=key)
        except boto.ClientError:
            chosen = unquote(query.partition("=")[2])
            return {"Bucket": bucket, "Key": key.removesuffix(query), "VersionId": chosen}
    return {"Bucket": bucket, "Key": key}


def _call(operation: str, **arguments: object) -> Any:
    settings = _settings()
    payer = {"RequestPayer": "requester"} if settings.get("requester_pays") else {}
    variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return getattr(_client(os.getpid(), variables), operation)(**arguments, **payer)


def _settings() -> Any:
    """fsspec is slow to load, so that is done only where it may have some."""
    folder = os.path.expanduser("~/.config/fsspec")
    if "fsspec" in sys.modules or "FSSPEC_" in " ".join(os.environ) or os.path.isdir(folder):
        import fsspec

        return fsspec.config.conf.get("s3", {})
    return {}


@lru_cache(maxsize=1)
def _client(process: int, variables: object) -> Any:
    """The arguments only say when to connect anew."""
    settings = _settings()
    # `transfer` does the retries. Stacked on these, they would take minutes.
    config = {"retries": {"total_max_attempts": 1}, "read_timeout": TRANSFER_TIMEOUT}
    config |= {"connect_timeout": CONNECT_TIMEOUT, **settings.get("config_kwargs", {})}
    if str(settings.get("anon")).lower() in ("true", "1", "yes"):
        config["signature_version"] = UNSIGNED
    options = {_SETTINGS[name]: settings[name] for name in _SETTINGS.keys() & settings.keys()}
    options |= settings.get("client_kwargs", {})
    session = Session(profile=settings.get("profile"))
    return session.create_client("s3", config=Config(**config), **options)


@contextmanager
def _explained(url: str, verb: str = "read") -> Iterator[None]:
    """Messages are our own, as those of botocore and of the server may quote a secret."""
    try:
        yield
    except _FAILURES as error:
        raise _explanation(f"cannot {verb} {public(url)}", error) from None


def _explanation(cause: str, error: BaseException) -> Exception:
    name = type(error).__name__
    if isinstance(error, boto.ClientError):
        return _refusal(cause, error.response)
    if isinstance(error, boto.SSLError):
        advice = "Name your authority's certificate in AWS_CA_BUNDLE."
        return AdfmetaError(f"{cause}: no trusted connection could be made", advice)
    if isinstance(error, boto.ParamValidationError | ValueError):
        return AdfmetaError(f"{cause}: invalid name", "Check the URL and AWS_ENDPOINT_URL.")
    if isinstance(error, boto.FlexibleChecksumError):
        return Garbled("the bytes fail the server's own check sum")
    transient = boto.ConnectionError | boto.HTTPClientError | boto.IncompleteReadError
    if isinstance(error, transient | HTTPError | OSError):
        return Broken(name)
    return AdfmetaError(f"{cause}: no usable credentials or settings ({name})", _CREDENTIALS)


def _refusal(cause: str, response: dict[str, Any]) -> Exception:
    code = str(response.get("Error", {}).get("Code"))
    details = response.get("ResponseMetadata", {})
    status = details.get("HTTPStatusCode", 0)
    answer = f"the server answered {status}" + (f" {code}" if code.isalpha() else "")
    if code == "InvalidObjectState":
        return unverifiable("the object is archived, so it cannot be read. Restore it first.")
    if status == 404:
        what = {"NoSuchBucket": "bucket", "NoSuchVersion": "version"}.get(code, "object")
        return NotFound(f"{cause}: there is no such {what}", "Check the URL.")
    if status == 412:
        return changed()
    if status >= 500 or status in (408, 429) or code == "RequestTimeout":
        return Broken(answer, retry_after(details.get("HTTPHeaders", {}).get("retry-after", "")))
    advice = _CREDENTIALS if status in (400, 401, 403) else "Check the URL and the region."
    return AdfmetaError(f"{cause}: {answer}", advice)

"""Writing objects to a bucket. Each appears whole or not at all."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import s3
from adfmeta._files.remote.protocol import NotFound, Version, changed
from adfmeta._files.remote.transfer import retried, version
from adfmeta._limits import MIB
from adfmeta._platform import pread

PART_SIZE = 64 * MIB
_MOST_PARTS = 10_000
_KEPT = (
    "CacheControl",
    "ContentDisposition",
    "ContentEncoding",
    "ContentLanguage",
    "ContentType",
    "Metadata",
    "ServerSideEncryption",
    "SSEKMSKeyId",
    "StorageClass",
)


def copy(url: str, to: str) -> None:
    """Copy an object on its server. Raises AdfmetaError if that is refused."""
    head = _ask(url, "head_object")
    bucket, key = s3.split(url)
    source = {"CopySource": {"Bucket": bucket, "Key": key}}
    if head["ContentLength"] <= PART_SIZE:
        _ask(to, "copy_object", **source)
        return

    def send(start: int, stop: int, **part: object) -> Any:
        span = f"bytes={start}-{stop - 1}"
        return _ask(to, "upload_part_copy", CopySourceRange=span, **source, **part)[
            "CopyPartResult"
        ]

    _in_parts(to, head["ContentLength"], send, _settings(head), dict)


def upload(descriptor: int, url: str, replacing: Version | None) -> None:
    """Store an open file, with the old object's metadata. Raises unless that is as `replacing`."""
    size = os.fstat(descriptor).st_size
    settings = _settings(_ask(url, "head_object")) if replacing else {}
    condition = partial(_condition, url, replacing)
    if size <= PART_SIZE:
        _ask(url, "put_object", Body=pread(descriptor, size, 0), **settings, **condition())
        return

    def send(start: int, stop: int, **part: object) -> Any:
        return _ask(url, "upload_part", Body=pread(descriptor, stop - start, start), **part)

    _in_parts(url, size, send, settings, condition)


def _in_parts(
    url: str,
    size: int,
    send: Callable[..., Any],
    settings: dict[str, Any],
    condition: Callable[[], dict[str, str]],
) -> None:
    step = max(PART_SIZE, -(-size // _MOST_PARTS))
    upload_id = _ask(url, "create_multipart_upload", **settings)["UploadId"]
    try:
        parts = []
        for number, start in enumerate(range(0, size, step), 1):
            answer = send(start, min(start + step, size), UploadId=upload_id, PartNumber=number)
            parts.append({"PartNumber": number, "ETag": answer["ETag"]})
        whole = {"UploadId": upload_id, "MultipartUpload": {"Parts": parts}}
        _ask(url, "complete_multipart_upload", **whole, **condition())
    except BaseException:
        with suppress(AdfmetaError):
            _ask(url, "abort_multipart_upload", UploadId=upload_id)
        raise


def _condition(url: str, expected: Version | None) -> dict[str, str]:
    """Not every server heeds a condition, so it is also tested here."""
    found = None
    with suppress(NotFound):
        found = version(url)
    if found != expected:
        raise changed()
    if expected is None:
        return {"IfNoneMatch": "*"}
    return {"IfMatch": expected.etag} if expected.etag else {}


def _settings(head: dict[str, Any]) -> dict[str, Any]:
    return {name: head[name] for name in _KEPT if head.get(name)}


def _ask(url: str, operation: str, **arguments: object) -> Any:
    return retried(url, partial(s3.change, url, operation, **arguments), verb="write")

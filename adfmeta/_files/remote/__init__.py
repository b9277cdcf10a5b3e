"""Files at URLs: s3://bucket/key, and http(s)://host/file.

Use the functions named here. `urls` handles the text of a URL and keeps its secrets out of
messages. `transfer` lists and reads objects, with retries. It speaks through `s3` or `http`,
which are imported only when needed, and `protocol` is what these two have in common.
`doubts` keeps a bad transfer from being taken for damage. `scratch` has the download folders.
`writing` stores objects in a bucket, and is imported where it is used.
"""

from adfmeta._files.remote.doubts import confirmed, restarted
from adfmeta._files.remote.protocol import Member
from adfmeta._files.remote.scratch import remove_abandoned_downloads
from adfmeta._files.remote.transfer import (
    chunks,
    downloaded,
    exists,
    is_folder,
    members,
    read_range,
    size,
    version,
)
from adfmeta._files.remote.urls import file_name, is_url, join, place, public, sibling, split_query

__all__ = [
    "Member",
    "chunks",
    "confirmed",
    "downloaded",
    "exists",
    "file_name",
    "is_folder",
    "is_url",
    "join",
    "members",
    "place",
    "public",
    "read_range",
    "remove_abandoned_downloads",
    "restarted",
    "sibling",
    "size",
    "split_query",
    "version",
]

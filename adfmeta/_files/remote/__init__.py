"""Files at URLs: s3://bucket/key, and http(s)://host/file.

Use the functions named here. `urls` handles the text of a URL and keeps its secrets out of
messages. `transfer` lists and reads objects, with retries. It speaks through `s3` or `http`,
which are imported only when needed, and `protocol` is what these two have in common.
`scratch` has the folders that downloads go to.
"""

from adfmeta._files.remote.protocol import Member
from adfmeta._files.remote.scratch import remove_abandoned_downloads
from adfmeta._files.remote.transfer import chunks, downloaded, exists, is_folder, members, size
from adfmeta._files.remote.urls import file_name, is_url, join, public, sibling

__all__ = [
    "Member",
    "chunks",
    "downloaded",
    "exists",
    "file_name",
    "is_folder",
    "is_url",
    "join",
    "members",
    "public",
    "remove_abandoned_downloads",
    "sibling",
    "size",
]

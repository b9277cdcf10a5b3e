"""The text of URLs. In s3://, all after the bucket is the key as it stands, "?" and "%" too."""

import re
from typing import TypeGuard
from urllib.parse import unquote

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")  # one letter would be a Windows drive
_HOST = re.compile(r"(\[[^\]/@]*\]|[^:@/?#]*)(:[0-9]*)?([/?#]|$)")
_SIGNED_QUERY = re.compile(r"\?.*(sig|signature|token|credential|secret|key|keyid)=.*", re.I | re.S)


def is_url(source: object) -> TypeGuard[str]:
    """Only a str can be one: a Path drops the second slash."""
    return isinstance(source, str) and _SCHEME.match(source) is not None


def scheme(url: str) -> str:
    return url.partition("://")[0].lower()


def public(url: str) -> str:
    """The URL as it may be shown or stored. Any other text comes back as it is.

    >>> public("https://ada:secret@example.org/run.h5?X-Amz-Signature=0a1b")
    'https://example.org/run.h5'
    """
    if not is_url(url):
        return url
    start, _, rest = url.partition("://")
    rest = re.sub(r"^[^/?#]*@", "", rest)
    if not _HOST.match(rest):  # a password with a "/" that was not encoded
        rest = rest.rpartition("@")[2]
    if not _HOST.match(rest):
        return f"{start}://..."
    rest = _SIGNED_QUERY.sub("", rest) if scheme(url) == "s3" else _split_query(rest)[0]
    return f"{start}://{rest}"


def origin(url: str) -> str:
    """The scheme with the host or bucket."""
    return "/".join(public(url).split("/")[:3])


def file_name(url: str) -> str:
    """The last name in the URL's path.

    >>> file_name("https://example.org/run%201.h5?download=1"), file_name("s3://lab/2024/")
    ('run 1.h5', '2024')
    """
    name = public(url).rstrip("/").rpartition("/")[2]
    return name if scheme(url) == "s3" else unquote(name, errors="surrogateescape")


def join(folder: str, name: str) -> str:
    """The URL of a member of an s3:// folder."""
    return f"{folder.removesuffix('/')}/{name}"


def sibling(url: str, suffix: str) -> str:
    """The URL of the file whose name is longer by `suffix`.

    >>> sibling("https://example.org/archive.hdt?token=0a1b", ".sig")
    'https://example.org/archive.hdt.sig?token=0a1b'
    """
    place, query = (url, "") if scheme(url) == "s3" else _split_query(url)
    return place + suffix + query


def _split_query(url: str) -> tuple[str, str]:
    place = re.split(r"[?#]", url, maxsplit=1)[0]
    return place, url[len(place) :]

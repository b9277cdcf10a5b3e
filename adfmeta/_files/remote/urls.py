"""The text of URLs.

In s3://, all after the bucket is the key as it stands, "?" and "%" too, except a last ?versionId=.
"""

import re
from typing import TypeGuard
from urllib.parse import quote, unquote

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")  # one letter would be a Windows drive
_HOST = re.compile(r"(\[[^\]/@]*\]|[^:@/?#]*)(:[0-9]*)?([/?#]|$)")
_SIGNED_QUERY = re.compile(r"\?.*(sig|signature|token|credential|secret|key|keyid)=.*", re.I | re.S)
_S3_VERSION = re.compile(r"\?versionId=[\w.+/=%-]+$")
# Parameters that grant access, or say how to offer a download. They do not select a file.
_NO_IDENTITY = re.compile(
    r".*(sig|signature|token|secret|key|keyid|credentials?|auth|authorization|jwt|hmac|ticket"
    r"|passwd|password|pwd|sessionid|expires|policy|accessid|key-pair-id|userid)"
    r"|(x-amz|x-goog|x-oss|response)-.*|x-id|temp_url_.*|download|dl|raw",
    re.I,
)
_AZURE_GRANT = re.compile(r"s[a-z]{1,5}|rsc[cdelt]|[se][pr]k")  # the companions of `sig`


def is_url(source: object) -> TypeGuard[str]:
    """Only a str can be one: a Path drops the second slash."""
    return isinstance(source, str) and _SCHEME.match(source) is not None


def scheme(url: str) -> str:
    """What stands before "://", in small letters."""
    return url.partition("://")[0].lower()


def public(url: str) -> str:
    """The URL as it may be shown or stored. Any other text comes back as it is.

    >>> public("https://ada:secret@example.org/get?id=7&X-Amz-Signature=0a1b")
    'https://example.org/get?id=7'
    """
    if not is_url(url):
        return url
    start, _, rest = url.partition("://")
    rest = re.sub(r"^[^/?#]*@", "", rest)
    if not _HOST.match(rest):  # a password with a "/" that was not encoded
        rest = rest.rpartition("@")[2]
    if not _HOST.match(rest):
        return f"{start}://..."
    if scheme(url) == "s3":
        return f"{start}://{_SIGNED_QUERY.sub('', rest)}"
    path, query = split_query(f"{start}://{rest}")
    given = [(unquote(p.partition("=")[0]), p) for p in re.split("[&;?]", query) if p]
    is_azure = any(name == "sig" for name, _ in given)
    kept = "&".join(
        parameter
        for name, parameter in given
        if not (_NO_IDENTITY.fullmatch(name) or (is_azure and _AZURE_GRANT.fullmatch(name)))
        and not _SIGNED_QUERY.search(unquote(parameter))  # as in a URL that it carries
    )
    return f"{path}?{kept}" if kept else path


def split_query(url: str) -> tuple[str, str]:
    """The URL up to the end of its path, and its query from the "?" on, without a fragment."""
    if scheme(url) == "s3":
        path = _S3_VERSION.sub("", url)
    else:
        url = url.partition("#")[0]
        path = url.partition("?")[0]
    return path, url[len(path) :]


def place(url: str) -> str:
    """What a file or folder is known by: without secrets and a last slash, its own name decoded.

    >>> place("https://example.org/get%20it?path=a/b&token=0a1b"), place("s3://lab/2024/")
    ('https://example.org/get it?path=a%2Fb', 's3://lab/2024')
    """
    path, query = split_query(public(url))
    folder = path.rstrip("/").rpartition("/")[0]
    if folder.endswith("/"):  # the server itself
        return path.rstrip("/") + (f"/{query.replace('/', '%2F')}" if query else "")
    return f"{folder}/{file_name(url)}{query.replace('/', '%2F')}"


def origin(url: str) -> str:
    """The scheme with the host or bucket."""
    return "/".join(split_query(public(url))[0].split("/")[:3])


def file_name(url: str) -> str:
    """The last name in the URL's path.

    >>> file_name("https://example.org/run%201.h5?v=1"), file_name("s3://lab/2024/")
    ('run 1.h5', '2024')
    """
    name = split_query(public(url))[0].rstrip("/").rpartition("/")[2]
    return name if scheme(url) == "s3" else unquote(name, errors="surrogateescape")


def join(folder: str, name: str) -> str:
    """The URL of a member of a folder.

    >>> join("s3://lab/", "run 1?.h5"), join("https://example.org/data/?token=0a1b", "run 1?.h5")
    ('s3://lab/run 1?.h5', 'https://example.org/data/run%201%3F.h5?token=0a1b')
    """
    if scheme(folder) == "s3":
        return f"{folder.removesuffix('/')}/{name}"
    path, query = split_query(folder)
    return f"{path.removesuffix('/')}/{quote(name, errors='surrogateescape')}{query}"


def sibling(url: str, suffix: str) -> str:
    """The URL of the file whose name is longer by `suffix`.

    >>> sibling("https://example.org/archive.hdt?token=0a1b", ".sig")
    'https://example.org/archive.hdt.sig?token=0a1b'
    """
    path, query = split_query(url)
    return path + suffix + ("" if scheme(url) == "s3" else query)  # a version is of one object

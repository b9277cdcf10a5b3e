"""Files on web servers."""

import netrc
import os
import re
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import httpx

from adfmeta._errors import AdfmetaError
from adfmeta._files.remote.protocol import (
    Body,
    Broken,
    NotFound,
    Version,
    range_header,
    retry_after,
)
from adfmeta._files.remote.urls import file_name, public
from adfmeta._limits import TRANSFER_TIMEOUT
from adfmeta._version import __version__

_PAGE_NAME = re.compile(r"\.x?html?$", re.I)


def version(url: str) -> Version:
    """The file's state now."""
    with _response("HEAD", url) as response:
        if response.status_code == 200:
            return _version(response)
    # A signed URL is good for GET alone. Only the headers are read.
    with _response("GET", url, {"Range": "bytes=0-0"}) as response:
        if response.status_code not in (200, 206, 416):
            raise _refusal(url, response)
        return _version(response)


@contextmanager
def read(url: str, offset: int, stop: int | None = None) -> Iterator[Body]:
    """The file's bytes, from `offset` to `stop` if the server can."""
    with _response("GET", url, range_header(offset, stop)) as response:
        span = re.match(r"bytes ([0-9]+)-", response.headers.get("Content-Range", ""))
        if response.status_code == 200:
            yield _body(url, response, 0)
        elif response.status_code == 206 and span and int(span[1]) <= offset:
            yield _body(url, response, int(span[1]))
        elif response.status_code == 416 and offset:
            yield Body(_version(response), offset, iter(()))
        else:
            raise _refusal(url, response)


def _body(url: str, response: httpx.Response, start: int) -> Body:
    headers, name = response.headers, file_name(url)
    marks_end = "Content-Length" in headers or "Transfer-Encoding" in headers
    is_html = "html" in headers.get("Content-Type", "").lower()
    is_page_asked_for = _PAGE_NAME.search(name) and name == file_name(str(response.url))
    is_web_page = is_html and not is_page_asked_for
    pieces = response.iter_raw()
    return Body(_version(response), start, pieces, marks_end, is_web_page, _is_compressed(response))


def _is_compressed(response: httpx.Response) -> bool:
    return response.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip", "deflate")


def _version(response: httpx.Response) -> Version:
    headers = response.headers
    if _is_compressed(response):  # its size and its ETag are not the file's
        return Version(None, None, headers.get("Last-Modified"))
    if response.status_code == 200:
        stated = headers.get("Content-Length", "")
    else:
        stated = headers.get("Content-Range", "").rpartition("/")[2]
    size = int(stated) if stated.isdecimal() else None
    if not response.is_success:
        return Version(size, None)
    etag = headers.get("ETag", "").removeprefix("W/")
    return Version(size, etag or None, headers.get("Last-Modified"))


def _refusal(url: str, response: httpx.Response) -> Exception:
    """The server's own words are left out, as they may repeat a secret."""
    status = response.status_code
    answer = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    cause = f"cannot read {public(url)}: {answer}"
    if status in (404, 410):
        return NotFound(cause, "Check the URL.")
    if status in (401, 403):
        return AdfmetaError(cause, "Put an account in ~/.netrc, or renew a signed URL.")
    if status in (206, 408, 429) or status >= 500:
        return Broken(answer, retry_after(response.headers.get("Retry-After", "")))
    return AdfmetaError(cause, "Check the URL.")


@contextmanager
def _response(
    method: str, url: str, headers: dict[str, str] | None = None
) -> Iterator[httpx.Response]:
    try:
        asked = {"asked": httpx.URL(url)}  # httpx hands extensions on to each redirect
        with _client(os.getpid()).stream(
            method, url, headers=headers, extensions=asked
        ) as response:
            yield response
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects, UnicodeError):
        raise AdfmetaError(f"{public(url)} leads to no valid address", "Check the URL.") from None
    except httpx.HTTPError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise AdfmetaError(
                f"cannot read {public(url)}: the server's certificate is not trusted",
                "Name your authority's certificate in SSL_CERT_FILE.",
            ) from None
        # Only the system's own words are safe: others may quote what the server sent.
        words = str(error) if isinstance(error, httpx.NetworkError) else ""
        raise Broken(words or type(error).__name__) from None


def _add_account(request: httpx.Request) -> None:
    """Give each request the account that .netrc has for its own host.

    httpx has removed any other, if a redirect led to another server.
    """
    url, asked = request.url, request.extensions["asked"]
    if "Authorization" in request.headers or (asked.scheme, url.scheme) == ("https", "http"):
        return
    with suppress(OSError, netrc.NetrcParseError, UnicodeError):
        accounts = netrc.netrc(os.environ.get("NETRC")).hosts
        # The default account is not for a host that the user never named.
        account = accounts.get(url.host) or (url.host == asked.host and accounts.get("default"))
        if account and account[2]:
            secret = b64encode(f"{account[0]}:{account[2]}".encode()).decode()
            request.headers["Authorization"] = f"Basic {secret}"


@cache
def _client(process: int) -> httpx.Client:
    """One for each process, so that a fork shares no connection."""
    # The file's own bytes are wanted, not a form that was compressed for the way.
    headers = {"User-Agent": f"adfmeta/{__version__}", "Accept-Encoding": "identity"}
    try:
        return httpx.Client(
            headers=headers,
            timeout=TRANSFER_TIMEOUT,
            follow_redirects=True,
            event_hooks={"request": [_add_account]},
        )
    except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
        raise AdfmetaError(
            f"cannot set up the connection ({type(error).__name__})",
            "Check HTTPS_PROXY, ALL_PROXY, SSL_CERT_FILE and SSL_CERT_DIR.",
        ) from None

"""Files on web servers."""

import netrc
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import httpx

from adfmeta._errors import AdfmetaError
from adfmeta._files.remote.protocol import Body, Broken, NotFound, Version
from adfmeta._files.remote.urls import public
from adfmeta._limits import TRANSFER_TIMEOUT
from adfmeta._version import __version__


def version(url: str) -> Version:
    with _response("HEAD", url) as response:
        if response.status_code == 200:
            return _version(response)
    # A signed URL is good for GET alone. Only the headers are read.
    with _response("GET", url, {"Range": "bytes=0-0"}) as response:
        if response.status_code not in (200, 206, 416):
            raise _refusal(url, response)
        return _version(response)


@contextmanager
def read(url: str, offset: int) -> Iterator[Body]:
    with _response("GET", url, {"Range": f"bytes={offset}-"} if offset else {}) as response:
        span = re.match(r"bytes ([0-9]+)-", response.headers.get("Content-Range", ""))
        if response.status_code == 200:
            yield Body(_version(response), 0, response.iter_raw())
        elif response.status_code == 206 and span and int(span[1]) <= offset:
            yield Body(_version(response), int(span[1]), response.iter_raw())
        elif response.status_code == 416 and offset:
            yield Body(_version(response), offset, iter(()))
        else:
            raise _refusal(url, response)


def _version(response: httpx.Response) -> Version:
    headers = response.headers
    if response.status_code == 200:
        size = headers.get("Content-Length", "")
    else:
        size = headers.get("Content-Range", "").rpartition("/")[2]
    tag = headers.get("ETag") or headers.get("Last-Modified")
    return Version(int(size) if size.isdecimal() else None, tag if response.is_success else None)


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
        return Broken(answer)
    return AdfmetaError(cause, "Check the URL.")


@contextmanager
def _response(
    method: str, url: str, headers: dict[str, str] | None = None
) -> Iterator[httpx.Response]:
    try:
        account = None if httpx.URL(url).userinfo else _netrc_accounts()
        auth = account or httpx.USE_CLIENT_DEFAULT
        with _client(os.getpid()).stream(method, url, headers=headers, auth=auth) as response:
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


def _netrc_accounts() -> httpx.NetRCAuth | None:
    with suppress(OSError, netrc.NetrcParseError):
        return httpx.NetRCAuth(os.environ.get("NETRC"))
    return None


@cache
def _client(process: int) -> httpx.Client:
    """One for each process, so that a fork shares no connection."""
    # The file's own bytes are wanted, not a form that was compressed for the way.
    headers = {"User-Agent": f"adfmeta/{__version__}", "Accept-Encoding": "identity"}
    try:
        return httpx.Client(headers=headers, timeout=TRANSFER_TIMEOUT, follow_redirects=True)
    except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
        raise AdfmetaError(
            f"cannot set up the connection ({type(error).__name__})",
            "Check HTTPS_PROXY, ALL_PROXY, SSL_CERT_FILE and SSL_CERT_DIR.",
        ) from None

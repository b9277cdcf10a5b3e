"""Requests to a store's server, and a client of the SPARQL 1.1 Graph Store HTTP Protocol."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote, quote_plus

import httpx
import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.stores.credentials import PASSWORD, TOKEN, USER, Credentials
from adfmeta._graph.vocabulary import XSD
from adfmeta._limits import HTTP_ATTEMPTS, MAX_RETRY_WAIT
from adfmeta._version import __version__

_TRANSIENT = {429, 502, 503, 504}
_ACCEPT = {"Accept": "application/n-triples, text/turtle;q=0.9"}
_FIRST_WAIT = 0.5
_SHOWN_CHARACTERS = 600
_LONG_INTEGER = re.compile(rb' "(-?[1-9][0-9]{9,18})"\^\^<%binteger> \.$' % XSD.encode(), re.M)


class StoreServer:
    """Speaks to one URL only: it follows no redirect, and uses a proxy only as a TLS tunnel."""

    service = "Graph Store Protocol service"

    def __init__(self, url: str, timeout: float) -> None:
        self._check_url = f"Give the full URL of the store's {self.service}."
        self._url = _service_url(url, self._check_url)
        self._timeout = timeout
        # Without its query, where some stores take an access token.
        self.name = str(self._url.copy_with(query=None))
        self._auth = Credentials()
        try:
            self._http = httpx.Client(
                auth=self._auth,
                timeout=timeout,
                follow_redirects=False,
                trust_env=self._url.scheme == "https",
                headers={"User-Agent": f"adfmeta/{__version__}"},
            )
        except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
            raise AdfmetaError(
                f"cannot set up the connection ({type(error).__name__})",
                "Check HTTPS_PROXY, ALL_PROXY, SSL_CERT_FILE and SSL_CERT_DIR.",
            ) from None

    def close(self) -> None:
        """End the connections."""
        self._http.close()

    def _send(
        self, method: str, url: httpx.URL, headers: dict[str, str], **body: Any
    ) -> httpx.Response:
        for attempt in range(1, HTTP_ATTEMPTS + 1):
            wait = _FIRST_WAIT * 2 ** (attempt - 1)
            try:
                response = self._http.request(method, url, headers=headers, **body)
            except (httpx.ReadTimeout, httpx.WriteTimeout):
                raise AdfmetaError(
                    f"{self.name} gave no answer within {self._timeout:g} s",
                    "It may still be at work. Try again; `export` takes a longer --timeout.",
                ) from None
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                lasting = "CERTIFICATE_VERIFY_FAILED" in str(error)
                if lasting or attempt == HTTP_ATTEMPTS:
                    raise AdfmetaError(
                        f"cannot reach {self.name}: {self._safe(str(error))}",
                        "Name your authority's certificate in SSL_CERT_FILE."
                        if lasting
                        else "Check the URL, and that the store is running.",
                    ) from None
            else:
                asked = _retry_after(response)
                wait = wait if asked is None else asked
                if response.status_code not in _TRANSIENT or wait > MAX_RETRY_WAIT:
                    break
            if attempt < HTTP_ATTEMPTS:
                time.sleep(wait)
        return response

    def _refusal(self, response: httpx.Response) -> AdfmetaError:
        """The server's own words, and what to do about them."""
        status = response.status_code
        words = response.text[: 100 * _SHOWN_CHARACTERS]
        if "html" in response.headers.get("Content-Type", ""):
            words = re.sub(r"<[^<>]*>", " ", words)
        if response.has_redirect_location:
            words = f"it points to {response.headers['Location'].partition('?')[0]}"
            advice = "Redirects are not followed. If you trust that address, name it."
        elif status in (401, 403):
            advice = f"Set {USER} and {PASSWORD}, or {TOKEN}, for an account that may do this."
        elif status == 202:
            advice = "It has only queued the graph. See later whether the store holds it."
        elif status in _TRANSIENT:
            asked = _retry_after(response)
            advice = f"It asks for a wait of {asked:.0f} s." if asked else "Try again later."
        else:
            advice = self._check_url if status in (404, 405, 415) else "See the store's log."
        said = self._safe(f"{response.reason_phrase}: {words}").rstrip(":. ")
        return AdfmetaError(f"{self.name} answered {status} {said}", advice)

    def _misread(self, error: SyntaxError) -> AdfmetaError:
        cause = f"{self.name} did not answer in Turtle or JSON: {self._safe(str(error))}"
        return AdfmetaError(cause, self._check_url)

    def _safe(self, text: str) -> str:
        """A server's text on one line, without any secret that it may have echoed."""
        in_url = (value for key, value in self._url.params.multi_items() if key != "graph")
        secrets = {*self._auth.secrets, *(value for value in in_url if len(value) > 3)}
        spellings = {
            spelling
            for secret in secrets
            for spelling in (secret, quote(secret, safe=""), quote_plus(secret))
        }
        for secret in sorted(filter(None, spellings), key=len, reverse=True):
            text = text.replace(secret, "***")
        line = " ".join(text.split())[:_SHOWN_CHARACTERS]
        return "".join(letter if letter.isprintable() else "?" for letter in line)


class GraphStoreClient(StoreServer):
    """Each method raises if the server refuses or cannot be reached."""

    def has(self, graph: ox.NamedNode) -> bool:
        """Whether the store says that it has the graph."""
        status = self._send("HEAD", self._url_of(graph), _ACCEPT).status_code
        return status == 200 or (status != 404 and bool(self.get(graph)))  # Virtuoso has no HEAD

    def get(self, graph: ox.NamedNode) -> list[ox.Triple]:
        """The graph's triples, and none if the store lacks it."""
        response = self._send("GET", self._url_of(graph), _ACCEPT)
        if response.status_code in (204, 404):
            return []
        if response.status_code != 200:
            raise self._refusal(response)
        try:
            return [quad.triple for quad in ox.parse(response.content, ox.RdfFormat.TURTLE)]
        except SyntaxError as error:
            raise self._misread(error) from None

    def put(self, graph: ox.NamedNode, triples: Sequence[ox.Triple], method: str = "PUT") -> None:
        """Replace the graph."""
        headers = {"Content-Type": "text/turtle"}
        response = self._send(method, self._url_of(graph), headers, content=_turtle(triples))
        if response.status_code not in (200, 201, 204):
            raise self._refusal(response)

    def add(self, graph: ox.NamedNode, triples: Sequence[ox.Triple]) -> None:
        """Add to the graph, which need not exist."""
        self.put(graph, triples, "POST")

    def _url_of(self, graph: ox.NamedNode) -> httpx.URL:
        return self._url.copy_set_param("graph", graph.value)


def _turtle(triples: Sequence[ox.Triple]) -> bytes:
    """N-Triples is Turtle too, and Turtle is the one type that every store must take.

    Virtuoso makes a quoted integer beyond 32 bits an xsd:decimal, and keeps a bare one of up to 64.
    """
    ntriples = ox.serialize(triples, format=ox.RdfFormat.N_TRIPLES) or b""
    return _LONG_INTEGER.sub(
        lambda found: b" %b ." % found[1] if abs(int(found[1])) < 2**63 else found[0], ntriples
    )


def _service_url(text: str, advice: str) -> httpx.URL:
    """No message here repeats the text, which may hold a secret."""
    try:
        url = httpx.URL(text)
        usable = url.scheme in ("http", "https") and url.host and 0 < (url.port or 80) < 1 << 16
    except (httpx.InvalidURL, UnicodeError):
        usable = False
    if not usable:
        raise AdfmetaError("the store's address is no valid http or https URL", advice)
    if url.userinfo:
        raise AdfmetaError(
            "the URL holds a user name or password, which other users of the machine can see",
            f"Put them in {USER} and {PASSWORD}.",
        )
    if "default" in url.params:
        raise AdfmetaError(
            "the URL names the store's default graph, and a PUT would replace all of it",
            "Leave out `default`.",
        )
    return url


def _retry_after(response: httpx.Response) -> float | None:
    text = response.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        return float(text)
    with suppress(ValueError, OverflowError):
        when = parsedate_to_datetime(text)
        return max((when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)).total_seconds(), 0)
    return None

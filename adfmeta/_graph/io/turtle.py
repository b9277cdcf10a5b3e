"""Text, times and IRIs as Turtle, by string formatting alone."""

import re
from binascii import b2a_base64
from datetime import UTC, datetime
from urllib.parse import quote, unquote

from adfmeta._errors import AdfmetaError
from adfmeta._graph.vocabulary import ADFMETA, DEFAULT_BASE, PREFIXES

PERCENT_ENCODED = ADFMETA + "percentEncoded"

# What some format or store would refuse or alter.
_FRAGILE = "\0-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff"
_IS_FRAGILE = re.compile(rf"[{_FRAGILE}]|\A[ \t\n]|[ \t\n]\Z").search
_TO_ENCODE = re.compile(rf"[{_FRAGILE}%\t\n]|\A | \Z")
ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\t": "\\t"})
_IRI_CHARACTER = r"(?:[\w.~!$&'()*+,;=:@/?-]|%[0-9A-Fa-f]{2})"
_BASE = re.compile(
    rf"[A-Za-z][A-Za-z0-9+.-]*:(?://(?:[\w.~-]+|\[[0-9A-Fa-f:]+\])?(?::[0-9]+)?(?=/|\Z)|(?!//))"
    rf"{_IRI_CHARACTER}*",
    re.ASCII,
)


def exact_bytes(text: str) -> bytes:
    """UTF-8, with surrogate escapes as the bytes that they stand for."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:  # a lone surrogate, as a file name on Windows may have
        return text.encode("utf-8", "surrogatepass")


def literal(text: str) -> str:
    r"""Any text as a literal that every format keeps.

    >>> print(literal('5% "fat"'), literal("caf\udce9\r"))
    "5% \"fat\"" "caf%E9%0D"^^adfmeta:percentEncoded
    """
    if text.isprintable() and '"' not in text and "\\" not in text and text == text.strip():
        return f'"{text}"'
    encoded = percent_encoded(text)
    if encoded is None:
        return f'"{text.translate(ESCAPES)}"'
    return f'"{encoded.translate(ESCAPES)}"^^adfmeta:percentEncoded'


def value_literal(text: str) -> str:
    r"""Like `literal`, but white space stays plain, since users match values in queries.

    >>> print(value_literal(" mm\r\n"))
    " mm\r\n"
    """
    if _IS_FRAGILE("." + text.replace("\r", "") + "."):
        return literal(text)
    return '"' + text.translate(ESCAPES).replace("\r", "\\r") + '"'


def percent_encoded(text: str) -> str | None:
    """The lexical form of an adfmeta:percentEncoded literal, if `text` needs one."""
    if not _IS_FRAGILE(text):
        return None
    return _TO_ENCODE.sub(lambda match: quote(exact_bytes(match[0])), text)


def percent_decoded(lexical_form: str) -> str:
    """The text of an adfmeta:percentEncoded literal."""
    return unquote(lexical_form, errors="surrogateescape")


def time_text(time: datetime) -> str:
    """A time in UTC with microseconds, as descriptions and histories spell it."""
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z"


def time_literal(time: datetime) -> str:
    """A time as an xsd:dateTime."""
    return f'"{time_text(time)}"^^xsd:dateTime'


def binary_literal(value: bytes) -> str:
    """Bytes as an xsd:base64Binary."""
    return f'"{b2a_base64(value, newline=False).decode()}"^^xsd:base64Binary'


def iri(value: str) -> str:
    """An IRI as a prefixed name where that is safe, else in brackets."""
    for prefix, namespace in PREFIXES.items():
        local = value.removeprefix(namespace)
        if local != value and re.fullmatch(r"\w([\w.-]*\w)?", local, re.ASCII):
            return f"{prefix}:{local}"
    safe = re.sub(r'[\0- <>"{}|^`\\\ud800-\udfff]', lambda m: quote(exact_bytes(m[0])), value)
    return f"<{safe}>"


def checked_base(base: str | None) -> str:
    """The start of every IRI that we coin.

    >>> checked_base("https://example.org/lab")
    'https://example.org/lab/'
    """
    if base is None:
        return DEFAULT_BASE
    stem = base.removesuffix("#")
    if not _BASE.fullmatch(stem):
        raise AdfmetaError(
            f"{base!r} cannot be the base of IRIs",
            "Give an absolute IRI such as https://example.org/lab/, in ASCII and without spaces.",
        )
    return base if base.endswith(("/", ":", "#")) else base + "/"


def prefix_lines(*names: str) -> str:
    """The @prefix lines for these prefixes of ours."""
    return "".join(f"@prefix {name}: <{PREFIXES[name]}> .\n" for name in names)

"""Python's values and the command line's words as RDF terms, and back."""

import re
from base64 import b64decode, b64encode
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import PurePath
from typing import Any

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.turtle import PERCENT_ENCODED, literal, percent_decoded, prefix_lines
from adfmeta._graph.vocabulary import PREFIXES, XSD, expand

_READERS: dict[str, Callable[[str], object]] = {
    XSD + "integer": int,
    XSD + "decimal": Decimal,
    XSD + "double": float,
    XSD + "float": float,
    XSD + "boolean": {"true": True, "false": False}.__getitem__,
    XSD + "dateTime": datetime.fromisoformat,
    XSD + "date": date.fromisoformat,
    XSD + "base64Binary": lambda text: b64decode(text, validate=True),
    PERCENT_ENCODED: percent_decoded,
}


def python_value(term: Any) -> Any:
    """A number, time, bool or bytes where the literal is one; else text. None stays None."""
    if type(term) is ox.Literal:
        with suppress(KeyError, ValueError, ArithmeticError):
            return _READERS[term.datatype.value](term.value)
    if type(term) in (ox.Literal, ox.NamedNode):
        return term.value
    return None if term is None else str(term)


def term_for(value: object) -> Any:
    """A str is always text, spelt as descriptions spell it. An IRI is an rdflib URIRef."""
    try:
        if isinstance(value, ox.NamedNode | ox.Literal):
            return value
        if type(value).__module__.startswith("rdflib."):
            from adfmeta._graph.io.rdflib_bridge import native_term

            return native_term(value)
        if isinstance(value, str | PurePath):
            spelt = literal(str(value))
            return ox.Literal(str(value)) if spelt.endswith('"') else _parsed(spelt)
        if isinstance(value, bool | int | float):
            return ox.Literal(value)
        if isinstance(value, Decimal):
            return _typed(f"{value:f}", "decimal")
        if isinstance(value, bytes):
            return _typed(b64encode(value).decode(), "base64Binary")
        if isinstance(value, date):
            return _typed(_instant(value).isoformat(), "dateTime")
    except ValueError as error:
        raise AdfmetaError(f"{value!r} is no RDF term: {error}", "Use an absolute IRI.") from error
    raise AdfmetaError(
        f"a {type(value).__name__} cannot be bound",
        "Give text, a number, a time, bytes or an rdflib term.",
    )


def time_for(name: str, value: object) -> datetime:
    """A day stands for its start, and a time without a zone is in UTC."""
    with suppress(ValueError):
        return _instant(value if isinstance(value, date) else datetime.fromisoformat(str(value)))
    raise AdfmetaError(
        f"{name}={value} is not a date", "Write it as 2026-03-31 or 2026-03-31T14:00:00Z."
    )


def read_word(name: str, word: str) -> object:
    """What `--bind name=word` means.

    >>> read_word("n", "7"), read_word("n", '"7"').value, read_word("path", "/pump/pressure")
    (7, '7', '/pump/pressure')
    """
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", word):
        return int(word)
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(T[0-9:.Z+-]+)?", word):
        moment = time_for(name, word)
        return moment if "T" in word else moment.date()
    if re.fullmatch(rf"(https?://|urn:|({'|'.join(PREFIXES)}):)\S+", word):
        word = f"<{expand(word)}>"
    if not re.fullmatch(r'<[^<>\s]*>|".*"(@[\w-]+|\^\^\S+)?|true|false|-?[0-9]+\.[0-9]+', word):
        return word
    try:
        return _parsed(word)
    except (SyntaxError, ValueError) as error:
        raise AdfmetaError(
            f"{name}={word} is not one RDF term",
            'Write an absolute <IRI>, or "text" with a backslash before each quote in it.',
        ) from error


def _parsed(term: str) -> Any:
    [quad] = ox.parse(f"{prefix_lines(*PREFIXES)} rdf:nil rdf:value {term} .", ox.RdfFormat.TURTLE)
    return quad.object


def _typed(text: str, datatype: str) -> ox.Literal:
    return ox.Literal(text, datatype=ox.NamedNode(XSD + datatype))


def _instant(value: date) -> datetime:
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

"""Datatypes, order and patterns as SHACL defines them, through XML Schema and SPARQL.

pyshacl leaves these to Python, which takes "2026-03-01 10:00" for an xsd:dateTime and lets $ match
before a line end. Datatypes go by their local names here.
"""

import re
from calendar import monthrange
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from math import inf

import pyoxigraph as ox

from adfmeta._graph.vocabulary import XSD

_INTEGERS = {
    "integer": (-inf, inf),
    "nonNegativeInteger": (0, inf),
    "positiveInteger": (1, inf),
    "nonPositiveInteger": (-inf, 0),
    "negativeInteger": (-inf, -1),
}
for _name, _bits in ("byte", 8), ("short", 16), ("int", 32), ("long", 64):
    _INTEGERS[_name] = (-(1 << _bits - 1), (1 << _bits - 1) - 1)
    _INTEGERS["unsigned" + _name.title()] = (0, (1 << _bits) - 1)

NUMBERS = frozenset({*_INTEGERS, "decimal", "float", "double"})
_EXACT = NUMBERS - {"float", "double"}
TIMES = frozenset({"dateTime", "dateTimeStamp", "date"})
ORDERED = NUMBERS | TIMES | {"string", "boolean"}

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_YEAR = r"(?P<year>-?(?:[1-9]\d{4,99}|\d{4}))"
_MONTH = r"(?P<month>0[1-9]|1[0-2])"
_DAY = rf"{_YEAR}-{_MONTH}-(?P<day>\d\d)"
_CLOCK = r"(?:(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?|24:00:00(?:\.0+)?)"
_ZONE = r"(?:Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))"
_HOURS = r"(?:T(?=.)(?:\d+H)?(?:\d+M)?(?:\d+(?:\.\d+)?S)?)?"
_SIX_BITS = "[A-Za-z0-9+/] ?"
_FORMS = {
    name: re.compile(form, re.ASCII)
    for name, form in {
        **dict.fromkeys(_INTEGERS, r"[+-]?\d+"),
        **dict.fromkeys(("float", "double"), rf"{_DECIMAL}(?:[eE][+-]?\d+)?|[+-]?INF|NaN"),
        "decimal": _DECIMAL,
        "boolean": "true|false|1|0",
        "dateTime": f"{_DAY}T{_CLOCK}{_ZONE}?",
        "dateTimeStamp": f"{_DAY}T{_CLOCK}{_ZONE}",
        "date": f"{_DAY}{_ZONE}?",
        "time": f"{_CLOCK}{_ZONE}?",
        "gYear": f"{_YEAR}{_ZONE}?",
        "gYearMonth": f"{_YEAR}-{_MONTH}{_ZONE}?",
        "duration": rf"-?P(?=.)(?:\d+Y)?(?:\d+M)?(?:\d+D)?{_HOURS}",
        "dayTimeDuration": rf"-?P(?=.)(?:\d+D)?{_HOURS}",
        "yearMonthDuration": r"-?P(?=.)(?:\d+Y)?(?:\d+M)?",
        "hexBinary": "(?:[0-9A-Fa-f]{2})*+",
        "base64Binary": f"(?:(?:{_SIX_BITS}){{4}})*+"
        f"(?:(?:{_SIX_BITS}){{2}}[AEIMQUYcgkosw048] ?=|{_SIX_BITS}[AQgw] ?= ?=)?(?<! )",
    }.items()
}


def is_well_formed(text: str, datatype: str) -> bool:
    """True also for a datatype that we do not know.

    >>> is_well_formed("2024-02-29", "date"), is_well_formed("2100-02-29", "date")
    (True, False)
    """
    if datatype not in _FORMS:
        return True
    match = _FORMS[datatype].fullmatch(text)
    if match and datatype in _INTEGERS:
        least, most = _INTEGERS[datatype]
        return least <= Decimal(text) <= most
    if match and datatype in TIMES:
        year = 400 + int(match["year"]) % 400  # as good as any for leap days, and within Python's
        return 1 <= int(match["day"]) <= monthrange(year, int(match["month"]))[1]
    return bool(match)


def order(a: str, type_a: str, b: str, type_b: str) -> int | None:
    """-1, 0 or 1 as `a` is below, at or above `b`; None where SPARQL cannot tell.

    >>> order("2", "int", "1.5", "double"), order("NaN", "double", "1", "integer")
    (1, None)
    """
    pairs = (a, type_a), (b, type_b)
    if not all(type_ in ORDERED and is_well_formed(text, type_) for text, type_ in pairs):
        return None
    if {type_a, type_b} <= _EXACT:  # the engine's own end at 64 bits
        return int(Decimal(a).compare(Decimal(b)))
    if {type_a, type_b} <= NUMBERS:
        if "NaN" in (a, b):
            return None
        pairs = (
            (a, type_b if type_a in _EXACT else type_a),
            (b, type_a if type_b in _EXACT else type_b),
        )
    x, y = (ox.Literal(text, datatype=ox.NamedNode(XSD + type_)) for text, type_ in pairs)
    signs = {"<": -1, "=": 0, ">": 1}
    return next((signs[sign] for sign in signs if _holds(f"{x} {sign} {y}")), None)


@lru_cache(maxsize=256)
def matcher(pattern: str, flags: str) -> Callable[[str], bool]:
    """SPARQL's REGEX. Python's own dialect serves for look-arounds and back-references."""
    # XML Schema subtracts from a character class with -[, and the engine with --[.
    rewritten = pattern if "q" in flags else re.sub(r"(?<![\\[-])-(\[[^][]*\]\])", r"--\1", pattern)
    arguments = f"{ox.Literal(rewritten)}, {ox.Literal(flags)}"
    if _holds(f'REGEX("", {arguments}) IN (true, false)'):
        return lambda text: _holds(f"REGEX({ox.Literal(text)}, {arguments})")
    if "m" not in flags:
        pattern = re.sub(
            r"\\.|\[(?:\\.|[^]\\])*\]|(\$)", lambda m: r"\Z" if m[1] else m[0], pattern
        )
    search = re.compile(f"(?{flags}){pattern}" if flags else pattern).search
    return lambda text: bool(search(text))


def _holds(expression: str) -> bool:
    return bool(ox.Store().query(f"ASK {{ FILTER ({expression}) }}"))

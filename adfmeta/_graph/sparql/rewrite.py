"""Edits that keep the engine from losing rows in silence, or aborting.

Each only inserts text around an expression, so they nest, and a valid query stays valid.
"""

import re
from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import pyoxigraph as ox

from adfmeta._graph.io.turtle import PERCENT_ENCODED, percent_decoded
from adfmeta._graph.sparql.syntax import iris_in, tokens_of
from adfmeta._graph.vocabulary import RDF, XSD, is_value_term

Edit = tuple[int, int, str]  # start, end, and the text that takes their place

_COMPARABLE = "urn:adfmeta:function:comparable"
_NUMBER = re.compile(r"\s+([-+]?(?:[0-9]*\.[0-9]++|[0-9]++))(?![eE]|\.[0-9eE])")
_EQUALITIES = ("=", "!=", "IN")
_ORDERINGS = ("<", ">", "<=", ">=")
_DELIMITERS = {"(", ")", ",", ";", "&&", "||", "AS", "DISTINCT"}
# The other functions of SPARQL give only numbers, text, IRIs and times, which need no help.
_PASSING_ON = {"(", "IF", "COALESCE", "SAMPLE", "MIN", "MAX", "STRDT"}
_KIND = (
    'IF(isLiteral({0}), IF(isNumeric({0}) && {0} = {0}, "2",'
    ' CONCAT(STR(DATATYPE({0})), LANG({0}))), IF(isBlank({0}), "0", "1"))'
)
_INSTANT = 'IF(TZ({0}) = "", {1}(CONCAT(STR({1}({0})), "Z")), {1}({0}))'
_SORT_KEYS = (_KIND, _INSTANT, 'TZ({0}) = ""')


def edited(text: str, edits: list[Edit]) -> str:
    """Insertions at one place stand in the order given."""
    pieces: list[str] = []
    place = 0
    for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
        pieces += text[place:start], new
        place = end
    return "".join(pieces) + text[place:]


def rewritten(text: str, *, with_days: bool) -> tuple[str, dict[ox.NamedNode, Callable[..., Any]]]:
    """The query with all edits, and the functions that it then calls.

    `with_days` says that a day or time is bound, which may meet both xsd:date and xsd:dateTime.
    """
    readers = dict(_READERS, **({XSD + "date": _start_of_day} if with_days else {}))

    def comparable(term: Any) -> Any:
        if type(term) is ox.Literal and term.datatype.value in readers:
            with suppress(ValueError):
                return readers[term.datatype.value](term.value)
        return term

    operators = _EQUALITIES + _ORDERINGS if with_days else _EQUALITIES
    datatypes = ", ".join(f"<{datatype}>" for datatype in readers)
    text = edited(text, list(_comparable_operands(_Tokens(text), operators, datatypes)))
    text = edited(text, list(_concatenated_text(_Tokens(text))))
    text = edited(text, list(_total_order(_Tokens(text))))
    return text, {ox.NamedNode(_COMPARABLE): comparable}


def with_floats(text: str, holds: Callable[[str, ox.Literal], bool]) -> str:
    """Let the pattern `attr:gain 1.5` find the float 1.5e0, unless the graph holds it as written.

    `holds` says whether some node has this property with this value.
    """
    edits: list[Edit] = []
    for token in tokens_of(text):
        if not (token["word"] or token["term"]) or not (found := _NUMBER.match(text, token.end())):
            continue
        number = found[1]
        written = ox.NamedNode(XSD + ("decimal" if "." in number else "integer"))
        for name in filter(is_value_term, iris_in(token[0])):
            is_held = holds(name, ox.Literal(number, datatype=written))
            if not is_held and holds(name, ox.Literal(float(number))):
                edits.append((found.end(), found.end(), "e0"))
    return edited(text, edits)


def _binary(value: bytes) -> ox.NamedNode:
    return ox.NamedNode(f"urn:adfmeta:binary:{value.hex()}")


def _start_of_day(text: str) -> ox.Literal:
    start = re.sub(
        r"(Z|[+-]\d\d:\d\d)?\Z", lambda zone: f"T00:00:00{zone[1] or 'Z'}", text, count=1
    )
    return ox.Literal(start, datatype=ox.NamedNode(XSD + "dateTime"))


def _decoded(text: str) -> ox.Literal | ox.NamedNode:
    try:
        return ox.Literal(percent_decoded(text))
    except ValueError:  # bytes that are no UTF-8
        return ox.NamedNode(f"urn:adfmeta:text:{text.encode().hex()}")


_READERS: dict[str, Callable[[str], Any]] = {
    XSD + "base64Binary": lambda text: _binary(b64decode(text)),
    XSD + "hexBinary": lambda text: _binary(bytes.fromhex(text)),
    PERCENT_ENCODED: _decoded,
    RDF + "JSON": lambda text: ox.Literal(text),
}


class _Tokens:
    """A query's tokens, by position. `partner` leads from each bracket to the other of its pair."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.matches = list(tokens_of(text))
        self.words = [token[0].upper() for token in self.matches]
        self.partner: dict[int, int] = {}
        opened = []
        for at, word in enumerate(self.words):
            if word in ("(", "{"):
                opened.append(at)
            elif word in (")", "}") and opened:
                self.partner[at] = opened.pop()
                self.partner[self.partner[at]] = at

    def operand_end(self, at: int, step: int) -> int:
        """The last token of the operand that begins at `at`, going forwards or backwards."""
        entering = "(" if step > 0 else ")"
        while 0 <= at < len(self.words):
            if self.words[at] in _DELIMITERS and self.words[at] != entering:
                break
            at = (self.partner[at] if (self.partner.get(at, at) - at) * step > 0 else at) + step
        return at - step

    def around(self, first: int, last: int, before: str, after: str) -> list[Edit]:
        start, end = self.matches[first].start(), self.matches[last].end()
        return [(start, start, f" {before}"), (end, end, f"{after} ")]


def _comparable_operands(
    tokens: _Tokens, operators: tuple[str, ...], datatypes: str
) -> Iterator[Edit]:
    """Turn the operands of comparisons into terms that the engine can compare.

    To SPARQL, two different digests are neither equal nor unequal but an error, so a filter for
    what has changed would select nothing. So it is with each datatype that it does not know.
    """
    words = tokens.words
    spans = []
    local_from = 0  # another server does not have our function
    for at, word in enumerate(words):
        if word == "SERVICE":
            local_from = max(local_from, tokens.partner[words.index("{", at)])
        if word not in operators or words[at - 1] == "SEPARATOR" or at < local_from:
            continue
        before = at - 1 - (words[at - 1] == "NOT")
        spans.append((tokens.operand_end(before, -1), before))
        while True:  # the right operand, or each in the list of IN
            start = at + 1 + (words[at] == "IN")
            at = tokens.operand_end(start, 1) + 1
            spans.append((start, at - 1))
            if word != "IN" or words[at] != ",":
                break
    for first, last in sorted(spans, key=lambda span: (span[0], -span[1])):
        name = tokens.matches[first][0]
        if first == last and tokens.matches[first]["variable"]:
            # Python is called only where it is needed.
            test = f"isLiteral({name}) && DATATYPE({name}) IN ({datatypes})"
            yield from tokens.around(first, last, f"IF({test}, <{_COMPARABLE}>({name}), ", ")")
        elif first < last and _may_need_help(tokens, first):
            yield from tokens.around(first, last, f"<{_COMPARABLE}>(", ")")


def _may_need_help(tokens: _Tokens, first: int) -> bool:
    word, following = tokens.words[first : first + 2]
    is_variable = bool(tokens.matches[first]["variable"])
    return (
        is_variable
        or word in _PASSING_ON
        or following == "^^"
        or (":" in word and following == "(")
    )


def _concatenated_text(tokens: _Tokens) -> Iterator[Edit]:
    """The engine's GROUP_CONCAT gives nothing unless all values are text."""
    for at, word in enumerate(tokens.words):
        if word == "GROUP_CONCAT":
            first = last = at + 2 + (tokens.words[at + 2] == "DISTINCT")
            while tokens.words[last] not in (";", ")"):
                last = max(last, tokens.partner.get(last, last)) + 1
            yield from tokens.around(first, last - 1, "STR(", ")")


def _total_order(tokens: _Tokens) -> Iterator[Edit]:
    """Sort by kind of term before each ORDER BY condition.

    The engine compares 9 with 10 as numbers, but either with "5" as text, and aborts the whole
    process when its sort notices the circle. Times with and without a zone make such circles too,
    so those without count as UTC.
    """
    words, matches = [*tokens.words, "}"], tokens.matches
    for start in (at + 2 for at, word in enumerate(words) if words[at : at + 2] == ["ORDER", "BY"]):
        while words[start] not in ("}", "LIMIT", "OFFSET", "VALUES"):
            end = start
            while not matches[start]["variable"] and end not in tokens.partner:
                end += 1
            end = tokens.partner.get(end, end)
            direction = words[start] if words[start] in ("ASC", "DESC") else ""
            place = matches[start].start()
            value = tokens.text[place + len(direction) : matches[end].end()]
            keys = (key.format(value, f"<{XSD}dateTime>") for key in _SORT_KEYS)
            yield place, place, "".join(f" {direction}({key}) " for key in keys)
            start = end + 1

"""Enforces the limits on nesting and size before input reaches pyoxigraph.

Its parser recurses without a limit, expands XML entities without one, takes a cut-off XML file
for a whole one, and holds no token above 16 MiB. So nesting is measured first, and long strings
are lifted out of the text and put back into the quads.
"""

import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from xml.parsers import expat

from adfmeta import _limits as limits
from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import JSON_LD, RDF_XML
from adfmeta._graph.io.xml_repairs import XmlRepairs

_LONG = limits.MIB
_STRING = rb'"(?:[^"\\\r\n]++|\\.)*+"'
_JSON_STRING = re.compile(_STRING + rb"?")
# A string that does not close is taken as far as it goes, so that no byte is scanned twice.
_TURTLE_TOKEN = re.compile(
    rb"""<<\(|\)>>|<[^<>\s]*+>|\#[^\r\n]*+|\\."""
    rb'''|"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+(?:""")?'''
    rb"""|'''(?:[^'\\]++|\\[\s\S]|'(?!''))*+(?:''')?"""
    rb"""|'(?:[^'\\\r\n]++|\\.)*+'?|""" + _STRING + rb"?"
)
_ESCAPE = re.compile(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|[\s\S]?)")
_ESCAPED = dict(zip("tbnrf\"'\\", "\t\b\n\r\f\"'\\", strict=True))
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_STEP = dict(zip(b"[]{}", (1, -1, 1, -1), strict=True))


class Lifted(dict[str, str]):
    """Long strings, by the stand-in that took their place."""

    def __init__(self) -> None:
        self.mark = os.urandom(16).hex()
        self.has_no_language = False  # whether NO_LANGUAGE stands in for xml:lang=""

    def stand_in(self, name: str, match: re.Match[bytes], decode: Callable[[bytes], str]) -> bytes:
        """Keep the string that `match` found in the file `name`, and give one to replace it."""
        if len(match[0]) > limits.MAX_TERM_BYTES:
            raise AdfmetaError(
                f"{name} has a literal of more than {limits.MAX_TERM_BYTES} bytes",
                "Keep such data in a file of its own.",
            )
        key = f"{self.mark}-{len(self)}"
        try:
            self[key] = decode(match[0]).encode().decode()  # refuses a lone surrogate
        except (ValueError, KeyError) as error:
            place = None, match.string.count(b"\n", 0, match.start()) + 1, 0, None
            raise SyntaxError(
                "a string is not closed, or has a bad escape or byte", place
            ) from error
        return f'"{key}"'.encode()


def screened(document: Document, lifted: Lifted) -> Iterable[bytes]:
    """The document as the parser may see it. Raises SyntaxError or AdfmetaError."""
    if document.format is RDF_XML:
        repairs = _check_xml(document)
        lifted.has_no_language = repairs.has_no_language
        return repairs.applied(_xml_chunks(document))
    if document.format is JSON_LD:
        return [_screen_json(document, lifted)]
    return screened_turtle(document.name, document.chunks(), document.chunks(), lifted)


def screened_turtle(
    name: str, first_pass: Iterable[bytes], chunks: Iterable[bytes], lifted: Lifted
) -> Iterable[bytes]:
    """For Turtle and its kin. Most documents need no more than a quick look, and then stream."""
    if _is_harmless(first_pass):
        return chunks
    depth = 0

    def screen(match: re.Match[bytes]) -> bytes:
        nonlocal depth
        token = match[0]
        depth = max(depth + (token == b"<<(") - (token == b")>>"), 0)
        _limit_depth(name, depth)
        if len(token) < _LONG or token.startswith(b"<"):
            return token
        if token.startswith(b"#"):
            return b""
        return lifted.stand_in(name, match, _turtle_string) + b"\n" * token.count(b"\n")

    return [_TURTLE_TOKEN.sub(screen, b"".join(chunks))]


def _is_harmless(chunks: Iterable[bytes]) -> bool:
    line, tail, size, suspect = 0, b"", 0, False
    for chunk in chunks:
        seam, tail = tail + chunk[:2], chunk[-2:]
        size += len(chunk)
        end = chunk.rfind(b"\n")
        line = line + len(chunk) if end < 0 else len(chunk) - end
        if line > _LONG or b"<<(" in chunk or b"<<(" in seam:
            return False
        suspect = suspect or any(m in chunk or m in seam for m in (b'"""', b"'''"))
    return not (suspect and size > _LONG)


def _turtle_string(token: bytes) -> str:
    quote = token[:3] if token[:3] in (b'"""', b"'''") else token[:1]
    if not token.endswith(quote):
        raise ValueError
    return _ESCAPE.sub(
        lambda m: chr(int(m[1][1:], 16)) if len(m[1]) > 1 else _ESCAPED[m[1]],
        token[len(quote) : -len(quote)].decode(),
    )


def _screen_json(document: Document, lifted: Lifted) -> bytes:
    text = b"".join(document.chunks())
    brackets = _JSON_STRING.sub(b"", text).translate(None, _NOT_BRACKETS)
    depths = itertools.accumulate(map(_DEPTH_STEP.__getitem__, brackets))
    _limit_depth(document.name, max(depths, default=0))

    def screen(match: re.Match[bytes]) -> bytes:
        if len(match[0]) < _LONG:
            return match[0]
        return lifted.stand_in(document.name, match, lambda token: json.loads(token.decode()))

    def check(pairs: list[tuple[str, Any]]) -> tuple[tuple[str, Any], ...]:
        for key, value in pairs:
            if key == "@context":
                _limit_term_chains(document.name, value)
        return tuple(pairs)

    screened_text = _JSON_STRING.sub(screen, text) if len(text) > _LONG else text
    try:
        json.loads(screened_text.decode(), object_pairs_hook=check, parse_int=len, parse_float=len)
    except json.JSONDecodeError as error:
        raise SyntaxError(error.msg, (None, error.lineno, 0, None)) from error
    except UnicodeDecodeError as error:
        line = screened_text.count(b"\n", 0, error.start) + 1
        raise SyntaxError("a byte that is not UTF-8", (None, line, 0, None)) from error
    return screened_text


def _limit_term_chains(name: str, contexts: Any) -> None:
    """A term may be defined through another, and the native parser recurses along such chains."""
    for context in contexts if isinstance(contexts, list) else [contexts]:
        needs: dict[str, set[str]] = {}
        for term, definition in context if isinstance(context, tuple) else ():
            parts = definition if isinstance(definition, tuple) else [("@id", definition)]
            words = [term, *(word for _, word in parts if isinstance(word, str))]
            prefixes = [word.partition(":")[0] for word in words if "://" not in word]
            needs.setdefault(term, set()).update({*words, *prefixes} - {term})
        for _ in range(limits.MAX_JSON_LD_TERM_CHAIN):
            needs = {
                term: them for term, them in needs.items() if not needs.keys().isdisjoint(them)
            }
        if needs:
            raise AdfmetaError(
                f"{name} defines a term through a cycle, or through more than "
                f"{limits.MAX_JSON_LD_TERM_CHAIN} others",
                "Give the terms of its @context full IRIs.",
            )


def _xml_chunks(document: Document) -> Iterator[bytes]:
    """With line ends as XML prescribes, and no word of an encoding that is no longer true."""
    after_return = False
    for number, chunk in enumerate(document.chunks()):
        if number == 0:
            chunk = re.sub(rb"\A(\s*)<\?xml\s[^>]*\?>", rb"\1", chunk)
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _check_xml(document: Document) -> XmlRepairs:
    parser = expat.ParserCreate("utf-8")
    repairs = XmlRepairs(parser)
    sizes: dict[str, int] = {}
    prolog: list[bytes] | None = []
    depth = size = 0

    def refuse_entities() -> None:
        raise AdfmetaError(
            f"{document.name} declares an XML entity that is external, hidden or longer than "
            f"{limits.MAX_XML_ENTITY_BYTES} bytes",
            "Write its text out in place, and remove the declaration.",
        )

    def declare(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        inner = re.findall(r"&([^&;]*);", value or "")
        sizes[name] = len(value or "") + sum(sizes.get(other, 0) for other in inner)
        if is_parameter or value is None or sizes[name] > limits.MAX_XML_ENTITY_BYTES:
            refuse_entities()

    def enter(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, prolog
        depth += 1
        if prolog is not None:
            # The native parser also takes declarations that XML ignores, as in a comment.
            before = b"".join(prolog)[: parser.CurrentByteIndex]
            if before.partition(b"<!DOCTYPE")[2].count(b"!ENTITY") > len(sizes):
                refuse_entities()
            prolog = None
            # It shares the ending .owl, and parts would pass for RDF/XML of another meaning.
            if name.rpartition(":")[2] == "Ontology" and "ontologyIRI" in attributes:
                raise AdfmetaError(
                    f"{document.name} is OWL/XML, which is not RDF", "Save it as RDF/XML or Turtle."
                )
        _limit_depth(document.name, depth)
        repairs.enter(attributes, depth)

    def leave(name: str) -> None:
        nonlocal depth
        repairs.leave(depth)
        depth -= 1

    parser.EntityDeclHandler = declare
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    try:
        for chunk in _xml_chunks(document):
            if prolog is not None:
                prolog.append(chunk)
            parser.Parse(chunk)
            size += len(chunk)
            most = limits.MAX_XML_TAG_BYTES
            if size - parser.CurrentByteIndex > 2 * most:  # expat may defer as much
                raise AdfmetaError(
                    f"{document.name} has a tag or comment of more than {most} bytes",
                    "Write long literals between tags, not as attributes.",
                )
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        detail = expat.ErrorString(error.code)
        if "invalid token" in detail:
            detail = "a character that is out of place, or not UTF-8"
        raise SyntaxError(detail, (None, error.lineno, 0, None)) from error
    return repairs


def _limit_depth(name: str, depth: int) -> None:
    if depth > limits.MAX_RDF_NESTING:
        raise AdfmetaError(
            f"{name} nests deeper than {limits.MAX_RDF_NESTING} levels",
            "Have it written flat, for example as N-Triples.",
        )

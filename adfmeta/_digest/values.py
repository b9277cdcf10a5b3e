"""Canonical bytes back to Python values, by the datatype's text in a digest tree.

This is the inverse of the encoding in docs/algorithm.md. Text is `str`, with surrogate escapes
for bytes that are not UTF-8. An enum is its label, and h5py's FALSE/TRUE enum a `bool`. A compound
is a dict, an array or sequence a list, and a reference its object's path. Opaque data and unusual
floats are `bytes`.
"""

import math
import re
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias
from urllib.parse import unquote

from adfmeta._digest import rules
from adfmeta._digest.tree import Attribute
from adfmeta._limits import MAX_TYPE_DEPTH

Value: TypeAlias = "str | int | float | bool | bytes | list[Value] | dict[str, Value]"
# Takes the bytes and an offset. Gives one element, and the offset after it.
_Decoder = Callable[[bytes, int], tuple[Value, int]]

_SIMPLE = re.compile(
    r"(?P<integer>int|uint|bitfield|time)(?P<bits>\d+)|float(?P<ieee>16|32|64)"
    r"|float\((?P<exponent>\d+),(?P<mantissa>\d+),[^)]*\)|(?P<string>string)(?:\([^)]*\))?"
    r'|opaque\((?P<opaque>\d+),"[^"]*"\)|(?P<reference>reference)(?:\([^)]*\))?'
)
_OPENING = re.compile(r"enum\(|vlen\(|compound\{|array\[([\d,]+)\]\(")
_LABELS = re.compile(r'\)\{((?:"[^"]*"=-?\d+,?)*)\}')
_MEMBER = re.compile(r',?"([^"]*)":')
# The struct code, and the counts of decimal digits among which the shortest exact form lies.
_FLOATS = {"16": (">e", range(3, 6)), "32": (">f", range(6, 10)), "64": (">d", range(0))}


def elements(datatype: str, data: bytes, count: int, *, exact: bool = False) -> list[Value] | None:
    """The `count` elements in `data`. None if the bytes do not fit the type, or refer to regions.

    Unless `exact`, a float is the shortest decimal that gives its bits.

    >>> elements('compound{"t":float32,"n":uint8}', bytes.fromhex("07 3dcccccd"), 1)
    [{'n': 7, 't': 0.1}]
    """
    decode = _decoder(datatype, exact)
    if decode is None:
        return None
    try:
        values, end = _several(decode, count, data, 0)
    except ValueError:
        return None
    return values if end == len(data) else None


def attribute_elements(
    attribute: Attribute, data: bytes, *, exact: bool = False
) -> list[Value] | None:
    """In row-major order, from the bytes that the attribute's digest covers.

    >>> attribute_elements(Attribute("uint8", (), None), bytes.fromhex("000000ff"))
    [255]
    """
    datatype, shape, _ = attribute
    if data.startswith(rules.EXTENSION):
        at = len(rules.EXTENSION)
        at += 4 + int.from_bytes(data[at : at + 4]) + len(rules.dataspace(shape))
        return elements(datatype, data[at:], 0 if shape is None else math.prod(shape), exact=exact)
    if datatype.startswith("string"):
        return elements(datatype, data, 1)
    # ADF widens a single integer to 32 or 64 bits, with a sign.
    return [int.from_bytes(data, signed=True)] if len(data) in (4, 8) else None


@lru_cache(maxsize=256)
def _decoder(datatype: str, exact: bool) -> _Decoder | None:
    try:
        decode, end = _parse(datatype, 0, 0, exact)
    except ValueError:
        return None
    return decode if end == len(datatype) else None


def _parse(text: str, at: int, depth: int, exact: bool) -> tuple[_Decoder, int]:
    if simple := _SIMPLE.match(text, at):
        return _simple(simple, exact), simple.end()
    opening = _OPENING.match(text, at)
    if opening is None or depth > MAX_TYPE_DEPTH:
        raise ValueError(text)
    at = opening.end()
    if opening[0] == "compound{":
        members = {}
        while member := _MEMBER.match(text, at):
            members[_name(member[1])], at = _parse(text, member.end(), depth + 1, exact)
        return _compound(members), at + 1
    base, at = _parse(text, at, depth + 1, exact)
    if opening[0] == "vlen(":
        return _sequence(base), at + 1
    if opening[1]:
        count = math.prod(map(int, opening[1].split(",")))
        return lambda data, start: _several(base, count, data, start), at + 1
    labels = _LABELS.match(text, at)
    if labels is None:
        raise ValueError(text)
    return _enum(base, labels[1]), labels.end()


def _name(quoted: str) -> str:
    return unquote(quoted, errors="surrogateescape")


def _simple(match: re.Match[str], exact: bool) -> _Decoder:
    if match["string"]:
        return _string
    if match["reference"]:
        return _reference
    if match["integer"]:
        signed = match["integer"] == "int"
        return _fixed(int(match["bits"]) // 8, lambda raw: int.from_bytes(raw, signed=signed))
    if match["ieee"]:
        code, digits = _FLOATS[match["ieee"]]
        return _fixed(
            struct.calcsize(code), lambda raw: _float(raw, code, range(0) if exact else digits)
        )
    if match["opaque"]:
        return _fixed(int(match["opaque"]), bytes)
    return _fixed((int(match["exponent"]) + int(match["mantissa"]) + 8) // 8, bytes)


def _fixed(size: int, convert: Callable[[bytes], Value]) -> _Decoder:
    def decode(data: bytes, at: int) -> tuple[Value, int]:
        if at + size > len(data):
            raise ValueError("the value is cut off")
        return convert(data[at : at + size]), at + size

    return decode


def _float(raw: bytes, code: str, digits: range) -> float:
    """The shortest decimal that gives these bits, so that a float32 0.1 equals 0.1."""
    exact: float = struct.unpack(code, raw)[0]
    for count in digits:
        short = float(f"{exact:.{count}g}")
        try:
            if struct.pack(code, short) == raw:
                return short
        except OverflowError:  # rounded up past the largest number
            continue
    return exact


def _string(data: bytes, at: int) -> tuple[Value, int]:
    length, start = int.from_bytes(data[at : at + 4]), at + 4
    if start + length > len(data):
        raise ValueError("the text is cut off")
    raw = data[start : start + length]
    if not raw.isascii():
        # The length counts UTF-16 units if the text is UTF-8, and else bytes.
        units = rules.to_text(data[start : start + 3 * length]).encode("utf-16-be", "surrogatepass")
        try:
            raw = units[: 2 * length].decode("utf-16-be").encode()
        except UnicodeError:
            return rules.to_text(raw), start + length
    return raw.decode(), start + len(raw)


def _reference(data: bytes, at: int) -> tuple[Value, int]:
    kind = data[at : at + 4]
    if kind in (rules.pack_int(0), rules.pack_int(1)):  # null, or to an object without a name
        return "", at + 4
    if kind != rules.pack_int(2):
        raise ValueError("the reference is to a region or an attribute")
    return _string(data, at + 4)


def _several(decode: _Decoder, count: int, data: bytes, at: int) -> tuple[list[Value], int]:
    values = []
    for _ in range(count):
        before = at
        value, at = decode(data, at)
        if at == before:
            raise ValueError("an element has no bytes")
        values.append(value)
    return values, at


def _sequence(base: _Decoder) -> _Decoder:
    return lambda data, at: _several(base, int.from_bytes(data[at : at + 8]), data, at + 8)


def _compound(members: dict[str, _Decoder]) -> _Decoder:
    names = sorted(members, key=rules.name_order)

    def decode(data: bytes, at: int) -> tuple[Value, int]:
        values = {}
        for name in names:
            values[name], at = members[name](data, at)
        return values, at

    return decode


def _enum(base: _Decoder, listed: str) -> _Decoder:
    labels: dict[int, Value] = {
        int(number): _name(label) for label, number in re.findall(r'"([^"]*)"=(-?\d+)', listed)
    }
    if labels == {0: "FALSE", 1: "TRUE"}:
        labels = {0: False, 1: True}

    def decode(data: bytes, at: int) -> tuple[Value, int]:
        number, end = base(data, at)
        return labels.get(number, number) if isinstance(number, int) else number, end

    return decode

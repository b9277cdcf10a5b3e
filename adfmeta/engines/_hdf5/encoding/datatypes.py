"""HDF5 values -> canonical bytes. These bytes are stored data; docs/algorithm.md defines them.

Values are read in the file's own type, so libhdf5 converts nothing and every bit is kept.
"""

import ctypes
import math
import operator
import struct
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import quote_from_bytes

import numpy as np
from h5py import h5t

from adfmeta._digest import rules
from adfmeta._errors import UnverifiableError
from adfmeta._limits import MAX_ELEMENT_BYTES, MAX_TYPE_DEPTH
from adfmeta.engines._hdf5.encoding import strings
from adfmeta.engines._hdf5.encoding.encoded import (
    Bytes2D,
    Encoded,
    flat,
    grouped,
    rows,
    side_by_side,
)
from adfmeta.engines._hdf5.encoding.padding import ZERO, bit_picker
from adfmeta.engines._hdf5.encoding.references import References
from adfmeta.engines._hdf5.file import libhdf5 as native
from adfmeta.engines._hdf5.file.errors import Malformed

SHORT_TYPE_BYTES = 128  # `Codecs.known` finds types whose encoding fits, padded to this

_IEEE = {(5, 10, 15): "float16", (8, 23, 127): "float32", (11, 52, 1023): "float64"}
_COMPLEX = getattr(h5t, "COMPLEX", None)  # since HDF5 2.0
_LITERAL_IN_NAMES = bytes(set(range(0x20, 0x7F)) - set(b'"%'))
_CHARSETS = {h5t.CSET_ASCII: "ascii", h5t.CSET_UTF8: "utf-8"}
_PADDINGS = h5t.STR_NULLTERM, h5t.STR_NULLPAD, h5t.STR_SPACEPAD
_NORMALIZATIONS = h5t.NORM_NONE, h5t.NORM_MSBSET, h5t.NORM_IMPLIED
_REFERENCE_KINDS = range(5)  # H5R_type_t
_SEQUENCE_KINDS = (0,)  # 1 is a string, which libhdf5 presents as a class of its own
_SEQUENCE = struct.Struct("NP")  # hvl_t


@dataclass(frozen=True, slots=True)
class Codec:
    """How to hash one HDF5 type.

    `signature` names the type in digests. `text` names it in descriptions, where it also says
    how strings are stored and in which order members stand.
    """

    signature: str
    text: str
    size: int
    encode: Callable[[Bytes2D], Encoded]
    width: int | None = None  # of an integer's or float's canonical bytes
    indirect: bool = False  # elements point to memory that libhdf5 allocates
    in_adf: bool = False
    encode_one: Callable[[bytes], bytes] | None = None  # the same for one element, without numpy

    @property
    def head(self) -> bytes:
        """What opens the digest of a dataset of this type."""
        return b"" if self.in_adf else rules.extension(self.signature)


class Codecs:
    """The codecs of one file's types."""

    def __init__(self, references: References) -> None:
        self._references = references
        self._known: dict[bytes, Codec] = {}

    def known(self, encoded_type: bytes) -> Codec | None:
        """The codec that `of` made for a type, by what H5Tencode gives for it."""
        return self._known.get(encoded_type)

    def of(self, datatype: Any) -> Codec:
        """A type's codec. Raises Malformed, or UnverifiableError beyond the limits."""
        key = datatype.encode().ljust(SHORT_TYPE_BYTES, b"\0")
        if key not in self._known:
            self._known[key] = self._build(datatype, 0)
        return self._known[key]

    def _build(self, datatype: Any, depth: int) -> Codec:
        size, family = datatype.get_size(), datatype.get_class()
        if depth > MAX_TYPE_DEPTH or size > MAX_ELEMENT_BYTES:
            raise UnverifiableError(
                f"its type nests deeper than {MAX_TYPE_DEPTH} levels, "
                f"or an element is larger than {MAX_ELEMENT_BYTES} bytes"
            )
        if family in (h5t.INTEGER, h5t.BITFIELD, h5t.TIME):
            return _integer(datatype)
        if family == h5t.FLOAT:
            return _float(datatype)
        if family == h5t.STRING:
            return _string(datatype)
        if family == h5t.OPAQUE:
            name = f"opaque({size},{_quoted(datatype.get_tag())})"
            return Codec(name, name, size, lambda raw: raw)
        if family == h5t.REFERENCE:
            _require("reference", "kind", _kind(datatype), _REFERENCE_KINDS)
            text, target = self._references.reader(datatype)
            return Codec(
                "reference", text, size, lambda raw: list(map(target, rows(raw))), indirect=True
            )
        if family == h5t.COMPOUND:
            members = [
                (
                    datatype.get_member_name(index),
                    datatype.get_member_offset(index),
                    self._build(datatype.get_member_type(index), depth + 1),
                )
                for index in range(datatype.get_nmembers())
            ]
            return _compound(size, members)
        base = self._build(datatype.get_super(), depth + 1)
        if family == h5t.ENUM:
            return _enum(datatype, base)
        if family == h5t.ARRAY:
            return _array(datatype.get_array_dims(), base)
        if family == h5t.VLEN:
            _require("variable-length", "kind", _kind(datatype), _SEQUENCE_KINDS)
            return _sequence(base)
        if family == _COMPLEX:
            # Equal to the compound that h5py wrote before HDF5 had complex numbers.
            return _compound(size, [(b"r", 0, base), (b"i", base.size, base)])
        raise UnverifiableError(f"its type is of the unknown class {family}", "Update adfmeta.")


def _require(family: str, field: str, value: int, defined: Container[int]) -> None:
    """libhdf5 opens a type with such a field, and readers then fail on it or guess."""
    if value not in defined:
        raise Malformed(f"its {family} type has the undefined {field} {value}")


def _kind(datatype: Any) -> int:
    """The lowest four class bits of the datatype message, which libhdf5 has no getter for."""
    return int(datatype.encode()[3]) & 0x0F


def _quoted(name: bytes) -> str:
    return f'"{quote_from_bytes(name, _LITERAL_IN_NAMES)}"'


def _descending(lowest: int, count: int) -> list[int]:
    return list(reversed(range(lowest, lowest + count)))


def _integer(datatype: Any) -> Codec:
    size, family = datatype.get_size(), datatype.get_class()
    offset, precision, order = (
        native.call(f"H5Tget_{what}", datatype.id) for what in ("offset", "precision", "order")
    )
    if not offset < offset + precision <= 8 * size <= 1 << 16:
        raise Malformed("an integer's precision does not fit its size")
    is_integer = family == h5t.INTEGER
    signed = is_integer and datatype.get_sign() != h5t.SGN_NONE
    bits = _descending(offset, precision)
    bits = [bits[0] if signed else ZERO] * (8 * size - precision) + bits
    stem = {h5t.BITFIELD: "bitfield", h5t.TIME: "time"}.get(family, "int" if signed else "uint")
    name = f"{stem}{8 * size}"
    return _number(name, size, order, bits, size if is_integer else None, in_adf=is_integer)


def _float(datatype: Any) -> Codec:
    sign, exponent_at, exponent, mantissa_at, mantissa = datatype.get_fields()
    _require("floating-point", "normalization", datatype.get_norm(), _NORMALIZATIONS)
    bias, implied = datatype.get_ebias(), datatype.get_norm() == h5t.NORM_IMPLIED
    name = _IEEE.get((exponent, mantissa, bias)) if implied else None
    name = name or f"float({exponent},{mantissa},{bias},{'implied' if implied else 'explicit'})"
    bits = [sign, *_descending(exponent_at, exponent), *_descending(mantissa_at, mantissa)]
    size, order, width = datatype.get_size(), datatype.get_order(), -(-len(bits) // 8)
    offset, precision = (native.call(f"H5Tget_{w}", datatype.id) for w in ("offset", "precision"))
    if not max(bits) < offset + precision <= 8 * size:
        raise Malformed("a float's bits do not fit its size")
    return _number(name, size, order, bits, width, in_adf=name in ("float32", "float64"))


def _number(
    name: str, size: int, order: int, bits: list[int], width: int | None, *, in_adf: bool
) -> Codec:
    is_plain = order == h5t.ORDER_LE and bits == _descending(0, 8 * size)
    reverse = operator.itemgetter(slice(None, None, -1)) if is_plain else None
    pick = bit_picker(size, order, bits)
    return Codec(name, name, size, pick, width=width, in_adf=in_adf, encode_one=reverse)


def _string(datatype: Any) -> Codec:
    size, padding = datatype.get_size(), datatype.get_strpad()
    _require("string", "padding", padding, _PADDINGS)
    _require("string", "character set", datatype.get_cset(), _CHARSETS)
    charset = _CHARSETS[datatype.get_cset()]
    if datatype.is_variable_str():
        return Codec(
            "string",
            f"string({charset})",
            size,
            strings.many_variable,
            indirect=True,
            in_adf=True,
            encode_one=strings.one_variable,
        )
    many, one = partial(strings.many_fixed, padding), partial(strings.one_fixed, padding)
    return Codec("string", f"string({size},{charset})", size, many, in_adf=True, encode_one=one)


def _enum(datatype: Any, base: Codec) -> Codec:
    labels = {}
    for index in range(datatype.get_nmembers()):
        raw = np.zeros((1, max(base.size, datatype.get_size())), np.uint8)
        native.call("H5Tget_member_value", datatype.id, index, raw.ctypes.data)
        value = int.from_bytes(flat(base.encode(raw)), signed=base.signature.startswith("int"))
        labels[datatype.get_member_name(index)] = value
    listed = ",".join(f"{_quoted(name)}={labels[name]}" for name in sorted(labels, key=_order))
    name = f"enum({base.signature}){{{listed}}}"
    return Codec(name, name, base.size, base.encode)


def _order(name: bytes) -> bytes:
    return rules.name_order(rules.to_text(name))


def _compound(size: int, members: list[tuple[bytes, int, Codec]]) -> Codec:
    by_name = sorted(members, key=lambda member: _order(member[0]))
    if not members or any(offset + codec.size > size for _, offset, codec in members):
        raise Malformed("a compound's members do not fit its size")

    def encode(raw: Bytes2D) -> Encoded:
        return side_by_side(
            [codec.encode(raw[:, offset : offset + codec.size]) for _, offset, codec in by_name]
        )

    signature = ",".join(f"{_quoted(name)}:{codec.signature}" for name, _, codec in by_name)
    text = ",".join(f"{_quoted(name)}:{codec.text}" for name, _, codec in members)
    indirect = any(codec.indirect for _, _, codec in members)
    return Codec(f"compound{{{signature}}}", f"compound{{{text}}}", size, encode, indirect=indirect)


def _array(dimensions: tuple[int, ...], base: Codec) -> Codec:
    count = math.prod(dimensions)

    def encode(raw: Bytes2D) -> Encoded:
        return grouped(base.encode(raw.reshape(-1, base.size)), count)

    name = f"array[{','.join(map(str, dimensions))}]"
    signature, text = f"{name}({base.signature})", f"{name}({base.text})"
    return Codec(signature, text, count * base.size, encode, indirect=base.indirect)


def _sequence(base: Codec) -> Codec:
    def encode_one(count: int, pointer: int) -> bytes:
        if not count or not pointer:
            return rules.pack_long(0)
        memory = (ctypes.c_uint8 * (count * base.size)).from_address(pointer)
        items = base.encode(np.frombuffer(memoryview(memory), np.uint8).reshape(count, base.size))
        return b"".join((rules.pack_long(count), flat(items)))

    def encode(raw: Bytes2D) -> list[bytes]:
        return [encode_one(*element) for element in _SEQUENCE.iter_unpack(raw.tobytes())]

    signature, text = f"vlen({base.signature})", f"vlen({base.text})"
    return Codec(signature, text, _SEQUENCE.size, encode, indirect=True)

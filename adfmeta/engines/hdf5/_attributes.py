"""An object's attributes, as the digest takes them and as a description lists them."""

import math
from dataclasses import replace
from typing import Any

from h5py import h5a

from adfmeta.digest import _rules as rules
from adfmeta.digest._algorithms import NewHasher
from adfmeta.digest._findings import Finding
from adfmeta.digest._grid import Shape
from adfmeta.digest._tree import Attribute
from adfmeta.engines.hdf5._problems import READ_ERRORS, problem
from adfmeta.engines.hdf5._types import Codec, Codecs, flat
from adfmeta.engines.hdf5._values import read_encoded

CHECKSUM = "ADF_CHECKSUM"
ALGORITHM = "adf-hdf-checksum-algorithm"
EXCLUDED = frozenset((CHECKSUM, ALGORITHM, "checksum-adf-hdf-2.0"))

_AS_INT = frozenset(("int8", "int16", "int24", "int32", "uint8", "uint16", "uint24"))
_AS_LONG = frozenset(("int40", "int48", "int56", "int64", "uint32", "uint40", "uint48", "uint56"))


def attribute_names(owner: Any) -> list[str]:
    names: list[bytes] = []
    h5a.iterate(owner, names.append)
    return sorted(map(rules.to_text, names), key=rules.name_order)


def attribute_values(owner: Any, codecs: Codecs) -> dict[str, bytes]:
    names = (name for name in attribute_names(owner) if name not in EXCLUDED)
    return {n: read_attribute(h5a.open(owner, rules.to_bytes(n)), codecs)[2] for n in names}


def read_attributes(
    owner: Any, path: str, codecs: Codecs, new: NewHasher, problems: list[Finding]
) -> tuple[bytes, dict[str, Attribute]]:
    """The bytes for the owner's digest, and each attribute by itself."""
    parts: list[bytes] = []
    listed = {}
    for name in attribute_names(owner):
        if name in EXCLUDED:
            continue
        raw_name = rules.to_bytes(name)
        try:
            codec, shape, value = read_attribute(h5a.open(owner, raw_name), codecs)
        except READ_ERRORS as error:
            problems.append(replace(problem(path, error, f"attribute {name!r}:"), attribute=name))
            listed[name] = Attribute("unknown", None, None)
            continue
        parts += rules.string(raw_name), value
        listed[name] = Attribute(codec.text, shape, new(value).digest())
    return b"".join(parts), listed


def read_attribute(attribute: Any, codecs: Codecs) -> tuple[Codec, Shape | None, bytes]:
    datatype, space = attribute.get_type(), attribute.get_space()
    codec, shape = codecs.of(datatype), space.get_simple_extent_dims()
    count = 0 if shape is None else math.prod(shape)
    value = bytes(flat(read_encoded(attribute, datatype, codec, count, space))) if count else b""
    name = codec.signature
    if count == 1 and name == "string":
        return codec, shape, value
    if count == 1 and (name in _AS_INT or name in _AS_LONG):
        number = int.from_bytes(value, signed=name[0] == "i")
        return codec, shape, (rules.pack_int if name in _AS_INT else rules.pack_long)(number)
    return codec, shape, rules.extension(name) + rules.dataspace(shape) + value

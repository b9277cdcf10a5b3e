"""Comparing attributes by value, whatever their types, where one side has only digests.

The values of the side that has them are encoded in the other side's type, and hashed.
"""

import math
import re
import struct
from collections.abc import Sequence

from adfmeta._digest import rules
from adfmeta._digest.algorithms import DEFAULT_ALGORITHM, DIGEST_SIZES, NewHasher, hasher_for
from adfmeta._digest.equality import same_encoding
from adfmeta._digest.tree import Attribute, Node, Tree
from adfmeta._digest.values import Value, attribute_elements, elements

_INTEGER = re.compile(r"(u?)int(\d+)")
_FLOAT_CODES = {"float16": ">e", "float32": ">f", "float64": ">d"}


def attribute_of(node: Node | None, name: str) -> Attribute | None:
    """The attribute of this name, if `node` is there and has one."""
    return node.attributes.get(name) if node and node.attributes else None


def hasher_of(tree: Tree) -> NewHasher:
    """That of the tree's digests. For an unknown algorithm, one that will match none of them."""
    return hasher_for(tree.algorithm if tree.algorithm in DIGEST_SIZES else DEFAULT_ALGORITHM)


def values_of(node: Node, name: str, *, exact: bool = True) -> list[Value] | None:
    """An attribute's values, or None if the node does not hold them."""
    attribute, data = attribute_of(node, name), (node.attribute_values or {}).get(name)
    return attribute_elements(attribute, data, exact=exact) if attribute and data else None


def encode(datatype: str, values: Sequence[Value]) -> bytes | None:
    """The canonical bytes of numbers or texts in `datatype`. None if it cannot hold them."""
    try:
        return b"".join(_encode_one(datatype, value) for value in values)
    except (ValueError, OverflowError):
        return None


def holds(attribute: Attribute | None, values: Sequence[Value], new: NewHasher) -> bool:
    """Whether the attribute's digest is that of these numbers or texts."""
    if attribute is None or (data := encode(attribute.datatype, values)) is None:
        return False
    signature = "string" if _is_text(attribute.datatype) else attribute.datatype
    return attribute.digest == new(rules.attribute_bytes(signature, attribute.shape, data)).digest()


def have_one_value(name: str, old: Node, new: Node, hasher: NewHasher) -> bool:
    """Whether the attribute holds the same numbers or texts on both, in whichever type."""
    was, now = attribute_of(old, name), attribute_of(new, name)
    if not (was and now and was.digest and now.digest):
        return False
    if all(each.shape in (None, (0,)) or holds(each, [""], hasher) for each in (was, now)):
        return True
    if was.shape != now.shape and {was.shape, now.shape} != {(), (1,)}:
        return False
    if was.digest == now.digest and same_encoding(was.datatype, now.datatype):
        return True
    return any(
        holds(other, values, hasher)
        for node, other in ((new, was), (old, now))
        for exact in (True, False)
        if (values := values_of(node, name, exact=exact))
    )


def _is_text(datatype: str) -> bool:
    return datatype.startswith("string")


def _encode_one(datatype: str, value: Value) -> bytes:
    if isinstance(value, str) and _is_text(datatype):
        return rules.text(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        if (integer := _INTEGER.fullmatch(datatype)) and value == int(value):
            return int(value).to_bytes(int(integer[2]) // 8, signed=not integer[1])
        if code := _FLOAT_CODES.get(datatype):
            data = struct.pack(code, value)
            # In JSON, a float32 is written either exactly or as its shortest decimal.
            forms = (elements(datatype, data, 1, exact=exact) for exact in (True, False))
            if math.isnan(value) or any(form == [value] for form in forms):
                return data
    raise ValueError(value)

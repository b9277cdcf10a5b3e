"""Which values and members a description with metadata states, and as which literals.

The writer and the validator both take them from here. The canonical bytes of each value are stored
beside its literal: the digests cover those, and the literal follows from them.
"""

import json
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote

from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Attribute, Kind, Node, Tree, child_path, last_name, parent_path
from adfmeta._digest.values import Value, attribute_elements, elements
from adfmeta._graph.io.turtle import ESCAPES, exact_bytes, value_literal
from adfmeta._graph.vocabulary import ATTR, MEMBER
from adfmeta._limits import MAX_LINKS_FOLLOWED, MAX_VALUE_ELEMENTS

_NOT_FINITE = {"nan": "NaN", "inf": "INF", "-inf": "-INF"}


class Json(str):
    """The text of an rdf:JSON literal."""

    __slots__ = ()


class Stated(NamedTuple):
    """A property as Turtle spells it, and its value: None where that is left out."""

    predicate: str
    value: str | int | float | None

    @property
    def turtle(self) -> str:
        """The statement, to follow another of the same subject."""
        value = self.value
        if value is None:
            return f" ;\n    adfmeta:omits {self.predicate}"
        if isinstance(value, Json):
            text = f'"{value.translate(ESCAPES)}"^^rdf:JSON'
        elif isinstance(value, str):
            text = value_literal(value)
        elif isinstance(value, float):
            text = f'"{_NOT_FINITE.get(repr(value), value)}"^^xsd:double'
        else:
            text = str(value).lower()
        return f" ;\n    {self.predicate} {text}"


def attribute_value(name: str, attribute: Attribute, data: bytes | None) -> Stated:
    """What an attribute's holder states of it. `data` is what its digest covers."""
    datatype, shape, _ = attribute
    value: str | int | float | None = None
    if data is not None and math.prod(shape or ()) <= MAX_VALUE_ELEMENTS:
        if shape is None:
            # netCDF stores empty text with a null dataspace.
            value = "" if datatype.startswith("string") else Json("null")
        else:
            value = _one_literal(attribute_elements(attribute, data), shape)
    return Stated(_attribute_property(name), value)


def dataset_value(node: Node) -> Stated | None:
    """What a dataset of one element states of its value. None for any other node."""
    if node.kind is not Kind.DATASET or node.shape is None or math.prod(node.shape) != 1:
        return None
    has_digest = node.blocks is not None or node.content is not None
    found = elements(node.datatype or "", node.value, 1) if node.value and has_digest else None
    return Stated("adfmeta:value", _one_literal(found, ()))


def members_by_group(tree: Tree) -> dict[str, list[str]]:
    """The paths of each group's members, by the group's path."""
    members: dict[str, list[str]] = {}
    for path in tree.nodes:
        if path != "/":
            members.setdefault(parent_path(path), []).append(path)
    return members


def member_property(name: str) -> str:
    """The property from a group to its member of this name, as Turtle spells it."""
    return _property("member", MEMBER, name)


def resolved_members(tree: Tree, members: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The name of each of these paths, and the path of the object that it leads to.

    A link to another file, or one that leads nowhere, stands for itself.
    """
    for path in members:
        is_link = tree.nodes[path].kind in (Kind.HARD_LINK, Kind.SOFT_LINK)
        yield last_name(path), _resolve(tree, path) if is_link else path


def _resolve(tree: Tree, link: str) -> str:
    at, names, followed = parent_path(link), [last_name(link)], 0
    while names:
        name = names.pop()
        if name in ("", "."):
            continue
        node = tree.nodes.get(child_path(at, name))
        if node and node.kind is Kind.HARD_LINK:
            node = tree.nodes.get(node.target or "")
        if node is None or followed > MAX_LINKS_FOLLOWED:
            return link
        if node.kind is Kind.SOFT_LINK and node.target:
            followed += 1
            at = "/" if node.target.startswith("/") else at
            names += reversed(node.target.split("/"))
        else:
            at = node.path
    return at


@lru_cache(maxsize=1024)
def _attribute_property(name: str) -> str:
    return _property("attr", ATTR, name)


def _property(prefix: str, namespace: str, name: str) -> str:
    if name.isascii() and name.replace("_", "a").isalnum():
        return f"{prefix}:{name}"
    return f"<{namespace}{quote(exact_bytes(name), safe='')}>"


def _one_literal(values: list[Value] | None, shape: Shape) -> str | int | float | None:
    if values is None:
        return None
    if len(values) == 1 and isinstance(values[0], str | int | float):
        return values[0]
    whole = values[0] if len(values) == 1 else values
    try:
        nested = _as_json(whole) if len(values) < 2 else _nested(list(map(_as_json, values)), shape)
    except TypeError:
        return None
    text = json.dumps(nested, separators=(",", ":"), ensure_ascii=False)
    return Json(text if text.isprintable() else json.dumps(nested, separators=(",", ":")))


def _nested(values: list[Value], shape: Shape) -> list[Value]:
    for size in reversed(shape[1:]):
        values = [values[at : at + size] for at in range(0, len(values), size)]
    return values


def _as_json(value: Value) -> Value:
    if isinstance(value, bytes):
        raise TypeError("opaque data has no literal")
    if isinstance(value, float):
        return _NOT_FINITE.get(repr(value), value)
    if isinstance(value, list):
        return list(map(_as_json, value))
    if isinstance(value, dict):
        return {name: _as_json(each) for name, each in value.items()}
    return value

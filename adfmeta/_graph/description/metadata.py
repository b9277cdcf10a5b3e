"""Which values and members a description with metadata states, and as which literals.

The canonical bytes of each value are stored beside its literal: the digests cover those, and the
literal follows from them.
"""

import json
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from urllib.parse import quote

from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Attribute, Kind, Node, Tree, child_path, last_name, parent_path
from adfmeta._digest.values import Value, attribute_elements, elements
from adfmeta._graph.io.turtle import ESCAPES, binary_literal, exact_bytes, value_literal
from adfmeta._graph.vocabulary import PREFIXES
from adfmeta._limits import MAX_LINKS_FOLLOWED, MAX_VALUE_ELEMENTS

_NOT_FINITE = {"nan": "NaN", "inf": "INF", "-inf": "-INF"}


def attribute_literal(attribute: Attribute, data: bytes | None) -> str | None:
    """An attribute's value as Turtle, or None to leave it out. Its digest covers `data`."""
    datatype, shape, _ = attribute
    if data is None or math.prod(shape or ()) > MAX_VALUE_ELEMENTS:
        return None
    if shape is None:  # netCDF stores empty text with a null dataspace
        return '""' if datatype.startswith("string") else '"null"^^rdf:JSON'
    return _one_literal(attribute_elements(attribute, data), shape)


def dataset_value(node: Node) -> str:
    """The statements on the value of a dataset of one element, each after a semicolon."""
    if node.kind is not Kind.DATASET or node.shape is None or math.prod(node.shape) != 1:
        return ""
    has_digest = node.blocks is not None or node.content is not None
    found = elements(node.datatype or "", node.value, 1) if node.value and has_digest else None
    value = _one_literal(found, ())
    covered = f" ;\n    adfmeta:valueBytes {binary_literal(node.value or b'')}" if value else ""
    return stated("adfmeta:value", value) + covered


def stated(predicate: str, value: str | None) -> str:
    """A statement after a semicolon: of `value`, or that it is left out."""
    return f" ;\n    {predicate} {value}" if value else f" ;\n    adfmeta:omits {predicate}"


def members_by_group(tree: Tree) -> dict[str, list[str]]:
    """The paths of each group's members, by the group's path."""
    members: dict[str, list[str]] = {}
    for path in tree.nodes:
        if path != "/":
            members.setdefault(parent_path(path), []).append(path)
    return members


@lru_cache(maxsize=1024)
def property_for(prefix: str, name: str) -> str:
    """The property for the attribute or member `name` as Turtle. `prefix` is "attr" or "member"."""
    if name.isascii() and name.replace("_", "a").isalnum():
        return f"{prefix}:{name}"
    return f"<{PREFIXES[prefix]}{quote(exact_bytes(name), safe='')}>"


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


def _one_literal(values: list[Value] | None, shape: Shape) -> str | None:
    if values is None:
        return None
    whole = values[0] if len(values) == 1 else values
    if isinstance(whole, str):
        return value_literal(whole)
    if isinstance(whole, float):
        return f'"{_NOT_FINITE.get(repr(whole), whole)}"^^xsd:double'
    if isinstance(whole, int):
        return str(whole).lower()
    try:
        nested = _as_json(whole) if len(values) < 2 else _nested(list(map(_as_json, values)), shape)
    except TypeError:
        return None
    text = json.dumps(nested, separators=(",", ":"), ensure_ascii=False)
    if not text.isprintable():
        text = json.dumps(nested, separators=(",", ":"))
    return f'"{text.translate(ESCAPES)}"^^rdf:JSON'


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

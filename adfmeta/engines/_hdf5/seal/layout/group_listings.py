"""Our part of a seal: on each group's mirror under /check-sums, what that group held.

A sum alone says that something in a group changed. The index says what, and lets an update
tell the changes that were declared from those that were not. It is outside the digest.

It is JSON, padded with spaces and led by its SHA-256, in pieces that fit any object header.
"""

import hashlib
import itertools
import json
from typing import Any

import numpy as np
from h5py import h5a, h5t

from adfmeta._digest.tree import Attribute, Blocks, Kind, Node, hexadecimal
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.seal.layout.adf_sums import INDEX, has_attribute, write_attribute

_PIECE = 60_000
_PADDING = 64  # sizes are multiples of this, so most updates fit in place
_CHECK = 32


class BrokenIndex(Exception):
    """A group's index is missing or damaged."""


def read_index(holder: Any) -> dict[str, Any]:
    """The index on a group's mirror. Raises BrokenIndex if it is missing or fails its sum."""
    with ignoring_damage():
        content = b"".join(_pieces(holder))
        if hashlib.sha256(content[_CHECK:]).digest() == content[:_CHECK]:
            return dict(json.loads(content[_CHECK:]))
    raise BrokenIndex


def write_index(holder: Any, index: dict[str, Any]) -> None:
    """Store `index` on a group's mirror, in place of any earlier one."""
    text = json.dumps(index, separators=(",", ":")).encode()
    text += b" " * (-(len(text) + _CHECK) % _PADDING)
    content = hashlib.sha256(text).digest() + text
    for number in itertools.count():
        name, piece = f"{INDEX}{number}", content[number * _PIECE : (number + 1) * _PIECE]
        if piece:
            values = np.frombuffer(piece, np.uint8)
            write_attribute(holder, name, h5t.STD_U8LE, values)
        elif has_attribute(holder, name):
            h5a.delete(holder, name.encode())
        else:
            return


def _pieces(holder: Any) -> list[bytes]:
    pieces: list[bytes] = []
    while has_attribute(holder, name := f"{INDEX}{len(pieces)}"):
        attribute = h5a.open(holder, name.encode())
        if not attribute.get_type().equal(h5t.STD_U8LE) or attribute.get_storage_size() > _PIECE:
            raise BrokenIndex
        piece = np.empty(attribute.shape, np.uint8)
        attribute.read(piece, h5t.STD_U8LE)
        pieces.append(piece.tobytes())
    return pieces


def facts_of(node: Node, content: bytes | None) -> dict[str, Any]:
    """What an index says of `node`. `content` is the digest of its block table or one value."""
    attributes = {
        name: [attribute.datatype, attribute.shape, hexadecimal(attribute.digest)]
        for name, attribute in (node.attributes or {}).items()
    }
    facts = {
        "kind": str(node.kind),
        "digest": hexadecimal(node.digest),
        "type": node.datatype,
        "shape": node.shape,
        "block": node.blocks.shape if node.blocks else None,
        "content": hexadecimal(content),
        "target": node.target,
        "attributes": attributes or None,
    }
    return {key: value for key, value in facts.items() if value is not None}


def node_from(path: str, facts: dict[str, Any]) -> tuple[Node, bytes | None]:
    """The inverse of `facts_of`. The block digests are in the table, and left empty."""
    node = Node(
        path,
        Kind(facts["kind"]),
        bytes.fromhex(facts["digest"]),
        facts.get("type"),
        _shape(facts.get("shape")),
        Blocks(tuple(facts["block"]), b"") if "block" in facts else None,
        facts.get("target"),
        attributes={
            name: Attribute(datatype, _shape(shape), bytes.fromhex(digest))
            for name, (datatype, shape, digest) in facts.get("attributes", {}).items()
        },
    )
    return node, bytes.fromhex(facts["content"]) if "content" in facts else None


def _shape(sizes: list[int] | None) -> tuple[int, ...] | None:
    return None if sizes is None else tuple(sizes)

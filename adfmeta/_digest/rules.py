"""The bytes that ADF-HDF-2.0 hashes. They are stored data and may never change.

docs/algorithm.md states each rule, with its mark: specified, assumed or our extension.
Names and paths are `str`; bytes that are not UTF-8 travel in them as surrogate escapes.
"""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence

from adfmeta._digest.algorithms import NewHasher, hasher_for
from adfmeta._digest.tree import Tree, last_name, parent_path

ADF_HDF_2 = "http://purl.allotrope.org/ontologies/audit#c14n-adf-hdf-2.0"
NETCDF_3 = "urn:adfmeta:vocab:c14n-netcdf3-1"
ZARR = "urn:adfmeta:vocab:c14n-zarr-1"
# The formats that are hashed by these rules, so that their trees can be compared.
ARRAY_FORMATS = {ADF_HDF_2: "HDF5", NETCDF_3: "netCDF-3", ZARR: "Zarr"}
# The attributes in which the trees of netCDF-3 and Zarr name dimensions.
DIMENSIONS, UNUSED_DIMENSIONS = "_ARRAY_DIMENSIONS", "_UNUSED_DIMENSIONS"

# No specified value can be followed by a negative length, so this opens only extensions.
EXTENSION = b"\xff" * 12

pack_int = struct.Struct(">i").pack
pack_long = struct.Struct(">q").pack
_INTEGERS = {
    **{f"int{8 * n}": pack_int if n <= 4 else pack_long for n in range(1, 9)},
    **{f"uint{8 * n}": pack_int if n < 4 else pack_long for n in range(1, 8)},
}


def to_text(raw: bytes) -> str:
    """A stored name as text. Bytes that are not UTF-8 survive the way back."""
    return raw.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    """The reverse of `to_text`."""
    return text.encode("utf-8", "surrogateescape")


def name_order(name: str) -> bytes:
    """The sort key for names: UTF-16 code units."""
    return name.encode("utf-16-be", "surrogatepass")


def path_order(path: str) -> list[bytes]:
    """The sort key that puts paths in the order of the depth-first walk."""
    return [name_order(name) for name in path.split("/") if name]


def string(raw: bytes) -> bytes:
    """A string's length in UTF-16 code units, or in bytes if it is not UTF-8, then its bytes.

    >>> string("Hällo World!".encode()).hex()
    '0000000c48c3a46c6c6f20576f726c6421'
    """
    if raw.isascii():
        return pack_int(len(raw)) + raw
    try:
        return pack_int(len(raw.decode().encode("utf-16-be")) // 2) + raw
    except UnicodeDecodeError:
        return pack_int(len(raw)) + raw


def text(value: str) -> bytes:
    """The canonical bytes of a text."""
    return string(to_bytes(value))


def longs(values: Sequence[int]) -> bytes:
    """The canonical bytes of 64-bit integers."""
    return struct.pack(f">{len(values)}q", *values)


def extension(tag: str) -> bytes:
    """The mark before something that the specification has no rule for."""
    return EXTENSION + text(tag)


def dataspace(shape: Sequence[int] | None) -> bytes:
    """The canonical bytes of a shape. None is the null dataspace."""
    return pack_int(-1) if shape is None else pack_int(len(shape)) + longs(shape)


def attribute_bytes(signature: str, shape: Sequence[int] | None, elements: bytes) -> bytes:
    """What an attribute's digest covers, from its type's name and its encoded elements."""
    if shape is not None and math.prod(shape) == 1:
        if signature == "string":
            return elements
        if pack := _INTEGERS.get(signature):
            return pack(int.from_bytes(elements, signed=signature[0] == "i"))
    return extension(signature) + dataspace(shape) + elements


def datatype_head(signature: str) -> bytes:
    """What opens the digest of a committed datatype."""
    return extension("committed datatype") + text(signature)


def group_link_digest(new: NewHasher, canonical_path: str) -> bytes:
    """The digest of a hard link to a group that the walk has met before."""
    return new(extension("hard link") + text(canonical_path)).digest()


def group_digest(
    new: NewHasher, name: str | None, attributes: bytes, members: Iterable[tuple[str, bytes]]
) -> bytes:
    """`name` is None for the root. `attributes` are encoded, and `members` sorted."""
    parts = [b"" if name is None else text(name)]
    if attributes:
        parts += text("attributes"), attributes
    elements = b"".join([text(member) + digest for member, digest in members])
    if elements:
        parts += text("elements"), elements
    return new(b"".join(parts)).digest()


def dataset_digest(
    new: NewHasher, head: bytes, counts: Sequence[int], body: bytes, attributes: bytes
) -> bytes:
    """`head` is empty for ADF's own types. `body` is the block digests, or a scalar's bytes."""
    hasher = new(head + longs(counts))
    hasher.update(body)
    hasher.update(attributes)
    return hasher.digest()


def roll_up(tree: Tree, groups: Mapping[str, bytes]) -> None:
    """Give `groups`, which have these encoded attributes, their digests from the deepest up.

    A group gets none if a member has none.
    """
    new = hasher_for(tree.algorithm)
    members: dict[str, list[tuple[str, bytes | None]]] = {}
    for path, node in reversed(tree.nodes.items()):
        if path in groups and not node.problem:
            listed = members.pop(path, [])
            summed = [(name, digest) for name, digest in reversed(listed) if digest]
            name = None if path == "/" else last_name(path)
            digest = group_digest(new, name, groups[path], summed)
            node.digest = digest if len(summed) == len(listed) else None
        members.setdefault(parent_path(path), []).append((last_name(path), node.digest))

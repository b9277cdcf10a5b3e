"""One node of a description as a Node. What does not add up becomes a finding, never a guess."""

import re
from binascii import a2b_base64, b2a_base64
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from adfmeta._digest.algorithms import DIGEST_SIZES, LC_HASH, hasher_for, recognize_algorithm
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.grid import Grid, Shape
from adfmeta._digest.rules import longs
from adfmeta._digest.tree import Attribute, Blocks, Kind, Node, Tree
from adfmeta._errors import Status
from adfmeta._graph.description.fingerprint import table_digest
from adfmeta._graph.description.statements import Index
from adfmeta._graph.vocabulary import ADFMETA, CLASSES, LOC_HASH, expand, shorten

_KINDS = {expand(name): kind for kind, name in CLASSES.items()}
_SHAPE = re.compile(r"\[(?:[0-9]{1,20}(?:,[0-9]{1,20}){0,63})?\]")
_INTEGER = re.compile(r"\+?[0-9]{1,20}")
_HEXADECIMAL = re.compile("(?:[0-9a-f]{2})++")


class StatedMethod(NamedTuple):
    """What one or more method nodes say. More than one value of a kind is a contradiction."""

    algorithms: tuple[str, ...]
    canonicalizations: tuple[str, ...]
    block: Shape | None  # None if its dimensions make no sense


def read_method(index: Index, methods: Sequence[str]) -> StatedMethod:
    """What the nodes `methods` say together."""
    if (key := tuple(methods)) not in index.methods:
        index.methods[key] = _read_method(index, key)
    found: StatedMethod = index.methods[key]
    return found


def _read_method(index: Index, methods: Sequence[str]) -> StatedMethod:
    # In the specification's oldest form, the method is the algorithm itself.
    iris = index.across(methods, "adf-audit:hasDigestAlgorithm") or [
        method for method in methods if method.startswith((LC_HASH, LOC_HASH))
    ]
    dimensions = {
        tuple(integer(index.values(each, name)) for name in ("hdf:order", "adf-hash:hashBlockSize"))
        for each in index.across(methods, "adf-hash:hashDimension")
    }
    sizes = {order: size for order, size in dimensions}  # noqa: C416
    block = tuple(sizes.get(order) or 0 for order in range(1, len(dimensions) + 1))
    return StatedMethod(
        tuple(sorted({_algorithm(iri) for iri in iris})),
        tuple(index.across(methods, "adf-audit:hasCanonicalizationAlgorithm")),
        block if all(block) else None,
    )


def _algorithm(iri: str) -> str:
    return (iri.startswith((LC_HASH, LOC_HASH)) and recognize_algorithm(iri)) or iri


def integer(values: Sequence[str]) -> int | None:
    """The one number that `values` give, if they do."""
    return int(values[0]) if len(values) == 1 and _INTEGER.fullmatch(values[0]) else None


def from_base64(text: str) -> bytes | None:
    """None unless `text` is exactly what an encoder gives."""
    try:
        value = a2b_base64(text)
    except ValueError:
        return None
    # The decoder skips what is no base64, and the spare bits of the last character.
    return value if b2a_base64(value, newline=False).decode() == text else None


@lru_cache(maxsize=1024)
def _parse_shape(text: str) -> Shape | None:
    return tuple(map(int, re.findall("[0-9]+", text))) if _SHAPE.fullmatch(text) else None


class NodeReader:
    """Reads the nodes of one tree. `is_ours` holds them to all that adfmeta writes."""

    def __init__(self, index: Index, tree: Tree, *, is_ours: bool) -> None:
        self._index = index
        self._tree = tree
        self._is_ours = is_ours
        self._attributes: dict[str, tuple[str, Attribute]] = {}
        self.path = "/"

    def fault(self, what: str, status: Status = Status.DAMAGED) -> None:
        """Add a finding at `path`. `what` continues "the description"."""
        self._tree.findings.append(
            Finding(FindingKind.DESCRIPTION, self.path, f"the description {what}", status=status)
        )

    def one(self, subject: str, predicate: str) -> str | None:
        """The only value, or None. Several are a fault."""
        values = self._index.values(subject, predicate)
        if len(values) == 1:
            return values[0]
        if values:
            self.fault(f"gives {len(values)} values of {predicate} where one belongs")
        return None

    def hexadecimal(self, subject: str, predicate: str) -> bytes | None:
        """The bytes that the only value spells, or None. Other text is a fault."""
        text = self.one(subject, predicate)
        if text is not None and not _HEXADECIMAL.fullmatch(text):
            self.fault(f"gives {text[:80]!r} as {predicate}")
            return None
        return None if text is None else bytes.fromhex(text)

    def outline(self, subject: str, path: str) -> Node:
        """The node without its attributes, blocks and values."""
        self.path, values = path, self._index.values
        return Node(
            path,
            self._kind(subject),
            self.digest(values(subject, "adf-audit:hasDigest")),
            self.one(subject, "adfmeta:datatype"),
            self._shape_of(subject),
            target=self.one(subject, "adfmeta:target"),
            problem=self.one(subject, "adfmeta:problem"),
            attributes=None,
            other_files=tuple(values(subject, "adfmeta:otherFile")),
            fill_value=self._digest_value(values(subject, "adfmeta:fillValueDigest")),
            content=self._digest_value(values(subject, "adfmeta:valueDigest")),
        )

    def node(self, subject: str, path: str) -> Node:
        """The whole node."""
        node = self.outline(subject, path)
        node.blocks = self._blocks(subject, node.shape)
        node.attributes = self._attributes_of(subject)
        if self._tree.has_values:
            self._read_values(subject, node)
        return node

    def _read_values(self, subject: str, node: Node) -> None:
        """Bytes that do not give their digest are passed over here. `validate` reports them."""
        if self._tree.algorithm not in DIGEST_SIZES:
            return
        node.attribute_values = {}
        for holder in self._index.values(subject, "adfmeta:attribute"):
            if holder in self._attributes:
                name, attribute = self._attributes[holder]
                if data := self._value_bytes(holder, attribute.digest):
                    node.attribute_values[name] = data
        if node.blocks:  # a block's digest covers its extent too
            node.value = self._value_bytes(subject, node.blocks.digests, longs(node.shape or ()))
        else:
            node.value = self._value_bytes(subject, node.content)

    def _value_bytes(self, subject: str, digest: bytes | None, head: bytes = b"") -> bytes | None:
        new = hasher_for(self._tree.algorithm)
        stated = map(from_base64, self._index.values(subject, "adfmeta:valueBytes"))
        return next((data for data in stated if data and new(head + data).digest() == digest), None)

    def digest(self, digests: Sequence[str]) -> bytes | None:
        """The value of `digests`: several nodes where blank ones were loaded twice."""
        if not digests or self._method(digests) is None:
            return None
        return self._digest_value(self._index.across(digests, "adf-audit:digestValue"))

    def _method(self, digests: Sequence[str]) -> StatedMethod | None:
        method = read_method(self._index, self._index.across(digests, "adf-audit:hasDigestMethod"))
        tree = self._tree
        if not method.algorithms and self._is_ours:
            self.fault("names no algorithm for this digest")
        for said, expected in (
            (method.algorithms, tree.algorithm),
            (method.canonicalizations, tree.canonicalization),
        ):
            if said and said != (expected,):
                self.fault(
                    f"has this digest by {', '.join(map(shorten, said))}, "
                    f"and the file's by {shorten(expected) or 'none'}",
                    Status.DAMAGED if self._is_ours else Status.UNVERIFIABLE,
                )
                return None
        return method

    def _digest_value(self, texts: Sequence[str]) -> bytes | None:
        if len(texts) != 1:
            if texts:
                self.fault(f"gives {len(texts)} values for one digest")
            return None
        value = from_base64(texts[0])
        size = DIGEST_SIZES.get(self._tree.algorithm)
        if value is None:
            self.fault("has a digest that is not base64")
        elif size and len(value) != size:
            self.fault(f"has a digest of {len(value)} bytes; {self._tree.algorithm} gives {size}")
            return None
        return value

    def _kind(self, subject: str) -> Kind:
        kinds = [_KINDS[name] for name in self._index.values(subject, "rdf:type") if name in _KINDS]
        if len(kinds) == 1:
            return kinds[0]
        if kinds or self._is_ours:
            self.fault("does not say of what one kind this object is")
        is_group = self.path == "/" or self._index.values(subject, "hdf:member")
        return Kind.GROUP if is_group else Kind.UNKNOWN

    def _shape_of(self, subject: str) -> Shape | None:
        text = self.one(subject, "adfmeta:shape")
        shape = None if text is None else _parse_shape(text)
        if text is not None and shape is None:
            self.fault(f"gives {text[:80]!r} as a shape")
        return shape

    def _attributes_of(self, subject: str) -> dict[str, Attribute] | None:
        omitted = self._index.values(subject, "adfmeta:omits")
        if not self._is_ours or ADFMETA + "attribute" in omitted:
            return None
        attributes: dict[str, Attribute] = {}
        for node in self._index.values(subject, "adfmeta:attribute"):
            entry = self._attributes.get(node) or self._attribute(node)
            if entry and attributes.setdefault(*entry) != entry[1]:
                self.fault(f"gives two attributes of the name {entry[0]!r}")
        return dict(sorted(attributes.items())) if len(attributes) > 1 else attributes

    def _attribute(self, subject: str) -> tuple[str, Attribute] | None:
        name, datatype = self.one(subject, "hdf:name"), self.one(subject, "adfmeta:datatype")
        if name is None or datatype is None:
            self.fault("lacks the name or type of an attribute")
            return None
        digest = self._digest_value(self._index.values(subject, "adfmeta:valueDigest"))
        self._attributes[subject] = name, Attribute(datatype, self._shape_of(subject), digest)
        return self._attributes[subject]

    def _blocks(self, subject: str, shape: Shape | None) -> Blocks | None:
        """A table that is absent or broken has its block shape, and no digests."""
        index = self._index
        digests = index.subjects("adf-hash:checksumDatasetOf", subject)
        if not digests or (method := self._method(digests)) is None:
            return None
        if method.block is None or (shape is not None and len(shape) != len(method.block)):
            self.fault("does not give one block size for each dimension")
            return None
        holders = [each for one in digests for each in index.subjects("adf-audit:hasDigest", one)]
        packs = index.across(holders, "adfmeta:blockPack")
        empty = Blocks(method.block, b"")
        if not packs and not self._is_ours:
            return empty
        table = self._table(packs)
        if table is None:
            return empty
        blocks = Blocks(method.block, table)
        if size := DIGEST_SIZES.get(self._tree.algorithm):
            total = len(table) // size if shape is None else Grid(shape, method.block).total
            if len(table) != total * size:
                self.fault(f"has digests for {len(table) // size} blocks, not {total}")
                return empty
            value = self._digest_value(index.across(digests, "adf-audit:digestValue"))
            if value != table_digest(self._tree.algorithm, blocks):
                self.fault("has block digests that do not give their hash dataset's digest")
                return empty
        return blocks

    def _table(self, packs: Sequence[str]) -> bytes | None:
        by_start: dict[int, bytes] = {}
        for pack in packs:
            first = integer(self._index.values(pack, "adfmeta:firstBlock"))
            text = self.one(pack, "adfmeta:blockDigests")
            data = None if text is None else from_base64(text)
            if first is None or data is None or by_start.setdefault(first, data) != data:
                self.fault("has a pack of block digests that is incomplete, double or not base64")
                return None

        size, length = DIGEST_SIZES.get(self._tree.algorithm), 0
        starts = sorted(by_start)
        for first in starts:
            if size and first * size != length:
                self.fault(f"lacks the pack of block digests from block {length // size}")
                return None
            length += len(by_start[first])
        return b"".join([by_start[first] for first in starts])

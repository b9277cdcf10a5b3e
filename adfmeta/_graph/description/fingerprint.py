"""The canonical serialization of a description, for its fingerprints and IRIs.

These bytes are a stored format, which the manual defines.
"""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Attribute, Blocks, Node, Tree
from adfmeta._graph.io.turtle import exact_bytes
from adfmeta._graph.vocabulary import CLASSES, DESCRIPTION_VERSION

NODE_ID_LENGTH = 16  # hexadecimal digits; enough within one file
_ABSENT = "%"


class Settings(NamedTuple):
    """How the files of a folder were chosen. A later check or update chooses them alike."""

    excludes: tuple[str, ...] = ()
    follow_links: bool = False
    folder: str = ""  # the last name of the described folder, which helps to find it again


def identify(tree: Tree, version: int = DESCRIPTION_VERSION) -> tuple[str, dict[str, str]]:
    """The fingerprint of a tree's content, and the id of each node by path."""
    head = [str(version), tree.canonicalization, tree.algorithm]
    extras = [] if version == 1 else [user_block_text(tree.user_block)]
    fingerprint = sha256(exact_bytes(_record(*head, *extras)))
    ids = {}
    for path in sorted(tree.nodes, key=exact_bytes):
        node = tree.nodes[path]
        facts = _node_facts(node)
        fingerprint.update(facts)
        # Left out of the id, so that a node keeps the id that version 1 gave it.
        if node.content is not None:
            fingerprint.update(f"content\t{node.content.hex()}\n".encode())
        if node.other_files:
            fingerprint.update(exact_bytes(_record("other files", *_in_order(node.other_files))))
        ids[path] = sha256(facts).hexdigest()[:NODE_ID_LENGTH]
    return fingerprint.hexdigest(), ids


def user_block_text(digest: bytes | None) -> str | None:
    """A tree's `user_block` as a description spells it."""
    return None if digest is None else digest.hex() or "none"


def record_fingerprint(fingerprint: str, tree: Tree) -> str:
    """Covers what one run found of a file as stored. `fingerprint` is that of its content."""
    stored = tree.file_bytes
    sums = (str(stored.size), stored.sha256.hex(), stored.blake3.hex()) if stored else (None,) * 3
    text = _record(fingerprint, *sums, str(tree.has_values).lower())
    text += _record(*_in_order(tree.missing_files))
    text += "".join(_in_order(_record(f.kind, f.path, f.message) for f in tree.known_damage))
    if tree.ranges:
        text += _record("ranges", str(tree.ranges.size), sha256(tree.ranges.digests).hexdigest())
    if tree.replaces:
        text += _record("replaces", tree.replaces)
    return sha256(exact_bytes(text)).hexdigest()


def file_iri(base: str, name: str, fingerprint: str) -> str:
    """The IRI of one version of a file. `fingerprint` is that of its content."""
    return f"{base}file-{content_id(name, fingerprint)}"


def table_digest(algorithm: str, blocks: Blocks) -> bytes:
    """The value of a hash dataset: the digest of its block digests."""
    return hasher_for(algorithm)(blocks.digests).digest()


def part_line(fingerprint: str, run: str | None) -> str:
    """What a description's fingerprint covers of one record, or of a file of version 1."""
    return _record(fingerprint, run)


def description_fingerprint(run: str, settings: Settings, part_lines: Iterable[str]) -> str:
    """Covers a description's run, its settings and its list of files."""
    follows = str(settings.follow_links).lower()
    head = _record(run, settings.folder, follows, *_in_order(settings.excludes))
    return sha256(exact_bytes(head + "".join(sorted(part_lines)))).hexdigest()


def content_id(*fields: str | None) -> str:
    """128 bits that follow from `fields`, for the IRI of a node that says just those."""
    return sha256(exact_bytes(_record(*fields))).hexdigest()[:32]


def attribute_id(name: str, attribute: Attribute) -> str:
    """The end of an attribute's IRI."""
    return sha256(exact_bytes(_attribute_record(name, attribute))).hexdigest()[:32]


@lru_cache(maxsize=1024)
def shape_text(shape: Shape) -> str:
    """A shape as a description spells it.

    >>> shape_text((6000, 256)), shape_text(())
    ('[6000,256]', '[]')
    """
    return f"[{','.join(map(str, shape))}]"


def _node_facts(node: Node) -> bytes:
    blocks, attributes = node.blocks, node.attributes
    fields = (
        _field(node.path),
        CLASSES[node.kind],
        _ABSENT if node.digest is None else node.digest.hex(),
        _field(node.datatype),
        _ABSENT if node.shape is None else shape_text(node.shape),
        _ABSENT if blocks is None else shape_text(blocks.shape),
        _ABSENT if blocks is None else sha256(blocks.digests).hexdigest(),
        _field(node.target),
        _field(node.problem),
        f"{_ABSENT if attributes is None else len(attributes)}\n",
    )
    text = "\t".join(fields)
    if attributes:
        text += "".join([_attribute_record(n, attributes[n]) for n in _in_order(attributes)])
    if node.fill_value is not None:
        text += _record("fill value", node.fill_value.hex())
    return exact_bytes(text)


def _in_order(names: Iterable[str]) -> list[str]:
    distinct = set(names)
    return sorted(distinct, key=None if "".join(distinct).isascii() else exact_bytes)


def _attribute_record(name: str, attribute: Attribute) -> str:
    datatype, shape, digest = attribute
    return (
        f"{_attribute_head(name, datatype, shape)}{_ABSENT if digest is None else digest.hex()}\n"
    )


@lru_cache(maxsize=1024)
def _attribute_head(name: str, datatype: str, shape: Shape | None) -> str:
    return (
        f"{_field(name)}\t{_field(datatype)}\t{_ABSENT if shape is None else shape_text(shape)}\t"
    )


def _record(*fields: str | None) -> str:
    return "\t".join(map(_field, fields)) + "\n"


def _field(text: str | None) -> str:
    if text is None:
        return _ABSENT
    if text.isprintable() and "%" not in text:
        return text
    return text.replace("%", "%25").replace("\t", "%09").replace("\n", "%0A")

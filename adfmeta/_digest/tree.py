"""The digest tree: one file's objects, each with its digest and what explains a change in it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Grid, Shape


class Kind(StrEnum):
    """What a node is, in the words that reports use."""

    GROUP = "group"
    DATASET = "dataset"
    DATATYPE = "committed datatype"
    HARD_LINK = "hard link"  # a later link to an object whose canonical path is `target`
    SOFT_LINK = "soft link"
    EXTERNAL_LINK = "external link"
    USER_LINK = "user-defined link"
    BYTES = "byte stream"  # the only node of a file without structure
    SYMLINK = "symbolic link"  # the only node of a folder's symbolic link to `target`
    UNKNOWN = "object"  # could not be opened


class Attribute(NamedTuple):
    """`digest` covers the value's bytes alone, and is None if they could not be read."""

    datatype: str
    shape: Shape | None
    digest: bytes | None


class Blocks(NamedTuple):
    """A block shape, and the digests in row-major order. An unread block's digest is zeros."""

    shape: Shape
    digests: bytes


class FileBytes(NamedTuple):
    """A file as it is stored. `sha256` is what sha256sum prints, and `blake3` what b3sum does."""

    size: int
    sha256: bytes
    blake3: bytes


class Ranges(NamedTuple):
    """The digests of a file's consecutive ranges of `size` bytes, one after the other."""

    size: int
    digests: bytes


@dataclass(slots=True)
class Node:
    """One link in a file and what it leads to.

    `shape` is () for a scalar and None for a null dataspace or anything but a dataset.
    `target` is where a link leads, or where a virtual or external dataset keeps its data.
    `problem` says why this node itself could not be read; its ancestors only lack a digest.
    `attributes` is None where they are not known one by one, as in another program's seal.
    """

    path: str
    kind: Kind
    digest: bytes | None = None
    datatype: str | None = None
    shape: Shape | None = None
    blocks: Blocks | None = None
    target: str | None = None
    problem: str | None = None
    attributes: dict[str, Attribute] | None = field(default_factory=dict)
    # The other files that a link or mapping leads to, each once, and spelled as they are stored.
    other_files: tuple[str, ...] = ()
    # The digest of a virtual dataset's fill value, which readers see and `digest` leaves out.
    fill_value: bytes | None = None
    # The digest of a scalar's value, or of a mapping to other files, without the attributes.
    content: bytes | None = field(default=None, compare=False)
    # Small values, if the plan asked for them: the bytes that each attribute's digest covers,
    # and the canonical bytes of a dataset of one element.
    attribute_values: dict[str, bytes] | None = field(default=None, compare=False)
    value: bytes | None = field(default=None, compare=False)

    @property
    def grid(self) -> Grid:
        """How a dataset that has blocks is cut into them."""
        assert self.shape is not None and self.blocks is not None
        return Grid(self.shape, self.blocks.shape)


@dataclass(slots=True)
class Tree:
    """`nodes` is keyed by path, starts with "/", and has each parent before its members.

    `name` is the file's path in a description: relative, with forward slashes.
    `canonicalization` is the IRI that selects the engine. `algorithm` is a key of DIGEST_SIZES,
    or the IRI that a graph gave for an algorithm that we do not know.
    `findings` are what went wrong while reading the file, or the graph that held the tree.
    """

    name: str
    canonicalization: str
    algorithm: str
    nodes: dict[str, Node] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # None where the bytes were not hashed, as in a seal or a description of version 1.
    file_bytes: FileBytes | None = None
    # The SHA-256 of the user block, b"" if there is none, and None if that was not recorded.
    user_block: bytes | None = None
    # Those of the nodes' `other_files` that did not exist when the file was read.
    missing_files: tuple[str, ...] = ()
    # What was wrong with the file when it was described: the kind, path and message of each.
    known_damage: tuple[Finding, ...] = ()
    # Whether the nodes hold their small values.
    has_values: bool = False
    # Whether the digest is from a line of a checksum list that does not say what kind it is.
    is_algorithm_guessed: bool = False
    # What else `algorithm` may be, if it was told only from the length of the digest.
    other_algorithms: tuple[str, ...] = ()
    # All that a bag has for the file, by algorithm.
    listed_digests: tuple[tuple[str, bytes], ...] = ()
    # Of a version in a history: the --block-shape of its run, as text.
    chosen_blocks: str | None = None
    # What a repair needs to tell the good parts of the file's bytes from the bad.
    ranges: Ranges | None = None
    # The IRI of the described version that this one took the place of.
    replaces: str | None = None
    # The IRI of this version in the description that it was read from.
    iri: str | None = field(default=None, compare=False, repr=False)

    @property
    def digest(self) -> bytes | None:
        """The root digest, or None if some part could not be read."""
        root = self.nodes.get("/")
        return root.digest if root else None

    def block_shapes(self) -> dict[str, Shape]:
        """The block shape of each dataset that has blocks, by its path."""
        return {path: node.blocks.shape for path, node in self.nodes.items() if node.blocks}


def child_path(parent: str, name: str) -> str:
    """The path of the member `name` of the group at `parent`."""
    return f"/{name}" if parent == "/" else f"{parent}/{name}"


def parent_path(path: str) -> str:
    """The path of the group that holds `path`. The root group is its own."""
    return path.rpartition("/")[0] or "/"


def last_name(path: str) -> str:
    """What follows the last slash."""
    return path.rpartition("/")[2]


def ancestors(path: str) -> Iterator[str]:
    """From the parent up to the root."""
    while path != "/":
        path = parent_path(path)
        yield path


def is_within(path: str, top: str) -> bool:
    """Whether `path` is `top`, or lies below it."""
    return top in (path, "/") or path.startswith(top + "/")


def hexadecimal(digest: bytes | None) -> str | None:
    """A digest as reports show it. None stays None."""
    return None if digest is None else digest.hex()

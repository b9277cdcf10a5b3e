"""All that another program's seal holds, and all that its sums cover apart from blocks."""

import re
from dataclasses import dataclass, field
from typing import Any

from h5py import h5d, h5g

from adfmeta._digest import rules
from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Grid, Shape, default_block_shape
from adfmeta._digest.tree import Kind, Node, Tree, last_name, parent_path
from adfmeta._limits import MAX_BLOCKS
from adfmeta.engines._hdf5.encoding.attributes import CHECKSUM
from adfmeta.engines._hdf5.encoding.external_data import keeps_data_elsewhere, mapping_of
from adfmeta.engines._hdf5.encoding.values import read_whole
from adfmeta.engines._hdf5.file.errors import READ_ERRORS, problem
from adfmeta.engines._hdf5.file.links import Cursor, link_named, link_node, links_of
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.layout.adf_sums import (
    could_be_table,
    mirror,
    stored_block_shape,
    stored_sum,
    table_bytes,
)

EXTENSIONS, PADDING, BEYOND_ASCII = "extensions", "padding", "beyond ASCII"
ON_TABLE, ON_DATASET = "the table", "the dataset"


@dataclass
class Item:
    """A link. `body` is what its digest covers besides attributes, members and blocks."""

    node: Node
    stored: bytes | None = None
    attributes: dict[str, bytes] = field(default_factory=dict)
    head: bytes = b""
    body: bytes = b""
    members: list["Item"] = field(default_factory=list)
    grid: Grid | None = None
    table: Any = None
    sizes_on: str = ""  # where hash_block_size was found: ON_TABLE or ON_DATASET
    is_guessed: bool = False

    @property
    def path(self) -> str:
        """The object's path in the file."""
        return self.node.path

    def encoded_attributes(self, without: str = "") -> bytes:
        """The attributes as a digest takes them, less the one named `without`."""
        pairs = self.attributes.items()
        return b"".join(rules.text(name) + value for name, value in pairs if name != without)

    def block_sums(self, file: Opened, size: int) -> bytes | None:
        """The stored block digests, if its table fits digests of `size` bytes."""
        return table_bytes(file, self.table, self.grid.total * size) if self.grid else None

    @property
    def element_guesses(self) -> set[str]:
        """The rules of ours, beyond the readings, on which the bytes of its elements rest."""
        is_padded = re.match(r"string\([0-9]", self.node.datatype or "")
        return {EXTENSIONS} if self.head else {PADDING} if is_padded else set()

    @property
    def guesses(self) -> set[str]:
        """The same for its sum."""
        node, values = self.node, self.attributes.values()
        found = set() if self.grid and not self.head else self.element_guesses
        if (
            self.is_guessed
            or (node.kind is Kind.DATASET and node.shape is None)
            or any(value.startswith(rules.EXTENSION) for value in values)
            or any(member.node.kind not in (Kind.GROUP, Kind.DATASET) for member in self.members)
        ):
            found.add(EXTENSIONS)
        named = [self, *self.members] if node.kind is Kind.GROUP else []
        names = "".join([*self.attributes, *(last_name(item.path) for item in named)])
        texts = (value[4:] for value in (*values, self.body) if value == rules.string(value[4:]))
        if not names.isascii() or not all(map(bytes.isascii, texts)):
            found.add(BEYOND_ASCII)
        return found


class Survey:
    """`items` are in the order of the walk. `problems` are the objects that could not be read."""

    def __init__(self, file: Opened, sum_name: str = CHECKSUM) -> None:
        self.items: dict[str, Item] = {}
        self.problems: list[Finding] = []
        self._file, self._sum_name = file, sum_name
        self._data, self._tables = Cursor(file.root), Cursor(file.root)
        canonical_paths = file.canonical_paths.everywhere()
        waiting = [Item(Node("/", Kind.UNKNOWN))]
        while waiting:
            item = waiting.pop()
            self.items[item.path] = item
            file.progress(0)
            if item.node.kind is not Kind.UNKNOWN:
                continue
            try:
                self._inspect(item, canonical_paths)
            except READ_ERRORS as error:
                self.problems.append(problem(item.path, error))
                item.node.problem = self.problems[-1].message
            waiting += reversed(item.members)

    def as_tree(self, algorithm: str) -> Tree:
        """The items' nodes, which have no digests."""
        nodes = {path: item.node for path, item in self.items.items()}
        return Tree("", rules.ADF_HDF_2, algorithm, nodes)

    def unstored_digest(self, item: Item, algorithm: str) -> bytes | None:
        """The digest of what carries no sum of its own: links and committed types."""
        new, node = hasher_for(algorithm), item.node
        if node.kind is Kind.HARD_LINK:
            target = self.items[node.target or "/"]
            if target.node.kind is Kind.GROUP:
                return rules.group_link_digest(new, target.path)
            return target.stored or self.unstored_digest(target, algorithm)
        if node.kind is Kind.DATATYPE:
            return new(item.head + item.encoded_attributes()).digest()
        if node.kind in (Kind.SOFT_LINK, Kind.EXTERNAL_LINK, Kind.USER_LINK):
            parent = self._data.open(parent_path(item.path))
            link = link_named(parent, last_name(item.path))
            return link_node(parent, link, item.path, new).digest if link else None
        return None

    def _inspect(self, item: Item, canonical_paths: dict[int | None, str]) -> None:
        file, node = self._file, item.node
        opened = self._data.open(item.path)
        item.stored = stored_sum(file, opened, self._sum_name)
        item.attributes = file.attributes.values_of(opened)
        if isinstance(opened, h5g.GroupID):
            node.kind = Kind.GROUP
            for path, link in links_of(opened, item.path).items():
                if not link.is_hard:
                    member = link_node(opened, link, path, hasher_for("md5"))
                elif (canonical := canonical_paths.get(link.address, path)) != path:
                    member = Node(path, Kind.HARD_LINK, target=canonical)
                else:
                    member = Node(path, Kind.UNKNOWN)
                item.members.append(Item(member))
        elif isinstance(opened, h5d.DatasetID):
            node.kind = Kind.DATASET
            self._inspect_dataset(item, opened)
        else:
            node.kind, item.stored = Kind.DATATYPE, None
            item.head = rules.datatype_head(file.codecs.of(opened).signature)

    def _inspect_dataset(self, item: Item, dataset: Any) -> None:
        file, node = self._file, item.node
        datatype, properties = dataset.get_type(), dataset.get_create_plist()
        codec = file.codecs.of(datatype)
        node.datatype, item.head = codec.text, codec.head
        if keeps_data_elsewhere(properties):
            node.shape, item.head, node.target = mapping_of(dataset, properties, codec)
            return
        node.shape = shape = dataset.shape
        if shape == ():
            item.body = read_whole(dataset, codec)
        elif shape:
            table = self._tables.open(mirror(item.path))
            item.table = table if could_be_table(table) else None
            block: Shape | None = None
            for place, owner in (ON_TABLE, item.table), (ON_DATASET, dataset):
                found = None if block or owner is None else stored_block_shape(file, owner)
                if found and len(found) == len(shape):
                    block, item.sizes_on = found, place
            grid = Grid(shape, block or default_block_shape(shape, codec.width))
            item.grid = grid if grid.total <= MAX_BLOCKS else None

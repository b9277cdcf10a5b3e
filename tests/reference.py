"""ADF-HDF-2.0 for ADF's own types, written plainly from the specification with h5py alone.

It shares no code with adfmeta. It also seals files as other programs might, by their readings.
"""

import hashlib
import itertools
import struct
from dataclasses import dataclass, field

import h5py
import numpy as np

EXCLUDED = {"ADF_CHECKSUM", "checksum-adf-hdf-2.0", "adf-hdf-checksum-algorithm"}


def text(value):
    value = value.decode() if isinstance(value, bytes) else value
    return struct.pack(">i", len(value.encode("utf-16-be")) // 2) + value.encode()


def longs(values):
    return b"".join(struct.pack(">q", value) for value in values)


def in_order(names):
    return sorted(names, key=lambda name: name.encode("utf-16-be"))


def elements(values):
    values = np.asarray(values)
    if values.dtype.kind in "iuf":
        return values.astype(values.dtype.newbyteorder(">")).tobytes()
    return b"".join(map(text, values.ravel().tolist()))


def default_block(dataset):
    budget = 2**20 // dataset.dtype.itemsize if dataset.dtype.kind in "iuf" else 4096
    block = []
    for size in reversed(dataset.shape[1:]):
        block.insert(0, min(max(size, 1), budget))
        budget //= block[0]
    return [budget, *block]


@dataclass
class Reference:
    algorithm: str = "sha256"
    block: tuple | None = None
    group: str = "last segment"
    dataset: str = "block counts"
    scalar: str = "value bytes"
    blocks: str = "extents first"
    sizes_on: str = "table"
    digests: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)

    def of(self, path):
        with h5py.File(path) as file:
            return self.group_digest(file).hex()

    def seal(self, path, name=None, spell=str.lower):
        with h5py.File(path, "r+") as file:
            self.group_digest(file)
            for place, digest in self.digests.items():
                file[place].attrs["ADF_CHECKSUM"] = spell(digest.hex())
            for place, (block, table) in self.tables.items():
                stored = file.create_dataset("/check-sums" + place, data=table)
                owner = stored if self.sizes_on == "table" else file[place]
                owner.attrs["hash_block_size"] = ",".join(map(str, block))
            if name:
                file.attrs["adf-hdf-checksum-algorithm"] = name

    def hash(self, data):
        if self.algorithm == "md2":
            from Crypto.Hash import MD2

            return MD2.new(data).digest()
        return hashlib.new(self.algorithm, data).digest()

    def attributes(self, owner):
        """Floats are passed over, as a program that knows only the specification may do."""
        data = b""
        for name in in_order(set(owner.attrs) - EXCLUDED):
            value = owner.attrs[name]
            if isinstance(value, str | bytes):
                data += text(name) + text(value)
            elif value.dtype.kind in "iu":
                is_int = value.dtype.itemsize < 4 or value.dtype == np.int32
                data += text(name) + struct.pack(">i" if is_int else ">q", value.item())
        return data

    def group_digest(self, group):
        name = group.name if self.group == "full path" else group.name.rpartition("/")[2]
        data = b"" if group.name == "/" else text(name.upper() if self.group == "upper" else name)
        if attributes := self.attributes(group):
            data += text("attributes") + attributes
        members = in_order(name for name in group if group[name].name != "/check-sums")
        data += text("elements") if members else b""
        for name in members:
            member = group[name]
            digest = self.group_digest if isinstance(member, h5py.Group) else self.dataset_digest
            data += text(name) + digest(member)
        self.digests[group.name] = self.hash(data)
        return self.digests[group.name]

    def dataset_digest(self, dataset):
        if dataset.shape:
            table = self.table(dataset)
            counts = [*table.shape[:-1], table.shape[-1] // len(self.hash(b""))]
            sizes = {"block counts": counts, "table shape": table.shape}.get(self.dataset, ())
            data = longs(sizes) + table.tobytes()
        else:
            data = elements(dataset[()])
            data = self.hash(data) if self.scalar == "value digest" else data
        self.digests[dataset.name] = self.hash(data + self.attributes(dataset))
        return self.digests[dataset.name]

    def table(self, dataset):
        block = self.block if len(self.block or ()) == dataset.ndim else default_block(dataset)
        values = dataset[...]
        starts = [range(0, size, step) for size, step in zip(values.shape, block, strict=True)]
        digests = b""
        for corner in itertools.product(*starts):
            part = values[tuple(slice(at, at + n) for at, n in zip(corner, block, strict=True))]
            head = {"extents first": part.shape, "elements only": ()}.get(self.blocks, corner[::-1])
            digests += self.hash(longs(head) + elements(part))
        shape = [*map(len, starts[:-1]), len(starts[-1]) * len(self.hash(b""))]
        self.tables[dataset.name] = block, np.frombuffer(digests, np.int8).reshape(shape)
        return self.tables[dataset.name][1]

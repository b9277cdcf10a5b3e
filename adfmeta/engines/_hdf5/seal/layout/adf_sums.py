"""ADF's part of a seal: ADF_CHECKSUM on each object, and the block tables under /check-sums."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from h5py import h5a, h5d, h5g, h5o, h5s, h5t

from adfmeta._digest import rules
from adfmeta._digest.algorithms import DIGEST_SIZES, recognize_algorithm
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Kind, Tree
from adfmeta._limits import MAX_BLOCKS
from adfmeta.engines._hdf5.encoding.attributes import ALGORITHM, CHECKSUM, attribute_names
from adfmeta.engines._hdf5.encoding.external_data import keeps_data_elsewhere
from adfmeta.engines._hdf5.file.errors import READ_ERRORS, ignoring_damage, problem
from adfmeta.engines._hdf5.file.links import (
    CHECK_SUMS,
    Cursor,
    check_structures,
    link_named,
    links_of,
    open_at,
)
from adfmeta.engines._hdf5.file.open import Opened

BLOCK_SIZE = "hash_block_size"
MARK = "adfmeta-format"
FORMAT = 1
INDEX = "adfmeta-index-"
MALFORMED = b""  # a stored sum that is there, and is no hexadecimal text

_LISTED_STRAYS = 5
_LONGEST_DIGEST = 64


def mirror(path: str) -> str:
    """The path under /check-sums that stands for `path`."""
    return CHECK_SUMS + path.rstrip("/")


def has_attribute(owner: Any, name: str) -> bool:
    """Whether the open object has the attribute `name`."""
    return bool(h5a.exists(owner, name.encode()))


def text_attribute(file: Opened, owner: Any, name: str) -> str | None:
    """One string or small integer as text; "" for any other value, and None if there is none."""
    with ignoring_damage():
        if not has_attribute(owner, name):
            return None
        codec, _, value = file.attributes.read(owner, name)
        if codec.in_adf and not value.startswith(rules.EXTENSION):
            is_text = codec.signature == "string"
            return rules.to_text(value[4:]) if is_text else str(int.from_bytes(value, signed=True))
    return ""


def stored_sum(file: Opened, owner: Any, name: str = CHECKSUM) -> bytes | None:
    """The digest that an object carries: None without one, and MALFORMED if it is no digest."""
    text = text_attribute(file, owner, name)
    try:
        return None if text is None else bytes.fromhex(text)
    except ValueError:
        return MALFORMED


def seal_format(file: Opened) -> str | None:
    """The format that our mark gives, or None without one."""
    with ignoring_damage():
        folder = open_at(file.root, CHECK_SUMS)
        if isinstance(folder, h5g.GroupID):
            return text_attribute(file, folder, MARK)
    return None


def stated_algorithms(file: Opened) -> list[str]:
    """The algorithm that the root names, or else those with digests of its sum's length."""
    size = len(stored_sum(file, file.root) or b"")
    named = recognize_algorithm(text_attribute(file, file.root, ALGORITHM) or "")
    fitting = sorted(
        (name for name, length in DIGEST_SIZES.items() if length == size), reverse=True
    )
    return [named] if named and (named in fitting or not fitting) else fitting


def stored_block_shape(file: Opened, owner: Any) -> Shape | None:
    """The shape in an object's hash_block_size, or None if that gives none."""
    text = text_attribute(file, owner, BLOCK_SIZE) or ""
    if not re.fullmatch(r"\[?\s*[0-9]{1,19}\s*(,\s*[0-9]{1,19}\s*)*,?\]?", text):
        return None
    shape = tuple(map(int, re.findall("[0-9]+", text)))
    return shape if all(shape) else None


def could_be_table(found: Any) -> bool:
    """Whether `found` is an array of bytes whose data is in this file."""
    if not isinstance(found, h5d.DatasetID) or keeps_data_elsewhere(found.get_create_plist()):
        return False
    datatype = found.get_type()
    return datatype.get_class() == h5t.INTEGER and datatype.get_size() == 1 and bool(found.shape)


def table_bytes(file: Opened, table: Any, size: int) -> bytes | None:
    """What a table holds, if that is `size` bytes."""
    with ignoring_damage():
        if isinstance(table, h5d.DatasetID) and file.offset_of(table) is not None:
            small = file.small.dataset(table)
            if small and small[0].signature == "int8" and small[1]:
                return small[2] if len(small[2]) == size else None
            file.codecs.of(table.get_type())  # so that the next table takes the quick way
        fits = could_be_table(table) and table.get_space().get_simple_extent_npoints() == size
        if fits and size <= MAX_BLOCKS * _LONGEST_DIGEST:
            content = np.zeros(size, np.uint8)
            if size:
                table.read(h5s.ALL, h5s.ALL, content, table.get_type())
            return content.tobytes()
    return None


def is_table(file: Opened, found: Any, path: str) -> bool:
    """Whether `found`, at the mirror of `path`, is a block table and nothing of the user's."""
    if not could_be_table(found) or h5g.get_objinfo(found).nlink > 1:
        return False
    data = None if has_attribute(found, BLOCK_SIZE) else open_at(file.root, path)
    return has_attribute(found if data is None else data, BLOCK_SIZE)


def under_check_sums(file: Opened, known: Tree | None = None) -> Iterator[tuple[str, Any, bool]]:
    """Each path that is mirrored under /check-sums, what stands there, and if it is a seal's.

    The tables of `known` datasets are passed over unopened.
    """
    link = link_named(file.root, CHECK_SUMS[1:])
    waiting = [(file.root, CHECK_SUMS, link)] if link else []
    seen = set()
    while waiting:
        parent, place, link = waiting.pop()
        path = place.removeprefix(CHECK_SUMS) or "/"
        node = known.nodes.get(path) if known else None
        file.progress(0)
        if link.is_hard and node and node.kind is Kind.DATASET and node.blocks:
            continue
        found, belongs = None, False
        with ignoring_damage():
            if link.is_hard and link.address not in seen:
                seen.add(link.address)
                found = h5o.open(parent, link.name)
            if isinstance(found, h5g.GroupID):
                waiting += [(found, *member) for member in links_of(found, place).items()][::-1]
                belongs = all(n == MARK or n.startswith(INDEX) for n in attribute_names(found))
            else:
                belongs = is_table(file, found, path)
        yield path, found, belongs


def strays(file: Opened, known: Tree | None = None) -> list[str]:
    """What stands under /check-sums and is no part of a seal."""
    with ignoring_damage():
        return [mirror(path) for path, _, belongs in under_check_sums(file, known) if not belongs]
    return []  # the root cannot be listed, which the walk reports


def listed(paths: list[str]) -> str:
    """The first few paths, for a message."""
    more = len(paths) - _LISTED_STRAYS
    return ", ".join(paths[:_LISTED_STRAYS]) + (f" and {more} more" if more > 0 else "")


def stray_notes(file: Opened, tree: Tree) -> list[str]:
    """A note on what stands under /check-sums and is no part of a seal, if anything does."""
    found = strays(file, tree if seal_format(file) else None)
    return [f"outside the digest, and no block table: {listed(found)}"] if found else []


def broken_mirrors(file: Opened, tree: Tree) -> Iterator[Finding]:
    """No digest covers /check-sums, but a broken group there stops all who visit the file."""
    cursor = Cursor(file.root)
    for place in (mirror(path) for path, node in tree.nodes.items() if node.kind is Kind.GROUP):
        try:
            if (found := cursor.open(place)) is not None:
                check_structures(found.id)
            elif place == CHECK_SUMS:
                return
        except READ_ERRORS as error:
            yield problem("/", error, f"the seal's group {place}:")
            return


def write_attribute(owner: Any, name: str, datatype: Any, values: np.ndarray[Any, Any]) -> None:
    """Overwrite in place where the old one is alike, so that updates do not grow the file."""
    if has_attribute(owner, name):
        old = h5a.open(owner, name.encode())
        if old.shape == values.shape and old.get_type().equal(datatype):
            before = np.empty_like(values)
            old.read(before, datatype)
            if before.tobytes() != values.tobytes():
                old.write(values, datatype)
            return
        old.close()
        h5a.delete(owner, name.encode())
    space = h5s.create_simple(values.shape) if values.shape else h5s.create(h5s.SCALAR)
    h5a.create(owner, name.encode(), datatype, space).write(values, datatype)

"""Storing a tree's digests in its file. What is there already is left as it is.

What is new is written by calling libhdf5 directly, as h5py's objects would cost more than that.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from h5py import h5a, h5g, h5i, h5o, h5p, h5s, h5t

from adfmeta._digest import rules
from adfmeta._digest.algorithms import DIGEST_SIZES, LC_HASH, hasher_for
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Kind, Node, Tree, last_name, parent_path
from adfmeta.engines._hdf5.encoding.attributes import ALGORITHM, CHECKSUM
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.file.libhdf5 import DEFAULT, require
from adfmeta.engines._hdf5.file.links import CHECK_SUMS, Cursor, link_named, links_of
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.layout.adf_sums import (
    BLOCK_SIZE,
    FORMAT,
    INDEX,
    MARK,
    has_attribute,
    is_table,
    mirror,
    table_bytes,
    write_attribute,
)
from adfmeta.engines._hdf5.seal.layout.group_listings import facts_of, write_index

_ASIDE = ".replaced"
_ITSELF = b"."
_BYTE = h5t.STD_I8LE.id
_SCALAR = h5s.create(h5s.SCALAR)
_space = lru_cache(256)(h5s.create_simple)


class Writer:
    """`contents` has the content digests of scalars, and of the datasets that were not read.

    After `write`, `had_sums` has the paths of the objects that carried a sum before.
    """

    def __init__(self, file: Opened, tree: Tree, contents: Mapping[str, bytes]) -> None:
        self._file, self._tree, self._contents = file, tree, dict(contents)
        self.had_sums: list[str] = []
        self._objects, self._mirrors = Cursor(file.root), Cursor(file.root)
        self._members: dict[str, list[Node]] = {}
        for node in tree.nodes.values():
            if node.path != "/":
                self._members.setdefault(parent_path(node.path), []).append(node)
        # Without times, the same file and options give the same bytes.
        self._dataset_list = h5p.create(h5p.DATASET_CREATE)
        self._dataset_list.set_obj_track_times(False)
        self._group_list = h5p.create(h5p.GROUP_CREATE)
        self._group_list.set_obj_track_times(False)
        # netCDF will not write to a file in which any group lacks the order of creation.
        order = file.root.get_create_plist().get_link_creation_order()
        self._group_list.set_link_creation_order(order)

    def write(self, fresh: list[Node], hard_links: Mapping[str, str]) -> None:
        """Store the `fresh` nodes, which are in the order of the walk and include the root."""
        new = hasher_for(self._tree.algorithm)
        self._contents |= {n.path: new(n.blocks.digests).digest() for n in fresh if n.blocks}
        for node in fresh:
            self._file.progress(0)
            if node.kind in (Kind.GROUP, Kind.DATASET):
                assert node.digest
                parent = self._objects.open(parent_path(node.path)).id
                name = rules.to_bytes(last_name(node.path)) or _ITSELF
                if _write_text(parent, name, CHECKSUM, node.digest.hex()):
                    self.had_sums.append(node.path)
            if node.kind is Kind.GROUP:
                self._write_group(node, hard_links)
            elif node.blocks:
                self._write_table(node)
        _write_text(self._file.root.id, _ITSELF, ALGORITHM, LC_HASH + self._tree.algorithm)
        mark = np.array(FORMAT, "<i4")
        write_attribute(self._mirrors.open(CHECK_SUMS), MARK, h5t.STD_I32LE, mark)

    def _write_group(self, group: Node, hard_links: Mapping[str, str]) -> None:
        members = self._members.get(group.path, [])
        holder = self._mirror_group(group.path)
        index = facts_of(group, None)
        if group.path == "/":
            index |= {
                "algorithm": self._tree.algorithm,
                "hard links": dict(sorted(hard_links.items())),
            }
        index["members"] = {last_name(node.path): self._facts(node) for node in members}
        write_index(holder, index)
        needed = {mirror(node.path) for node in members if node.blocks or node.kind is Kind.GROUP}
        for place in links_of(holder, mirror(group.path)).keys() - needed:
            self._discard(holder, place)

    def _facts(self, node: Node) -> dict[str, Any]:
        facts = facts_of(node, self._contents[node.path] if _has_content(node) else None)
        if node.kind is Kind.GROUP:
            facts.pop("attributes", None)  # they stand in its own index
        return facts

    def _mirror_group(self, path: str) -> Any:
        place = mirror(path)
        parent, name = self._mirrors.open(parent_path(place)), last_name(place)
        found = _member(parent, name)
        if isinstance(found, h5g.GroupID) and h5g.get_objinfo(found).nlink == 1:
            return found
        aside = self._make_room(parent, place)
        holder = h5g.create(parent, rules.to_bytes(name), gcpl=self._group_list)
        if aside and place == CHECK_SUMS:  # beside it, it would enter the digest
            parent.links.move(aside, holder, aside)
        return holder

    def _write_table(self, node: Node) -> None:
        assert node.blocks
        place, digests = mirror(node.path), node.blocks.digests
        parent, name = self._mirrors.open(parent_path(place)), rules.to_bytes(last_name(place))
        *others, last = node.grid.counts
        shape = (*others, last * DIGEST_SIZES[self._tree.algorithm])
        stored = None
        if parent.links.exists(name):
            stored = self._stored_digests(parent, node, shape)
            if stored is None:
                self._make_room(parent, place)
        if stored is None:
            lists = DEFAULT, self._dataset_list.id, DEFAULT
            table = require("H5Dcreate2", parent.id, name, _BYTE, _space(shape).id, *lists)
        else:
            table = require("H5Oopen", parent.id, name, DEFAULT)
        try:
            if digests and digests != stored:
                require("H5Dwrite", table, _BYTE, DEFAULT, DEFAULT, DEFAULT, digests)
            write = _add_text if stored is None else _write_text
            write(table, _ITSELF, BLOCK_SIZE, ",".join(map(str, node.blocks.shape)))
        finally:
            require("H5Idec_ref", table)

    def _stored_digests(self, parent: Any, node: Node, shape: Shape) -> bytes | None:
        """What the table of `node` holds, or None if it cannot be used again."""
        table = _member(parent, last_name(node.path))
        fits = is_table(self._file, table, node.path) and table.shape == shape
        if fits and table.get_type().get_sign() != h5t.SGN_NONE:
            return table_bytes(self._file, table, math.prod(shape))
        return None

    def _make_room(self, parent: Any, place: str) -> bytes | None:
        """Free a name. What is the user's gets another, which is returned."""
        name = last_name(place)
        if link_named(parent, name) is None or self._discard(parent, place):
            return None
        aside = name + _ASIDE
        while link_named(parent, aside) or self._is_needed(f"{parent_path(place)}/{aside}"):
            aside += _ASIDE
        parent.links.move(rules.to_bytes(name), parent, rules.to_bytes(aside))
        return rules.to_bytes(aside)

    def _is_needed(self, place: str) -> bool:
        return place.removeprefix(CHECK_SUMS) in self._tree.nodes

    def _discard(self, parent: Any, top: str) -> bool:
        """Remove tables and mirror groups, and say whether `top` is gone."""
        found, waiting = [], [(parent, top)]
        while waiting:
            parent, place = waiting.pop()
            member = _member(parent, last_name(place))
            found.append((parent, place, member))
            if isinstance(member, h5g.GroupID) and h5g.get_objinfo(member).nlink == 1:
                waiting += [(member, inner) for inner in links_of(member, place)]
        for parent, place, member in reversed(found):
            if isinstance(member, h5g.GroupID):
                is_ours = has_attribute(member, f"{INDEX}0") or not h5a.get_num_attrs(member)
                is_gone = is_ours and not member.get_num_objs()
            else:
                is_gone = is_table(self._file, member, place.removeprefix(CHECK_SUMS))
            if is_gone:
                parent.unlink(rules.to_bytes(last_name(place)))
        return is_gone


def _has_content(node: Node) -> bool:
    return node.kind is Kind.DATASET and node.target is None


def _member(group: Any, name: str) -> Any:
    link = link_named(group, name)
    with ignoring_damage():
        return h5o.open(group, link.name) if link and link.is_hard else None
    return None


def _write_text(place: int, link: bytes, name: str, text: str) -> bool:
    """Set an attribute of what `link` leads to from `place`, and say whether it was there."""
    if not require("H5Aexists_by_name", place, link, name.encode(), DEFAULT):
        _add_text(place, link, name, text)
        return False
    owner = h5i.wrap_identifier(require("H5Oopen", place, link, DEFAULT))
    write_attribute(owner, name, _text_type(len(text)), np.array(text.encode()))
    return True


def _add_text(place: int, link: bytes, name: str, text: str) -> None:
    datatype, lists = _text_type(len(text)).id, (DEFAULT, DEFAULT, DEFAULT)
    new = require("H5Acreate_by_name", place, link, name.encode(), datatype, _SCALAR.id, *lists)
    try:
        require("H5Awrite", new, datatype, text.encode())
    finally:
        require("H5Idec_ref", new)


@lru_cache
def _text_type(length: int) -> Any:
    """A fixed-length string: it needs no heap, and netCDF reads it as text."""
    datatype = h5t.C_S1.copy()
    datatype.set_size(length)
    datatype.set_strpad(h5t.STR_NULLPAD)
    return datatype

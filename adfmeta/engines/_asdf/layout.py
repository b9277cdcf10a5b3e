"""Where an ASDF file keeps its tree, its blocks and its block index."""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple
from urllib.parse import unquote

from adfmeta._digest.findings import FileProblem, Finding
from adfmeta._digest.outcome import counted
from adfmeta._limits import MAX_PARTS
from adfmeta.engines._base import read_at
from adfmeta.engines._parts import Part, damage, unchecked

STREAMED = 1

_MAGIC = b"\xd3BLK"
_HEADER = struct.Struct(">4sHI4sQQQ16s")
_BEFORE_FLAGS = 6  # the bytes that header_size does not count
_INDEX = b"#ASDF BLOCK INDEX"
_LONGEST_INDEX_ENTRY = 32
_WINDOW, _LONGEST_MATCH = 1 << 16, 1 << 11

_BLOCK_START = re.compile(_MAGIC)
_TREE_START = re.compile(rb"\n[^#]")
_TREE_END = re.compile(rb"\n\.\.\.\r?\n")
_NOT_ZERO = re.compile(rb"[^\0]")
_ARRAY_SOURCE = re.compile(
    rb"core/ndarray-[0-9.]{5,12}>?(?: \{|\r?\n {1,200})"
    rb"(?:(?:byteorder|datatype|offset|shape|strides): [^\n]{1,100}\n {1,200}){0,5}"
    rb"source: (?:(-?[0-9]{1,9})[\s,}]|(?![!&*{\[])['\"]?([^'\",}\r\n]{1,500}))"
)


class Block(NamedTuple):
    """The header is at `start`, `size` used bytes at `offset`, and padding up to `stop`."""

    number: int
    start: int
    offset: int
    size: int
    stop: int
    flags: int
    codec: bytes
    decoded_size: int
    checksum: bytes

    @property
    def path(self) -> str:
        """The block's path in findings and descriptions."""
        return f"/blocks/{self.number}"


@dataclass
class AsdfLayout:
    """`blocks` are those before `fault`, which ended the walk."""

    size: int
    tree_stop: int = 0
    blocks: list[Block] = field(default_factory=list)
    fault: Finding | None = None
    has_stale_index: bool = False
    other_files: set[str] = field(default_factory=set)  # that hold blocks, in exploded form

    def parts(self) -> Iterator[Part]:
        """Every byte, once. The names are stored data."""
        yield Part("/tree", 0, self.tree_stop)
        stop, name = self.tree_stop, "tree"
        for block in self.blocks:
            if block.start > stop:
                yield Part(f"/padding/{name}", stop, block.start - stop)
            yield Part(f"/headers/{block.number}", block.start, block.offset - block.start)
            yield Part(block.path, block.offset, block.size)
            stop, name = block.offset + block.size, str(block.number)
        index = self.blocks[-1].stop if self.blocks else self.size
        if index > stop:
            yield Part(f"/padding/{name}", stop, index - stop)
        if self.size > index:
            yield Part("/index", index, self.size - index)


def read_layout(file: BinaryIO) -> AsdfLayout:
    """Walk the file as far as it is sound. A fault is returned in the layout, and not raised."""
    layout = AsdfLayout(file.seek(0, os.SEEK_END))
    try:
        # The magic is no UTF-8, so it cannot occur in the tree.
        offset = next((at for at, _ in _scan(file, _BLOCK_START, 0, layout.size)), layout.size)
        layout.tree_stop = _tree_stop(file, offset)
        while offset < layout.size and _MAGIC.startswith(read_at(file, offset, len(_MAGIC))):
            layout.blocks.append(_block(file, len(layout.blocks), offset, layout.size))
            offset = layout.blocks[-1].stop
        layout.has_stale_index = _has_stale_index(file, layout, offset)
        _follow_sources(file, layout)
    except FileProblem as problem:
        layout.fault = problem.finding
    return layout


def _scan(
    file: BinaryIO, pattern: re.Pattern[bytes], start: int, stop: int
) -> Iterator[tuple[int, re.Match[bytes]]]:
    for offset in range(start, stop, _WINDOW):
        window = read_at(file, offset, min(_WINDOW + _LONGEST_MATCH, stop - offset))
        for match in pattern.finditer(window):
            if match.start() < _WINDOW:
                yield offset + match.start(), match


def _tree_stop(file: BinaryIO, first_block: int) -> int:
    for at, match in _scan(file, _TREE_END, 0, first_block):
        return at + len(match[0])
    ending = read_at(file, max(first_block - 4, 0), min(first_block, 4))
    has_tree = any(_scan(file, _TREE_START, 0, first_block))
    if not ending.endswith(b"\n..." if has_tree else b"\n"):
        is_cut = not read_at(file, first_block, 1)
        cause = "the file ends inside its tree" if is_cut else "the tree has no end"
        kind = "truncated" if is_cut else "corrupt"
        raise FileProblem(damage(kind, "/tree", cause, 0, first_block))
    return first_block


def _block(file: BinaryIO, number: int, start: int, file_size: int) -> Block:
    path = f"/blocks/{number}"
    if number == MAX_PARTS:
        cause = f"the file has more than {MAX_PARTS:,} blocks"
        raise FileProblem(unchecked("unsupported", "/", cause, "Split it."))
    raw = read_at(file, start, _HEADER.size)
    if len(raw) < _HEADER.size:
        cause = "the file ends inside the block's header"
        raise FileProblem(damage("truncated", path, cause, start, file_size))
    _, header_size, flags, codec, allocated, used, decoded, checksum = _HEADER.unpack(raw)
    offset = start + _BEFORE_FLAGS + header_size
    if flags & STREAMED:
        allocated = used = decoded = max(file_size - offset, 0)
    if offset < start + _HEADER.size or used > allocated:
        cause = "the block's header gives impossible sizes"
        raise FileProblem(damage("corrupt", path, cause, start, start + _HEADER.size))
    if offset + used == file_size:
        allocated = used  # The asdf package only seeks over padding, so the last may be absent.
    if (missing := offset + allocated - file_size) > 0:
        cause = f"the file ends {counted(missing, 'byte')} before the block does, by its header"
        raise FileProblem(damage("truncated", path, cause, start, file_size))
    codec = codec.rstrip(b"\0")
    return Block(number, start, offset, used, offset + allocated, flags, codec, decoded, checksum)


def _has_stale_index(file: BinaryIO, layout: AsdfLayout, offset: int) -> bool:
    """Raises if something else follows the blocks, as that may be a block without its magic."""
    start = next((at for at, _ in _scan(file, _NOT_ZERO, offset, layout.size)), None)
    if start is None:
        return False
    index = read_at(file, start, 256 + _LONGEST_INDEX_ENTRY * len(layout.blocks))
    if sum(a != b for a, b in zip(index, _INDEX, strict=False)) > min(len(index) // 4, 2):
        cause = f"neither a block nor the block index starts at byte {offset:,}"
        path = f"/blocks/{len(layout.blocks)}"
        raise FileProblem(damage("corrupt", path, cause, offset, layout.size))
    listed = re.findall(rb"[0-9]+", index.partition(b"---")[2].partition(b"...")[0])
    starts = [b"%d" % block.start for block in layout.blocks]
    return start != offset or not index.startswith(_INDEX) or listed != starts


def _follow_sources(file: BinaryIO, layout: AsdfLayout) -> None:
    """Only the tree shows a cut between two blocks, or a first block that lost its magic."""
    count = len(layout.blocks)
    for _, match in _scan(file, _ARRAY_SOURCE, 0, layout.tree_stop):
        if match[2]:
            layout.other_files.add(unquote(match[2].decode(errors="replace").strip()))
        elif not -count <= (source := int(match[1])) < count:
            cause = f"the tree refers to block {source}, but the file has {counted(count, 'block')}"
            path = f"/blocks/{max(source, count)}"
            raise FileProblem(damage("missing", path, cause, layout.tree_stop, layout.size))

"""ASDF: each block against the MD5 in its header. docs/formats.md has the rules."""

import errno
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO

from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.coverage import Uncovered
from adfmeta._digest.findings import FileProblem, Finding
from adfmeta._digest.outcome import Checked, FileReport, Outcome, counted
from adfmeta._digest.tree import Tree
from adfmeta._limits import FREE_EXPANSION, MAX_EXPANSION, READ_MEMORY
from adfmeta.engines._asdf.layout import STREAMED, Block, read_layout
from adfmeta.engines._base import Plan, Source, open_input, source_name
from adfmeta.engines._byte_reader import PIECE, RunReader, reading
from adfmeta.engines._parts import Part, PartsEngine, Wanted, damage, unchecked
from adfmeta.engines._read_errors import read_error

_DEFLATE_RATIO = 1032  # no zlib stream expands further


class AsdfEngine(PartsEngine):
    """Checks the blocks' sums. The tree, headers, blocks, padding and index are the parts."""

    name = "ASDF"
    canonicalization = "urn:adfmeta:vocab:c14n-asdf-1"

    def recognizes(self, file: BinaryIO) -> bool:
        opening = file.read(7)
        return opening.startswith(b"#ASDF ") and opening[6:].isdigit()

    def parts(self, file: BinaryIO) -> Iterable[Part]:
        layout = read_layout(file)
        if layout.fault:
            raise FileProblem(layout.fault)
        return layout.parts()

    def check(self, source: Source, plan: Plan) -> FileReport:
        return self._check(source, plan).report(source_name(source))

    def _read(self, source: Source, plan: Plan) -> Tree:
        tree = super()._read(source, plan)
        if node := tree.nodes.get("/tree"):
            with open_input(source) as file:
                node.other_files = tuple(sorted(read_layout(file).other_files))
        return tree

    def _check(self, source: Source, plan: Plan) -> Outcome:
        report = Outcome(algorithm="md5")
        wanted = Wanted(plan.only)
        with reading(source, plan) as reader:
            layout = read_layout(reader.file)
            blocks = [block for block in layout.blocks if block.path in wanted]
            others = [
                part.path
                for part in ([] if wanted.is_whole else layout.parts())
                if part.path in wanted and not part.path.startswith("/blocks/")
            ]
            if not layout.fault:
                wanted.refuse_unmet("/blocks/0")
            _check_blocks(reader, blocks, report)
        report.findings += [unchecked("no-sums", path, "no sum covers it") for path in others]
        if layout.fault and (wanted.unmet or wanted.paths & {"/", "/blocks"}):
            report.findings.append(layout.fault)
        elif wanted.is_whole and not blocks:
            report.findings.append(unchecked("no-sums", "/", "it has no blocks, and so no sums"))
        if layout.has_stale_index:
            report.notes.append("The block index is stale or damaged; readers can do without it.")
        if wanted.is_whole:
            report.notes.append("No sum covers the YAML tree; `adfmeta describe` records one.")
        if wanted.is_whole and (files := tuple(sorted(layout.other_files))):
            report.uncovered.append(Uncovered("/tree", "external storage", files=files))
        return report


def _check_blocks(reader: RunReader, blocks: list[Block], report: Outcome) -> None:
    found = {block.number: _header_fault(block) for block in blocks}
    summed = [block for block in blocks if not found[block.number]]
    as_stored, to_decode, allowance = 0, [], FREE_EXPANSION
    for block, digest in reader.map(partial(_stored_digest, reader), summed):
        excess = max(block.decoded_size - MAX_EXPANSION * block.size, 0)
        if digest == block.checksum:
            as_stored += bool(block.codec)
        elif not block.codec:
            found[block.number] = _mismatch(block, "it does not match its MD5", digest)
        elif excess > allowance:
            cause = f"it would expand to {block.decoded_size:,} bytes, which is past the limit"
            found[block.number] = unchecked("unsupported", block.path, cause)
        else:
            allowance -= excess
            to_decode.append(block)
    for block, finding in reader.map(partial(_check_decoded, reader), to_decode):
        found[block.number] = finding
    as_decoded = sum(not found[block.number] for block in to_decode)
    for count, which in (as_stored, "stored"), (as_decoded, "decoded"):
        if count:
            report.notes.append(f"{counted(count, 'compressed block')} matched as {which} bytes.")
    report.findings += filter(None, found.values())
    compared = sum(not finding or finding.kind == "block" for finding in found.values())
    report.checked = Checked(f"the MD5 of {compared:,} of {counted(len(blocks), 'block')}")


def _header_fault(block: Block) -> Finding | None:
    if unknown := block.flags & ~STREAMED:
        return unchecked("unsupported", block.path, f"it has the unknown flags {unknown:#x}")
    if block.codec:
        too_large = block.codec == b"zlib" and block.decoded_size > _DEFLATE_RATIO * block.size
        is_sound = all(32 <= byte < 127 for byte in block.codec) and not too_large
    else:
        is_sound = block.decoded_size == block.size
    if not is_sound:
        cause = "the block's header gives an impossible compression or decoded size"
        return damage("corrupt", block.path, cause, block.start, block.offset)
    if not any(block.checksum):
        kind = "streamed block" if block.flags & STREAMED else "block"
        return unchecked("no-sums", block.path, f"the {kind} was written without a sum")
    return None


def _mismatch(block: Block, cause: str, digest: bytes | None = None) -> Finding:
    finding = damage("block", block.path, cause, block.offset, block.offset + block.size)
    return replace(finding, expected=block.checksum.hex(), actual=digest.hex() if digest else None)


def _stored_digest(reader: RunReader, block: Block) -> bytes:
    return reader.digest(hasher_for("md5")(), block.offset, block.size)


def _check_decoded(reader: RunReader, block: Block) -> Finding | None:
    """Up to release 5.2, the asdf package summed a compressed block's decoded bytes."""
    decode = {b"zlib": _zlib, b"bzp2": _bzip2, b"lz4": _lz4}.get(block.codec)
    needs = f"its stored bytes do not match, and decoding them needs {block.codec.decode()}"
    if decode is None:
        return unchecked("unsupported", block.path, f"{needs}, which is unknown")
    hasher, size = hasher_for("md5")(), 0
    try:
        for piece in decode(reader, block):
            size += len(piece)
            if size > block.decoded_size:
                break
            hasher.update(piece)
            reader.advance(0)
    except ImportError:
        return unchecked("unsupported", block.path, needs, "Install that Python package.")
    except MemoryError:
        return read_error(errno.ENOMEM, block.path)
    except OverflowError:
        return unchecked("unsupported", block.path, f"{needs}, with more memory than the limit")
    except ValueError:
        return _mismatch(block, "it does not match its MD5, and cannot be decoded")
    if size != block.decoded_size:
        return _mismatch(block, f"it does not decode to its {block.decoded_size:,} bytes")
    if hasher.digest() != block.checksum:
        return _mismatch(block, "it does not match its MD5, stored or decoded", hasher.digest())
    return None


# Each decoder yields small pieces, and raises ValueError for a broken stream.


def _zlib(reader: RunReader, block: Block) -> Iterator[bytes]:
    import zlib

    decoder = zlib.decompressobj()
    try:
        for data in reader.pieces(block.offset, block.size):
            while not decoder.eof and (piece := decoder.decompress(data, PIECE)):
                yield piece
                data = decoder.unconsumed_tail
    except zlib.error as error:
        if str(error).startswith("Error -4 "):  # Z_MEM_ERROR, which Python gives only as text
            raise MemoryError from error
        raise ValueError from error
    if not decoder.eof:
        raise ValueError


def _bzip2(reader: RunReader, block: Block) -> Iterator[bytes]:
    import bz2

    decoder = bz2.BZ2Decompressor()
    for data in reader.pieces(block.offset, block.size):
        try:
            while not decoder.eof and (data or not decoder.needs_input):
                yield decoder.decompress(data, PIECE)
                data = b""
        except OSError as error:
            raise ValueError from error
    if not decoder.eof:
        raise ValueError


def _lz4(reader: RunReader, block: Block) -> Iterator[bytes]:
    """The asdf package's own framing: each LZ4 block after its stored and its decoded size."""
    import lz4.block

    offset, stop = block.offset, block.offset + block.size
    while offset < stop:
        sizes = reader.read(offset, min(8, stop - offset))
        stored, decoded = int.from_bytes(sizes[:4], "big"), int.from_bytes(sizes[4:], "little")
        if not 4 < stored <= stop - offset - 4 or decoded > min(block.decoded_size, 256 * stored):
            raise ValueError
        if stored + decoded > READ_MEMORY:
            raise OverflowError
        try:
            yield lz4.block.decompress(reader.read(offset + 4, stored))
        except lz4.block.LZ4BlockError as error:
            raise ValueError from error
        offset += 4 + stored

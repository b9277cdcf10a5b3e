"""Where a Cryptdatum 1.0.0-rc.1 keeps its blocks and chunks, and the sums that it may use."""

import hashlib
import os
import struct
import zlib
from collections.abc import Iterator
from enum import IntFlag
from itertools import count
from typing import Any, BinaryIO

from adfmeta._digest.algorithms import NewHasher
from adfmeta._digest.findings import FileProblem, Finding
from adfmeta._digest.outcome import counted
from adfmeta.engines._base import read_at
from adfmeta.engines._parts import Part, damage, unchecked

MAGIC = b"\xa7\xf6\xe5\xd4"
_CHUNK_HEADER = struct.Struct("<QQ")

_HEADER = struct.Struct("<18xQ16sI4xII68x2s")
_DELIMITER = b"\xa6\xe5"
_SIGNATURE_SIZE_WIDTHS = {1: 2, 6: 4, 9: 2}  # Ed25519, RSA-PSS-2048, external
_CIPHER_BYTES = {2: 28, 5: 28}  # nonce and tag of AES-256-GCM and ChaCha20-Poly1305
_ALGORITHMS = {3: "sha256", 4: "sha512", 5: "sha3_256", 6: "sha3_512", 7: "blake2b", 8: "blake2s"}
_UNSUPPORTED = {2: "CRC-64", 9: "BLAKE3", 10: "xxHash64", 11: "xxHash3", 12: "Poly1305"}


class Flag(IntFlag):
    """The bits of the header's flags that we act on."""

    INVALID = 1 << 0
    DRAFT = 1 << 1
    EMPTY = 1 << 2
    CHECKSUM = 1 << 3
    ENCRYPTED = 1 << 6
    SIGNED = 1 << 8
    CHUNKED = 1 << 9
    METADATA = 1 << 10
    COMPROMISED = 1 << 11


class _Crc32:
    def __init__(self, data: bytes = b"") -> None:
        self._value = zlib.crc32(data)

    def update(self, data: Any, /) -> None:
        self._value = zlib.crc32(data, self._value)

    def digest(self) -> bytes:
        return self._value.to_bytes(4, "little")


class CryptdatumLayout:
    """`blocks` lie before the payload, which runs from `offset` to the end of the file.

    `fault` says why the file could not be followed past `offset`, or later past a chunk.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, os.SEEK_END)
        self.header = read_at(file, 0, _HEADER.size)
        self.flags = Flag(0)
        self.algorithm: str | None = None
        self.new: NewHasher = _Crc32
        self.sum_size = self.offset = self._payload_size = self._cipher_bytes = 0
        self.blocks: dict[str, Part] = {}
        self.fault: Finding | None = None
        try:
            self._read_blocks()
        except FileProblem as problem:
            self.fault = problem.finding

    def payload(self) -> Iterator[Part]:
        """The chunks, or the payload as a whole. Each part ends in its sum, if there are sums."""
        if self.fault:
            return
        try:
            if Flag.CHUNKED in self.flags:
                yield from self._chunks()
            elif Flag.EMPTY in self.flags:
                self._require_size(0)
            else:
                self._require_size(self.sum_size)
                yield Part("/payload", self.offset, self.size - self.offset)
        except FileProblem as problem:
            self.fault = problem.finding

    def _read_blocks(self) -> None:
        if (major := int.from_bytes(self.header[4:6], "little")) > 1:
            raise _unsupported(f"version {major}")
        if self.size == 64 and self.header.endswith(_DELIMITER):
            raise _unsupported("the 64-byte header of an earlier draft")
        self._add("/header", _HEADER.size)
        flags, size, algorithm, cipher, signer, delimiter = _HEADER.unpack(self.header)
        self.flags, self._payload_size = Flag(flags & 0xFFF), int.from_bytes(size, "little")
        has_sums = Flag.CHECKSUM in self.flags
        if (
            delimiter != _DELIMITER
            or not major
            or has_sums != bool(algorithm)
            or (Flag.SIGNED in self.flags and not has_sums)
            or (Flag.EMPTY in self.flags and (Flag.CHUNKED in self.flags or self._payload_size))
        ):
            raise _broken("/header", "the header contradicts itself", 0, _HEADER.size)
        if has_sums:
            self._choose(algorithm)
            if self._add_sized("/checksum", 2, self.sum_size) != 2 + self.sum_size:
                cause = f"the block's size does not suit {self.algorithm}"
                raise _broken("/checksum", cause, _HEADER.size, _HEADER.size + 2)
        if Flag.METADATA in self.flags:
            self._add_sized("/metadata", 4, self.sum_size)
        if Flag.SIGNED in self.flags:
            if signer not in _SIGNATURE_SIZE_WIDTHS:
                raise _unsupported(f"signature algorithm {signer}")
            if signer == 9 and read_at(self._file, self.offset, 2) == bytes(2):
                self._add("/signature", 2)  # stands for a signature that is kept elsewhere
            else:
                self._add_sized("/signature", _SIGNATURE_SIZE_WIDTHS[signer], 0)
        if Flag.ENCRYPTED | Flag.CHUNKED in self.flags:
            self._find_cipher_bytes(cipher)

    def _choose(self, algorithm: int) -> None:
        if algorithm in _ALGORITHMS:
            self.new = getattr(hashlib, _ALGORITHMS[algorithm])
        elif algorithm != 1:
            raise _unsupported(f"checksum algorithm {_UNSUPPORTED.get(algorithm, algorithm)}")
        self.algorithm = _ALGORITHMS.get(algorithm, "crc32")
        self.sum_size = len(self.new().digest())

    def _add(self, path: str, size: int) -> None:
        self._require(path, self.offset, size)
        self.blocks[path] = Part(path, self.offset, size)
        self.offset += size

    def _add_sized(self, path: str, width: int, least: int) -> int:
        self._require(path, self.offset, width)
        size = int.from_bytes(read_at(self._file, self.offset, width), "little")
        if size < width + least:
            raise _broken(path, "the block's size is impossible", self.offset, self.offset + width)
        self._add(path, size)
        return size

    def _require(self, path: str, offset: int, size: int) -> None:
        if (missing := offset + size - self.size) > 0:
            cause = f"the file ends {counted(missing, 'byte')} before this part does"
            raise FileProblem(damage("truncated", path, cause, offset, self.size))

    def _require_size(self, framing: int) -> None:
        """The draft leaves open whether the header's size counts the sums and chunk headers."""
        found = self.size - self.offset
        if found < framing or self._payload_size not in (found, found - framing):
            path = "/chunks" if Flag.CHUNKED in self.flags else "/payload"
            cause = f"the payload has {found:,} bytes, and the header says {self._payload_size:,}"
            kind = "truncated" if found < max(self._payload_size, framing) else "corrupt"
            raise FileProblem(damage(kind, path, cause, self.offset, self.size))

    def _find_cipher_bytes(self, cipher: int) -> None:
        """The draft disagrees with itself on whether a chunk's size counts nonce and tag."""
        size = int.from_bytes(read_at(self._file, self.offset + 8, 8), "little")
        stop = self.offset + _CHUNK_HEADER.size + size + self.sum_size
        if stop <= self.size and not self._starts_chunk(stop, 1):
            if cipher not in _CIPHER_BYTES:
                raise _unsupported(f"the chunk layout of encryption algorithm {cipher}")
            if self._starts_chunk(stop + _CIPHER_BYTES[cipher], 1):
                self._cipher_bytes = _CIPHER_BYTES[cipher]

    def _starts_chunk(self, offset: int, number: int) -> bool:
        """Whether that chunk starts at `offset`, or the file ends there."""
        if offset >= self.size:
            return offset == self.size
        return read_at(self._file, offset, 8) == number.to_bytes(8, "little")

    def _chunks(self) -> Iterator[Part]:
        offset, framing = self.offset, _CHUNK_HEADER.size + self._cipher_bytes + self.sum_size
        for number in count():
            path = f"/chunks/{number}"
            self._require(path, offset, _CHUNK_HEADER.size)
            found, size = _CHUNK_HEADER.unpack(read_at(self._file, offset, _CHUNK_HEADER.size))
            size += framing
            # The check of its sum reports a wrong number, so the walk goes on if it can.
            if found != number and not (
                self.sum_size and self._starts_chunk(offset + size, number + 1)
            ):
                cause = f"chunk {number} does not start at byte {offset:,}, so the rest is unread"
                raise _broken(path, cause, offset, self.size)
            self._require(path, offset, size)
            yield Part(path, offset, size)
            offset += size
            if offset == self.size:
                self._require_size(framing * (number + 1))
                return


def _broken(path: str, cause: str, start: int, stop: int) -> FileProblem:
    return FileProblem(damage("corrupt", path, cause, start, stop))


def _unsupported(what: str) -> FileProblem:
    return FileProblem(unchecked("unsupported", "/", f"{what} is not supported"))

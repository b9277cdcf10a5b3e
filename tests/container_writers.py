"""ASDF and Cryptdatum files, written from their specifications without any code of ours."""

import bz2
import hashlib
import struct
import zlib

ENCODERS = {b"": bytes, b"zlib": zlib.compress, b"bzp2": bz2.compress}


def asdf_block(data, codec=b"", *, old=False, padding=0, larger=0, stored=None, **fields):
    """`old` sums the decoded bytes. `fields` replace flags, used, decoded or checksum."""
    stored = ENCODERS[codec](data) if stored is None else stored
    header = struct.pack(
        ">I4sQQQ16s",
        fields.get("flags", 0),
        codec,
        len(stored) + padding,
        fields.get("used", len(stored)),
        fields.get("decoded", len(data)),
        fields.get("checksum", hashlib.md5(data if old else stored).digest()),
    ) + bytes(larger)
    return b"\xd3BLK" + struct.pack(">H", len(header)) + header + stored + b"\xaa" * padding


def asdf_file(*blocks, gap=0, index=True, newline="\n"):
    tree = "#ASDF 1.0.0\n#ASDF_STANDARD 1.6.0\n%YAML 1.1\n%TAG ! tag:stsci.edu:asdf/\n"
    tree += "--- !core/asdf-1.1.0\n"
    for number in range(len(blocks)):
        tree += f"a{number}: !core/ndarray-1.1.0\n  source: {number}\n  datatype: uint8\n"
    content = (tree + "...\n").replace("\n", newline).encode() + b" " * gap
    offsets = []
    for block in blocks:
        offsets.append(len(content))
        content += block
    if index and blocks:
        content += f"#ASDF BLOCK INDEX\n%YAML 1.1\n--- {offsets}\n...\n".encode()
    return content


HASHES = {3: "sha256", 4: "sha512", 5: "sha3_256", 6: "sha3_512", 7: "blake2b", 8: "blake2s"}


def cryptdatum(
    payload=None,
    *,
    algorithm=3,
    metadata=None,
    signature=None,
    signer=1,
    cipher=0,
    uncounted=b"",
    flags=0,
    size=None,
    hashings=4,
):
    """`payload` is bytes, a list of chunks, or None. `uncounted` follows each chunk's data."""

    def checksum(data):
        if algorithm == 1:
            return struct.pack("<I", zlib.crc32(data))
        return hashlib.new(HASHES.get(algorithm, "md5"), data).digest() if algorithm else b""

    blocks = sums = body = b""
    if metadata is not None:
        block = struct.pack("<I", 4 + len(metadata) + len(checksum(b""))) + metadata
        blocks, sums, flags = block + checksum(block), checksum(block), flags | 0x400
    if signature is not None:
        width = 4 if signer == 6 else 2
        blocks += (width + len(signature)).to_bytes(width, "little") + signature
        flags |= 0x100
    if isinstance(payload, list):
        chunks = [struct.pack("<QQ", n, len(d)) + d + uncounted for n, d in enumerate(payload)]
        level = [checksum(chunk) for chunk in chunks]
        body = b"".join(chunk + value for chunk, value in zip(chunks, level, strict=True))
        for _ in range(hashings):
            level = [checksum(b"".join(level[n : n + 65536])) for n in range(0, len(level), 65536)]
        sums, flags = sums + level[0], flags | 0x200
    elif payload is not None:
        body, sums = payload + checksum(payload), sums + checksum(payload)
    flags |= 4 * (payload is None) | 8 * bool(algorithm) | 0x40 * bool(cipher)
    header = b"\xa7\xf6\xe5\xd4" + struct.pack("<3HQQ", 1, 0, 0, 1_750_000_000 * 10**9, flags)
    header += (len(body) if size is None else size).to_bytes(16, "little")
    header += struct.pack("<4I", algorithm, 0, cipher, signer if signature is not None else 0)
    header += struct.pack("<QQI", metadata is not None, 0, 0) + bytes(48) + b"\xa6\xe5"
    meta = checksum(header[:66] + header[78:] + sums)
    return header + (struct.pack("<H", 2 + len(meta)) + meta if meta else b"") + blocks + body


def flipped(content, offset, mask=1):
    return content[:offset] + bytes([content[offset] ^ mask]) + content[offset + 1 :]

"""The six message digests that ADF allows, and those that only hash plain bytes."""

import hashlib
import re
import zlib
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any, Protocol, cast

from adfmeta._errors import AdfmetaError

DIGEST_SIZES = {"md2": 16, "md5": 16, "sha1": 20, "sha256": 32, "sha384": 48, "sha512": 64}
# Lists of check sums use more algorithms, for a file's plain bytes.
BYTE_DIGEST_SIZES = DIGEST_SIZES | {
    "sha224": 28,
    "sha3_224": 28,
    "sha3_256": 32,
    "sha3_384": 48,
    "sha3_512": 64,
    "blake2b": 64,
    "blake2s": 32,
    "blake3": 32,
    "blake2b_256": 32,
    "sha512_224": 28,
    "sha512_256": 32,
    "ripemd160": 20,
    "md4": 16,
    "crc32": 4,
}
DEFAULT_ALGORITHM = "sha256"
LC_HASH = "http://id.loc.gov/vocabulary/cryptographicHashFunctions/"


class Hasher(Protocol):
    """A digest in the making, as hashlib has it."""

    def update(self, data: Any, /) -> object: ...
    def digest(self) -> bytes: ...


NewHasher = Callable[..., Hasher]


class _Crc32:
    def __init__(self, data: bytes = b"") -> None:
        self._value = zlib.crc32(data)

    def update(self, data: bytes) -> None:
        self._value = zlib.crc32(data, self._value)

    def digest(self) -> bytes:
        return self._value.to_bytes(4)


def recognize_algorithm(spelling: str) -> str | None:
    """The algorithm that a name or IRI stands for.

    >>> recognize_algorithm("SHA-256"), recognize_algorithm(LC_HASH + "md5")
    ('sha256', 'md5')
    """
    name = re.sub(r"[-_ ]", "", re.split(r"[/#:]", spelling.strip())[-1]).lower()
    return name if name in DIGEST_SIZES else None


def algorithm_named(spelling: str) -> str:
    """Like `recognize_algorithm`, for a name that a user chose."""
    name = recognize_algorithm(spelling)
    if name is None:
        raise AdfmetaError(
            f"unknown algorithm {spelling!r}", f"Use one of {', '.join(DIGEST_SIZES)}."
        )
    return name


@cache
def hasher_for(algorithm: str) -> NewHasher:
    """A constructor that takes optional first bytes, as hashlib's do."""
    if algorithm in ("md2", "md4", "ripemd160", "sha512_224", "sha512_256"):  # not in every OpenSSL
        name, _, bits = algorithm.upper().partition("_")
        new = import_module(f"Crypto.Hash.{name}").new
        return cast(NewHasher, partial(new, truncate=bits) if bits else new)
    if algorithm == "blake2b_256":
        return partial(hashlib.blake2b, digest_size=32, usedforsecurity=False)
    if algorithm == "crc32":
        return _Crc32
    if algorithm == "blake3":
        from blake3 import blake3

        return cast(NewHasher, blake3)
    constructor: NewHasher = getattr(hashlib, algorithm)
    # The flag keeps these available on FIPS systems, and slows each call.
    is_weak = algorithm in ("md5", "sha1") or algorithm.startswith("blake2")
    return partial(constructor, usedforsecurity=False) if is_weak else constructor

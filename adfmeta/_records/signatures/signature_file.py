"""FILE.sig, and the files that say whose signature counts.

FILE.sig is what ssh-keygen wrote, and for a history one more line, which ssh-keygen ignores.
"""

import json
import os
import re
from typing import NamedTuple

from adfmeta._errors import AdfmetaError
from adfmeta._limits import MAX_SIGNATURE_BYTES, MAX_SIGNERS_BYTES
from adfmeta._output import whole_file
from adfmeta._types import StrPath
from adfmeta.engines._base import open_input

_START = b"-----BEGIN SSH SIGNATURE-----"
_REVOCATION_LIST = b"SSHKRL\n\0"
_KEY_LINES = re.compile(rb"((#.*|\S+[ \t]+AAAA.*|)\n)*+")
_EXTENT = re.compile(rb"^adfmeta: signed up to entry (\d{1,18}), the first (\d{1,18}) bytes$", re.M)


class Extent(NamedTuple):
    """How much of a history was signed. It only tells where to look: a false one cannot match."""

    entry: int
    size: int


class Signers(NamedTuple):
    """The paths of an allowed_signers file, and of the keys that no longer vouch for anything."""

    allowed: StrPath
    revoked: StrPath | None = None

    def read(self) -> tuple[bytes, bytes]:
        """Both files as ssh-keygen needs them. Raises if one is unfit."""
        revoked = b"" if self.revoked is None else _read_text(self.revoked, MAX_SIGNERS_BYTES)
        if not (revoked.startswith(_REVOCATION_LIST) or _KEY_LINES.fullmatch(revoked)):
            raise AdfmetaError(
                f"{self.revoked} is no list of revoked keys",
                "Give one public key on each line, or a KRL from `ssh-keygen -k`.",
            )
        return _read_text(self.allowed, MAX_SIGNERS_BYTES), revoked


class Signature(NamedTuple):
    """The content of a .sig file."""

    text: bytes
    extent: Extent | None = None

    @property
    def is_ssh(self) -> bool:
        """Whether it starts as an SSH signature does."""
        return self.text.startswith(_START)


def signature_path(path: StrPath) -> str:
    """Where the signature of `path` is kept."""
    return f"{os.fspath(path)}.sig"


def read_signature(path: StrPath) -> Signature | None:
    """The signature beside `path`, if there is one."""
    if not os.path.lexists(signature_path(path)):
        return None
    text = _read_text(signature_path(path), MAX_SIGNATURE_BYTES).lstrip()
    found = _EXTENT.search(text)
    return Signature(text, Extent(int(found[1]), int(found[2])) if found else None)


def write_signature(path: StrPath, signature: Signature) -> None:
    """Put the signature beside `path`, whole or not at all."""
    with whole_file(signature_path(path)) as file:
        file.write(signature.text)
        if signature.extent:
            file.write(b"adfmeta: signed up to entry %d, the first %d bytes\n" % signature.extent)


def _read_text(path: StrPath, limit: int) -> bytes:
    """A file as ssh-keygen needs it, however it was saved: UTF-8, no byte-order mark, LF."""
    with open_input(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise AdfmetaError(
            f"{os.fspath(path)} has more than {limit:,} bytes", "Check that it is the right file."
        )
    if data.startswith(_REVOCATION_LIST):
        return data
    if (encoding := json.detect_encoding(data)) != "utf-8":
        data = data.decode(encoding, errors="replace").encode()
    return b"".join(line.strip() + b"\n" for line in data.splitlines())

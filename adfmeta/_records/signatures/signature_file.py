"""FILE.sig: what ssh-keygen wrote, and for a history one more line, which ssh-keygen ignores."""

import json
import os
import re
from typing import NamedTuple

from adfmeta._errors import AdfmetaError
from adfmeta._limits import MAX_SIGNATURE_BYTES
from adfmeta._output import whole_file
from adfmeta._types import StrPath
from adfmeta.engines._base import open_input

_START = b"-----BEGIN SSH SIGNATURE-----"
_EXTENT = re.compile(rb"^adfmeta: signed up to entry (\d{1,18}), the first (\d{1,18}) bytes$", re.M)


class Extent(NamedTuple):
    """How much of a history was signed. It only tells where to look: a false one cannot match."""

    entry: int
    size: int


class Signature(NamedTuple):
    text: bytes
    extent: Extent | None = None

    @property
    def is_ssh(self) -> bool:
        return self.text.startswith(_START)


def signature_path(path: StrPath) -> str:
    return f"{os.fspath(path)}.sig"


def read_signature(path: StrPath) -> Signature | None:
    """The signature beside `path`, if there is one."""
    if not os.path.lexists(signature_path(path)):
        return None
    text = read_text(signature_path(path), MAX_SIGNATURE_BYTES).lstrip()
    found = _EXTENT.search(text)
    return Signature(text, Extent(int(found[1]), int(found[2])) if found else None)


def write_signature(path: StrPath, signature: Signature) -> None:
    with whole_file(signature_path(path)) as file:
        file.write(signature.text)
        if signature.extent:
            file.write(b"adfmeta: signed up to entry %d, the first %d bytes\n" % signature.extent)


def read_text(path: StrPath, limit: int) -> bytes:
    """A file as ssh-keygen needs it, however it was saved: UTF-8, no byte-order mark, LF."""
    with open_input(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise AdfmetaError(
            f"{os.fspath(path)} has more than {limit:,} bytes", "Check that it is the right file."
        )
    if (encoding := json.detect_encoding(data)) != "utf-8":
        data = data.decode(encoding, errors="replace").encode()
    return b"".join(line.strip() + b"\n" for line in data.splitlines())

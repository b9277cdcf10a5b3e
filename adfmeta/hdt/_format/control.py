"""Control blocks, which open the file, the header, the dictionary and the triples."""

from enum import IntEnum
from typing import NamedTuple

from adfmeta._limits import MAX_HDT_CONTROL_BYTES
from adfmeta.hdt._format.cursor import CRC16, ByteCursor, Place

COOKIE = b"$HDT"
HDT = "http://purl.org/HDT/hdt#"


class Opens(IntEnum):
    """What a control block stands before."""

    UNKNOWN = 0
    FILE = 1
    HEADER = 2
    DICTIONARY = 3
    TRIPLES = 4


class Control(NamedTuple):
    """A control block as it was read."""

    opens: int
    format: str
    properties: dict[str, str]
    place: Place

    @property
    def variant(self) -> str:
        """The format's name, safe to print."""
        return ascii(self.format.removeprefix(HDT)[:200])

    def number(self, key: str, default: int | None = None) -> int:
        """The property `key`. Raises FileProblem if it is no number."""
        text = self.properties.get(key, str(default))
        if not (text.isascii() and text.isdigit() and len(text) <= 20):
            raise self.place.fault(f"the control block gives no number for {key}")
        return int(text)


def read_control(cursor: ByteCursor, *allowed: Opens) -> Control:
    """The control block at the cursor. Raises FileProblem if it is not of an `allowed` type."""
    start = cursor.skip(len(COOKIE)).start
    opens = cursor.number()
    name, listed = _text(cursor), _text(cursor)
    cursor.check(CRC16, start)
    if cursor.data[start : start + len(COOKIE)] != COOKIE or opens not in allowed:
        cursor.fail(start, f"the {allowed[0].name.lower()} control block is not at byte {start}")
    properties = {key: value for key, _, value in (p.partition("=") for p in listed.split(";"))}
    # The tools put format IRIs in angle brackets, and the draft does not.
    return Control(opens, name.strip("<>"), properties, Place(cursor.path, start, cursor.at))


def _text(cursor: ByteCursor) -> str:
    start = cursor.at
    end = cursor.data.find(b"\0", start, start + MAX_HDT_CONTROL_BYTES)
    if end < 0:
        cursor.skip(min(MAX_HDT_CONTROL_BYTES, len(cursor.data) - start + 1))
        cursor.fail(start, f"the control block's text at byte {start} has no end")
    cursor.at = end + 1
    return cursor.data[start:end].decode("latin-1")


def encode_control(opens: Opens, name: str, **properties: int) -> bytes:
    """A control block for the format `name`, with its CRC."""
    listed = "".join(f"{key}={value};" for key, value in properties.items())
    return CRC16.seal(COOKIE + bytes([opens]) + f"{name}\0{listed}\0".encode())

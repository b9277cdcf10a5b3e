"""The forms that lists of check sums take. No I/O.

Each reader gives a row for each digest, or raises BadLine. No line is passed over, since that
would leave a file unchecked.
"""

import codecs
import csv
import json
import os
import re
from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from adfmeta._limits import MAX_LIST_LINE_BYTES

_HEX = "[0-9a-fA-F]"
_BASE64 = "(?:[A-Za-z0-9+/]{4}){5,21}(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)|[A-Za-z0-9+/]{64}"
_TAG = r"(?P<tag>[A-Za-z][\w/-]{1,15})"
_COREUTILS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        rf"(?P<hex>{_HEX}{{32,128}})(?:[ \t][ *]?(?P<path>.+)|[ \t]*)",
        rf"{_TAG} ?\((?P<path>.+)\) ?= ?(?:(?P<hex>{_HEX}+)|(?P<base64>{_BASE64}))[ \t]*",
        rf"(?P<base64>{_BASE64}) [ *](?P<path>.+)",
    )
]
_SFV = re.compile(rf"(?P<path>.*\S)[ \t]+(?P<hex>{_HEX}{{8}})[ \t]*")
_CERTUTIL = re.compile(rf"{_TAG} hash of (?P<path>.+):\s*")
_ESCAPES = {"\\": "\\", "n": "\n", "r": "\r"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class ListedDigest(NamedTuple):
    """One digest of one file. `tag` names the algorithm, if the list does. `path` may be ""."""

    line: int
    tag: str | None
    digest: bytes
    path: str


class BadLine(ValueError):
    """The arguments are a line's number, and what is wrong with it."""


Reader = Callable[[str], Iterator[ListedDigest]]


def reader_for(text: str, file_name: str = "") -> Reader | None:
    """The reader for a list that starts with `text`, or None if it is no list."""
    text = text[:MAX_LIST_LINE_BYTES]
    first, *rest = [line for _, line in _lines(text)] or [""]
    if file_name.lower().endswith(".sfv"):
        return _read_sfv
    if _coreutils_match(first):
        return read_coreutils
    if first.startswith("%%%% HASHDEEP"):
        return read_hashdeep
    if _CERTUTIL.fullmatch(first):
        return _read_certutil
    if {"algorithm", "hash", "path"} <= set(re.split(r'[",; \t]+', first.lower())):
        return _read_powershell
    if first.startswith("{") and re.search(r'"digestAlgorithm"|"https://ocfl\.io/', text):
        return None if '"@context"' in text else read_ocfl
    return _read_sfv if all(map(_SFV.fullmatch, [first, *rest[:-1]])) else None  # the last is cut


def decoded(data: bytes, encoding: str = "utf-8", errors: str = "strict") -> str:
    """Text as any system saves it. In UTF-8, other bytes stay, as they do in file names."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if re.match(rb"(?:[^\0]\0){2}", data):
        encoding = "utf-16-le"
    elif re.match(rb"(?:\0[^\0]){2}", data):
        encoding = "utf-16-be"
    if codecs.lookup(encoding).name != "utf-8":
        return data.decode(encoding, errors)
    with suppress(UnicodeError):
        return data.decode("utf-8-sig")
    with suppress(UnicodeError):
        if b"\r\n" in data:
            return data.decode("cp1252")
    return data.decode("utf-8-sig", "surrogateescape")


def read_coreutils(text: str) -> Iterator[ListedDigest]:
    """As sha256sum, cksum, OpenSSL and the BSD tools write them."""
    for number, line in _unpadded_lines(text):
        if not (found := _coreutils_match(line)):
            raise BadLine(number, "it is neither 'DIGEST  NAME' nor 'SHA256 (NAME) = DIGEST'")
        parts = found.groupdict()
        digest = _digest(number, parts["hex"]) if parts.get("hex") else b64decode(parts["base64"])
        path = "" if (parts["path"] or "").strip() in ("", "-") else parts["path"]
        try:
            yield ListedDigest(
                number, parts.get("tag"), digest, _path(path, is_escaped=line[0] == "\\")
            )
        except KeyError:
            raise BadLine(number, "its name has an unknown escape") from None


def read_hashdeep(text: str) -> Iterator[ListedDigest]:
    """A head names the columns: the size, the algorithms and the file."""
    tags: list[str] = []
    for number, line in _unpadded_lines(text):
        cells = line.removeprefix("%%%% ").split(",", len(tags) + 1)
        if line.startswith("%%%% "):
            tags = line.split(",")[1:-1]
        elif not tags or len(cells) != len(tags) + 2 or not cells[0].isdecimal():
            raise BadLine(number, "it lacks the columns that the head of the list names")
        else:
            for tag, digest in zip(tags, cells[1:], strict=False):
                yield ListedDigest(number, tag, _digest(number, digest), _path(cells[-1]))


def read_ocfl(text: str) -> Iterator[ListedDigest]:
    """The content files of all versions of an OCFL object. Their line is given as 1."""
    try:
        inventory = json.loads(text)
        tag, manifest = inventory["digestAlgorithm"], inventory["manifest"]
        listed = [(digest, _path(path)) for digest, paths in manifest.items() for path in paths]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise BadLine(getattr(error, "lineno", 1), "it is no whole OCFL inventory") from None
    return (ListedDigest(1, str(tag), _digest(1, digest), path) for digest, path in listed)


def _read_sfv(text: str) -> Iterator[ListedDigest]:
    for number, line in _lines(text, comments=(";",)):
        if not (found := _SFV.fullmatch(line[:MAX_LIST_LINE_BYTES])):
            raise BadLine(number, "it is not 'NAME CRC32'")
        yield ListedDigest(number, "crc32", bytes.fromhex(found["hex"]), _path(found["path"]))


def _read_certutil(text: str) -> Iterator[ListedDigest]:
    lines = _lines(text)
    for number, line in lines:
        if found := _CERTUTIL.fullmatch(line):
            digest = next(lines, (0, ""))[1].strip()
            # Before Windows 10 it set the bytes apart, and said "hash of file NAME".
            path = found["path"].removeprefix("file " if " " in digest else "")
            yield ListedDigest(number, found["tag"], _digest(number + 1, digest), _path(path))
        elif not line.startswith("CertUtil: -hashfile command completed successfully"):
            raise BadLine(number, "it is not what certutil prints for a file that it could read")


def _read_powershell(text: str) -> Iterator[ListedDigest]:
    """From Get-FileHash and Export-Csv, with the separator of any country."""
    (_, head), *lines = (each for each in _lines(text) if each[1].strip('",; \t'))
    separator = max(",;\t", key=head.count)
    columns = [name.strip('" \t') for name in head.lower().split(separator)]
    for number, line in lines:
        try:
            cells = next(csv.reader([line.rstrip()], delimiter=separator, skipinitialspace=True))
            row = dict(zip(columns, cells, strict=True))
            tag, digest, path = row["algorithm"], row["hash"], row["path"]
        except (ValueError, KeyError, csv.Error):
            raise BadLine(number, "it lacks the columns that the first line names") from None
        if line != head:  # as in two lists that were joined
            yield ListedDigest(number, tag, _digest(number, digest), _path(path))


def _unpadded_lines(text: str) -> list[tuple[int, str]]:
    """A space at the end of a line is part of a name, unless all lines have one."""
    lines = list(_lines(text))
    is_padded = lines[1:] and all(line[-1] in " \t" for _, line in lines)
    return [(number, line.rstrip(" \t")) for number, line in lines] if is_padded else lines


def _lines(text: str, comments: tuple[str, ...] = ("#", ";")) -> Iterator[tuple[int, str]]:
    """Numbered lines, without comments and without the frame of a PGP signature."""
    if text.endswith("\0") or "\0" in text.partition("\n")[0]:  # from --zero, which escapes nothing
        lines = ["\\" + line.replace("\\", "\\\\") if line else "" for line in text.split("\0")]
    else:
        lines = re.split(r"\r*\n" if "\n" in text else r"\r", text.removesuffix("\x1a"))
    frame_end = None
    for number, line in enumerate(lines, 1):
        line = line.lstrip("\ufeff \t")  # each of several joined lists may have had a mark
        if frame_end is not None and not (_coreutils_match(line) and len(line.split()) > 1):
            # An entry counts even here, as a frame may have lost its end.
            frame_end = None if line.strip() == frame_end else frame_end
        elif line == "-----BEGIN PGP SIGNED MESSAGE-----":
            frame_end = ""
        elif line == "-----BEGIN PGP SIGNATURE-----":
            frame_end = "-----END PGP SIGNATURE-----"
        elif line and not line.startswith(comments):
            yield number, line


def _coreutils_match(line: str) -> re.Match[str] | None:
    matches = (pattern.fullmatch(line.removeprefix("\\")) for pattern in _COREUTILS)
    return next(filter(None, matches), None) if len(line) <= MAX_LIST_LINE_BYTES else None


def _digest(line: int, digits: str) -> bytes:
    try:
        return bytes.fromhex(digits)
    except ValueError:
        raise BadLine(line, f"its {len(digits)} digits are no hexadecimal digest") from None


def _path(name: str, *, is_escaped: bool = False) -> str:
    """coreutils escapes a backslash that is part of a name. A bare one comes from Windows."""
    if is_escaped:
        name = re.sub(r"\\(.?)", lambda found: _ESCAPES[found[1]], name, flags=re.DOTALL)
        if os.sep == "/" and not re.match(r"(\.\.?|[A-Za-z]:)\\", name):
            return name
    return name.replace("\\", "/")

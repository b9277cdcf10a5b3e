"""The lists that sha256sum, md5sum and their kin write and check.

A list is read into the same trees as a description of plain files. Every line must be
understood, since a line that is passed over would leave a file unchecked.
"""

import codecs
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES
from adfmeta._digest.outcome import counted
from adfmeta._digest.tree import Kind, Node, Tree
from adfmeta._errors import AdfmetaError, UnverifiableError
from adfmeta._limits import MAX_LIST_LINE_BYTES
from adfmeta._types import StrPath
from adfmeta.engines._base import no_progress, open_input, read_pieces
from adfmeta.engines._plain import PlainEngine

_GNU = re.compile(r"(?P<hex>[0-9a-fA-F]{32,128})(?:[ \t][ *]?(?P<name>.+)|[ \t]*)", re.DOTALL)
_BSD = re.compile(
    r"(?P<tag>[A-Za-z][\w/-]{1,15}) ?\((?P<name>.+)\) ?= ?(?P<hex>[0-9a-fA-F]+)[ \t]*", re.DOTALL
)
_ESCAPES = {"\\": "\\", "n": "\n", "r": "\r"}
_ROOT = re.compile(r"/|[A-Za-z]:/")
_BY_LENGTH = {16: "md5", 20: "sha1", 28: "sha224", 32: "sha256", 48: "sha384", 64: "sha512"}
_SPELLINGS = {name.replace("_", ""): name for name in BYTE_DIGEST_SIZES} | {
    "b2": "blake2b",
    "b3": "blake3",
    "blake2": "blake2b",
    "blake2b512": "blake2b",
    "blake2s256": "blake2s",
    **{f"sha2{bits}": f"sha{bits}" for bits in (224, 256, 384, 512)},  # OpenSSL 3
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_checksum_list(path: StrPath) -> bool:
    """Whether `path` is a regular file that starts as a list does, or is named like one."""
    if not os.path.isfile(path):
        return False
    with open_input(path) as file:
        head = file.read(MAX_LIST_LINE_BYTES)
    return starts_as_list(head) or _algorithm_in_name(path) is not None


def starts_as_list(head: bytes) -> bool:
    lines = _entry_lines(decoded(head[:MAX_LIST_LINE_BYTES], errors="replace"))
    return _parsed(next(lines, (0, ""))[1]) is not None


def listed_trees(
    path: StrPath, shown: str | None = None, content: bytes | None = None
) -> list[Tree]:
    """A tree for each listed file, by name. `shown` is the list's name in messages.

    With `content`, nothing is opened. Where a file is listed under several algorithms, the
    longest digest counts.
    """
    shown = shown or os.fspath(path)
    try:
        text = decoded(b"".join(read_pieces(path, no_progress)) if content is None else content)
    except UnicodeError as error:
        raise AdfmetaError(f"{shown} is broken text: {error}", "Save it as UTF-8.") from None
    hint = _algorithm_in_name(path)
    digests: dict[str, dict[str, bytes]] = {}
    rooted: set[bool] = set()
    lines = list(_entry_lines(text))
    if lines[1:] and all(line[-1] in " \t" for _, line in lines):  # padded, not a part of the names
        lines = [(number, line.rstrip(" \t")) for number, line in lines]
    if re.search("[\udc80-\udcff]", text):
        message = f"{shown} is not UTF-8, so its names must match those on disk byte for byte"
        warnings.warn(message, stacklevel=2)
    for number, line in lines:
        try:
            algorithm, digest, name = _entry(line, hint, os.path.basename(path))
            root = _ROOT.match(name)
            rooted.add(bool(root))
            if len(rooted) > 1:
                raise ValueError("it mixes absolute paths with relative ones")
            # An absolute path is only a longer name: the folder's own path is matched with it.
            name = name_inside(name[root.end() :].lstrip("/") if root else name)
            if digests.setdefault(name, {}).setdefault(algorithm, digest) != digest:
                raise ValueError(f"{name} is listed before with another digest")
        except ValueError as error:
            raise AdfmetaError(
                f"{shown}, line {number}: {error}", "Correct or remove that line."
            ) from None
    if not digests:
        raise UnverifiableError(f"{shown} lists no file", "Give a list that sha256sum wrote.")
    if several := sum(len(found) > 1 for found in digests.values()):
        warnings.warn(
            f"{shown} has digests of several algorithms for {counted(several, 'file')}, and only "
            "the longest is checked. To check the others, put them in a list of their own",
            stacklevel=2,
        )
    is_guess = any(_GNU.fullmatch(line.removeprefix("\\")) for _, line in lines)
    return [_tree(name, digests[name], is_guess) for name in sorted(digests)]


def is_sha256_name(path: StrPath) -> bool:
    """Whether an output is named like a list for sha256sum. Raises for a list of another kind."""
    algorithm = _algorithm_in_name(path)
    if algorithm not in (None, "sha256"):
        raise AdfmetaError(
            f"a description gives no list of {algorithm} sums", "End the name in .sha256."
        )
    return algorithm is not None


def sha256_digests(trees: Mapping[str, Tree], graph: str) -> tuple[list[tuple[str, bytes]], int]:
    """What sha256sum would print for each described file, and the number of links left out."""
    digests, lacking, links = [], [], 0
    for name, tree in trees.items():
        root = tree.nodes.get("/")
        if tree.file_bytes:
            digests.append((name, tree.file_bytes.sha256))
        elif root and root.kind is Kind.SYMLINK:
            links += 1
        elif root and root.kind is Kind.BYTES and root.digest and tree.algorithm == "sha256":
            digests.append((name, root.digest))
        else:
            lacking.append(name)
    if lacking:
        raise AdfmetaError(
            f"{graph} has no SHA-256 of the bytes of {counted(len(lacking), 'file')}, such as "
            f"{lacking[0]}. It is from an earlier release, or they could not be read",
            "Verify the data against it, and then describe it again.",
        )
    if not digests:
        raise AdfmetaError(f"{graph} describes no file", "Give what `describe` wrote.")
    try:
        return [(name_inside(name), digest) for name, digest in digests], links
    except ValueError as error:
        raise AdfmetaError(f"{graph}: {error}", "Describe the folder again.") from None


def list_lines(digests: Iterable[tuple[str, bytes]]) -> Iterator[bytes]:
    """Names and their digests, as sha256sum prints them."""
    for name, digest in digests:
        escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
        mark = "\\" if escaped != name else ""
        line = f"{mark}{digest.hex()}  {'./-' if name == '-' else escaped}\n"  # "-" is stdin
        yield line.encode(errors="surrogateescape")


def algorithm_spelled(spelling: str) -> str | None:
    """The algorithm in a BSD line's tag or a manifest's name.

    >>> algorithm_spelled("SHA2-256"), algorithm_spelled("BLAKE2b"), algorithm_spelled("CRC")
    ('sha256', 'blake2b', None)
    """
    return _SPELLINGS.get(re.sub(r"[-_]", "", spelling.lower()))


def name_inside(path: str) -> str:
    """A listed path as a description would have it. Raises ValueError if it leads elsewhere."""
    names = [name for name in path.split("/") if name not in ("", ".")]
    # On Windows a backslash separates too, and a colon selects a drive or a hidden stream.
    is_foreign = os.sep == "\\" and re.search(r"[\\:]", path)
    if path.startswith("/") or ".." in names or is_foreign:
        raise ValueError(f"the path {path} leads outside the folder")
    if not names or "\0" in path:
        raise ValueError("it names no file")
    return "/".join(names)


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


def _entry_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, without comments and without the frame of a PGP signature."""
    if text.endswith("\0") or "\0" in text.partition("\n")[0]:  # from --zero, which escapes nothing
        lines = ["\\" + line.replace("\\", "\\\\") if line else "" for line in text.split("\0")]
    else:
        lines = re.split(r"\r*\n" if "\n" in text else r"\r", text.removesuffix("\x1a"))
    frame_end = None
    for number, line in enumerate(lines, 1):
        line = line.lstrip("\ufeff \t")  # each of several joined lists may have had a mark
        if frame_end is not None and not (_parsed(line) and len(line.split()) > 1):
            # An entry counts even here, as a frame may have lost its end.
            frame_end = None if line.strip() == frame_end else frame_end
        elif line == "-----BEGIN PGP SIGNED MESSAGE-----":
            frame_end = ""
        elif line == "-----BEGIN PGP SIGNATURE-----":
            frame_end = "-----END PGP SIGNATURE-----"
        elif line and not line.startswith(("#", ";")):
            yield number, line


def _parsed(line: str) -> re.Match[str] | None:
    line = line.removeprefix("\\")
    if len(line) > MAX_LIST_LINE_BYTES:
        return None
    return _GNU.fullmatch(line) or _BSD.fullmatch(line)


def _entry(line: str, hint: str | None, list_name: str) -> tuple[str, bytes, str]:
    """The algorithm, the digest and the path in one line."""
    found = _parsed(line)
    if not found:
        raise ValueError("it is neither 'DIGEST  NAME' nor 'SHA256 (NAME) = DIGEST'")
    size = len(found["hex"]) / 2
    if tag := found.groupdict().get("tag"):
        algorithm = algorithm_spelled(tag)
        if algorithm is None:
            raise ValueError(f"the algorithm {tag} is not supported")
    elif hint and (BYTE_DIGEST_SIZES[hint] == size or hint not in _BY_LENGTH.values()):
        algorithm = hint
    else:
        algorithm = _BY_LENGTH.get(int(size))
    if algorithm is None or BYTE_DIGEST_SIZES[algorithm] != size:
        raise ValueError(f"{len(found['hex'])} digits are no digest of a supported algorithm")
    name = found["name"]
    if name is None or name.strip() in ("", "-"):  # as in run.h5.sha256, which is about run.h5
        name, ending = os.path.splitext(list_name)
        if _algorithm_in_name(ending) is None:
            raise ValueError("it names no file")
    else:
        name = _path(name, is_escaped=line.startswith("\\"))
    return algorithm, bytes.fromhex(found["hex"]), name


def _path(name: str, *, is_escaped: bool) -> str:
    """coreutils escapes a backslash that is part of a name. A bare one comes from Windows."""
    if is_escaped:
        try:
            name = re.sub(r"\\(.?)", lambda found: _ESCAPES[found[1]], name, flags=re.DOTALL)
        except KeyError:
            raise ValueError("its name has an unknown escape") from None
        if os.sep == "/" and not re.match(r"(\.\.?|[A-Za-z]:)\\", name):
            return name
    return name.replace("\\", "/")


def _algorithm_in_name(path: StrPath) -> str | None:
    """As in SHA256SUMS, b2sums.txt, data.md5 or manifest-sha3_256.txt."""
    name = os.path.basename(path).lower().removesuffix(".txt").removeprefix("manifest-")
    return algorithm_spelled(re.sub(r"sums?$", "", name.rpartition(".")[2]))


def _tree(name: str, digests: dict[str, bytes], is_guess: bool) -> Tree:
    algorithm = max(digests, key=BYTE_DIGEST_SIZES.__getitem__)
    root = Node("/", Kind.BYTES, digests[algorithm])
    return Tree(
        name, PlainEngine.canonicalization, algorithm, {"/": root}, is_algorithm_guessed=is_guess
    )

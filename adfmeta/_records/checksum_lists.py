"""A list of check sums as a record. `list_formats` reads its text."""

import os
import posixpath
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice

from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Outcome, counted
from adfmeta._digest.tree import Kind, Tree
from adfmeta._errors import AdfmetaError, Status, UnverifiableError
from adfmeta._files.file import File
from adfmeta._files.names import normal_form
from adfmeta._limits import MAX_LIST_LINE_BYTES
from adfmeta._records import list_formats
from adfmeta._records.list_formats import BadLine, ListedDigest, decoded, reader_for
from adfmeta._records.record import LoadedRecord
from adfmeta._types import StrPath
from adfmeta.engines._base import no_progress, open_input, read_pieces
from adfmeta.engines._plain import plain_tree

_PLACES_TRIED = 10_000
_ABSOLUTE = re.compile(r"(/|[A-Za-z]:/)/*")
_BY_LENGTH = {16: "md5", 20: "sha1", 28: "sha224", 32: "sha256", 48: "sha384", 64: "sha512"}
_ALIKE = {  # MD2 is left out: it is a hundred times slower, and in no list that is still sent
    size: [name for name, each in BYTE_DIGEST_SIZES.items() if each == size and name != "md2"]
    for size in _BY_LENGTH
}
_SPELLINGS = {name.replace("_", ""): name for name in BYTE_DIGEST_SIZES} | {
    "b2": "blake2b",
    "b3": "blake3",
    "blake2": "blake2b",
    "blake2b512": "blake2b",
    "blake2s256": "blake2s",
    **{f"sha2{bits}": f"sha{bits}" for bits in (224, 256, 384, 512)},  # OpenSSL 3
    **{f"sha2512{bits}": f"sha512_{bits}" for bits in (224, 256)},
}
_IN_A_NAME = re.compile("|".join([*sorted(_SPELLINGS.keys() - {"b2", "b3"})[::-1], "whirlpool"]))
_OCFL_OWN = re.compile(
    r"0=ocfl_object_[0-9.]+|(v[0-9]+/)?inventory\.json(\.\w+)?|(logs|extensions)/.*"
)


class ChecksumList(LoadedRecord):
    """The list at `path`, or with `content`, those bytes. Raises if a line is not understood.

    Attributes:
        digests: By name and algorithm. Only the longest is checked. An algorithm that is not in
            BYTE_DIGEST_SIZES is one that we lack, and is spelled as in the list.
    """

    has_byte_digests = False

    def __init__(self, path: StrPath, label: str | None = None, content: bytes | None = None):
        self.label, self._file_name = label or os.fspath(path), os.path.basename(path)
        self.digests: dict[str, dict[str, bytes]] = {}
        self._guessed: set[str] = set()  # the names whose algorithm only its length tells
        self._proven: dict[int, str] = {}  # by that length, the one that a file has matched
        self._is_absolute = self._lacks_tags = False
        try:
            text = decoded(b"".join(read_pieces(path, no_progress)) if content is None else content)
            self._reader = reader_for(text, self._file_name) or list_formats.read_coreutils
            for row in self._reader(text):
                self._add(row)
        except UnicodeError as error:
            raise AdfmetaError(
                f"{self.label} is broken text: {error}", "Save it as UTF-8."
            ) from None
        except BadLine as error:
            cause = f"{self.label}, line {error.args[0]}: {error.args[1]}"
            raise AdfmetaError(cause, "Correct or remove that line.") from None
        if not self.digests:
            raise UnverifiableError(f"{self.label} lists no file", "Give what sha256sum wrote.")
        if re.search("[\udc80-\udcff]", text):
            message = f"{self.label} is not UTF-8, so its names must match those on disk exactly"
            warnings.warn(message, stacklevel=2)
        several = sum(len(found) > 1 for found in self.digests.values())
        if several and self._reader is not list_formats.read_hashdeep:
            warnings.warn(
                f"{self.label} has digests of several algorithms for {counted(several, 'file')}, "
                "and only the longest is checked. To check the others, put them in their own list",
                stacklevel=2,
            )

    def names(self) -> Collection[str]:
        return self.digests.keys()

    def versions(self, name: str) -> list[Tree]:
        tree = listed_tree(name, self.digests[name])
        if name in self._guessed and tree.digest:
            alike = _ALIKE[len(tree.digest)]
            tree.algorithm = self._proven.get(len(tree.digest), tree.algorithm)
            tree.other_algorithms = tuple(each for each in alike if each != tree.algorithm)
        tree.is_algorithm_guessed = self._lacks_tags
        return [tree]

    def explain(self, name: str, outcome: Outcome) -> None:
        if name in self._guessed and outcome.algorithm and outcome.status is Status.INTACT:
            self._proven.setdefault(BYTE_DIGEST_SIZES[outcome.algorithm], outcome.algorithm)

    def is_in_doubt(self, name: str) -> bool:
        sizes = map(len, self.digests[name].values())
        return name in self._guessed and max(sizes) not in self._proven

    def unrecorded(self, file: File) -> Finding | None:
        is_own = self._reader is list_formats.read_ocfl and _OCFL_OWN.fullmatch(file.name)
        return None if is_own else super().unrecorded(file)

    def fit_to(self, places: Iterable[str]) -> None:
        """Cuts from absolute paths as little of the sender's folder as makes the most fit."""
        if not self._is_absolute:
            return
        ends = set()
        for place in islice(places, _PLACES_TRIED):
            parts = normal_form(place).replace("\\", "/").split("/")
            ends |= {"/".join(parts[start:]) for start in range(len(parts))}
        shared = posixpath.commonpath(list(map(posixpath.dirname, self.digests)))
        cuts = [0, *(slash.end() for slash in re.finditer("/", shared and f"{shared}/"))]
        cut = max(cuts, key=lambda at: sum(normal_form(name[at:]) in ends for name in self.digests))
        self.digests = {name[cut:]: digests for name, digests in self.digests.items()}
        self._guessed = {name[cut:] for name in self._guessed}

    def _add(self, row: ListedDigest) -> None:
        try:
            name, size = self._name(row.path), len(row.digest)
            tag = row.tag or _named_algorithm(self._file_name, size)
            algorithm = (algorithm_spelled(tag) or tag) if tag else _BY_LENGTH.get(size)
            if algorithm is None or BYTE_DIGEST_SIZES.get(algorithm, size) != size:
                raise ValueError(f"{2 * size} digits are no digest of {tag or 'a known algorithm'}")
            if self.digests.setdefault(name, {}).setdefault(algorithm, row.digest) != row.digest:
                raise ValueError(f"{name} is listed before with another digest")
        except ValueError as error:
            raise BadLine(row.line, error) from None
        self._lacks_tags |= row.tag is None
        if not tag:
            self._guessed.add(name)

    def _name(self, path: str) -> str:
        """An absolute path is only a longer name: the folder's own path is matched with it."""
        if not path:  # as in run.h5.sha256, which is about run.h5
            stem, ending = os.path.splitext(self._file_name)
            path = stem if algorithm_in_name(ending) else ""
        start = _ABSOLUTE.match(path)
        name = name_inside(path[start.end() :] if start else path)
        if self.digests and self._is_absolute != bool(start):
            raise ValueError("it mixes absolute paths with relative ones")
        self._is_absolute = bool(start)
        return name


def is_checksum_list(path: StrPath) -> bool:
    """Whether `path` is a regular file that starts as a list does, or is named like one."""
    if not os.path.isfile(path):
        return False
    with open_input(path) as file:
        head = file.read(MAX_LIST_LINE_BYTES)
    return starts_as_list(head, os.path.basename(path)) or algorithm_in_name(path) is not None


def starts_as_list(head: bytes, file_name: str = "") -> bool:
    """Whether these first bytes are those of a list."""
    return bool(reader_for(decoded(head[:MAX_LIST_LINE_BYTES], errors="replace"), file_name))


def listed_trees(
    path: StrPath, shown: str | None = None, content: bytes | None = None
) -> list[Tree]:
    """A tree for each listed file, by name."""
    return [entry.tree for entry in ChecksumList(path, shown, content).entries()]


def listed_tree(name: str, digests: Mapping[str, bytes]) -> Tree:
    """A file's tree with the longest of its digests, or a finding if we lack their algorithms."""
    longest_first = sorted(digests.items(), key=lambda each: -BYTE_DIGEST_SIZES.get(each[0], 0))
    algorithm, digest = longest_first[0]
    tree = plain_tree(name, algorithm, digest)
    tree.listed_digests = tuple(longest_first)
    if algorithm not in BYTE_DIGEST_SIZES:
        message = f"the algorithm {algorithm} is not supported. Ask for a list of SHA-256 sums."
        tree.findings = [Finding(FindingKind.UNSUPPORTED, "/", message, status=Status.UNVERIFIABLE)]
    return tree


def is_sha256_name(path: StrPath) -> bool:
    """Whether an output is named like a list for sha256sum. Raises for a list of another kind."""
    algorithm = algorithm_in_name(path)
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
    return _SPELLINGS.get(re.sub(r"[-_/]", "", spelling.lower()))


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


def algorithm_in_name(path: StrPath) -> str | None:
    """As in SHA256SUMS, b2sums.txt, data.md5 or manifest-sha3_256.txt."""
    name = os.path.basename(path).lower().removesuffix(".txt").removeprefix("manifest-")
    return algorithm_spelled(re.sub(r"sums?$", "", name.rpartition(".")[2]))


@lru_cache(maxsize=16)
def _named_algorithm(file_name: str, size: int) -> str | None:
    """The algorithm that a list's name tells for digests of `size` bytes, as md5-raw.txt does."""
    words = re.sub(r"[-_]", "", file_name.lower())
    found = [algorithm_in_name(file_name), *_IN_A_NAME.findall(words)]
    found += [f"{family}{8 * size}" for family in re.findall("sha3(?!84)|blake2b", words)]
    fitting = (
        n for n in found if n and BYTE_DIGEST_SIZES.get(algorithm_spelled(n) or n, 64) == size
    )
    return next(fitting, None)

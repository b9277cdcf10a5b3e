"""The tag files of a BagIt bag (RFC 8493), read into what they claim about its files."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES
from adfmeta._digest.findings import Finding, FindingKind, finding_for
from adfmeta._errors import AdfmetaError, Status
from adfmeta._records.checksum_lists import algorithm_spelled, decoded, name_inside

DECLARATION = "bagit.txt"
INFO = "bag-info.txt"
FETCH = "fetch.txt"
PAYLOAD = "data/"
MANIFEST = re.compile(r"(?P<tag>tag)?manifest-(?P<algorithm>[^/]+)\.txt")

_MANIFEST_LINE = re.compile(r"\s*([0-9a-fA-F]+)[ \t]+\*?(.+)", re.DOTALL)


@dataclass
class Manifest:
    """`is_whole` is false if some lines were not understood."""

    name: str
    algorithm: str
    is_for_tags: bool
    digests: dict[str, bytes] = field(default_factory=dict)
    is_whole: bool = True


class BagTags:
    """`names` are the files that the bag has, and `read` gives the bytes of one.

    `findings` holds what is wrong with the tag files, by name.
    """

    def __init__(self, names: Collection[str], read: Callable[[str], bytes]) -> None:
        self._names, self._read = names, read
        self._by_form = {unicodedata.normalize("NFC", name): name for name in names}
        self._encoding = "utf-8"
        self.findings: dict[str, list[Finding]] = {}
        self.version = self._declaration()
        found = [match for name in names if (match := MANIFEST.fullmatch(name))]
        self.manifests = [manifest for match in found if (manifest := self._manifest(match))]
        # Whether a file that no manifest lists is known to have been added.
        self.lists_all = not any(m[0] in self.findings for m in found if not m["tag"])
        if all(match["tag"] for match in found):
            self.lists_all = False
            self.add("manifest-*.txt", "the bag has no payload manifest", FindingKind.MISSING)
        self.to_fetch = set(self._fetch_list())
        self.oxum = self._oxum()

    def add(
        self,
        name: str,
        message: str,
        kind: str = FindingKind.CORRUPT,
        status: Status = Status.DAMAGED,
    ) -> None:
        self.findings.setdefault(name, []).append(Finding(kind, "/", message, status=status))

    def _lines(self, name: str) -> list[str] | None:
        """None if the file is absent, or if a finding says why it cannot be read."""
        if name not in self._names:
            return None
        try:
            return re.split(r"\r\n|[\r\n]", decoded(self._read(name), self._encoding))
        except AdfmetaError as error:
            self.findings.setdefault(name, []).append(finding_for(error))
        except (UnicodeError, LookupError):
            message = f"it cannot be read as {self._encoding}, which {DECLARATION} declares"
            self.add(name, message, FindingKind.UNSUPPORTED, Status.UNVERIFIABLE)
        return None

    def _declaration(self) -> tuple[int, int]:
        lines = self._lines(DECLARATION)
        fields = dict(_fields(lines or []))
        version = re.fullmatch(r"([0-9]{1,4})\.([0-9]{1,4})", fields.get("bagit-version", ""))
        encoding = re.fullmatch(r"[\w:.-]+", fields.get("tag-file-character-encoding", ""))
        if DECLARATION not in self._names:
            self.add(DECLARATION, "the file is missing", FindingKind.MISSING)
        elif lines is not None and not (version and encoding):
            self.add(DECLARATION, "it lacks BagIt-Version or Tag-File-Character-Encoding")
        elif lines is not None and not self._read(DECLARATION).startswith(b"BagIt-Version:"):
            message = "it must start with 'BagIt-Version:', in UTF-8 without a byte-order mark"
            self.add(DECLARATION, message)
        self._encoding = encoding[0] if encoding else self._encoding
        number = (int(version[1]), int(version[2])) if version else (1, 0)
        if number[0] > 1:
            message = f"BagIt {fields['bagit-version']} is not supported; it was read as 1.0"
            self.add(DECLARATION, message, FindingKind.UNSUPPORTED, Status.UNVERIFIABLE)
        return number

    def _manifest(self, match: re.Match[str]) -> Manifest | None:
        name, algorithm = match[0], algorithm_spelled(match["algorithm"])
        if algorithm is None:
            message = f"the algorithm {match['algorithm']} is not supported, so it was not checked"
            self.add(name, message, FindingKind.UNSUPPORTED, Status.UNVERIFIABLE)
            return None
        if (lines := self._lines(name)) is None:
            return None
        manifest = Manifest(name, algorithm, bool(match["tag"]))
        problems = []
        for number, line in enumerate(lines, 1):
            try:
                if line.strip() and not line.startswith("#"):
                    self._take(line, manifest)
            except ValueError as error:
                problems.append(f"line {number}: {error}")
        if problems:
            manifest.is_whole = False
            more = f" (and {len(problems) - 1:,} more)" if problems[1:] else ""
            self.add(name, problems[0] + more)
        return manifest

    def _take(self, line: str, manifest: Manifest) -> None:
        found = _MANIFEST_LINE.fullmatch(line)
        if not found or len(found[1]) != 2 * BYTE_DIGEST_SIZES[manifest.algorithm]:
            raise ValueError(f"it is no {manifest.algorithm} digest and path")
        name, digest = self._name(found[2]), bytes.fromhex(found[1])
        if not manifest.is_for_tags:
            _in_payload(name)
        if manifest.digests.setdefault(name, digest) != digest:
            raise ValueError(f"{name} is listed before with another digest")

    def _name(self, path: str) -> str:
        """The file that a listed path means: the first of its readings that the bag has."""
        if path in self._names and "%" not in path:
            return path
        # RFC 8493 encodes "%" too, but drafts and the Library of Congress's tool do not.
        readings = [_unquoted(path, "0A|0D|25"), _unquoted(path, "0A|0D"), path]
        if self.version < (1, 0):
            del readings[0]
        readings += [readings[0].replace("\\", "/"), readings[0].rstrip()]
        for reading in readings:
            name = re.sub(r"^(\./)+", "", reading)
            if name in self._names:
                return name
            if other_form := self._by_form.get(unicodedata.normalize("NFC", name)):
                return other_form
        return name_inside(readings[0] if "/" in path else readings[-2])

    def _fetch_list(self) -> Iterator[str]:
        for number, line in enumerate(self._lines(FETCH) or [], 1):
            try:
                if len(parts := line.split(None, 2)) == 3:
                    yield _in_payload(self._name(parts[2]))
                elif parts:
                    raise ValueError("it is no URL, length and path")
            except ValueError as error:
                self.add(FETCH, f"line {number}: {error}")
                return

    def _oxum(self) -> tuple[int, int] | None:
        """The payload's bytes and files, if the bag states them."""
        text = dict(_fields(self._lines(INFO) or [])).get("payload-oxum")
        found = re.fullmatch(r"([0-9]{1,30})\.([0-9]{1,30})", text or "")
        if text is not None and not found:
            self.add(INFO, "its Payload-Oxum is not of the form BYTES.FILES")
        return (int(found[1]), int(found[2])) if found else None


def _in_payload(name: str) -> str:
    if not name.startswith(PAYLOAD):
        raise ValueError(f"the path {name} leads outside the payload")
    return name


def _fields(lines: list[str]) -> Iterator[tuple[str, str]]:
    """An indented line continues a value, so it starts no field."""
    for line in lines:
        label, colon, value = line.partition(":")
        if colon and not line[0].isspace():
            yield label.strip().lower(), value.strip()


def _unquoted(path: str, codes: str) -> str:
    return re.sub(f"%({codes})", lambda found: chr(int(found[1], 16)), path, flags=re.IGNORECASE)

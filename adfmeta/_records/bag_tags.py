"""A BagIt bag (RFC 8493) as a record: what its tag files claim about its files."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES
from adfmeta._digest.findings import Finding, FindingKind, finding_for
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.tree import Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File
from adfmeta._files.names import normal_form
from adfmeta._records.checksum_lists import algorithm_spelled, listed_tree, name_inside
from adfmeta._records.list_formats import decoded
from adfmeta._records.record import LoadedRecord

DECLARATION = "bagit.txt"
INFO = "bag-info.txt"
FETCH = "fetch.txt"
PAYLOAD = "data/"
MANIFEST = re.compile(r"(?P<tag>tag)?manifest-(?P<algorithm>[^/]+)\.txt")

_MANIFEST_LINE = re.compile(r"\s*([0-9a-fA-F]+)[ \t]+\*?(.+)", re.DOTALL)


@dataclass
class Manifest:
    """One algorithm's digests, by name. `is_whole` is false if some lines were not understood."""

    name: str
    algorithm: str
    is_for_tags: bool
    digests: dict[str, bytes] = field(default_factory=dict)
    is_whole: bool = True


class Bag(LoadedRecord):
    """`names` are the files that the bag has, and `read` gives the bytes of one.

    Attributes:
        digests: By name and algorithm, from all manifests. Payload names start with "data/".
        findings: What is wrong with the tag files, by name.
        oxum: The payload's bytes and files, if the bag states them.
    """

    label = "the bag"
    has_byte_digests = False

    def __init__(self, names: Collection[str], read: Callable[[str], bytes]) -> None:
        self._names, self._read = names, read
        self._by_form = {normal_form(name): name for name in names}
        self._encoding = "utf-8"
        self.findings: dict[str, list[Finding]] = {}
        self._version = self._declaration()
        found = [match for name in names if (match := MANIFEST.fullmatch(name))]
        self.manifests = [manifest for match in found if (manifest := self._manifest(match))]
        # Whether a file that no manifest lists is known to have been added.
        self.lists_all = not any(m[0] in self.findings for m in found if not m["tag"])
        if all(match["tag"] for match in found):
            self.lists_all = False
            self.add("manifest-*.txt", "the bag has no payload manifest", FindingKind.MISSING)
        self._to_fetch = set(self._fetch_list())
        self.oxum = self._oxum()
        self.digests: dict[str, dict[str, bytes]] = {}
        for manifest in self.manifests:
            for name, digest in manifest.digests.items():
                if (
                    self.digests.setdefault(name, {}).setdefault(manifest.algorithm, digest)
                    != digest
                ):
                    self.add(manifest.name, f"another manifest lists {name} with another digest")

    def names(self) -> Collection[str]:
        return self.digests.keys()

    def versions(self, name: str) -> list[Tree]:
        return [listed_tree(name, self.digests[name])]

    def explain(self, name: str, outcome: Outcome) -> None:
        listed = self.summary(name)
        listing = ", ".join(each.name for each in self.manifests if name in each.digests)
        outcome.checked = outcome.checked._replace(how=f"against {listing}")
        outcome.algorithm, outcome.recorded_digest = listed.algorithm, hexadecimal(listed.digest)
        outcome.signer = self.signer
        if self.signer and not outcome.findings:
            from adfmeta._records.signatures.check import is_weak, weak_digest

            if is_weak(listed.algorithm):
                outcome.findings.append(weak_digest(listed.algorithm))

    def missing(self, name: str) -> Finding:
        """The finding for a listed file that is not there."""
        if name not in self._to_fetch:
            return Finding(FindingKind.MISSING, "/", "the file is missing")
        message = f"the bag is incomplete: {FETCH} lists this file, and it has not been fetched"
        return Finding(FindingKind.MISSING, "/", message, status=Status.UNVERIFIABLE)

    def unrecorded(self, file: File) -> Finding | None:
        """Also for a listed file: since version 1.0 each manifest lists all. Before, one had to."""
        if not file.name.startswith(PAYLOAD):
            return None
        if file.name not in self.digests and self.lists_all:
            return Finding(FindingKind.ADDED, "/", "the file was added: no manifest lists it")
        if file.name not in self.digests:
            message = "no readable manifest lists it"
            return Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE)
        whole = (each for each in self.manifests if each.is_whole and not each.is_for_tags)
        lacking = [each.name for each in whole if file.name not in each.digests]
        if lacking and self._version >= (1, 0):
            return Finding(FindingKind.ADDED, "/", f"it is not listed in {', '.join(lacking)}")
        return None

    def add(
        self,
        name: str,
        message: str,
        kind: str = FindingKind.CORRUPT,
        status: Status = Status.DAMAGED,
    ) -> None:
        """Note a fault of the tag file `name`."""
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
        if self._version < (1, 0):
            del readings[0]
        readings += [readings[0].replace("\\", "/"), readings[0].rstrip()]
        for reading in readings:
            name = re.sub(r"^(\./)+", "", reading)
            if name in self._names:
                return name
            if other_form := self._by_form.get(normal_form(name)):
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
        text = dict(_fields(self._lines(INFO) or [])).get("payload-oxum")
        found = re.fullmatch(r"([0-9]{1,30})\.([0-9]{1,30})", text or "")
        if text is not None and not found:
            self.add(INFO, "its Payload-Oxum is not of the form BYTES.FILES")
        return (int(found[1]), int(found[2])) if found else None


def is_manifest(name: str) -> bool:
    """Whether it is named for an algorithm that we know, unlike a manifest-2024.txt."""
    return bool((found := MANIFEST.fullmatch(name)) and algorithm_spelled(found["algorithm"]))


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

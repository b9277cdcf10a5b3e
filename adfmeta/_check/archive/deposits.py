"""The checksum lists and bags that come with new files, and what they expect of each."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from adfmeta._check.tasks.byte_digests import pieces
from adfmeta._digest.findings import FileProblem, Finding, FindingKind, finding_for
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files import remote
from adfmeta._files.listing import is_folder, list_files
from adfmeta._files.names import (
    is_inside,
    joined,
    member_path,
    name_within,
    normal_form,
    parent_of,
    place_of,
)
from adfmeta._records.bag_tags import DECLARATION, MANIFEST, PAYLOAD, Bag
from adfmeta._records.checksum_lists import ChecksumList, algorithm_in_name

_SUMS = re.compile(r"check_?sums?(\.txt)?").fullmatch
_SAMPLE = 20  # listed names that are looked for


class Claim(NamedTuple):
    """What the list `source` says of a file. Without a digest: that a bag does not have it."""

    algorithm: str
    digest: str
    source: str


def is_list_name(name: str) -> bool:
    """Whether a file is named like a list or a bag's declaration."""
    last = name.rpartition("/")[2].lower()
    is_likely = "sum" in last or "sha" in last or "md5" in last or "manifest" in last
    return last == DECLARATION or (is_likely and bool(algorithm_in_name(last) or _SUMS(last)))


def failures(claims: Sequence[Claim], digests: Sequence[bytes]) -> list[Finding]:
    """Where a file with these digests, one for each claim, is not what was claimed."""
    findings = []
    for (_, expected, source), digest in zip(claims, digests, strict=True):
        if not expected:
            findings.append(Finding(FindingKind.ADDED, "/", f"the bag {source} does not list it"))
        elif expected != digest.hex():
            message = f"its bytes differ from what {source} lists"
            findings.append(
                Finding(FindingKind.BYTES, "/", message, expected=expected, actual=digest.hex())
            )
    return findings


class Deposits:
    """The claims of all lists that were read, for an archive at `root`.

    Attributes:
        claims: By the normal form of each file's name.
        faults: What is wrong with the lists themselves, by their places.
    """

    def __init__(self, root: str) -> None:
        self.claims: dict[str, list[Claim]] = {}
        self.faults: dict[str, list[Finding]] = {}
        self._root = root
        self._payloads: dict[str, str] = {}  # of the bags that list all their files

    def of(self, name: str) -> Sequence[Claim]:
        """The claims on a file."""
        if claims := self.claims.get(name := normal_form(name)):
            return claims
        while self._payloads and (name := name.rpartition("/")[0]):
            if name in self._payloads:
                return [Claim("sha256", "", self._payloads[name])]
        return ()

    def read_found(self, names: Iterable[str]) -> None:
        """Read the lists with these names in the archive."""
        by_folder: dict[str, list[str]] = {}
        for name in names:
            folder, _, last = name.rpartition("/")
            by_folder.setdefault(folder, []).append(last)
        for folder, lasts in by_folder.items():
            place = member_path(self._root, folder) if folder else self._root
            if DECLARATION in lasts and any(map(MANIFEST.fullmatch, lasts)):
                self._read_bag(place, folder)
                lasts = [last for last in lasts if not MANIFEST.fullmatch(last)]
            for path in (member_path(place, last) for last in lasts if last != DECLARATION):
                try:
                    self._read_list(path, [folder])
                except AdfmetaError as error:
                    message = f"it is named like a checksum list, and is no usable one: {error}"
                    kind = finding_for(error).kind
                    self.faults[path] = [Finding(kind, "/", message, status=Status.UNVERIFIABLE)]

    def read_given(self, source: str, tops: Sequence[str]) -> None:
        """Read a list or bag that the user named for the files in `tops`."""
        place = place_of(source)
        folder = place if is_folder(source) else parent_of(place)
        homes = [name_within(self._root, folder)] if is_inside(self._root, folder) else []
        homes += [home for top in tops for home in (top, top.rpartition("/")[0])]
        if is_folder(source):
            self._read_bag(place, homes[0])
        elif not self._read_list(source, homes):
            cause = f"none of the files that {remote.public(source)} lists is there"
            raise AdfmetaError(cause, "Name the folder that it belongs to as PATH.")

    def _read_list(self, path: str, homes: Sequence[str]) -> bool:
        """Its names may start from one of the folders `homes`, or from above that."""
        source = place_of(path)
        trees = [
            each.tree for each in ChecksumList(source, source, b"".join(pieces(path))).entries()
        ]
        if unusable := next((tree.findings[0] for tree in trees if tree.findings), None):
            raise FileProblem(unusable)
        sample = [tree.name for tree in trees[:: -(-len(trees) // _SAMPLE)]]
        cuts = range(min(name.count("/") for name in sample) + 1)

        def found(start: tuple[str, int]) -> int:
            return sum(self.exists(_placed(name, *start)) for name in sample)

        start = max(((home, cut) for cut in cuts for home in dict.fromkeys(homes)), key=found)
        for tree in trees:
            assert tree.digest
            self._claim(
                _placed(tree.name, *start), Claim(tree.algorithm, tree.digest.hex(), source)
            )
        return bool(found(start))

    def _read_bag(self, place: str, home: str) -> None:
        names = [file.name for file in list_files([place]) if not file.obstacle]
        tags = Bag(names, lambda name: b"".join(pieces(member_path(place, name))))
        if tags.findings:
            self.faults[place] = [finding for each in tags.findings.values() for finding in each]
        for manifest in tags.manifests:
            for name, digest in manifest.digests.items():
                self._claim(joined(home, name), Claim(manifest.algorithm, digest.hex(), place))
        if tags.lists_all:
            self._payloads[normal_form(joined(home, PAYLOAD.rstrip("/")))] = place

    def _claim(self, name: str, claim: Claim) -> None:
        claims = self.claims.setdefault(normal_form(name), [])
        # A list that was made with `*` names itself, as it was before it was written.
        if claim not in claims and member_path(self._root, name) != claim.source:
            claims.append(claim)

    def exists(self, name: str) -> bool:
        """Whether the archive has a file of this name, in either Unicode form."""
        is_there = remote.exists if remote.is_url(self._root) else os.path.lexists
        forms = {name, normal_form(name), unicodedata.normalize("NFD", name)}
        return any(is_there(member_path(self._root, form)) for form in forms)


def lists_above(root: str, top: str) -> Iterator[str]:
    """The names of the lists in the folders that hold `top`, on a disk."""
    while top and not remote.is_url(root):
        top = top.rpartition("/")[0]
        for name in filter(is_list_name, os.listdir(member_path(root, top))):
            if os.path.isfile(member_path(root, joined(top, name))):
                yield joined(top, name)


def _placed(name: str, home: str, cut: int) -> str:
    return joined(home, name.split("/", cut)[-1])

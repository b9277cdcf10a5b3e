"""Checking a BagIt bag (RFC 8493): its payload, its tag files, and that it is complete.

Only files that a listing of the bag finds are opened, whatever its manifests name.
Nothing in fetch.txt is fetched. `packed_bags` has the bags in a zip or tar.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from adfmeta._check.merge import merge
from adfmeta._check.tasks.byte_digests import pieces
from adfmeta._check.tasks.listed import compare_digests
from adfmeta._check.tasks.verify import verify_file
from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES, hasher_for
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.outcome import Checked, Outcome, counted
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import Choice, list_files
from adfmeta._files.names import is_among, is_excluded, member_path, sort_key
from adfmeta._files.remote import exists, is_url, public
from adfmeta._records.bag_tags import DECLARATION, INFO, MANIFEST, PAYLOAD, Bag, is_manifest
from adfmeta._records.checksum_lists import ChecksumList
from adfmeta._session import current
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import Plan, Source, source_name

if TYPE_CHECKING:
    from adfmeta._graph.description.contents import Contents
    from adfmeta._records.signatures.signature_file import Signers

DESCRIPTION = "adfmeta/description.ttl"  # of the payload, in a bag that `archive extract` wrote
Compare = Callable[[list[File]], Iterator[Outcome]]  # gives what `digest_outcome` does, for each


def is_bag(folder: StrPath) -> bool:
    """Whether `folder` declares itself a bag, or is plainly one that has lost its declaration."""
    if is_url(folder):
        return exists(member_path(folder, DECLARATION))
    if os.path.isfile(os.path.join(folder, DECLARATION)):
        return True
    with suppress(OSError):
        has_payload = os.path.isdir(os.path.join(folder, PAYLOAD))
        return has_payload and any(map(is_manifest, os.listdir(folder)))
    return False


def outside_bags(
    source: Source, files: Iterator[File], top: str, bags: list[str]
) -> Iterator[File]:
    """Those `files` of a source that are in no bag. The bags are added to `bags`.

    `top` is the source's own name, which the names of its files start with.
    """
    names: set[str] = set()
    if is_url(source):  # a request for each folder would take longer than the check
        files = iter(listed := list(files))
        names = {file.name for file in listed}

    @lru_cache
    def is_in_bag(folder: str) -> bool:
        if len(folder) <= len(top):
            return False
        if is_in_bag(folder.rpartition("/")[0]):
            return True
        place = member_path(source_name(source), folder[len(top) :].lstrip("/"))
        if f"{folder}/{DECLARATION}" in names or (not names and is_bag(place)):
            bags.extend([place] if place not in bags[-1:] else [])
            return True
        return False

    return (file for file in files if not is_in_bag(file.name.rpartition("/")[0]))


def verify_bag(
    folder: StrPath,
    dispatcher: Dispatcher,
    outputs: Iterable[StrPath | None],
    choice: Choice,
    signers: "Signers | None" = None,
) -> Iterator[Result]:
    """A result for each file that the bag has or lists. `outputs` are this run's own files.

    With `signers`, only what a tag manifest with their signature vouches for counts.
    """
    try:
        bag = _FolderBag(os.fspath(folder), dispatcher, outputs, choice, signers)
    except FileProblem as problem:
        return iter([Outcome([problem.finding]).report(public(os.fspath(folder)))])
    return bag.results()


def bag_outcomes(
    bag: Bag, files: Mapping[str, File], compare: Compare
) -> Iterator[tuple[str, Outcome | None]]:
    """By name, the outcome for each file that the bag has or lists. None skips a tag file.

    The payload comes first, since the tag files' answers depend on it.
    """
    pairs = list(merge(sorted(files.values(), key=lambda f: sort_key(f.name)), bag.entries()))
    # What is behind a link, or in a folder that cannot be listed, is not known to be missing.
    closed = {name for name, file in files.items() if file.obstacle}
    is_sound = True
    for is_payload in True, False:
        named = [(file, entry, (file or entry).name) for file, entry in pairs]  # type: ignore[union-attr]
        named = [item for item in named if item[2].startswith(PAYLOAD) == is_payload]
        compared = compare([f for f, entry, _ in named if f and entry and not f.obstacle])
        for file, entry, name in named:
            is_read = file and entry and not file.obstacle
            outcome = next(compared) if is_read else Outcome()
            outcome.findings[:0] = bag.findings.pop(name, [])
            if not (is_read or outcome.findings):
                if file and file.obstacle not in (None, SKIP):
                    outcome.findings.append(file.failure)
                elif entry:
                    is_hidden = file or is_among(name, closed)
                    outcome.findings.append(_not_followed() if is_hidden else bag.missing(name))
            if file and file.obstacle in (None, SKIP) and (finding := bag.unrecorded(file)):
                outcome.findings.append(finding)
            if entry:
                bag.explain(entry.name, outcome)
            elif name == DECLARATION:  # so that a valid bag without any payload has an answer
                outcome.checked = Checked("its declaration of a bag")
            is_sound = is_sound and not outcome.findings
            yield name, outcome if entry or outcome.findings or name == DECLARATION else None
        next(compared, None)  # lets a dispatcher finish
        if is_payload and is_sound:  # or a file's own finding explains another size
            _check_oxum(bag, [file.size for file, _, _ in named if file])
    yield from ((name, Outcome(findings)) for name, findings in sorted(bag.findings.items()))


class _FolderBag:
    def __init__(
        self,
        folder: str,
        dispatcher: Dispatcher,
        outputs: Iterable[StrPath | None],
        choice: Choice,
        signers: "Signers | None",
    ) -> None:
        self._folder, self._dispatcher = folder, dispatcher
        found = list_files([folder], outputs, Choice(follow_links=choice.follow_links))
        self._files = {file.name: self._followed(file) for file in found}
        self._signed: dict[str, dict[str, bytes]] = {}
        signer = self._read_signed(signers) if signers else None
        self._bag = Bag(self._files, self._tag_bytes)
        self._bag.signer = signer
        if not is_url(folder) and not os.path.isdir(os.path.join(folder, PAYLOAD)):
            self._bag.add(PAYLOAD[:-1], "the bag has no payload folder", FindingKind.MISSING)
            self._bag.oxum = None
        for name in self._files.keys() - self._bag.names():
            if is_excluded(name, choice.excludes):
                del self._files[name]

    def results(self) -> Iterator[Result]:
        current().expect(sum(file.size for name, file in self._files.items() if name in self._bag))
        for name, outcome in bag_outcomes(self._bag, self._files, self._compare):
            file = self._files.get(name)
            shown = file.shown if file else public(member_path(self._folder, name))
            if file and outcome and outcome.bytes == "changed":
                outcome.findings += self._located(file)
            yield outcome.report(shown) if outcome else Skipped(shown)

    def _compare(self, files: list[File]) -> Iterator[Outcome]:
        work = (Request(file, Plan(), self._bag.summary(file.name)) for file in files)
        for _, outcome in self._dispatcher.each(compare_digests, work, split=False):
            assert isinstance(outcome, Outcome)
            yield outcome

    def _followed(self, file: File) -> File:
        """A symbolic link stands for its target only if that is a file in the bag."""
        if file.obstacle == SKIP:
            target = os.path.realpath(file.source)
            top = os.path.join(os.path.realpath(self._folder), "")
            if target.startswith(top) and os.path.isfile(target):
                return File(target, file.shown, file.name, os.path.getsize(target), True)
        return file

    def _tag_bytes(self, name: str) -> bytes:
        if self._files[name].obstacle:
            raise FileProblem(_not_followed())
        if self._signed and name.startswith("tagmanifest-") and name not in self._signed:
            return b""
        data = b"".join(pieces(self._files[name].source))
        if self._signed and MANIFEST.fullmatch(name) and not _fits(data, self._signed.get(name)):
            message = "the bag's signature does not vouch for it"
            status = Status.DAMAGED if name in self._signed else Status.UNVERIFIABLE
            raise FileProblem(Finding(FindingKind.SIGNATURE, "/", message, status=status))
        return data

    def _read_signed(self, signers: "Signers") -> str:
        """Takes the digests of a signed tag manifest, and returns who signed it."""
        from adfmeta._records.signatures.check import is_weak, signed_copy, weak_digest
        from adfmeta._records.signatures.ssh import unverifiable

        names = [
            n for n in self._files if n.startswith("tagmanifest-") and f"{n}.sig" in self._files
        ]
        if not names:
            raise unverifiable("the bag is not signed: no tag manifest has a .sig file")
        with signed_copy(self._files[name := max(names)].source, signers) as signed:
            own = {"sha256": hasher_for("sha256")(signed.path.read_bytes()).digest()}
            self._signed = ChecksumList(signed.path).digests | {name: own}
        if weak := next((a for each in self._signed.values() for a in each if is_weak(a)), None):
            raise FileProblem(weak_digest(weak))
        return signed.signer

    def _located(self, file: File) -> list[Finding]:
        """Where in a changed file the damage is, if the bag has a sound description of it."""
        name = file.name.removeprefix(PAYLOAD)
        if name == file.name or not self._description or name not in self._description:
            return []
        request = Request(file, Plan(), self._description.versions(name)[-1])
        [(_, outcome)] = self._dispatcher.each(verify_file, [request])
        found = getattr(outcome, "findings", [])
        return [each for each in found if each.status is Status.DAMAGED and each.path != "/"]

    @cached_property
    def _description(self) -> "Contents | None":
        from adfmeta._graph.description.contents import Contents
        from adfmeta._graph.io.document import Document
        from adfmeta._graph.io.load import read_quads

        with suppress(AdfmetaError, KeyError):
            if _fits(data := self._tag_bytes(DESCRIPTION), self._bag.digests[DESCRIPTION]):
                return Contents.of(read_quads(Document(DESCRIPTION, content=data)))
        return None


def _fits(data: bytes, digests: Mapping[str, bytes] | None) -> bool:
    known = [
        (name, digest) for name, digest in (digests or {}).items() if name in BYTE_DIGEST_SIZES
    ]
    return bool(known) and all(hasher_for(name)(data).digest() == digest for name, digest in known)


def _check_oxum(bag: Bag, sizes: list[int]) -> None:
    found = sum(sizes), len(sizes)
    if bag.oxum is not None and bag.oxum != found:
        stated, actual = (
            f"{counted(size, 'byte')} in {counted(files, 'file')}"
            for size, files in (bag.oxum, found)
        )
        message = f"its Payload-Oxum states {stated}, but the payload has {actual}"
        bag.add(INFO, message, FindingKind.VALUE)


def _not_followed() -> Finding:
    message = "it cannot be read as a regular file inside the bag, and links are not followed out"
    return Finding(FindingKind.LINK, "/", message, status=Status.UNVERIFIABLE)

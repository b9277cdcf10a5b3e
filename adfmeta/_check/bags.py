"""Checking a BagIt bag (RFC 8493): its payload, its tag files, and that it is complete.

Only files that a listing of the bag finds are opened, whatever its manifests name.
Nothing in fetch.txt is fetched.
"""

import os
from collections.abc import Iterable, Iterator
from functools import partial

from adfmeta._check.tasks.byte_digests import pieces
from adfmeta._check.tasks.listed import steady_digests
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.outcome import Checked, FileReport, Outcome, counted
from adfmeta._errors import Status
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import Choice, list_files
from adfmeta._files.names import is_among, is_excluded, member_path, sort_key
from adfmeta._files.remote import exists, is_url, public
from adfmeta._records.bag_tags import DECLARATION, FETCH, INFO, MANIFEST, PAYLOAD, BagTags, Manifest
from adfmeta._session import current
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import Plan


def is_bag(folder: StrPath) -> bool:
    """Whether `folder` declares itself a bag, or is plainly one that has lost its declaration."""
    if is_url(folder):
        return exists(member_path(folder, DECLARATION))
    if os.path.isfile(os.path.join(folder, DECLARATION)):
        return True
    try:
        return os.path.isdir(os.path.join(folder, PAYLOAD)) and any(
            map(MANIFEST.fullmatch, os.listdir(folder))
        )
    except OSError:
        return False


def verify_bag(
    folder: StrPath, dispatcher: Dispatcher, outputs: Iterable[StrPath | None], choice: Choice
) -> Iterator[Result]:
    """A result for each file that the bag has or lists. `outputs` are this run's own files."""
    return _Bag(os.fspath(folder), outputs, choice).results(dispatcher)


class _Bag:
    def __init__(self, folder: str, outputs: Iterable[StrPath | None], choice: Choice) -> None:
        self._folder = folder
        found = list_files([folder], outputs, Choice(follow_links=choice.follow_links))
        self._files = {file.name: self._followed(file) for file in found}
        # What is behind a link, or in a folder that cannot be listed, is not known to be missing.
        self._closed = {name for name, file in self._files.items() if file.obstacle}
        self._tags = BagTags(self._files, self._tag_bytes)
        self._for_payload = [m for m in self._tags.manifests if not m.is_for_tags]
        self._listed = {name for manifest in self._tags.manifests for name in manifest.digests}
        for name in self._files.keys() - self._listed:
            if is_excluded(name, choice.excludes):
                del self._files[name]

    def results(self, dispatcher: Dispatcher) -> Iterator[Result]:
        """The payload comes first, since the tag files' answers depend on it."""
        readable = (self._listed & self._files.keys()) - self._closed
        current().expect(sum(self._files[name].size for name in readable))
        names = {*self._files, *self._listed}
        payload = {name for name in names if name.startswith(PAYLOAD)}
        is_sound = True
        for result in self._checked(payload, readable, dispatcher):
            is_sound = is_sound and not (isinstance(result, FileReport) and result.findings)
            yield result
        if not is_url(self._folder) and not os.path.isdir(os.path.join(self._folder, PAYLOAD)):
            self._tags.add(PAYLOAD[:-1], "the bag has no payload folder", FindingKind.MISSING)
        elif is_sound:  # or a file's own finding explains another size
            self._check_oxum([self._files[name].size for name in payload])
        yield from self._checked({*names, *self._tags.findings} - payload, readable, dispatcher)

    def _checked(
        self, names: set[str], readable: set[str], dispatcher: Dispatcher
    ) -> Iterator[Result]:
        ordered = sorted(names, key=sort_key)
        algorithms = {m.algorithm for m in self._tags.manifests if not names.isdisjoint(m.digests)}
        work = (Request(self._files[name], Plan()) for name in ordered if name in readable)
        digests = dispatcher.each(partial(steady_digests, algorithms=algorithms), work, split=False)
        for name in ordered:
            yield self._result(name, next(digests)[1] if name in readable else None)
        next(digests, None)  # lets the dispatcher finish

    def _followed(self, file: File) -> File:
        """A symbolic link stands for its target only if that is a file in the bag."""
        if file.obstacle != SKIP or not os.path.islink(file.source):
            return file
        target = os.path.realpath(file.source)
        top = os.path.join(os.path.realpath(self._folder), "")
        if target.startswith(top) and os.path.isfile(target):
            return File(target, file.shown, file.name, os.path.getsize(target), True)
        return file._replace(obstacle=SKIP)

    def _tag_bytes(self, name: str) -> bytes:
        if name in self._closed:
            raise _not_followed()
        return b"".join(pieces(self._files[name].source))

    def _listing(self, name: str) -> list[Manifest]:
        return [manifest for manifest in self._tags.manifests if name in manifest.digests]

    def _check_oxum(self, sizes: list[int]) -> None:
        oxum, found = self._tags.oxum, (sum(sizes), len(sizes))
        if oxum is not None and oxum != found:
            stated, actual = (
                f"{counted(size, 'byte')} in {counted(files, 'file')}"
                for size, files in (oxum, found)
            )
            message = f"its Payload-Oxum states {stated}, but the payload has {actual}"
            self._tags.add(INFO, message, FindingKind.VALUE)

    def _result(self, name: str, read: dict[str, bytes] | Outcome | Skipped | None) -> Result:
        file = self._files.get(name)
        shown = file.shown if file else public(member_path(self._folder, name))
        listing = self._listing(name)
        outcome = Outcome(list(self._tags.findings.get(name, ())))
        if listing:
            best = max(listing, key=lambda manifest: len(manifest.digests[name]))
            outcome.algorithm, outcome.recorded_digest = best.algorithm, best.digests[name].hex()
        if isinstance(read, dict):
            outcome.digest = read[best.algorithm].hex()
            changes = list(_changes(name, listing, read))
            outcome.findings += changes[:1]
            outcome.bytes = "changed" if changes else "same"
            how = "against " + ", ".join(manifest.name for manifest in listing)
            outcome.checked = Checked("all bytes", how=how)
        elif isinstance(read, Outcome):
            outcome.findings += read.findings
        elif not outcome.findings:
            outcome.findings += self._why_unread(name, bool(listing))
        if file and name.startswith(PAYLOAD) and file.obstacle in (None, SKIP):
            outcome.findings += self._unlisted(name, listing)
        if listing or outcome.findings:
            return outcome.report(shown)
        if name == DECLARATION:  # so that a valid bag without any payload has an answer
            return Outcome(checked=Checked("its declaration of a bag")).report(shown)
        return Skipped(shown)

    def _why_unread(self, name: str, is_listed: bool) -> Iterator[Finding]:
        file = self._files.get(name)
        if file and file.obstacle not in (None, SKIP):
            yield file.failure
        elif not is_listed:
            return
        elif file or is_among(name, self._closed):
            yield _not_followed().finding
        elif name in self._tags.to_fetch:
            message = f"the bag is incomplete: {FETCH} lists this file, and it has not been fetched"
            yield Finding(FindingKind.MISSING, "/", message, status=Status.UNVERIFIABLE)
        else:
            yield Finding(FindingKind.MISSING, "/", "the file is missing")

    def _unlisted(self, name: str, listing: list[Manifest]) -> Iterator[Finding]:
        """Since version 1.0 each manifest lists every file. Before, one had to."""
        lacking = [m.name for m in self._for_payload if m.is_whole and name not in m.digests]
        if not listing and self._tags.lists_all:
            yield Finding(FindingKind.ADDED, "/", "the file was added: no manifest lists it")
        elif not listing:
            message = "no readable manifest lists it"
            yield Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE)
        elif lacking and self._tags.version >= (1, 0):
            yield Finding(FindingKind.ADDED, "/", f"it is not listed in {', '.join(lacking)}")


def _changes(name: str, listing: list[Manifest], read: dict[str, bytes]) -> Iterator[Finding]:
    for manifest in listing:
        expected, actual = manifest.digests[name], read[manifest.algorithm]
        if expected != actual:
            message = f"its bytes differ from what {manifest.name} lists"
            yield Finding(
                FindingKind.BYTES, "/", message, expected=expected.hex(), actual=actual.hex()
            )


def _not_followed() -> FileProblem:
    message = "it cannot be read as a regular file inside the bag, and links are not followed out"
    return FileProblem(Finding(FindingKind.LINK, "/", message, status=Status.UNVERIFIABLE))

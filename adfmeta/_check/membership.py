"""A folder against its records: the files to check, and those that were added, moved or lost."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from adfmeta._check.moves import Moves, by_content
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport
from adfmeta._digest.tree import Kind, Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import (
    Choice,
    is_anchored,
    is_clutter,
    is_excluded,
    is_inside,
    is_under,
    list_files,
    listing_order,
    member_file,
    member_path,
    name_within,
    own_files,
    place_of,
    stays_inside,
)
from adfmeta._files.remote import is_url, public
from adfmeta._records.catalog import Catalog, match_forms, without_neighbours
from adfmeta._records.sources import is_history_at
from adfmeta._report.audit import RunNote
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result, Skipped


class Record(NamedTuple):
    """One file's entry in a description or list."""

    catalog: Catalog
    name: str

    @property
    def summary(self) -> Tree:
        return self.catalog.records.summary(self.name)

    @property
    def versions(self) -> list[Tree]:
        return self.catalog.records.versions(self.name)


class Job(NamedTuple):
    """A file to check, against a record or else its own sums. `part_of` is its folder's name."""

    file: File
    record: Record | None = None
    part_of: str = ""


def deciding(records: Sequence[Record]) -> list[Record]:
    """Of several descriptions of a file the newest counts. A list has no date, so each counts."""
    if len(records) < 2:
        return list(records)
    times = {record: record.catalog.records.time(record.name) for record in records}
    newest = max(filter(None, times.values()), default=None)
    return [record for record, time in times.items() if time in (None, newest)]


def missing_file(shown: str, recorded: bytes | None) -> FileReport:
    digest = hexadecimal(recorded)
    finding = Finding(FindingKind.MISSING, "/", "the file is missing", expected=digest)
    return FileReport(shown, [finding], recorded_digest=digest)


def added_file(shown: str, reference: str) -> FileReport:
    message = f"the file was added: {reference} does not list it"
    return FileReport(shown, [Finding(FindingKind.ADDED, "/", message)])


def unverifiable(shown: str, message: str) -> FileReport:
    finding = Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE)
    return FileReport(shown, [finding])


class Membership:
    """The constructor lists the folder and places each catalog. It raises if one has no place.

    `outputs` are the run's own files. `choice` adds to the settings in the descriptions.
    """

    def __init__(
        self,
        folder: str,
        catalogs: Sequence[Catalog],
        outputs: Sequence[StrPath | None],
        choice: Choice,
    ) -> None:
        self._folder, self._place = folder, place_of(folder)
        self._labels = " or ".join(catalog.label for catalog in catalogs)
        self._own, self._excludes = own_files(outputs), choice.excludes
        self._choice = _listing_choice(catalogs, choice)
        self._members = {e.name: e for e in list_files([folder], outputs, self._choice)}
        roots = {catalog: self._root_of(catalog, len(catalogs) > 1) for catalog in catalogs}
        self._catalogs = list(without_neighbours(roots))
        self._roots = {catalog: roots[catalog] for catalog in self._catalogs}
        self._expected: dict[str, list[Record]] = {}
        for catalog, root in self._roots.items():
            for inside, name in catalog.names_in(root, folder).items():
                self._expected.setdefault(inside, []).append(Record(catalog, name))
        for member, name in match_forms(self._expected, self._members).items():
            self._expected[member] = self._expected.pop(name)

    def work(self, dispatcher: Dispatcher, *, is_frugal: bool) -> list[Job | Result]:
        """In the order of the listing. `is_frugal` reads no added file that cannot have moved."""
        faults = [
            FileReport(catalog.label, findings)
            for catalog in self._catalogs
            if (findings := catalog.records.faults())
        ]
        if not self._expected:
            message = f"{self._labels} describes no file in it. Describe it, or give its --root."
            return [*faults, unverifiable(public(self._folder), message)]
        found: list[tuple[str, Job | Result]] = []
        missing: dict[str, Record] = {}
        others = dict(self._members)
        for name, records in self._expected.items():
            file = self._members.get(name) or self._unlisted_entry(name)
            if file is None and self._is_own(name):  # described earlier, so it is not missing
                found.append((name, Skipped(self._shown(name))))
            elif file is None or file.obstacle == SKIP:
                missing[name] = deciding(records)[0]
            elif file.obstacle:
                others.pop(name, None)
                found.append((name, FileReport(file.shown, [file.failure])))
            else:
                others.pop(name, None)
                found += ((name, self._job(file, record)) for record in deciding(records))
        unknown = [file for file in others.values() if not self._is_excluded(file.name)]
        for name, result in self._changes(unknown, missing, dispatcher, is_frugal):
            found.append((name, _doubted(result) if faults else result))
        return [*faults, *(item for _, item in sorted(found, key=lambda f: listing_order(f[0])))]

    def _root_of(self, catalog: Catalog, may_be_below: bool) -> str:
        root = catalog.root_of(self._folder, self._members)
        if may_be_below and not (root and catalog.names_in(root, self._folder)):
            root = catalog.root_below(self._folder, self._members) or root
        if root is None and catalog.records.settings.folder and not may_be_below:
            raise catalog.not_found()  # it may be a renamed part, or another folder
        return root or self._place

    def _job(self, file: File, record: Record) -> Job:
        depth = record.name.count("/") - file.name.count("/")
        folder = "".join(f"{part}/" for part in record.name.split("/")[: max(depth, 0)])
        return Job(file, record, folder)

    def _shown(self, name: str) -> str:
        return public(member_path(self._folder, name))

    def _is_own(self, name: str) -> bool:
        path = self._shown(name)
        return path in self._own or (os.path.isfile(path) and os.path.realpath(path) in self._own)

    def _unlisted_entry(self, name: str) -> File | None:
        """A recorded file is checked even if a pattern excludes it."""
        if not (is_excluded(name, self._choice.excludes) and stays_inside(name)):
            return None
        path = member_path(self._folder, name)
        if is_url(path):
            return next(list_files([path]))._replace(name=name, listed=True)
        folder = os.path.realpath(os.path.dirname(path))
        is_member = self._choice.follow_links or is_inside(os.path.realpath(self._folder), folder)
        return (
            member_file(path, name, self._choice) if is_member and os.path.lexists(path) else None
        )

    def _is_excluded(self, name: str) -> bool:
        place = member_path(self._place, name)
        return is_excluded(name, self._excludes) or any(
            is_excluded(name_within(root, place), catalog.records.settings.excludes)
            for catalog, root in self._roots.items()
            if catalog.records.settings.excludes and is_inside(root, place)
        )

    def _changes(
        self, others: list[File], missing: dict[str, Record], dispatcher: Dispatcher, frugal: bool
    ) -> Iterator[tuple[str, Result]]:
        """By name, the results for the members without a record, and the records without one."""
        trees = {name: record.versions[-1] for name, record in missing.items()}
        moves = Moves(trees)
        readable = [file for file in others if not file.obstacle and file.link is None]
        if frugal:
            sizes = {tree.file_bytes.size for tree in trees.values() if tree.file_bytes}
            readable = [file for file in readable if file.size in sizes]
        for file, actual, _ in by_content(readable, list(trees.values()), dispatcher):
            moves.offer(file.name, file.shown, actual)
        yield from moves.reports.items()

        # In a folder that could not be listed, then or now, nothing is known to be new or lost.
        unlisted_now = {file.name for file in others if file.obstacle not in (None, SKIP)}
        unlisted_then = {
            name
            for name, tree in trees.items()
            if tree.nodes["/"].kind is Kind.UNKNOWN and os.path.isdir(self._shown(name))
        }
        for file in others:
            is_known = file.name in moves.reports or is_under(file.name, unlisted_then or ())
            if file.name in unlisted_now or not is_known:
                yield from ((file.name, result) for result in self._unrecorded(file))
        for name, tree in moves.lost.items():
            if name in unlisted_then and not is_under(name, unlisted_now):
                message = "this folder could not be read when it was described. Describe it again."
                yield name, unverifiable(self._shown(name), message)
            elif not (unlisted_now and is_under(name, unlisted_now)):
                yield name, missing_file(self._shown(name), tree.digest)

    def _unrecorded(self, file: File) -> Iterator[Result]:
        if file.obstacle not in (None, SKIP):
            yield FileReport(file.shown, [file.failure])
        elif file.obstacle or self._is_never_recorded(file):
            yield Skipped(file.shown)
        elif is_clutter(file.name):
            yield Skipped(file.shown)
            yield RunNote(f"{file.shown} was added; macOS and Windows leave such files behind")
        else:
            yield added_file(file.shown, self._labels)

    def _is_never_recorded(self, file: File) -> bool:
        if file.link is None:
            return is_history_at(file.source)
        return not any(catalog.has_links for catalog in self._catalogs)


def _listing_choice(catalogs: Sequence[Catalog], asked: Choice) -> Choice:
    """Patterns that depend on the root are applied later, as the listing tells where that is."""
    settings = [catalog.records.settings for catalog in catalogs]
    for catalog, setting in zip(catalogs, settings, strict=True):
        if asked.follow_links and catalog.has_links and not setting.follow_links:
            raise AdfmetaError(
                f"{catalog.label} records symbolic links, and not what they lead to",
                "Leave out --follow-links, or describe the folder again with it.",
            )
    patterns = [*asked.excludes, *(pattern for each in settings for pattern in each.excludes)]
    follow_links = asked.follow_links or any(each.follow_links for each in settings)
    return Choice(tuple(p for p in patterns if not is_anchored(p)), follow_links, keep_links=True)


def _doubted(result: Result) -> Result:
    """A description that has lost entries cannot show that a file was added."""
    if isinstance(result, FileReport) and [f.kind for f in result.findings] == [FindingKind.ADDED]:
        message = "it has no entry in the description, which is not whole"
        result.findings = [replace(result.findings[0], message=message, status=Status.UNVERIFIABLE)]
    return result

"""Files against records: which entry each file is checked against, and what has no partner.

A folder's listing is merged with the entries that belong in it. Only the unmatched names wait, to
be explained at the end as moved, added or missing.
"""

import heapq
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

from adfmeta._check.merge import merge
from adfmeta._check.zarr_stores import is_entry_of_store
from adfmeta._digest.findings import FileProblem, Finding, FindingKind, finding_for
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Kind, Tree, hexadecimal, last_name
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import Choice, is_folder, list_files, member_file, own_files
from adfmeta._files.names import (
    is_among,
    is_anchored,
    is_clutter,
    is_excluded,
    is_inside,
    joined,
    member_path,
    name_within,
    normal_form,
    place_of,
    places_above,
    sort_key,
    stays_inside,
)
from adfmeta._files.remote import is_url, public, size
from adfmeta._files.targets import may_exist
from adfmeta._records.record import Entry, LoadedRecord, Record
from adfmeta._records.root import Excerpt, Locator, first_files, without_neighbours
from adfmeta._records.sources import is_history_at
from adfmeta._report.audit import RunNote
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result, Skipped
from adfmeta.engines._base import Source, is_path, source_name
from adfmeta.engines._registry import engine_for
from adfmeta.engines._zarr.layout import ZarrStore


class Job(NamedTuple):
    """A file to check, against an entry or else its own sums. `part_of` is its folder's name."""

    file: File
    entry: Entry | None = None
    part_of: str = ""


class Expected(NamedTuple):
    """A name that a listing should have, and its entry in each record that has one."""

    name: str
    entries: list[Entry]


class Membership(NamedTuple):
    """Which of a folder's files count, beyond the records' own settings.

    `outputs` are the run's own files. With `is_frugal`, no added file is read that cannot be a
    moved one by its size. With `may_guess_root`, a folder that nothing places is the root.
    The files that the run's history has `logged` must be there too.
    """

    choice: Choice = Choice()
    outputs: Sequence[StrPath | None] = ()
    ignore_missing: bool = False
    ignore_added: bool = False
    is_frugal: bool = False
    may_guess_root: bool = False
    logged: Record | None = None


def expected_in(parts: Iterable[Excerpt], top: str = "") -> Iterator[Expected]:
    """What these parts expect in their folder, whose name in the listing is `top`. Sorted."""
    entries = heapq.merge(*map(Excerpt.entries, parts), key=lambda e: (sort_key(e[0]), e[0]))
    for name, alike in groupby(entries, itemgetter(0)):
        yield Expected(joined(top, name), [entry for _, entry in alike])


def joining_stores(
    pairs: Iterable[tuple[File | None, Expected | None]], root: str
) -> Iterator[tuple[File | None, Expected | None]]:
    """A merge's pairs, in which the files of a store that has one entry are that one file.

    `root` is the folder that the names start from.
    """
    inside = None
    for (file, expected), (following, _) in pairwise(chain(pairs, [(None, None)])):
        if file is None and expected and following:
            prefix, path = normal_form(f"{expected.name}/"), member_path(root, expected.name)
            if normal_form(following.name).startswith(prefix) and is_entry_of_store(
                expected.entries[0], path
            ):
                inside, file = prefix, File(ZarrStore(path), public(path), expected.name, 0, True)
        if expected or not (inside and file and normal_form(file.name).startswith(inside)):
            yield file, expected


def missing_file(recorded: Tree | None) -> Outcome:
    """The outcome for an entry without a file."""
    digest = hexadecimal(recorded.digest) if recorded else None
    outcome = Outcome([Finding(FindingKind.MISSING, "/", "the file is missing", expected=digest)])
    if recorded:
        outcome.algorithm, outcome.version = recorded.algorithm or None, recorded.iri
    return replace(outcome, recorded_digest=digest)


def lost_off_the_record(digest: str | None) -> Outcome:
    """The outcome for a file that only the history still knows."""
    message = "the file is missing, and the history knows it. Restore it, or --accept its absence."
    return Outcome([Finding(FindingKind.MISSING, "/", message, expected=digest)])


def unverifiable(shown: str, message: str) -> FileReport:
    """The report for a file or folder that nothing gives sums for."""
    finding = Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE)
    return FileReport(shown, [finding])


def is_named_alike(file: File, name: str) -> bool:
    """Whether the file's path ends in the name of an entry."""
    place = place_of(file.source).replace("\\", "/")
    return normal_form(place).endswith("/" + normal_form(name).replace("\\", "/"))


def match(
    sources: Sequence[Source],
    records: Sequence[Record],
    membership: Membership,
    dispatcher: Dispatcher,
) -> Iterator[Job | Result]:
    """The jobs, and the results that need no check. Without records, each file is a job."""
    if not records:
        yield from map(Job, list_files(sources, membership.outputs, membership.choice))
        return
    locators = list(map(Locator, records))
    for are_folders, alike in groupby(sources, is_folder):
        if not are_folders:
            yield from _named_files(list(list_files(list(alike))), locators, dispatcher)
            continue
        for folder in map(source_name, alike):
            try:
                members = _Folder(folder, locators, membership)
            except FileProblem as problem:
                yield FileReport(public(folder), [problem.finding])
            else:
                yield from members.work(dispatcher)


def _deciding(entries: Sequence[Entry]) -> Sequence[Entry]:
    """Of several descriptions of a file the newest counts. A list has no date, so each counts."""
    if len(entries) < 2:
        return entries
    times = {entry: entry.record.time(entry.name) for entry in entries}
    newest = max(filter(None, times.values()), default=None)
    return [entry for entry, time in times.items() if time in (None, newest)]


def _named_files(
    files: list[File], locators: list[Locator], dispatcher: Dispatcher
) -> Iterator[Job | Result]:
    records = [locator.record for locator in locators]
    named = [_by_name(file, locators) for file in files]
    unnamed = [file for file, found in zip(files, named, strict=True) if not found]
    recognized = dict(_by_content(unnamed, records, dispatcher)) if unnamed else {}
    for file, found in zip(files, named, strict=True):
        yield from found or [recognized.get(file.shown) or _without_entry(file, records)]


def _by_name(file: File, locators: list[Locator]) -> list[Job | Result]:
    try:
        entries = [entry for locator in locators if (entry := locator.entry_for(file.source))]
    except FileProblem as problem:
        return [FileReport(file.shown, [problem.finding])]
    if len(locators) > 1:  # a description of one file would claim any file
        above = places_above(place_of(file.source))
        entries = [entry for entry in entries if is_named_alike(file, entry.name)]
        parts = [Excerpt(entry.record, above[entry.name.count("/") + 1]) for entry in entries]
        kept = {part.record for part in without_neighbours(parts)}
        entries = [entry for entry in entries if entry.record in kept]
    return [Job(file, entry) for entry in _deciding(entries)]


def _by_content(
    files: list[File], records: list[Record], dispatcher: Dispatcher
) -> Iterator[tuple[str, Job | Result]]:
    """A renamed copy is known by its content, unless a record gives its name to other content."""
    from adfmeta._check.moves import by_content
    from adfmeta._digest.compare import compare

    entries = [entry for record in records if record.has_content for entry in record.entries()]
    trees = [entry.tree for entry in entries]
    entry_of = {id(tree): entry for tree, entry in zip(trees, entries, strict=True)}
    owners = {normal_form(last_name(entry.name)): entry for entry in entries}
    for file, actual, alike in by_content(files, trees, dispatcher):
        name = normal_form(last_name(file.name))
        namesakes = [t for t in alike if normal_form(last_name(entry_of[id(t)].name)) == name]
        if name in owners and not namesakes:
            message = (
                f"it has the content of {entry_of[id(alike[0])].name} under the name of "
                f"{owners[name].name}. Check that the right file was copied."
            )
            yield file.shown, unverifiable(file.shown, message)
        else:
            # The digest leaves out the types, so one of them may fit better than the others.
            best = min(namesakes or alike, key=lambda tree: bool(compare(tree, actual)))
            yield file.shown, Job(file, entry_of[id(best)])


def _without_entry(file: File, records: list[Record]) -> Result:
    if not records[0].has_content:
        return _unrecorded(file, records[0])
    try:
        if is_url(file.source):
            size(file.source)
        elif is_path(file.source):
            engine_for(file.source)
    except AdfmetaError as error:
        return FileReport(file.shown, [finding_for(error)])
    has_files = any(record.some_names(1) for record in records)
    what = "no file of this name or content" if has_files else "no file at all"
    advice = "Give its own description, or add it with `describe --update`."
    return unverifiable(file.shown, f"{_labels(records)} describes {what}. {advice}")


def _unrecorded(file: File, record: Record) -> Result:
    if not (finding := record.unrecorded(file)):
        return Skipped(file.shown)
    outcome = Outcome([finding], signer=record.signer)
    record.explain("", outcome)
    return outcome.report(file.shown)


def _labels(records: Iterable[Record]) -> str:
    return " or ".join(record.label for record in records)


class _Folder:
    """The constructor places each record. It raises FileProblem if one has no place."""

    def __init__(self, folder: str, locators: list[Locator], membership: Membership) -> None:
        self._folder, self._place, self._membership = folder, place_of(folder), membership
        self._records = [locator.record for locator in locators]
        self._own = own_files(membership.outputs)
        self._choice = _listing_choice(self._records, membership.choice)
        rest = list_files([folder], membership.outputs, self._choice)
        first = first_files(folder, rest)
        self._files = chain(first, rest)
        self._parts = without_neighbours([self._part(each, first) for each in locators])

    def work(self, dispatcher: Dispatcher) -> Iterator[Job | Result]:
        """In the order of the listing. Of a catalogue, which streams, the unmatched come last."""
        records = [part.record for part in self._parts]
        faults = [FileReport(each.label, found) for each in records if (found := each.faults())]
        yield from faults
        work: Iterable[tuple[str, Job | Result]] = self._merged(dispatcher)
        if all(isinstance(record, LoadedRecord) for record in records):
            work = sorted(work, key=lambda item: sort_key(item[0]))
        yield from (_doubted(item) if faults else item for _, item in work)

    def _merged(self, dispatcher: Dispatcher) -> Iterator[tuple[str, Job | Result]]:
        all_expected = expected_in(self._parts)
        if not (first := next(all_expected, None)) and self._records[0].has_content:
            advice = "Describe it, or give its --root."
            message = f"{_labels(self._records)} describes no file in it. {advice}"
            yield "", unverifiable(public(self._folder), message)
            return
        tops = {part.record: f"{part.top}/" for part in self._parts if part.top}
        others: list[File] = []
        missing: dict[str, Entry] = {}
        unmet = self._logged()
        pairs = merge(self._files, chain(filter(None, [first]), all_expected))
        for file, expected in joining_stores(pairs, self._folder):
            unmet.pop(normal_form(expected.name) if expected else "", None)
            if expected is None:
                assert file is not None
                others += [file] * (not self._is_excluded(file.name))
                continue
            entries = _deciding(expected.entries)
            file = file or self._excluded_file(expected.name)
            if file is None and self._is_own(expected.name):  # recorded earlier, so not missing
                yield expected.name, Skipped(self._shown(expected.name))
            elif file is None or file.obstacle == SKIP:
                missing[expected.name] = entries[0]
            elif file.obstacle:
                yield file.name, FileReport(file.shown, [file.failure])
            else:
                yield from ((file.name, Job(file, e, tops.get(e.record, ""))) for e in entries)
        if others or missing:
            yield from self._unmatched(others, missing, dispatcher)
        listed = {normal_form(file.name) for file in others}
        for name, entry in unmet.items():
            if not (is_among(name, listed) or self._is_excluded(name) or self._is_there(name)):
                lost = lost_off_the_record(hexadecimal(entry.summary.digest))
                yield name, lost.report(self._shown(name))

    def _logged(self) -> dict[str, Entry]:
        """Or a description that was made again without the history would hide a loss."""
        record = None if self._membership.ignore_missing else self._membership.logged
        entries = Excerpt.of(record, "", self._folder).entries() if record else ()
        return {normal_form(name): entry for name, entry in entries}

    def _is_there(self, name: str) -> bool:
        """For what a listing leaves out, such as a Zarr store or the run's own files."""
        path = member_path(self._folder, name)
        return is_folder(path) or (not is_url(path) and may_exist(path))

    def _part(self, locator: Locator, first: list[File]) -> Excerpt:
        record, folder = locator.record, self._folder
        root, is_alone = locator.root_for(folder, first), len(self._records) == 1
        if not is_alone and not (root and any(Excerpt.of(record, root, folder).entries())):
            root = locator.root_below(folder) or root
        may_guess = self._membership.may_guess_root or self._membership.ignore_missing
        if root is None and is_alone and record.settings.folder and not may_guess:
            raise locator.not_found()  # it may be a renamed part, or another folder
        return Excerpt.of(record, root or self._place, folder)

    def _shown(self, name: str) -> str:
        return public(member_path(self._folder, name))

    def _is_own(self, name: str) -> bool:
        path = self._shown(name)
        return path in self._own or (os.path.isfile(path) and os.path.realpath(path) in self._own)

    def _excluded_file(self, name: str) -> File | None:
        """A recorded file is checked even if a pattern excludes it."""
        if not (is_excluded(name, self._choice.excludes) and stays_inside(name)):
            return None
        path = member_path(self._folder, name)
        if is_url(path):
            return next(list_files([path]))._replace(name=name, listed=True)
        folder = os.path.realpath(os.path.dirname(path))
        is_member = self._choice.follow_links or is_inside(os.path.realpath(self._folder), folder)
        is_there = is_member and os.path.lexists(path)
        return member_file(path, name, self._choice) if is_there else None

    def _is_excluded(self, name: str) -> bool:
        place = member_path(self._place, name)
        return is_excluded(name, self._membership.choice.excludes) or any(
            is_excluded(name_within(part.root, place), part.record.settings.excludes)
            for part in self._parts
            if part.record.settings.excludes and is_inside(part.root, place)
        )

    def _unmatched(
        self, others: list[File], missing: dict[str, Entry], dispatcher: Dispatcher
    ) -> Iterator[tuple[str, Result]]:
        """By name, the results for the files without an entry, and the entries without a file."""
        from adfmeta._check.moves import by_content, explain_moves

        trees = {name: entry.tree for name, entry in missing.items()}
        readable = [file for file in others if not file.obstacle and file.link is None]
        if self._membership.is_frugal:
            sizes = {tree.file_bytes.size for tree in trees.values() if tree.file_bytes}
            readable = [file for file in readable if file.size in sizes]
        if self._membership.ignore_added or not self._records[0].has_content:
            readable = []
        found = by_content(readable, list(trees.values()), dispatcher)
        moved, lost = explain_moves(trees, {file.name: tree for file, tree, _ in found})

        # In a folder that could not be listed, then or now, nothing is known to be new or lost.
        unlisted_now = {file.name for file in others if file.obstacle not in (None, SKIP)}
        unlisted_then = {
            name
            for name, tree in trees.items()
            if tree.nodes["/"].kind is Kind.UNKNOWN and not tree.digest
            if os.path.isdir(self._shown(name))
        }
        for file in others:
            if file.name in moved:
                yield file.name, moved[file.name].report(file.shown)
            elif file.name in unlisted_now or not is_among(file.name, unlisted_then):
                yield from ((file.name, result) for result in self._added(file))
        for name in lost:
            if is_among(name, unlisted_now):
                continue
            if name in unlisted_then:
                message = "this folder could not be read when it was described. Describe it again."
                yield name, unverifiable(self._shown(name), message)
            elif self._membership.ignore_missing:
                yield name, Skipped(self._shown(name))
            else:
                outcome, entry = missing_file(trees[name]), missing[name]
                entry.record.explain(entry.name, outcome)
                yield name, outcome.report(self._shown(name))

    def _added(self, file: File) -> Iterator[Result]:
        if file.obstacle not in (None, SKIP):
            yield FileReport(file.shown, [file.failure])
        elif file.obstacle or self._membership.ignore_added or self._is_never_recorded(file):
            yield Skipped(file.shown)
        elif is_clutter(file.name):
            yield Skipped(file.shown)
            yield RunNote(f"{file.shown} was added; macOS and Windows leave such files behind")
        elif len(self._records) == 1:
            yield _unrecorded(file, self._records[0])
        else:
            message = f"the file was added: {_labels(self._records)} does not list it"
            yield FileReport(file.shown, [Finding(FindingKind.ADDED, "/", message)])

    def _is_never_recorded(self, file: File) -> bool:
        if file.link is None:
            return is_history_at(file.source)
        return not any(part.record.has_links for part in self._parts)


def _listing_choice(records: Sequence[Record], asked: Choice) -> Choice:
    """Patterns that depend on the root are applied later, as the listing tells where that is."""
    for record in records:
        if asked.follow_links and record.has_links and not record.settings.follow_links:
            raise AdfmetaError(
                f"{record.label} records symbolic links, and not what they lead to",
                "Leave out --follow-links, or describe the folder again with it.",
            )
    settings = [record.settings for record in records]
    patterns = [*asked.excludes, *(pattern for each in settings for pattern in each.excludes)]
    follow_links = asked.follow_links or any(each.follow_links for each in settings)
    return Choice(tuple(p for p in patterns if not is_anchored(p)), follow_links, keep_links=True)


def _doubted(result: Job | Result) -> Job | Result:
    """A record that has lost entries cannot show that a file was added."""
    if isinstance(result, FileReport) and [f.kind for f in result.findings] == [FindingKind.ADDED]:
        message = "it has no entry in the description, which is not whole"
        result.findings = [replace(result.findings[0], message=message, status=Status.UNVERIFIABLE)]
    return result

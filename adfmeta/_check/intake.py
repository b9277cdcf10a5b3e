"""What `describe` reads, and what it may take in.

The listing is merged with the earlier description and with the run's history. A change is taken in
only if the user names it, or if a plain `describe` replaces an entry that the history has nothing
against. Each one is named. Whatever else differs from the history is a gap, and is left out.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import TYPE_CHECKING, NamedTuple

from adfmeta._check.describe_request import DescribeRequest
from adfmeta._check.describing import Described, describe_each, settings_for, stand_in
from adfmeta._check.links import mark_covered
from adfmeta._check.matching import (
    Expected,
    expected_in,
    joining_stores,
    lost_off_the_record,
    missing_file,
)
from adfmeta._check.merge import merge
from adfmeta._check.moves import Moves, move_finding
from adfmeta._check.options import announce
from adfmeta._check.recorder import Results
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.outcome import FileReport, Outcome, counted
from adfmeta._digest.tree import Tree, hexadecimal
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import (
    Choice,
    as_typed,
    default_root,
    is_folder,
    list_files,
    member_file,
)
from adfmeta._files.names import (
    is_among,
    is_clutter,
    is_excluded,
    is_inside,
    member_path,
    name_within,
    normal_form,
    place_of,
)
from adfmeta._files.remote import is_url
from adfmeta._files.targets import may_exist
from adfmeta._graph.history.replay import FileHistory
from adfmeta._graph.run import Run
from adfmeta._platform import as_name, is_link
from adfmeta._records.record import Entry, Record
from adfmeta._records.root import Excerpt, Locator
from adfmeta._records.sources import is_history_at
from adfmeta._report.audit import RunNote
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines._base import Source, is_path

if TYPE_CHECKING:
    from adfmeta._check.logbook import Logbook


class _Pair(NamedTuple):
    """One name: its file, its entry in the earlier description, and what the history knows."""

    name: str
    file: File | None
    entry: Entry | None
    logged: FileHistory | None


class Intake:
    """One run of `describe`. `old` is the description that its output holds so far.

    `dropped` collects the names in `old` that an update replaces or removes.
    """

    def __init__(
        self,
        request: DescribeRequest,
        old: Record | None,
        logbook: "Logbook | None",
        results: Results,
    ) -> None:
        self._request, self._old, self._logbook, self._results = request, old, logbook, results
        sources, kept = request.sources, old if request.update else None
        self._choice = _joined_choice(request, kept) if kept else request.choice
        self._root = default_root(sources) if request.root is None else place_of(request.root)
        self._old_root = _recorded_root(request, old) if old and request.root is None else None
        if kept and request.root is None:
            if self._old_root is None:
                raise AdfmetaError(
                    f"the folder that {request.output} describes was not found, or does not hold "
                    "all this",
                    "Say with --root where it stands, or name another output.",
                )
            self._root = self._old_root
        self._keeps_links = bool(kept and kept.has_links)
        has_folder = self._keeps_links or request.root is not None or any(map(is_folder, sources))
        self.settings = settings_for(self._choice, self._root if has_folder else None)
        self._tops = {normal_form(name_within(self._root, place_of(each))) for each in sources}
        self._accepted: set[str] = set()
        self._under_way: dict[str, _Pair] = {}
        self._absent: list[_Pair] = []
        self._unlisted: set[str] = set()
        self._met: set[str] = set()  # the names in `old` that lie among the sources
        self._moves = Moves({})
        self.dropped: set[str] = set()
        self.has_accepted = False

    def described(self, dispatcher: Dispatcher, run: Run) -> Iterator[Described]:
        """The new entries. Each file's result is reported before its entry is given."""
        request = self._request
        work: Iterable[Request] = self._requests()
        if request.update or request.accept:
            work = list(work)
            announce(each.file for each in work)
            yield from self._take_absences()
        else:
            announce(list_files(request.sources, request.own_files, self._choice))
        each = describe_each(work, dispatcher, run, request.base, keeps_finished=request.update)
        for file, described, outcome in each:
            pair = self._under_way.pop(file.name)
            if outcome is None:
                self._results.add(Skipped(file.shown))
            elif entry := self._take(pair, file, described, outcome):
                yield entry
        yield from self._take_absences()
        for name in self._moves.lost:
            self._note(name, "is gone, and no longer in the description")
        if not request.update:
            self._note_the_rest()

    def _requests(self) -> Iterator[Request]:
        request = self._request
        pairs: Iterable[_Pair] = self._pairs()
        if request.accept:
            pairs = list(pairs)
            self._accepted = _accepted_names(request, self._root, (pair.name for pair in pairs))
        for pair in pairs:
            name, file, entry, _ = pair
            if file is None or file.obstacle == SKIP:
                self._absent += [pair] * bool(entry or pair.logged)
            elif file.obstacle:
                self._unlisted.add(normal_form(name))
            if file is None:
                continue
            if request.update and entry and not (file.obstacle or self._is_accepted(name)):
                continue
            if request.update and not entry and file.listed and _changes_by_itself(file):
                self._results.add(Skipped(file.shown))
                continue
            self._under_way[name] = pair
            recorded = entry and entry.summary
            if entry and recorded and recorded.has_values:  # so that a change shows both values
                recorded = entry.tree
            yield Request(file, request.plan, recorded)

    def _pairs(self) -> Iterator[_Pair]:
        sources, seen = self._request.sources, dict[str, Source]()
        for source in sources:
            for file, expected in self._merged(source):
                name = file.name if file else expected.name  # type: ignore[union-attr]
                if name in seen:  # the sources overlap
                    if file and is_url(file.source) and file.source != seen[name]:
                        raise AdfmetaError(
                            f"two URLs would both be recorded as {name}",
                            "Describe them apart, as secrets in a URL are never stored.",
                        )
                    continue
                if len(sources) > 1:
                    seen[name] = file and file.source
                entry = logged = None
                for each in expected.entries if expected else ():
                    if each.record is self._old:
                        entry = each
                        self._met.add(each.name)
                    elif self._logbook:
                        logged = self._logbook.record.files[each.name]
                yield _Pair(name, file, entry, logged)

    def _merged(self, source: Source) -> Iterable[tuple[File | None, Expected | None]]:
        files = list_files([source], self._request.own_files, self._choice, self._root)
        top, old_root = name_within(self._root, place_of(source)), self._old_root or self._root
        records = list(filter(None, [self._old, self._logbook.record if self._logbook else None]))
        if is_folder(source):
            parts = [Excerpt.of(record, old_root, source) for record in records]
            root = as_typed(self._root, self._request.sources)
            return joining_stores(merge(files, expected_in(parts, top)), root)
        found = (
            Locator(record).entry_below(old_root, place_of(source))
            if record is self._old
            else Locator(record).entry_for(source)
            for record in records
        )
        expected, (file,) = Expected(top, list(filter(None, found))), files
        # A named file is taken as a check of its folder will see it: as a link, or not at all.
        if is_path(source) and not is_url(source):
            if self._keeps_links and is_link(source):
                file = member_file(file.source, file.name, self._choice)
            elif self._request.update and expected.entries and not may_exist(file.source):
                return [(None, expected)]
        return [(file, expected)]

    def _take(
        self, pair: _Pair, file: File, described: Described | None, outcome: Outcome
    ) -> Described | None:
        """Reports the file, and returns its entry in the new description."""
        was_read = described and all(f.kind != FindingKind.READ_ERROR for f in outcome.findings)
        if was_read and (gap := self._gap(pair, file, outcome)):
            outcome, described, was_read = (
                replace(outcome, findings=[gap], accepted=[]),
                None,
                False,
            )
            if not pair.entry:
                self._results.add(outcome.report(file.shown))
                return None
        if pair.entry and not was_read:
            notes = ["its entry stays as it was"]
            self._results.add(FileReport(file.shown, outcome.findings, notes=notes))
            return self._kept(pair)
        if pair.entry:
            self.dropped.add(pair.entry.name)
        elif described:
            outcome.accepted += self._origin(file.name, outcome.digest)
        how = "its entry was replaced: " if pair.entry else ""
        for each in outcome.accepted:
            outcome.notes.append(
                how + ("" if each.path == "/" else f"{each.path}: ") + each.message
            )
        mark_covered(outcome, file.name, self._is_described)
        self.has_accepted |= bool(outcome.accepted)
        self._results.add(outcome.report(file.shown))
        if described or self._request.update:  # the next update tries again
            return described
        if self._old and file.obstacle:  # a folder, whose files keep their entries
            part = Excerpt.of(self._old, self._old_root or self._root, file.source)
            if any(part.entries()):
                return None
        return stand_in(file, self._request.plan, outcome)

    def _gap(self, pair: _Pair, file: File, outcome: Outcome) -> Finding | None:
        """What the history has against taking the file in. An accept takes that in as well."""
        if not self._logbook:
            return None
        known = pair.logged or self._logbook.of(file.shown)
        if not self._is_accepted(pair.name):
            if self._is_replaced(pair, known):
                return None
            if outcome.digest is None and known.needs_action:  # nothing shows that it is restored
                return self._logbook.still_open(known)
            return self._logbook.gap(file, outcome.digest, known)
        if not outcome.accepted:
            gap = self._logbook.gap(file, outcome.digest, known)
            if gap and gap.kind == FindingKind.GAP:
                message = "it differs from what the history knew, and is taken in"
                outcome.accepted = [replace(gap, kind=FindingKind.DIGEST, message=message)]
            elif known.needs_action:
                message = "the damage that the history showed is closed"
                outcome.accepted = [Finding(FindingKind.OPEN, "/", message)]
        return None

    def _origin(self, name: str, digest: str | None) -> list[Finding]:
        if old := self._moves.same_content(digest):
            return [move_finding(old, name)]
        if (old := self._moves.same_name(name)) and self._moves.lost[old]:
            message = f"it changed: it takes the place of {old}, which had another digest"
            expected = self._moves.lost[old]
            return [Finding(FindingKind.DIGEST, "/", message, expected=expected, actual=digest)]
        return []

    def _take_absences(self) -> Iterator[Described]:
        """Reports the entries without a file, and gives those that a plain `describe` keeps."""
        gone = dict(self._moves.lost)
        for pair in self._absent:
            name, _, entry, logged = pair
            shown = self._shown(name)
            is_excluded_now = is_excluded(name, self._choice.excludes)
            is_left_out = (is_excluded_now or not entry) and _is_there(shown, logged)
            if is_among(normal_form(name), self._unlisted):
                yield from filter(None, [self._kept(pair)])
            elif is_left_out and self._closes(pair):
                self.dropped.update([entry.name] if entry else [])
                self._log_as_gone(shown, entry, logged, "the file is no longer described")
                self._note(name, "is not described, and its open damage is closed")
            elif not entry and (is_left_out or is_excluded_now) and not self._closes(pair):
                continue
            elif self._is_accepted(name) or self._is_replaced(pair, logged or FileHistory()):
                self.dropped.update([entry.name] if entry else [])
                if is_left_out:
                    self._note(name, "is excluded, and no longer in the description")
                else:
                    gone[name] = self._log_as_gone(shown, entry, logged)
            elif entry and self._request.update:
                if not is_left_out:
                    remark = "is missing. It stays in the description until --accept names it"
                    self._note(name, remark, needs_action=True)
            else:
                self._results.add(
                    lost_off_the_record(logged.digest if logged else None).report(shown)
                )
                yield from filter(None, [self._kept(pair)])
        self._absent, self._moves = [], Moves(gone)

    def _note_the_rest(self) -> None:
        """The earlier description's entries outside the sources, which the new one lacks."""
        left_out = []
        for entry in self._old.entries() if self._old else ():
            if entry.name not in self._met:
                place = place_of(member_path(self._old_root or self._root, entry.name))
                shown = as_typed(place, self._request.sources)
                if is_url(place) or os.path.isfile(place) or is_link(place):
                    left_out.append(shown)
                elif not (self._logbook and self._logbook.of(shown).needs_action):
                    self._log_as_gone(shown, entry, None)
                    self._results.add(RunNote(f"{shown} is gone, and no longer in the description"))
        if left_out:
            more = f" and {counted(len(left_out) - 1, 'other file')}" * (len(left_out) > 1)
            note = f"the new description leaves out {left_out[0]}{more}; see --update"
            self._results.add(RunNote(note))

    def _log_as_gone(
        self,
        shown: str,
        entry: Entry | None,
        logged: FileHistory | None,
        message: str = "the file is gone",
    ) -> str | None:
        """Returns the digest that it had."""
        outcome = missing_file(entry.summary if entry else None)
        outcome.recorded_digest = outcome.recorded_digest or (logged.digest if logged else None)
        gone = replace(outcome.findings[0], message=message)
        self._results.log(replace(outcome, findings=[], accepted=[gone]).report(shown))
        self.has_accepted = True
        return outcome.recorded_digest

    def _kept(self, pair: _Pair) -> Tree | None:
        """An update keeps an entry by leaving it alone. A plain `describe` writes it again."""
        if self._request.update or not pair.entry:
            return None
        tree = pair.entry.tree
        return None if tree.findings else replace(tree, name=pair.name)

    def _is_accepted(self, name: str) -> bool:
        return bool(self._accepted) and is_among(normal_form(name), self._accepted)

    def _closes(self, pair: _Pair) -> bool:
        """Whether the run accepts a name with open damage, which nothing else may ever close."""
        return bool(pair.logged and pair.logged.needs_action and self._is_accepted(pair.name))

    def _is_replaced(self, pair: _Pair, known: FileHistory) -> bool:
        if self._request.update or not pair.entry or known.needs_action:
            return False
        return not known.digests or hexadecimal(pair.entry.summary.digest) in known.digests

    def _is_described(self, name: str) -> bool:
        if self._request.update and self._old and name in self._old:
            return True
        is_member = is_among(normal_form(name), self._tops) and not name.startswith(("/", "../"))
        return is_member and not is_excluded(name, self._choice.excludes)

    def _shown(self, name: str) -> str:
        return as_typed(member_path(self._root, name), self._request.sources)

    def _note(self, name: str, remark: str, *, needs_action: bool = False) -> None:
        self._results.add(RunNote(f"{self._shown(name)} {remark}", needs_action))


def _recorded_root(request: DescribeRequest, old: Record) -> str | None:
    """The place that the names in `old` start from, if that is certain and holds all sources."""
    try:
        root = Locator(old).root_for(request.sources[0])
    except FileProblem:
        if request.update:
            raise
        return None
    holds_all = root and all(is_inside(root, place_of(source)) for source in request.sources)
    return root if holds_all else None


def _joined_choice(request: DescribeRequest, old: Record) -> Choice:
    asked, recorded = request.choice, old.settings
    if asked.follow_links and old.has_links and not recorded.follow_links:
        raise AdfmetaError(
            f"{request.output} records symbolic links, and not what they lead to",
            "Leave out --follow-links, or describe the folder again without --update.",
        )
    excludes = tuple(sorted({*recorded.excludes, *asked.excludes}))
    return Choice(excludes, recorded.follow_links or asked.follow_links, keep_links=True)


def _accepted_names(request: DescribeRequest, root: str, names: Iterable[str]) -> set[str]:
    """A path starts from the working directory, or else from the described folder."""
    accepted, known = set(), set()
    for name in map(normal_form, names):
        while name not in known:
            known.add(name)
            name = name.rpartition("/")[0]
    for path in request.accept:
        if not os.fspath(path):  # as from a shell variable that is not set
            raise AdfmetaError("the path to accept is empty", "Name a file or folder.")
        place = place_of(path)
        readings = [name_within(root, place)] if is_inside(root, place) else []
        readings.append(as_name(os.path.normpath(path)))
        found = [name for name in map(normal_form, readings) if name in known]
        if not found:
            raise AdfmetaError(
                f"there is nothing to accept at {place}",
                "Name a file or folder that is, or was, among those being described.",
            )
        accepted.add(found[0])
    return accepted


def _is_there(path: str, logged: FileHistory | None) -> bool:
    """A member of a packed bag, which only checks have logged, is there as long as the bag is."""
    was_only_checked = logged and not logged.digest
    is_packed = was_only_checked and any(map(os.path.isfile, PurePath(path).parents))
    return bool(is_packed) or os.path.lexists(path)


def _changes_by_itself(file: File) -> bool:
    """`verify` does not take such a file as added either."""
    is_regular = not file.obstacle and file.link is None
    return is_clutter(file.name) or (is_regular and is_history_at(file.source))

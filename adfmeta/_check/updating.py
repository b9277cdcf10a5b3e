"""`describe --update`: new files join a description, and its entries stay as they are."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress

from adfmeta._check.describe_request import DescribeRequest
from adfmeta._check.describing import Described, describe_each, gone_file, settings_for
from adfmeta._check.options import announce
from adfmeta._check.recorder import Results
from adfmeta._digest.findings import FindingKind
from adfmeta._digest.outcome import FileReport, counted
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File, Stamp, stamp_of
from adfmeta._files.listing import (
    Choice,
    as_typed,
    default_root,
    is_clutter,
    is_excluded,
    is_folder,
    is_inside,
    is_under,
    list_files,
    member_file,
    member_path,
    name_within,
    normal_form,
    place_of,
)
from adfmeta._files.remote import is_url
from adfmeta._files.targets import may_exist
from adfmeta._graph.description.contents import Contents, Settings, open_contents
from adfmeta._graph.description.save import write_description
from adfmeta._graph.description.update import write_update
from adfmeta._graph.description.write import describe_turtle
from adfmeta._graph.run import Run
from adfmeta._limits import CHECKPOINT_INTERVAL
from adfmeta._platform import as_name
from adfmeta._records.catalog import Catalog, match_forms
from adfmeta._records.sources import is_history_at
from adfmeta._report.audit import RunNote
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import is_path

_WORK_PER_CHECKPOINT = 10  # times as long as the last checkpoint took


def update_description(
    request: DescribeRequest, dispatcher: Dispatcher, run: Run, results: Results
) -> None:
    with ExitStack() as stack:
        old, stamp = None, stamp_of(request.output)
        if request.replaced:
            old = stack.enter_context(open_contents(request.replaced, request.format))
            if not old:
                raise AdfmetaError(f"{request.output} describes no file", "Name another output.")
            if faults := old.faults():  # now, and not after hours of reading
                cause = f"{request.output} is not updated: {faults[0].message}"
                raise AdfmetaError(cause, "Or describe everything again, without --update.")
        elif stamp:
            results.add(RunNote(f"{request.output} was empty, so all files are taken as they are"))
        _Update(request, old, stamp).run(dispatcher, run, results)


class _Update:
    """The constructor lists the files and decides what to read. It opens none of them.

    `old` is the description so far, if there is one, and `stamp` the state of its file.
    """

    def __init__(self, request: DescribeRequest, old: Contents | None, stamp: Stamp | None) -> None:
        assert request.output is not None
        self._request, self._output, self._old, self._stamp = request, request.output, old, stamp
        sources, recorded = request.sources, old.settings if old else Settings()
        choice = _joined_choice(request, recorded)
        self._root = recorded_root(request, old)
        has_folder = recorded.folder or request.root is not None or any(map(is_folder, sources))
        self._settings = settings_for(choice, self._root if has_folder else None)
        names = set(old.names() if old else ())
        members = list_files(sources, request.own_files, choice, self._root)
        if recorded.folder:
            members = _as_members(members, choice, names)
        self._members = {file.name: file for file in members}

        # For each member that has an entry, the name of that.
        self._recorded = {name: name for name in self._members if name in names}
        self._recorded |= match_forms(names, self._members)
        present = {n for m, n in self._recorded.items() if self._members[m].obstacle != SKIP}
        unlisted = {n for n, e in self._members.items() if e.obstacle not in (None, SKIP)}
        unlisted = {"" if name == "." else normal_form(name) for name in unlisted}
        scope = {normal_form(name_within(self._root, place_of(s))) for s in sources}
        self._missing = sorted(
            name
            for name in names - present
            if _is_among(name, scope) and not _is_among(name, unlisted)
        )
        self._accepted = self._accepted_names()
        self._count = len(names)
        self._new: list[Described] = []
        self._dropped = {name for name in self._missing if _is_among(name, self._accepted)}
        self._is_saved = not self._dropped and (not old or self._settings[:2] == recorded[:2])

    def run(self, dispatcher: Dispatcher, run: Run, results: Results) -> None:
        """What was finished is saved now and then, and when the run is cut short."""
        self._report_missing(results)
        work = self._requests(results)
        announce(request.file for request in work)
        each = describe_each(work, dispatcher, run, self._request.base, keeps_finished=True)
        due = time.monotonic() + CHECKPOINT_INTERVAL
        try:
            for file, described, result in each:
                results.add(self._take(file, described, result))
                if (start := time.monotonic()) >= due:
                    self._save(run, results)
                    took = time.monotonic() - start
                    due = start + took + max(CHECKPOINT_INTERVAL, _WORK_PER_CHECKPOINT * took)
        except BaseException:
            with suppress(AdfmetaError):  # the first error says more
                self._save(run, results)
            raise
        self._save(run, results)
        if self._old:
            kept = self._count - len(self._dropped)
            results.add(RunNote(f"{self._output} keeps {counted(kept, 'file')} as recorded"))

    def _take(self, file: File, described: Described | None, result: Result) -> Result:
        recorded = self._recorded.get(file.name)
        if (
            recorded
            and isinstance(result, FileReport)
            and (not described or _has_read_error(result))
        ):
            return FileReport(result.path, result.findings, notes=["its entry stays as it was"])
        if described:
            self._new.append(described)
            self._is_saved = False
            if recorded:
                self._dropped.add(recorded)
        return result

    def _requests(self, results: Results) -> list[Request]:
        work, plan = [], self._request.plan
        for name, file in self._members.items():
            if self._old and name in self._recorded:
                if file.obstacle or _is_among(name, self._accepted):
                    work.append(Request(file, plan, self._old.summary(self._recorded[name])))
            elif file.listed and _comes_and_goes(file):
                results.add(Skipped(file.shown))
            else:
                work.append(Request(file, plan))
        return work

    def _report_missing(self, results: Results) -> None:
        root = as_typed(self._root, self._request.sources)
        for name in self._missing:
            assert self._old is not None
            shown = member_path(root, name)
            is_left_out = is_excluded(name, self._settings.excludes) and os.path.lexists(shown)
            if name in self._dropped and is_left_out:
                results.add(RunNote(f"{shown} is excluded, and no longer in the description"))
            elif name in self._dropped:
                results.add(gone_file(shown, self._old.summary(name)))
            elif not is_left_out:
                note = f"{shown} is missing. It stays in the description until --accept names it"
                results.add(RunNote(note))

    def _accepted_names(self) -> set[str]:
        """A path starts from the working directory, or else from the described folder."""
        accepted, known = set(), set()
        for name in (*self._members, *self._missing) if self._request.accept else ():
            name = normal_form(name)
            while name not in known:
                known.add(name)
                name = name.rpartition("/")[0]
        for path in self._request.accept:
            if not os.fspath(path):  # as from a shell variable that is not set
                raise AdfmetaError("the path to accept is empty", "Name a file or folder.")
            place = place_of(path)
            names = [name_within(self._root, place)] if is_inside(self._root, place) else []
            names.append(as_name(os.path.normpath(path)))
            found = [name for name in map(normal_form, names) if name in known]
            if not found:
                raise AdfmetaError(
                    f"there is nothing to accept at {place}",
                    "Name a file or folder that is, or was, among those being described.",
                )
            accepted.add(found[0])
        return accepted

    def _save(self, run: Run, results: Results) -> None:
        output, format, base = self._output, self._request.format, self._request.base
        if self._is_saved:
            return
        if stamp_of(output) != self._stamp:
            raise AdfmetaError(
                f"another run changed {output} meanwhile, and its work would be lost",
                "Update it again when that run has ended.",
            )
        if self._old is None:
            turtle = describe_turtle(self._new, run, base, self._settings)
            write_description(turtle, output, format=format)
        elif self._new or len(self._dropped) < self._count:
            write_update(
                self._old,
                output,
                self._new,
                run,
                drop=self._dropped,
                base=base,
                settings=self._settings,
                format=format,
            )
        else:
            raise AdfmetaError(
                f"{output} would describe no file any more, so it is kept",
                "Check that the folder is mounted. If all is rightly gone, delete the description.",
            )
        self._is_saved, self._stamp = True, stamp_of(output)
        results.flush()


def recorded_root(request: DescribeRequest, old: Contents | None) -> str:
    """The place that the names in `old` start from. New files must be named from there too."""
    sources, first = request.sources, request.sources[0]
    if request.root is not None or not old:
        return default_root(sources) if request.root is None else place_of(request.root)
    catalog = Catalog(old, str(request.output))
    if is_folder(first):
        root = catalog.root_of(first, [e.name for e in list_files([first], request.own_files)])
    else:
        root = catalog.root_above(first)
    if root is None or not all(is_inside(root, place_of(source)) for source in sources):
        raise AdfmetaError(
            f"the folder that {request.output} describes was not found, or does not hold all this",
            "Say with --root where it stands, or name another output.",
        )
    return root


def _joined_choice(request: DescribeRequest, recorded: Settings) -> Choice:
    asked = request.choice
    if asked.follow_links and recorded.folder and not recorded.follow_links:
        raise AdfmetaError(
            f"{request.output} records symbolic links, and not what they lead to",
            "Leave out --follow-links, or describe the folder again without --update.",
        )
    excludes = tuple(sorted({*recorded.excludes, *asked.excludes}))
    return Choice(excludes, recorded.follow_links or asked.follow_links, keep_links=True)


def _as_members(found: Iterable[File], choice: Choice, names: set[str]) -> Iterator[File]:
    """Named files as a check of their folder will see them: as a link, or not at all."""
    for file in found:
        path = file.source
        if file.listed or not is_path(path) or is_url(path):
            yield file
        elif os.path.islink(path):
            yield member_file(path, file.name, choice)
        elif file.name not in names or may_exist(path):
            yield file


def _has_read_error(result: FileReport) -> bool:
    return any(finding.kind == FindingKind.READ_ERROR for finding in result.findings)


def _is_among(name: str, tops: set[str]) -> bool:
    """Whether `name` is one of `tops` or in one of them. "" is the root."""
    name = normal_form(name)
    return bool(tops) and ("" in tops or name in tops or is_under(name, tops))


def _comes_and_goes(file: File) -> bool:
    """Such a file changes by itself, and `verify` does not take it as added."""
    is_regular = not file.obstacle and file.link is None
    return is_clutter(file.name) or (is_regular and is_history_at(file.source))

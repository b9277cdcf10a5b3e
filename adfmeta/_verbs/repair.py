"""`repair`: put back the recorded bytes, from other copies."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from adfmeta._check.logbook import Logbook
from adfmeta._check.matching import Job, Membership, is_named_alike, missing_file
from adfmeta._check.opening import open_record
from adfmeta._check.options import isolated, start_run
from adfmeta._check.recorder import Results, collect
from adfmeta._check.repair.copies import places_of
from adfmeta._check.repair.mend import Mender, needs_repair
from adfmeta._check.tasks.verify import Strictness
from adfmeta._check.verification import Verification
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError
from adfmeta._files import remote
from adfmeta._files.file import File
from adfmeta._files.listing import as_sources, is_folder, list_files
from adfmeta._files.names import is_inside, name_within, place_of, places_above
from adfmeta._files.remote import is_url, public
from adfmeta._records.record import Entry
from adfmeta._records.root import Locator
from adfmeta._report.audit import RunNote
from adfmeta._report.report import Report
from adfmeta._types import GraphSource, StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result


def repair(
    path: StrPath,
    *,
    against: GraphSource,
    copies: StrPath | Sequence[StrPath],
    root: StrPath | None = None,
    dry_run: bool = False,
    log: StrPath | None = None,
    agent: str | None = None,
    reason: str | None = None,
    jobs: int | None = None,
) -> Report:
    """Put back the recorded bytes of damaged and missing files, from other copies.

    No copy needs to be whole. A damaged file is kept in `.adfmeta-damaged` at the root.

    Args:
        path: A file or folder, local or in a bucket.
        against: Its description, checksum list or catalogue.
        copies: Other copies of `path`, or of the whole recorded folder, as paths or URLs.
        root: Where the recorded folder stands, if that cannot be told from the files.
        dry_run: Find out what can be repaired, and change nothing.
        log: A history that gets the check, and then the repairs.
        agent: Who repairs, for the log.
        reason: Why, for the log.
        jobs: How many cores the check uses. By default, all.

    Returns:
        A Report, which is true only if all recorded files are intact now.

    Raises:
        AdfmetaError: For a wrong call, or an unusable record or log.
    """
    others = [os.fspath(copy) for copy in as_sources([copies])]
    request = RepairRequest(os.fspath(path), against, others, root, dry_run, log, agent, reason)
    results: list[Result] = []
    with isolated([path, *others]):  # libhdf5 may crash on a wrong mixture of copies
        run_repair(request, Dispatcher(jobs), results.append)
    return collect(results)


class RepairRequest(NamedTuple):
    """The arguments of `repair`, from Python or the command line."""

    path: str
    against: GraphSource
    copies: Sequence[str]
    root: StrPath | None
    dry_run: bool
    log: StrPath | None
    agent: str | None
    reason: str | None


def run_repair(
    request: RepairRequest, dispatcher: Dispatcher, show: Callable[[Result], None]
) -> None:
    """Check all files, then mend those that need it. Each result goes to `show` as it comes."""
    log = None if request.dry_run else request.log
    check = start_run("verify", log, request.agent, request.reason)
    logbook = None if log is None else Logbook(log, dispatcher)
    with ExitStack() as stack:
        site = _Site(request, stack, show)
        check = replace(check, is_exact=site.is_exact)
        damaged: list[tuple[FileReport, Entry]] = []

        def hold_damage(result: Result) -> None:
            if isinstance(result, FileReport) and (entry := site.entry_to_mend(result)):
                damaged.append((result, entry))
            else:
                show(result)

        with Results([request.path], log, check, hold_damage) as results:
            results.add_all(site.checked(dispatcher, logbook))
        damaged.sort(key=lambda each: each[1].summary.digest is None)  # links after their targets
        # The repairs are a later run, as only that closes the damage.
        run = start_run("repair", log, request.agent, request.reason)
        with Results([], log if damaged else None, run, show) as results:
            for found, entry in damaged:
                report = site.mended(found, entry)
                file = File(report.path, report.path, entry.name)
                results.add(logbook.amend(file, report, is_exact=False) if logbook else report)
                results.flush()


class _Site:
    """The file or folder to repair, placed in its record."""

    def __init__(
        self, request: RepairRequest, stack: ExitStack, show: Callable[[Result], None]
    ) -> None:
        self._request, self._place = request, place_of(request.path)
        notes: list[str] = []
        self._record = record = open_record(request.against, stack, notes, root=request.root)
        for note in notes:
            show(RunNote(note))
        if not record.has_content:
            raise AdfmetaError("a history cannot prove a repair", "Give a description or a list.")
        # A description of format 1 knows only the content.
        self.is_exact = any(record.summary(name).file_bytes for name in record.some_names(200))
        self._locator = Locator(record)
        self._entry: Entry | None = None
        if is_folder(request.path):
            record.root = self._locator.root_for(request.path)  # the check must find no other
            root = record.root or self._place
        elif entry := self._locator.entry_for(request.path):
            self._entry, shown = entry, public(request.path)
            is_in_place = is_named_alike(File(request.path, shown, ""), entry.name)
            root = places_above(self._place)[entry.name.count("/") * is_in_place + 1]
        else:
            cause = f"{public(request.path)} is no folder, and no file in {record.label}"
            advice = "For a lost folder, name the one above it. --root says where a record starts."
            raise AdfmetaError(cause, advice)
        self._mender = Mender(root, request.dry_run)

    def checked(self, dispatcher: Dispatcher, logbook: Logbook | None) -> Iterator[Result]:
        """The results of `verify --exact`, but that files without an entry are left alone."""
        path, against, log = self._request.path, self._request.against, self._request.log
        own = [log, against if isinstance(against, str | os.PathLike) else None]
        verification = Verification(
            dispatcher,
            [self._record],
            method=Strictness(exact=self.is_exact),
            membership=Membership(outputs=own, ignore_added=True),
            logbook=logbook,
        )
        if self._entry is None:
            yield from verification.results([path])
        elif remote.exists(path) if is_url(path) else os.path.lexists(path):
            job = Job(next(list_files([path])), self._entry)
            yield from (result for _, result in verification.check([job]))
        else:
            yield missing_file(self._entry.tree).report(public(path))

    def entry_to_mend(self, found: FileReport) -> Entry | None:
        """The entry of a file that needs a repair, and None for any other result."""
        root, place = self._mender.root, place_of(found.path)
        if not needs_repair(found._outcome) or not is_inside(root, place):
            return None
        return self._entry or self._locator.entry_below(root, place)

    def mended(self, found: FileReport, entry: Entry) -> FileReport:
        """The file's report after its repair, or after the attempt."""
        place = place_of(found.path)
        names = [entry.name, name_within(self._place, place) or entry.name.rpartition("/")[2]]
        copies = [places_of(c, names, may_be_file=bool(self._entry)) for c in self._request.copies]
        name = name_within(self._mender.root, place)
        return self._mender.mend(name, entry.tree, found._outcome, copies).report(found.path)

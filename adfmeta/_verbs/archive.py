"""`archive`: the standing record of a folder, its copies and their checks."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any

from adfmeta._check.archive.status import activity_since, add_state
from adfmeta._errors import AdfmetaError
from adfmeta._files.names import place_of
from adfmeta._files.remote import is_url, public
from adfmeta._records.catalogue.ledger import MAIN, Ledger, Policy
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._records.catalogue.writer import Transaction, changing, creating
from adfmeta._report.archive import ArchiveReport
from adfmeta._types import StrPath

if TYPE_CHECKING:
    from adfmeta._workers.dispatch import Dispatcher

Age = str | timedelta


class Archive:
    """A catalogue: one SQLite file that knows each file of a folder, and its state in each copy.

    `Archive.init` makes one. No file stays open between calls. An Archive goes wherever the path of
    its catalogue does, as in `query` or `verify(against=...)`.

    Args:
        path: The catalogue.
        agent: Who runs the calls, for their events: a name or an IRI.
        jobs: How many cores to use. By default, all.
        executor: Where to run the work instead, such as a Dask client's executor.

    Each method takes a `reason` for its event. Damage is reported, not raised. A wrong call raises
    AdfmetaError, and a damaged catalogue UnverifiableError.
    """

    def __init__(
        self,
        path: StrPath,
        *,
        agent: str | None = None,
        jobs: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.path = os.fspath(path)
        self._agent, self._jobs, self._executor = agent, jobs, executor
        self._dispatcher: Dispatcher | None = None  # the command line's, with its --timeout

    def __fspath__(self) -> str:
        return self.path

    def __repr__(self) -> str:
        return f"Archive({self.path!r})"

    def init(
        self,
        root: StrPath,
        *,
        due: Age | None = None,
        min_age: Age | None = None,
        exclude: str | Iterable[str] | None = None,
        metadata: bool | None = None,
        algorithm: str | None = None,
        description: StrPath | None = None,
        history: StrPath | None = None,
        reason: str | None = None,
    ) -> ArchiveReport:
        """Create the catalogue of the folder or URL `root`, and record its files.

        With a `description`, and perhaps its `history`, take those over and read no data.
        `set` explains the policy.
        """
        if history is not None and description is None:
            raise AdfmetaError("a history is taken over with its description", "Give --from too.")
        ledger = Ledger(Policy(), {MAIN: _folder(root)})
        settle = _settings(None, due, min_age, exclude, metadata, algorithm)
        report = ArchiveReport(self.path, "init")
        with creating(self.path, ledger) as catalogue:
            if description is not None:
                from adfmeta._check.archive.takeover import take_over

                run = catalogue.run("import", self._agent, reason)
                report.counts["added"] = take_over(catalogue, run, description, history, settle)
                return report
            with changing(catalogue, catalogue.run("configure", self._agent, reason)):
                settle(ledger)
        return self._add(report, (), (), reason)

    def set(
        self,
        *,
        root: StrPath | None = None,
        due: Age | None = None,
        min_age: Age | None = None,
        exclude: str | Iterable[str] | None = None,
        metadata: bool | None = None,
        algorithm: str | None = None,
        reason: str | None = None,
    ) -> None:
        """Change the settings that are given.

        Args:
            root: Where the folder has moved.
            due: How long an intact check holds, such as "90d", which is the default.
            min_age: Leave new files until they have been unchanged for so long, such as "1h".
            exclude: All patterns for files that need no record, such as "*.tmp".
            metadata: Whether new entries hold the values of attributes.
            algorithm: That of new entries' content digests.
            reason: Why.
        """
        settle = _settings(root, due, min_age, exclude, metadata, algorithm)
        with self._configuring(reason) as change:
            settle(change.ledger)

    def copy(self, name: str, root: StrPath | None, *, reason: str | None = None) -> None:
        """Register a copy at the folder or URL `root`, or its new place. None drops the copy."""
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
            raise AdfmetaError(f"{name!r} is no name for a copy", "Use letters, digits, - and _.")
        place = None if root is None else _folder(root)
        if place is None and name == MAIN:
            raise AdfmetaError("the main copy cannot be dropped", "`set --root` moves it.")
        with self._configuring(reason) as change:
            roots = change.ledger.roots
            if place is None:
                change.drop_copy(_known(name, roots))
                return
            if name != MAIN and roots.get(name, place) != place:  # no check was of that disk
                change.drop_copy(name)
            if name not in roots:
                change.add_copy(name, place)
            _place(roots, name, place)

    def add(
        self,
        *paths: StrPath,
        against: StrPath | Iterable[StrPath] | None = None,
        reason: str | None = None,
    ) -> ArchiveReport:
        """Record the new files in `paths`, by default all. No entry is changed.

        A file that fails a checksum list or bag, found with it or given as `against`, is left out.
        """
        lists = [against] if isinstance(against, str | os.PathLike) else list(against or ())
        return self._add(ArchiveReport(self.path, "add"), paths, lists, reason)

    def _add(
        self,
        report: ArchiveReport,
        paths: Sequence[StrPath],
        lists: Sequence[Any],
        reason: str | None,
    ) -> ArchiveReport:
        from adfmeta._check.archive.adding import Adding
        from adfmeta._check.archive.survey import main_tops

        with self._working() as (catalogue, dispatcher):
            if catalogue.ledger.policy.min_age and is_url(catalogue.roots[MAIN]):
                report.notes.append("--min-age is not used: an object in a store is whole at once")
            adding = Adding(
                catalogue, catalogue.run("describe", self._agent, reason), dispatcher, report
            )
            adding.run(main_tops(catalogue, paths), list(map(os.fspath, lists)))
        return report

    def audit(
        self,
        *,
        budget: str | timedelta | int | None = None,
        all: bool = False,
        copy: str | None = None,
        reason: str | None = None,
    ) -> ArchiveReport:
        """Find missing files and changed sizes, then check open damage and what is due.

        Args:
            budget: For each copy, leave the rest after this time or these bytes: "2h", "500GB".
            all: Check also what is not due.
            copy: Check only this one. The report still tells of all.
            reason: Why.
        """
        from adfmeta._check.archive.auditing import CopyAudit
        from adfmeta._check.audit import Schedule

        report, most = ArchiveReport(self.path, "audit"), Schedule.of(None, budget).budget
        with self._working() as (catalogue, dispatcher):
            for name in list(catalogue.roots) if copy is None else [_known(copy, catalogue.roots)]:
                run = catalogue.run("verify", self._agent, reason)
                audit = CopyAudit(catalogue, name, run, dispatcher, most, all)
                audit.run()
                report.counts += audit.counts
            add_state(catalogue, report)
        return report

    def status(self, *, since: str | date | timedelta | None = None) -> ArchiveReport:
        """The state of all files, without reading any. `since` is a date, or an age like "1y"."""
        report = ArchiveReport(self.path, "status")
        with Catalogue(self) as catalogue:
            add_state(catalogue, report)
            if since is not None:
                report.activity = activity_since(catalogue, _time(since))
        return report

    def accept(
        self, *paths: StrPath, reason: str, changes: bool = False, dry_run: bool = False
    ) -> ArchiveReport:
        """Take in the moves and removals in `paths`, and the new content of files that are named.

        With `changes`, take in that of a folder's files too. A `dry_run` only reports.
        """
        from adfmeta._check.archive.accepting import Accepting
        from adfmeta._check.archive.survey import main_tops

        if not (paths and reason.strip()):
            raise AdfmetaError("accept needs a path and a reason", "Give both.")
        report = ArchiveReport(self.path, "dry run" if dry_run else "accept")
        with self._working() as (catalogue, dispatcher):
            run, names = (
                catalogue.run("describe", self._agent, reason),
                map(catalogue.name_of, paths),
            )
            accepting = Accepting(catalogue, run, dispatcher, report, list(names), changes, dry_run)
            accepting.run(main_tops(catalogue, paths))
        return report

    def repair(
        self, *paths: StrPath, dry_run: bool = False, reason: str | None = None
    ) -> ArchiveReport:
        """Mend the open damage in `paths`, by default all, in each copy from the others.

        A damaged file is kept in `.adfmeta-damaged` at its copy's root. A `dry_run` only reports.
        """
        from adfmeta._check.repair.archive import repair_archive

        with self._working() as (catalogue, _):
            run = catalogue.run("repair", self._agent, reason)
            return repair_archive(catalogue, paths, run, dry_run=dry_run)

    def extract(
        self,
        *paths: StrPath,
        to: StrPath,
        algorithm: str | Iterable[str] | None = None,
        key: StrPath | None = None,
    ) -> ArchiveReport:
        """Copy the files in `paths`, with their description and history, into the new bag `to`.

        Each `algorithm` gets a manifest beside that of SHA-256. The SSH `key` signs the bag.
        """
        from adfmeta._check.repair.extract import extract

        with self._working() as (catalogue, _):
            return extract(catalogue, paths, to, algorithm, key)

    @contextmanager
    def _configuring(self, reason: str | None) -> Iterator[Transaction]:
        with Catalogue(self) as catalogue:
            run = catalogue.run("configure", self._agent, reason)
            with changing(catalogue, run) as change:
                yield change

    @contextmanager
    def _working(self) -> "Iterator[tuple[Catalogue, Dispatcher]]":
        from adfmeta._check.options import isolated
        from adfmeta._workers.dispatch import Dispatcher

        with Catalogue(self) as catalogue, isolated([]):
            yield catalogue, self._dispatcher or Dispatcher(self._jobs, self._executor)


def _settings(
    root: StrPath | None,
    due: Age | None,
    min_age: Age | None,
    exclude: str | Iterable[str] | None,
    metadata: bool | None,
    algorithm: str | None,
) -> Callable[[Ledger], None]:
    """Checks the arguments at once, and gives what puts those that are not None into a ledger."""
    from adfmeta._check.options import as_tuple
    from adfmeta._digest.algorithms import algorithm_named

    place = None if root is None else _folder(root)
    given: dict[str, Any] = {
        "due": None if due is None else _age(due).total_seconds(),
        "min_age": None if min_age is None else _age(min_age).total_seconds(),
        "excludes": None if exclude is None else tuple(filter(None, as_tuple(exclude))),
        "metadata": metadata,
        "algorithm": algorithm and algorithm_named(algorithm),
    }

    def settle(ledger: Ledger) -> None:
        ledger.policy = ledger.policy._replace(**{k: v for k, v in given.items() if v is not None})
        _place(ledger.roots, MAIN, place or ledger.roots[MAIN])

    return settle


def _age(age: Age) -> timedelta:
    from adfmeta._check.audit import Schedule

    return Schedule.of(age, None).due or timedelta()


def _time(since: str | date | timedelta) -> datetime:
    """A time without a zone is in UTC."""
    if isinstance(since, timedelta) or (isinstance(since, str) and since[-1:].islower()):
        return datetime.now(UTC) - _age(since)
    try:
        time = datetime.fromisoformat(str(since))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise AdfmetaError(f"{since!r} is no date", "Give one such as 2026-01-31, or 1y.") from None


def _folder(root: StrPath) -> str:
    from adfmeta._files.listing import is_folder

    if not is_folder(root):
        raise AdfmetaError(
            f"{public(os.fspath(root))} is no folder", "Name one, or s3://BUCKET/PATH/."
        )
    return place_of(root)


def _known(copy: str, roots: dict[str, str]) -> str:
    if copy not in roots:
        raise AdfmetaError(f"the archive has no copy {copy}", f"It has {', '.join(roots)}.")
    return copy


def _place(roots: dict[str, str], copy: str, place: str) -> None:
    from adfmeta._check.archive.survey import overlapped

    if other := overlapped(roots, copy, place):
        raise AdfmetaError(f"{place} overlaps the copy {other}", "Name a folder of its own.")
    roots[copy] = place

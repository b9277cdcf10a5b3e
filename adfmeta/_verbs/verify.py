"""`verify`: data against its own sums, or against a record of it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from adfmeta._check.audit import Schedule
from adfmeta._check.links import noting_links
from adfmeta._check.matching import Membership
from adfmeta._check.opening import open_record
from adfmeta._check.options import as_tuple, isolated, start_run
from adfmeta._check.recorder import Results, collect, raise_if_alone
from adfmeta._check.tasks.verify import Strictness
from adfmeta._check.verification import Verification
from adfmeta._digest.findings import FileProblem
from adfmeta._digest.ignore import Ignore
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.listing import Choice, as_sources, is_folder
from adfmeta._files.remote import is_url, public
from adfmeta._graph.io.formats import format_by_extension
from adfmeta._records.sources import SourceKind, is_catalogue, kind_of
from adfmeta._report.audit import RunNote
from adfmeta._report.report import Report
from adfmeta._types import DataSource, GraphSource, StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result
from adfmeta.engines._base import Source, is_path, source_name

if TYPE_CHECKING:
    from adfmeta._records.signatures.signature_file import Signers


def verify(
    *sources: DataSource | Sequence[DataSource],
    against: GraphSource | Sequence[GraphSource] | None = None,
    only: str | Iterable[str] | None = None,
    exact: bool = False,
    deep: bool = False,
    ignore: str | Iterable[str] | None = None,
    ignore_bookkeeping: bool = False,
    root: StrPath | None = None,
    exclude: str | Iterable[str] | None = None,
    follow_links: bool = False,
    ignore_missing: bool = False,
    ignore_added: bool = False,
    due: str | timedelta | None = None,
    budget: str | timedelta | int | None = None,
    signers: StrPath | None = None,
    revoked: StrPath | None = None,
    head: str | None = None,
    log: StrPath | None = None,
    agent: str | None = None,
    reason: str | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
) -> Report:
    """Check data against its own sums, or against a record of it.

    Args:
        sources: Files, folders, URLs, BagIt bags, open h5py.Files, or a history.
        against: A description, a checksum list or a history, as a path or URL. A Description or
            an rdflib graph will do too, and so will a list of descriptions and checksum lists.
        only: Selections such as "/cube[3:4,:,:]". Nothing else is read.
        exact: Take other bytes as damage, even if the content is equal.
        deep: Recompute all digests, even if the bytes are as they were described.
        ignore: Patterns for differences that do not count: "/path/*", "@name" or "/path@name".
        ignore_bookkeeping: Also leave out the attributes that libraries keep for themselves.
        root: Where the described folder stands, if that cannot be told from the files.
        exclude: Patterns such as "*.tmp", for files in a folder that need no record.
        follow_links: Check what symbolic links lead to. A description has its own setting.
        ignore_missing: Skip the recorded files that are not in a folder.
        ignore_added: Skip the files in a folder that no record lists.
        due: Check only files that `log` does not show intact within this time, such as "90d".
        budget: Leave the rest for later after this time or this many bytes: "2h", "500GB".
        signers: An OpenSSH allowed_signers file. One of them must have signed `against`.
        revoked: Public keys, or an OpenSSH revocation list. These vouch for nothing.
        head: For a history: the head digest that was kept elsewhere.
        log: A history to append this run to. Damage that it shows stays a finding until a check
            as strict finds the file intact, or the file is accepted.
        agent: Who runs it, for the log: a name or an IRI.
        reason: Why it is run, for the log.
        jobs: How many cores to use. By default, all.
        executor: Where to run the work instead, such as a Dask client's executor.

    Returns:
        A Report, which is true only if all is intact. Damage is reported, not raised.

    Raises:
        AdfmetaError: For a wrong call, an unusable record or log, or if the only file is not there.
    """
    files = as_sources(sources)
    request = VerifyRequest(
        files,
        against=_as_list(against),
        only=as_tuple(only),
        method=Strictness(exact, deep, Ignore.of(ignore, ignore_bookkeeping), keep_trees=True),
        root=root,
        membership=Membership(
            Choice(as_tuple(exclude), follow_links), (), ignore_missing, ignore_added
        ),
        schedule=Schedule.of(due, budget),
        signers=signers,
        revoked=revoked,
        head=head,
        log=log,
        agent=agent,
        reason=reason,
    )
    results: list[Result] = []
    with isolated(files):
        run_verify(request, Dispatcher(jobs, executor), results.append)
    return raise_if_alone(collect(results), files, Status.ERROR)


def _as_list(against: Any) -> list[GraphSource]:
    if not isinstance(against, list | tuple):
        return [] if against is None else [against]
    if not against:
        raise AdfmetaError("the list `against` is empty", "Give a description, or None.")
    return list(against)


@dataclass(frozen=True)
class VerifyRequest:
    """The arguments of `verify`, from Python or the command line."""

    sources: Sequence[Source]
    against: Sequence[GraphSource]
    only: tuple[str, ...]
    method: Strictness
    root: StrPath | None
    membership: Membership
    schedule: Schedule
    signers: StrPath | None
    head: str | None
    log: StrPath | None
    agent: str | None
    reason: str | None
    revoked: StrPath | None = None

    def __post_init__(self) -> None:
        if self.method.exact and (self.only or self.method.ignore):
            raise AdfmetaError(
                "--exact compares all bytes, so it cannot leave out a part",
                "Give only one of them.",
            )
        if not self.against and (self.method.exact or self.root is not None):
            option = "--exact" if self.method.exact else "--root"
            raise AdfmetaError(f"{option} needs a description", "Name one after --against.")
        if self.revoked is not None and self.signers is None:
            raise AdfmetaError("--revoked needs the allowed signers", "Name them with --signers.")
        if self.schedule.due is not None and self.log is None:
            raise AdfmetaError(
                "--due goes by the checks in a history", "Name one with --log; it may be new."
            )
        if self.root is not None and not is_folder(self.root):
            raise AdfmetaError(f"{public(os.fspath(self.root))} is no folder", "Check --root.")


def run_verify(
    request: VerifyRequest, dispatcher: Dispatcher, show: Callable[[Result], None]
) -> None:
    """Gives each result to `show` as it comes, and logs it."""
    run = start_run("verify", request.log, request.agent, request.reason)
    run = replace(run, is_exact=request.method.exact)
    show = noting_links(show)
    with ExitStack() as stack, Results(request.sources, request.log, run, show) as results:
        results.add_all(_results(request, dispatcher, stack))


def _results(request: VerifyRequest, dispatcher: Dispatcher, stack: ExitStack) -> Iterator[Result]:
    sources, membership, signers = request.sources, request.membership, _signers(request)
    are_records = not request.against and (
        not _are_bags(sources) if signers else all(map(is_catalogue, sources))
    )
    if request.head is not None or are_records:
        yield from _records_alone(request)
        return
    notes: list[str] = []
    excludes = membership.choice.excludes
    try:
        records = [
            open_record(each, stack, notes, root=request.root, signers=signers, excludes=excludes)
            for each in request.against
        ]
    except FileProblem as problem:
        if signers is None:
            raise
        yield from (FileReport(public(source_name(s)), [problem.finding]) for s in sources)
        return
    if not all(record.has_content for record in records):
        _refuse_options_for_history(request)
    yield from map(RunNote, notes)
    logbook = None
    if request.log is not None:
        from adfmeta._check.logbook import Logbook

        logbook = Logbook(request.log, dispatcher)
    paths = [each for each in request.against if isinstance(each, str | os.PathLike)]
    outputs = [*membership.outputs, request.log, request.signers, request.revoked, *paths]
    outputs += (f"{path}-journal" for path in paths)  # a catalogue's, while it is written
    yield from Verification(
        dispatcher,
        records,
        only=request.only,
        method=request.method,
        membership=membership._replace(outputs=outputs),
        logbook=logbook,
        signers=signers,
    ).results(sources, request.schedule)


def _are_bags(sources: Sequence[Source]) -> bool:
    from adfmeta._check.bags import is_bag

    return all(is_path(each) and not is_url(each) and is_bag(each) for each in sources)


def _signers(request: VerifyRequest) -> "Signers | None":
    if request.signers is None:
        return None
    from adfmeta._records.signatures.signature_file import Signers

    return Signers(request.signers, request.revoked)


def _refuse_options_for_history(request: VerifyRequest) -> None:
    for option, is_given in (
        ("a second --against", len(request.against) > 1),
        ("--only", request.only),
        ("--exact", request.method.exact),
        ("--ignore", request.method.ignore),
        ("--root", request.root is not None),
        ("--due or --budget", request.schedule),
    ):
        if is_given:
            raise AdfmetaError(
                f"a check against a history does not go with {option}",
                "A history holds one digest for each file, by its path. Use a description instead.",
            )


def _records_alone(request: VerifyRequest) -> Iterator[FileReport]:
    """A catalogue, a history against its head, or the signatures of records."""
    from adfmeta._graph.history.verify import verify_history
    from adfmeta._records.catalogue.verify import verify_catalogue
    from adfmeta._records.signatures.check import verify_signed

    sources, head, signers = request.sources, request.head, _signers(request)
    if head is not None and (len(sources) != 1 or request.against):
        raise AdfmetaError("a head digest belongs to one history", "Name that log alone.")
    for source in sources:
        name = public(source_name(source))
        if head is not None and not (is_catalogue(source) or _may_be_history(source)):
            raise AdfmetaError(
                f"--head is for a history, and {name} is none",
                "To check data against a known digest, compare it with what `hash` prints.",
            )
        if signers is None:
            yield (verify_catalogue if is_catalogue(source) else verify_history)(source, head)
        elif not is_path(source) or is_url(source) or kind_of(source).is_data:
            raise AdfmetaError(
                f"{name} is data, which has no signature of its own",
                "Name its signed description, list or history after --against.",
            )
        else:
            yield verify_signed(source, signers, head)


def _may_be_history(source: Source) -> bool:
    """Also one that was emptied or overwritten, which is what a head digest is to reveal."""
    if is_url(source) or (kind := kind_of(source)).is_data:
        return False
    if not os.path.isfile(source) or not os.path.getsize(source) or kind is SourceKind.HISTORY:
        return True
    return format_by_extension(source) is not None or os.fspath(source).lower().endswith(".log")

"""`verify`: data against its own sums, or against a record of it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import timedelta

from adfmeta._check.audit import Auditor, Schedule
from adfmeta._check.graph_sources import graph_name, is_data
from adfmeta._check.notes import noting_links
from adfmeta._check.options import as_tuple, isolated, start_run
from adfmeta._check.recorder import Results, collect, raise_if_alone
from adfmeta._check.references import local_copy, open_catalog
from adfmeta._check.tasks.verify import Method
from adfmeta._check.verification import Verification
from adfmeta._digest.findings import FileProblem
from adfmeta._digest.ignore import Ignore
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.listing import Choice, as_sources, is_folder
from adfmeta._files.remote import is_url, public
from adfmeta._graph.history.format import is_history
from adfmeta._graph.io.formats import format_by_extension
from adfmeta._records.signatures.check import unchecked_note, verify_signed
from adfmeta._report.audit import RunNote
from adfmeta._report.report import Report
from adfmeta._types import DataSource, GraphSource, StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result
from adfmeta.engines._base import Source, is_path, source_name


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
    due: str | timedelta | None = None,
    budget: str | timedelta | int | None = None,
    signers: StrPath | None = None,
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
        due: Check only files that `log` does not show intact within this time, such as "90d".
        budget: Leave the rest for later after this time or this many bytes: "2h", "500GB".
        signers: An OpenSSH allowed_signers file. One of them must have signed `against`.
        head: For a history: the head digest that was kept elsewhere.
        log: A history to append this run to.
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
    several = isinstance(against, list | tuple)
    request = VerifyRequest(
        files,
        against=against if several else [against] * (against is not None),  # type: ignore[arg-type, list-item]
        only=as_tuple(only),
        method=Method(exact, deep, Ignore.of(ignore, ignore_bookkeeping), keep_trees=True),
        root=root,
        choice=Choice(as_tuple(exclude), follow_links),
        schedule=Schedule.of(due, budget),
        signers=signers,
        head=head,
        log=log,
        agent=agent,
        reason=reason,
    )
    if several and not against:
        raise AdfmetaError("the list `against` is empty", "Give a description, or None.")
    results: list[Result] = []
    with isolated(files):
        run_verify(request, Dispatcher(jobs, executor), results.append)
    return raise_if_alone(collect(results), files, Status.ERROR)


@dataclass(frozen=True)
class VerifyRequest:
    """The arguments of `verify`, from Python or the command line. `page` is for --html."""

    sources: Sequence[Source]
    against: Sequence[GraphSource]
    only: tuple[str, ...]
    method: Method
    root: StrPath | None
    choice: Choice
    schedule: Schedule
    signers: StrPath | None
    head: str | None
    log: StrPath | None
    agent: str | None
    reason: str | None
    page: StrPath | None = None

    def __post_init__(self) -> None:
        if self.method.exact and (self.only or self.method.ignore):
            raise AdfmetaError(
                "--exact compares all bytes, so it cannot leave out a part",
                "Give only one of them.",
            )
        if not self.against and (self.method.exact or self.root is not None):
            option = "--exact" if self.method.exact else "--root"
            raise AdfmetaError(f"{option} needs a description", "Name one after --against.")
        if self.root is not None and not is_folder(self.root):
            raise AdfmetaError(f"{public(os.fspath(self.root))} is no folder", "Check --root.")


def run_verify(
    request: VerifyRequest, dispatcher: Dispatcher, show: Callable[[Result], None]
) -> None:
    """Gives each result to `show` as it comes, and logs it."""
    run = start_run("verify", request.log, request.agent, request.reason)
    show = noting_links(show)
    with ExitStack() as stack, Results(request.sources, request.log, run, show) as results:
        results.add_all(_results(request, dispatcher, stack))


def _results(request: VerifyRequest, dispatcher: Dispatcher, stack: ExitStack) -> Iterator[Result]:
    sources, signers = request.sources, request.signers
    if request.head is not None or (signers is not None and not request.against):
        yield from _records_alone(request)
        return
    has_many = len(sources) > 1 or is_folder(sources[0])
    shows_state = request.log is not None and request.method.keep_trees and has_many
    auditor = Auditor(request.schedule, request.log) if request.schedule or shows_state else None
    paths = [each for each in request.against if isinstance(each, str | os.PathLike)]
    outputs = [request.log, request.page, signers, *paths]
    catalogs = []
    for reference in request.against:
        local = local_copy(reference, stack, is_signed=signers is not None)
        if isinstance(local, str | os.PathLike):
            if is_history(local):
                yield from _against_history(request, local, dispatcher, outputs)
                return
            if signers is None and (note := unchecked_note(local)):
                yield RunNote(note)
        label = graph_name(reference)
        try:
            catalogs.append(
                open_catalog(local, stack, label=label, root=request.root, signers=signers)
            )
        except FileProblem as problem:
            if signers is None:
                raise
            yield from (FileReport(public(source_name(s)), [problem.finding]) for s in sources)
            return
    verification = Verification(
        dispatcher,
        catalogs,
        only=request.only,
        method=request.method,
        choice=request.choice,
        outputs=outputs,
    )
    if auditor and request.schedule:
        yield from verification.audit(sources, auditor)
    else:
        yield from verification.results(sources, auditor)


def _against_history(
    request: VerifyRequest, log: StrPath, dispatcher: Dispatcher, outputs: list[StrPath | None]
) -> Iterator[Result]:
    from adfmeta._check.baseline import against_history

    refused = {
        "a second --against": len(request.against) > 1,
        "--only": request.only,
        "--exact": request.method.exact,
        "--ignore": request.method.ignore,
        "--root": request.root is not None,
        "--due or --budget": request.schedule,
        "a URL": is_url(request.against[0]),
    }
    if option := next((name for name, is_given in refused.items() if is_given), None):
        raise AdfmetaError(
            f"a check against a history does not go with {option}",
            "A history holds one digest for each file, by its path. Use a description instead.",
        )
    return against_history(
        request.sources,
        log,
        dispatcher,
        choice=request.choice,
        outputs=outputs,
        signers=request.signers,
    )


def _records_alone(request: VerifyRequest) -> Iterator[FileReport]:
    """A history against its head, or the signatures of descriptions, lists and histories."""
    from adfmeta._graph.history.verify import verify_history

    sources, head = request.sources, request.head
    if head is not None and (len(sources) != 1 or request.against):
        raise AdfmetaError("a head digest belongs to one history", "Name that log alone.")
    for source in sources:
        name = public(source_name(source))
        if head is not None and not _may_be_history(source):
            raise AdfmetaError(
                f"--head is for a history, and {name} is none",
                "To check data against a known digest, compare it with what `hash` prints.",
            )
        if request.signers is None:
            yield verify_history(source, head)
        elif not is_path(source) or is_url(source) or is_data(source):
            raise AdfmetaError(
                f"{name} is data, which has no signature of its own",
                "Name its signed description, list or history after --against.",
            )
        else:
            yield verify_signed(source, request.signers, head)


def _may_be_history(source: Source) -> bool:
    """Also one that was emptied or overwritten, which is what a head digest is to reveal."""
    if is_url(source) or is_data(source):
        return False
    if not os.path.isfile(source) or not os.path.getsize(source) or is_history(source):
        return True
    return format_by_extension(source) is not None or os.fspath(source).lower().endswith(".log")

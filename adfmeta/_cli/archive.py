"""`adfmeta archive`."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from adfmeta._cli import options as shared
from adfmeta._cli.repair import DryRun
from adfmeta._errors import AdfmetaError
from adfmeta._limits import STALL_TIMEOUT

if TYPE_CHECKING:
    from adfmeta._report.archive import ArchiveReport
    from adfmeta._verbs.archive import Archive

archive = Typer(
    help="Keep the state of many files in a catalogue, and audit them night by night.\n\n"
    "Example: adfmeta archive init archive.db /data",
    no_args_is_help=True,
)

Catalogue = Annotated[str, Argument(metavar="CATALOGUE", help="The archive's SQLite file.")]
Due = Annotated[
    str | None, Option("--due", metavar="AGE", help="How long a check holds. At first: 90d.")
]
MinAge = Annotated[
    str | None, Option("--min-age", metavar="AGE", help="Leave new files younger than 1h, say.")
]
Metadata = Annotated[
    bool | None, Option("--metadata/--no-metadata", help="Also record the values of attributes.")
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only what needs action.")]


@archive.command()
def init(
    catalogue: Catalogue,
    root: Annotated[str, Argument(metavar="FOLDER", help="The archive: a folder or a URL.")],
    due: Due = None,
    min_age: MinAge = None,
    exclude: shared.Exclude = None,
    metadata: Metadata = None,
    algorithm: shared.Algorithm = None,
    description: Annotated[
        str | None,
        Option("--from", metavar="DESCRIPTION", help="Take this over, and read no data."),
    ] = None,
    history: Annotated[
        str | None, Option("--history", metavar="LOG", help="With --from, take this over too.")
    ] = None,
    as_json: shared.Json = False,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Create a catalogue, store its policy and record the files.

    Example: adfmeta archive init archive.db /data --due 90d --exclude '*.tmp'
    """

    def work(archive: "Archive") -> "ArchiveReport":
        return archive.init(
            root,
            due=due,
            min_age=min_age,
            exclude=exclude or None,
            metadata=metadata,
            algorithm=algorithm,
            description=description,
            history=history,
            reason=reason,
        )

    _run(work, catalogue, as_json, False, agent, (jobs, scheduler, timeout))


@archive.command()
def add(
    catalogue: Catalogue,
    paths: Annotated[
        list[str] | None, Argument(metavar="[PATH...]", help="Where to look. Default: everywhere.")
    ] = None,
    against: Annotated[
        list[str] | None,
        Option("--against", metavar="LIST", help="A depositor's checksum list or bag. May repeat."),
    ] = None,
    as_json: shared.Json = False,
    quiet: Quiet = False,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Record new files, unless they fail a list that came with them.

    Example: adfmeta archive add archive.db /data/2026
    """
    _run(
        lambda archive: archive.add(*paths or (), against=against, reason=reason),
        *(catalogue, as_json, quiet, agent, (jobs, scheduler, timeout)),
    )


@archive.command()
def audit(
    catalogue: Catalogue,
    budget: Annotated[
        str | None,
        Option("--budget", metavar="LIMIT", help="For each copy, stop after 2h or 500GB, say."),
    ] = None,
    everything: Annotated[bool, Option("--all", help="Check also what is not due.")] = False,
    copy: Annotated[str | None, Option("--copy", metavar="NAME", help="Only this copy.")] = None,
    as_json: shared.Json = False,
    quiet: Quiet = False,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Find missing files, then check open damage and what is due, the oldest first.

    Example: adfmeta archive audit archive.db --budget 2h --quiet
    """
    _run(
        lambda archive: archive.audit(budget=budget, all=everything, copy=copy, reason=reason),
        *(catalogue, as_json, quiet, agent, (jobs, scheduler, timeout)),
    )


@archive.command()
def status(
    catalogue: Catalogue,
    since: Annotated[
        str | None,
        Option("--since", metavar="DATE", help="Also what was done since 2026-01-01 or 1y, say."),
    ] = None,
    as_json: shared.Json = False,
    html: Annotated[str | None, Option("--html", metavar="OUT", help="Also write a page.")] = None,
    quiet: Quiet = False,
) -> None:
    """Show the state of the archive, without reading any data.

    Example: adfmeta archive status archive.db --since 2026-01-01 --html 2026.html
    """

    def work(archive: "Archive") -> "ArchiveReport":
        report = archive.status(since=since)
        if html is not None:
            report.write_html(html)
        return report

    _run(work, catalogue, as_json, quiet)


@archive.command()
def accept(
    catalogue: Catalogue,
    paths: Annotated[
        list[str], Argument(metavar="PATH...", help="Files or folders, or lost ones.")
    ],
    reason: Annotated[str, Option("--reason", metavar="WHY", help="Why the change is right.")],
    changes: Annotated[
        bool, Option("--changes", help="In a folder, take in changed content too.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only show what it would take in.")] = False,
    as_json: shared.Json = False,
    agent: shared.Agent = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Take in a change, a move or a removal. The earlier version stays on record.

    Example: adfmeta archive accept archive.db /data/run.h5 --reason "unit corrected"
    """
    _run(
        lambda archive: archive.accept(*paths, reason=reason, changes=changes, dry_run=dry_run),
        *(catalogue, as_json, False, agent, (jobs, scheduler, timeout)),
    )


@archive.command()
def repair(
    catalogue: Catalogue,
    paths: Annotated[
        list[str] | None, Argument(metavar="[PATH...]", help="What to mend. Default: all.")
    ] = None,
    dry_run: DryRun = False,
    as_json: shared.Json = False,
    quiet: Quiet = False,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
) -> None:
    """Mend the open damage in each copy, from the other copies.

    Example: adfmeta archive repair archive.db --dry-run
    """
    _run(
        lambda archive: archive.repair(*paths or (), dry_run=dry_run, reason=reason),
        *(catalogue, as_json, quiet, agent),
    )


@archive.command()
def extract(
    catalogue: Catalogue,
    paths: Annotated[list[str], Argument(metavar="PATH...", help="Files or folders.")],
    to: Annotated[str, Option("--to", metavar="FOLDER", help="The new bag.")],
    algorithm: Annotated[
        list[str] | None,
        Option("--algorithm", metavar="NAME", help="A further manifest, such as md5. May repeat."),
    ] = None,
    key: Annotated[
        str | None, Option("--key", metavar="FILE", help="Sign with this SSH key.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Hand files over as a BagIt bag, with their description and history.

    Example: adfmeta archive extract archive.db /data/2026 --to delivery --algorithm md5
    """
    _run(
        lambda archive: archive.extract(*paths, to=to, algorithm=algorithm, key=key),
        *(catalogue, as_json, False),
    )


@archive.command("set")
def set_policy(
    catalogue: Catalogue,
    root: Annotated[
        str | None, Option("--root", metavar="FOLDER", help="Where the archive has moved.")
    ] = None,
    due: Due = None,
    min_age: MinAge = None,
    exclude: Annotated[
        list[str] | None,
        Option("--exclude", metavar="GLOB", help="Replaces all patterns; '' is none. May repeat."),
    ] = None,
    metadata: Metadata = None,
    algorithm: shared.Algorithm = None,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
) -> None:
    """Change the policy, or say that the folder has moved. Prints all settings.

    Example: adfmeta archive set archive.db --root /mnt/new --due 180d
    """
    from adfmeta._report.text import printable
    from adfmeta._verbs.archive import Archive

    changed = Archive(catalogue, agent=agent)
    if any(each is not None for each in (root, due, min_age, exclude or None, metadata, algorithm)):
        changed.set(
            root=root,
            due=due,
            min_age=min_age,
            exclude=exclude or None,
            metadata=metadata,
            algorithm=algorithm,
            reason=reason,
        )
    print("\n".join(map(printable, changed.status().settings_lines())))


@archive.command("copy")
def register_copy(
    catalogue: Catalogue,
    name: Annotated[str, Argument(metavar="NAME", help="What to call the copy.")],
    root: Annotated[str | None, Argument(metavar="[FOLDER]", help="A folder or a URL.")] = None,
    drop: Annotated[bool, Option("--drop", help="Forget the copy. Its files stay.")] = False,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
) -> None:
    """Register another copy of the archive, say where one has moved, or drop one.

    Example: adfmeta archive copy archive.db offsite s3://vault/data/
    """
    from adfmeta._verbs.archive import Archive

    if drop == (root is not None):
        raise AdfmetaError("a copy is either placed or dropped", "Give its FOLDER, or --drop.")
    Archive(catalogue, agent=agent).copy(name, root, reason=reason)
    print(f"{name}: {'dropped' if drop else 'registered; `adfmeta archive audit` checks it'}")


def _run(
    work: "Callable[[Archive], ArchiveReport]",
    catalogue: str,
    as_json: bool,
    quiet: bool,
    agent: str | None = None,
    workers: tuple[int | None, str | None, float] | None = None,
) -> None:
    """Print the report of `work`, and exit with its code. `workers` is for `dispatching`."""
    from adfmeta._cli.archive_printer import ArchivePrinter
    from adfmeta._verbs.archive import Archive

    archive, printer = Archive(catalogue, agent=agent), ArchivePrinter(as_json, quiet)
    with printer, ExitStack() as stack:
        if workers:
            archive._dispatcher = stack.enter_context(shared.dispatching(*workers))
        printer.report = report = work(archive)
    raise Exit(report.status.exit_code)

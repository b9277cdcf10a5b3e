"""`adfmeta verify`."""

from typing import Annotated

from typer import Argument, Exit, Option

from adfmeta._cli import options as shared
from adfmeta._cli.diff import IgnoreBookkeeping, IgnorePatterns
from adfmeta._cli.options import dispatching
from adfmeta._cli.page import with_page
from adfmeta._limits import STALL_TIMEOUT


def verify(
    paths: Annotated[
        list[str], Argument(metavar="PATH...", help="Data, URLs, bags, a history or a catalogue.")
    ],
    against: Annotated[
        list[str] | None,
        Option(
            "--against",
            metavar="RECORD",
            help="A description, list, history or catalogue, not the file's own sums. May repeat.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        Option("--only", metavar="SELECTION", help="Such as '/cube[3:4,:,:]'. May repeat."),
    ] = None,
    exact: Annotated[
        bool, Option("--exact", help="Other bytes are damage, even if the content is equal.")
    ] = False,
    deep: Annotated[
        bool, Option("--deep", help="Recompute all digests, even if the bytes are the same.")
    ] = False,
    ignore: IgnorePatterns = None,
    ignore_bookkeeping: IgnoreBookkeeping = False,
    root: shared.Root = None,
    exclude: shared.Exclude = None,
    follow_links: shared.FollowLinks = False,
    ignore_missing: Annotated[
        bool, Option("--ignore-missing", help="Skip recorded files that are not in the folder.")
    ] = False,
    ignore_added: Annotated[
        bool, Option("--ignore-added", help="Skip files that the record does not list.")
    ] = False,
    due: Annotated[
        str | None,
        Option(
            "--due", metavar="AGE", help="Only files that --log does not show intact in 90d, say."
        ),
    ] = None,
    budget: Annotated[
        str | None,
        Option(
            "--budget", metavar="LIMIT", help="Leave the rest for later after 2h or 500GB, say."
        ),
    ] = None,
    signers: Annotated[
        str | None,
        Option(
            "--signers",
            metavar="FILE",
            help="Trust the record only if someone in this allowed_signers file signed it.",
        ),
    ] = None,
    revoked: Annotated[
        str | None,
        Option("--revoked", metavar="FILE", help="Keys that vouch for nothing: a list or a KRL."),
    ] = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    html: shared.Html = None,
    head: Annotated[
        str | None,
        Option("--head", metavar="DIGEST", help="Of a history or catalogue, as you kept it."),
    ] = None,
    log: shared.Log = None,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Check data against its stored sums or a description.

    Example: adfmeta verify run.h5 --against run.ttl --html report.html
    """
    from adfmeta._check.audit import Schedule
    from adfmeta._check.matching import Membership
    from adfmeta._check.tasks.verify import Strictness
    from adfmeta._cli.printer import Printer
    from adfmeta._digest.ignore import Ignore
    from adfmeta._files.listing import Choice
    from adfmeta._verbs.verify import VerifyRequest, run_verify

    with Printer(as_json=as_json, only_problems=quiet) as printer:
        request = VerifyRequest(
            paths,
            against=against or (),
            only=tuple(only or ()),
            method=Strictness(exact, deep, Ignore.of(ignore, ignore_bookkeeping), bool(html)),
            root=root,
            membership=Membership(
                Choice(tuple(exclude or ()), follow_links), [html], ignore_missing, ignore_added
            ),
            schedule=Schedule.of(due, budget),
            signers=signers,
            revoked=revoked,
            head=head,
            log=log,
            agent=agent,
            reason=reason,
        )
        with (
            dispatching(jobs, scheduler, timeout) as dispatcher,
            with_page(html, [*paths, *(against or ()), log, signers, revoked], printer) as show,
        ):
            run_verify(request, dispatcher, show)
    raise Exit(printer.exit_code)

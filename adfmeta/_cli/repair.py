"""`adfmeta repair`."""

from typing import Annotated

from typer import Argument, Exit, Option

from adfmeta._cli import options as shared
from adfmeta._limits import STALL_TIMEOUT

DryRun = Annotated[bool, Option("--dry-run", help="Say what would be done, and change nothing.")]


def repair(
    path: Annotated[str, Argument(metavar="PATH", help="A file or folder, local or in a bucket.")],
    against: Annotated[
        str, Option("--against", metavar="RECORD", help="A description, list or catalogue.")
    ],
    copies: Annotated[
        list[str],
        Option("--from", metavar="COPY", help="Another copy: a path or URL. May repeat."),
    ],
    root: shared.Root = None,
    dry_run: DryRun = False,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    log: shared.Log = None,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
    jobs: shared.Jobs = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Put back the recorded bytes of damaged and missing files, from other copies.

    Example: adfmeta repair data --against data.ttl --from /mnt/backup/data
    """
    from adfmeta._cli.printer import Printer
    from adfmeta._verbs.repair import RepairRequest, run_repair

    with (
        Printer(as_json=as_json, only_problems=quiet) as printer,
        shared.dispatching(jobs, None, timeout) as dispatcher,
    ):
        request = RepairRequest(path, against, copies, root, dry_run, log, agent, reason)
        run_repair(request, dispatcher, printer.add)
    raise Exit(printer.exit_code)

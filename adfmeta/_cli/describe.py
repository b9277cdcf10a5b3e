"""`adfmeta describe`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated

from typer import Exit, Option

from adfmeta._cli import options as shared
from adfmeta._cli.options import dispatching
from adfmeta._errors import AdfmetaError
from adfmeta._limits import STALL_TIMEOUT


def describe(
    paths: shared.Paths,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="OUT", help="By its extension: .ttl, .hdt, .nt.gz, ..."),
    ] = "-",
    format: Annotated[
        str | None, Option("--format", metavar="FORMAT", help="The RDF format, if not by OUT.")
    ] = None,
    base: Annotated[
        str | None, Option("--base", metavar="IRI", help="What the nodes' IRIs start with.")
    ] = None,
    metadata: Annotated[
        bool, Option("--metadata", help="Also record attributes' values, and single values.")
    ] = False,
    update: Annotated[
        bool, Option("--update", help="Read only files that OUT lacks, and keep its entries.")
    ] = False,
    accept: Annotated[
        list[str] | None,
        Option(
            "--accept",
            metavar="PATH",
            help="Update, and take this file's or folder's state or absence. May repeat.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only show what an update would take in.")
    ] = False,
    root: shared.Root = None,
    exclude: shared.Exclude = None,
    follow_links: shared.FollowLinks = False,
    algorithm: shared.Algorithm = None,
    block_shape: shared.BlockShape = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    log: shared.Log = None,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Write the digests as RDF. The input is never changed.

    Example: adfmeta describe run.h5 -o run.ttl
    """
    from adfmeta._check.describe_request import DescribeRequest
    from adfmeta._check.options import plan_for
    from adfmeta._cli.printer import Printer
    from adfmeta._files.listing import Choice
    from adfmeta._graph.description.save import write_description
    from adfmeta._verbs.describe import run_describe

    def write(turtle: Iterable[bytes]) -> None:
        if output == "-" and os.isatty(1):
            printer.end_bar()
        write_description(turtle, output, format=format)

    if as_json and output in ("-", "/dev/stdout"):
        raise AdfmetaError("--json needs standard output for itself", "Name a file after -o.")
    request = DescribeRequest(
        paths,
        output,
        format=format,
        base=base,
        plan=replace(plan_for(algorithm, block_shape), _keep_values=metadata),
        update=update,
        accept=accept or (),
        root=root,
        choice=Choice(tuple(exclude or ()), follow_links, keep_links=True),
        log=log,
        agent=agent,
        reason=reason,
        dry_run=dry_run,
    )
    with (
        Printer(as_json=as_json, quiet=True, only_problems=quiet, success="described") as printer,
        dispatching(jobs, scheduler, timeout) as dispatcher,
    ):
        run_describe(request, dispatcher, printer.add, write)
    raise Exit(printer.exit_code)

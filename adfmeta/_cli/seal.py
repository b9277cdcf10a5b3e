"""`adfmeta seal`."""

from typing import Annotated

from typer import Exit, Option

from adfmeta._cli import options as shared
from adfmeta._cli.options import dispatching
from adfmeta._limits import STALL_TIMEOUT


def seal(
    paths: shared.Paths,
    changed: Annotated[
        list[str] | None,
        Option(
            "--changed",
            metavar="SELECTION",
            help="Update only this: values as '/cube[3:4,:,:]', or a path alone for an object "
            "added, removed or resized, or its attributes. May repeat.",
        ),
    ] = None,
    force: Annotated[
        bool,
        Option(
            "--force",
            help="Accept all changes, replace another program's seal, "
            "or seal a file that its own reader then fails on.",
        ),
    ] = False,
    algorithm: shared.Algorithm = None,
    block_shape: shared.BlockShape = None,
    as_json: shared.Json = False,
    log: shared.Log = None,
    agent: shared.Agent = None,
    reason: shared.Reason = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Store or update the check sums inside HDF5 files.

    Example: adfmeta seal run.h5 --changed '/detector/absorbance[100:200,:]'
    """
    from adfmeta._check.options import plan_for
    from adfmeta._cli.printer import Printer
    from adfmeta._verbs.seal import seal_each

    with (
        Printer(as_json=as_json, success="sealed") as printer,
        dispatching(jobs, scheduler, timeout) as dispatcher,
    ):
        plan, declared = plan_for(algorithm, block_shape), tuple(changed or ())
        seal_each(paths, plan, dispatcher, printer.add, declared, force, log, agent, reason)
    raise Exit(printer.exit_code)

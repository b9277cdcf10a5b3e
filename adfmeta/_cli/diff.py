"""`adfmeta diff`."""

from typing import Annotated

from typer import Argument, Exit, Option

from adfmeta._cli import options as shared
from adfmeta._cli.options import dispatching
from adfmeta._cli.page import with_page
from adfmeta._limits import STALL_TIMEOUT

IgnorePatterns = Annotated[
    list[str] | None,
    Option(
        "--ignore",
        metavar="PATTERN",
        help="Objects ('/raw/*') or attributes ('@history', '/group@name'). May repeat.",
    ),
]
IgnoreBookkeeping = Annotated[
    bool,
    Option("--ignore-bookkeeping", help="Ignore the internal attributes of netCDF and PyTables."),
]


def diff(
    old: Annotated[str, Argument(metavar="A", help="A file, folder, URL or description.")],
    new: Annotated[str, Argument(metavar="B", help="Another.")],
    rtol: Annotated[
        float | None,
        Option("--rtol", metavar="R", help="Accept numbers within atol + rtol * |B|, as numpy."),
    ] = None,
    atol: Annotated[
        float | None, Option("--atol", metavar="T", help="See --rtol. The one left out is 0.")
    ] = None,
    ignore: IgnorePatterns = None,
    ignore_bookkeeping: IgnoreBookkeeping = False,
    as_json: shared.Json = False,
    html: shared.Html = None,
    jobs: shared.Jobs = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Say how two files, folders or descriptions differ.

    Example: adfmeta diff run.h5 damaged.h5
    """
    from adfmeta._cli.printer import Printer
    from adfmeta._digest.equality import Tolerance
    from adfmeta._digest.ignore import Ignore
    from adfmeta._verbs.diff import differences

    with (
        Printer(as_json=as_json, failure="differs") as printer,
        dispatching(jobs, None, timeout) as dispatcher,
        with_page(html, [old, new], printer) as show,
    ):
        ignored, tolerance = Ignore.of(ignore, ignore_bookkeeping), Tolerance.of(rtol, atol)
        for result in differences(old, new, dispatcher, ignored, tolerance, html):
            show(result)
    raise Exit(printer.exit_code)

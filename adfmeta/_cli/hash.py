"""`adfmeta hash`."""

import os
from typing import TYPE_CHECKING

from typer import Exit

from adfmeta._cli import options as shared
from adfmeta._cli.options import dispatching
from adfmeta._limits import STALL_TIMEOUT

if TYPE_CHECKING:
    from adfmeta._workers.request import Result


def hash(
    paths: shared.Paths,
    algorithm: shared.Algorithm = None,
    block_shape: shared.BlockShape = None,
    as_json: shared.Json = False,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = STALL_TIMEOUT,
) -> None:
    """Print each file's root digest, computed from its data.

    Example: adfmeta hash run.h5 -a md5
    """
    from adfmeta._check.options import plan_for
    from adfmeta._check.recorder import Results
    from adfmeta._cli.printer import Printer
    from adfmeta._digest.outcome import FileReport
    from adfmeta._verbs.hash import hash_each

    def show(result: "Result") -> None:
        if not as_json and isinstance(result, FileReport) and result.digest and not result.findings:
            printer.write(_checksum_line(result.digest, result.path))
        printer.add(result)

    plan = plan_for(algorithm, block_shape)
    with (
        Printer(as_json=as_json, quiet=True, success="hashed") as printer,
        dispatching(jobs, scheduler, timeout) as dispatcher,
        Results(paths, None, None, show) as results,
    ):
        results.add_all(hash_each(paths, plan, dispatcher))
    raise Exit(printer.exit_code)


def _checksum_line(digest: str, path: str) -> bytes:
    """As sha256sum writes it, except that no control character reaches a terminal."""
    from adfmeta._platform import as_name
    from adfmeta._records.checksum_lists import list_lines
    from adfmeta._report.text import printable

    if os.isatty(1):
        return f"{digest}  {printable(as_name(path))}\n".encode()
    return b"".join(list_lines([(as_name(path), bytes.fromhex(digest))]))

"""`unseal`: remove the check sums from HDF5 files."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from adfmeta._check.changing import change_each, require_local_paths
from adfmeta._check.options import start_run
from adfmeta._check.recorder import Results, collect, raise_if_alone
from adfmeta._check.tasks.seal import unseal_file
from adfmeta._errors import Status
from adfmeta._files.listing import as_sources
from adfmeta._report.report import Report
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result
from adfmeta.engines._base import Plan, Source


def unseal(
    *paths: StrPath,
    force: bool = False,
    log: StrPath | None = None,
    agent: str | None = None,
    reason: str | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
) -> Report:
    """Check HDF5 files against their seals, then remove the seals and nothing else.

    Args:
        paths: Local files or folders. A file without a seal is left as it is.
        force: Also remove a seal that does not match or cannot be checked, or another program's.
        log: A history to append to. It has the attempt before any file changes.
        agent: Who unseals, for the history.
        reason: Why, for the history.
        jobs: How many cores to use. The default is all.
        executor: Runs the work elsewhere, such as on a Dask cluster.

    Returns:
        Each file's result. A file that is refused is untouched.

    Raises:
        DamagedError: The only file no longer matches its seal.
        UnverifiableError: A part of the only file cannot be read.
        AdfmetaError: The only file is refused, an argument is wrong, or `log` cannot be written.
    """
    files = as_sources(paths)
    found: list[Result] = []
    unseal_each(files, Dispatcher(jobs, executor), found.append, force, log, agent, reason)
    report = collect(found)
    report._success = "unsealed"
    return raise_if_alone(report, files, Status.DAMAGED, Status.ERROR, Status.UNVERIFIABLE)


def unseal_each(
    sources: Sequence[Source],
    dispatcher: Dispatcher,
    show: Callable[[Result], None],
    force: bool,
    log: StrPath | None,
    agent: str | None,
    reason: str | None,
) -> None:
    """Unseal the files, give each result to `show`, and log it."""
    require_local_paths(sources)
    run = replace(start_run("unseal", log, agent, reason), force=force)
    with Results(sources, log, run, show) as results:
        change_each(partial(unseal_file, force=force), sources, Plan(), dispatcher, results, log)

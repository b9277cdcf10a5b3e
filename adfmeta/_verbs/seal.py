"""`seal`: store or update the check sums inside HDF5 files."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from adfmeta._check.changing import change_each, require_local_paths
from adfmeta._check.options import as_tuple, plan_for, start_run
from adfmeta._check.recorder import Results, collect, raise_if_alone
from adfmeta._check.tasks.seal import seal_file
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.listing import as_sources, is_folder
from adfmeta._report.report import Report
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result
from adfmeta.engines._base import Plan, Source


def seal(
    *paths: StrPath,
    changed: str | Iterable[str] | None = None,
    algorithm: str | None = None,
    block_shape: str | Sequence[int] | None = None,
    force: bool = False,
    log: StrPath | None = None,
    agent: str | None = None,
    reason: str | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
) -> Report:
    """Store the check sums inside HDF5 files, or with `changed` update them.

    Args:
        paths: Local files or folders.
        changed: Selections such as "/cube[3:4,:,:]", and paths of objects that were added,
            removed or resized, or whose attributes changed. Only these are read again.
        algorithm: Such as "sha512". The default is the seal's, else sha256.
        block_shape: A size for each dimension, or "chunks".
        force: Accept all changes, replace another program's seal, or seal a file that its own
            reader can then no longer read.
        log: A history to append to. It has the attempt before any file changes.
        agent: Who seals, for the history.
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
    plan, dispatcher = plan_for(algorithm, block_shape), Dispatcher(jobs, executor)
    found: list[Result] = []
    seal_each(files, plan, dispatcher, found.append, as_tuple(changed), force, log, agent, reason)
    report = collect(found)
    report._success = "sealed"
    return raise_if_alone(report, files, Status.DAMAGED, Status.ERROR, Status.UNVERIFIABLE)


def seal_each(
    sources: Sequence[Source],
    plan: Plan,
    dispatcher: Dispatcher,
    show: Callable[[Result], None],
    changed: tuple[str, ...],
    force: bool,
    log: StrPath | None,
    agent: str | None,
    reason: str | None,
) -> None:
    """Seal the files, give each result to `show`, and log it."""
    require_local_paths(sources)
    if changed and force:
        raise AdfmetaError(
            "--changed accepts the declared changes, and --force all", "Give one of the two."
        )
    if changed and any(map(is_folder, sources)):
        raise AdfmetaError("--changed names objects in a file, not in a folder", "Name the file.")
    run = replace(start_run("seal", log, agent, reason), force=force, block_shape=plan._block_shape)
    task = partial(seal_file, changed=changed, force=force)
    with Results(sources, log, run, show) as results:
        # An update reads a few blocks, which `only` tells the dispatcher.
        change_each(task, sources, replace(plan, only=changed), dispatcher, results, log)

"""`edit`: change a sealed file, with the seal following."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from adfmeta._check.changing import require_local_paths
from adfmeta._check.options import start_run
from adfmeta._check.recorder import Results, error_for
from adfmeta._digest.findings import finding_for
from adfmeta._digest.outcome import Outcome
from adfmeta._errors import AdfmetaError
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta.engines._base import Plan
from adfmeta.engines._registry import HDF5, engine_for

if TYPE_CHECKING:
    from adfmeta.engines._hdf5.seal.update.edit import EditedGroup


@contextmanager
def edit(
    path: StrPath,
    *,
    log: StrPath | None = None,
    agent: str | None = None,
    reason: str | None = None,
    jobs: int | None = None,
    metadata: bool = False,
) -> "Iterator[EditedGroup]":
    """Change a sealed file much as with h5py. The seal follows when the block ends.

    The edit and the new sums reach the file together. After an exception the file is as it was,
    unless the error says that only the history's last entry failed.

    Args:
        path: A local HDF5 file with adfmeta's seal.
        log: A history to append to. It has the attempt before the file changes.
        agent: Who edits, for the history.
        reason: Why, for the history.
        jobs: How many cores to use. The default is all.
        metadata: Log the old and new value of each attribute and scalar that changes.

    Yields:
        The root group.

    Raises:
        DamagedError: The edit would cover damage that was there before.
        UnverifiableError: A part that must be hashed again cannot be read.
        AdfmetaError: The file has no seal of ours, or it or `log` cannot be written.
    """
    from adfmeta.engines._hdf5.seal.changing import Refusal
    from adfmeta.engines._hdf5.seal.update.edit import editing

    require_local_paths([path])
    name = os.fspath(path)
    if engine_for(path) is not HDF5:
        raise AdfmetaError(f"{name} is no HDF5 file", "Name one.")
    run = replace(start_run("seal", log, agent, reason), is_edit=True)
    plan = Plan(jobs=Dispatcher(jobs).jobs, _keep_values=metadata)
    attempted: list[Outcome] = []

    def before_commit(outcome: Outcome) -> None:
        results.attempt([outcome.report(name)])
        attempted.append(outcome)

    with Results([path], log, run, show=lambda result: None) as results:
        try:
            with editing(path, plan, before_commit) as root:
                yield root
        except Refusal as refusal:
            shown = f"{name} was not changed, as it differs from its seal"
            raise error_for(refusal.outcome.report(shown)) from None
        except AdfmetaError as error:
            if attempted:
                results.add(Outcome([finding_for(error)]).report(name))
            raise
        results.add(attempted[0].report(name))

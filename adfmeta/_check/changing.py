"""What `seal`, `unseal` and `edit` share: no file is changed before the history says so."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from adfmeta._check.options import announce
from adfmeta._check.recorder import Results
from adfmeta._check.tasks.seal import is_sealable
from adfmeta._digest.outcome import Outcome
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import list_files
from adfmeta._files.remote import is_url, public
from adfmeta._types import StrPath
from adfmeta._workers.dispatch import Dispatcher, Task
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines._base import Plan, Source, is_path

_FILES_IN_AN_ATTEMPT = 256  # few syncs of the history, and few open attempts after a kill


def require_local_paths(sources: Iterable[Source]) -> None:
    """Raise unless each source is a path on disk, as only those can be changed safely."""
    for source in sources:
        if is_url(source):
            raise AdfmetaError(
                f"{public(source)} is a URL, and only a local file can be changed",
                "Download it first, or describe it where it is.",
            )
        if not is_path(source):
            raise AdfmetaError(
                "an open file cannot be sealed or unsealed, as the write could not be undone",
                "Close it and pass its path.",
            )


def change_each(
    task: Task[Outcome | Skipped],
    sources: Sequence[Source],
    plan: Plan,
    dispatcher: Dispatcher,
    results: Results,
    log: StrPath | None,
) -> None:
    """Run `task` on each file. `plan.only` has the selections that were declared as changed."""
    announce(list_files(sources, [log]))
    found = _each_once(list_files(sources, [log]))
    if log is not None:
        found = _after_attempt(found, results, plan.only)
    work = (Request(file, plan) for file in found)
    results.add_all(dispatcher.reports(task, work, writes=True))


def _after_attempt(
    found: Iterator[File], results: Results, changed: tuple[str, ...]
) -> Iterator[File]:
    while batch := list(islice(found, _FILES_IN_AN_ATTEMPT)):
        at_stake = filter(_may_change, batch)
        results.attempt([Outcome(changed=changed).report(file.shown) for file in at_stake])
        yield from batch


def _may_change(file: File) -> bool:
    with suppress(AdfmetaError, OSError):  # the task may yet succeed in reading it
        return not file.obstacle and file.link is None and is_sealable(file)
    return True


def _each_once(found: Iterable[File]) -> Iterator[File]:
    """Two names of one file would be changed at once, and one would find it locked."""
    seen = set()
    for file in found:
        try:
            status = os.stat(file.source)
        except OSError:
            yield file
            continue
        identity = status.st_dev, status.st_ino
        yield file._replace(obstacle=SKIP) if identity in seen else file
        if not file.obstacle:
            seen.add(identity)

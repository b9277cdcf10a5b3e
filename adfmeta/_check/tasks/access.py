"""Getting at a file's content, and noticing if it changes meanwhile."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Concatenate, ParamSpec, TypeVar

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File, Stamp, stamp_of
from adfmeta._files.remote import confirmed, downloaded, is_url
from adfmeta._files.zarr_stores import downloaded_store
from adfmeta._workers.request import Request
from adfmeta.engines._base import is_path
from adfmeta.engines._zarr.layout import ZarrStore

P = ParamSpec("P")
T = TypeVar("T")

_CHANGED = "the file changed while it was read. Try again when nothing writes to it."


def confirming(task: Callable[Concatenate[Request, P], T]) -> Callable[Concatenate[Request, P], T]:
    """Decorates a task that compares a file with digests, so that no bad transfer is damage."""

    @wraps(task)
    def run(request: Request, /, *args: P.args, **kwargs: P.kwargs) -> T:
        check = partial(task, request, *args, **kwargs)
        return confirmed(check) if is_url(request.file.source) else check()

    return run


@contextmanager
def on_disk(request: Request) -> Iterator[Request]:
    """The request with a source that an engine can open: for a URL, a temporary copy."""
    file = request.file
    if is_url(file.source):
        download = downloaded_store if isinstance(file.source, ZarrStore) else downloaded
        with download(file.source, request.plan.progress) as path:
            yield request._replace(file=file._replace(source=path))
    else:
        with unchanging(file):
            yield request


@contextmanager
def unchanging(file: File) -> Iterator[Stamp | None]:
    """Whatever the block finds, or fails on, counts only if nothing wrote to the file meanwhile.

    A transfer from a URL makes this check itself.
    """
    if "h5py" in sys.modules and is_path(file.source):
        from adfmeta.engines._hdf5.file.own_writers import flush_own_writers

        flush_own_writers(file.source)
    before = file.stamp or stamp_of(file.source)
    try:
        yield before
    except AdfmetaError:
        _require_stamp(file, before)
        raise
    _require_stamp(file, before)


def _require_stamp(file: File, stamp: Stamp | None) -> None:
    if stamp and stamp_of(file.source) != stamp:
        finding = Finding(FindingKind.UNSTABLE, "/", _CHANGED, status=Status.UNVERIFIABLE)
        raise FileProblem(finding) from None

"""Zarr stores that count as one object, and not as a folder of files or a plain zip file."""

import os
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context

from adfmeta._errors import AdfmetaError, UnverifiableError
from adfmeta._files import remote
from adfmeta._files.names import member_path, stays_inside
from adfmeta._files.remote.scratch import scratch_folder
from adfmeta._interrupts import result_of
from adfmeta._limits import MAX_DOWNLOAD_SHARE
from adfmeta._session import call
from adfmeta.engines._base import Source, is_path
from adfmeta.engines._zarr.layout import MARKERS, ZarrStore, holds_store

_TRANSFERS = 8  # at once, as chunks are often small


def is_zarr_store(source: Source) -> bool:
    """Whether a folder, a zip file or an s3:// prefix has Zarr's metadata at its top."""
    if not remote.is_url(source):
        return is_path(source) and holds_store(os.fspath(source))
    if _is_zip_at(source):
        return True
    with suppress(AdfmetaError):
        return call(_has_marker, source)  # in a worker, which has loaded botocore
    return False


def is_store_folder(source: Source) -> bool:
    """Whether `source` is read as one store, and has no bytes of its own as a zip file does."""
    if not isinstance(source, ZarrStore):
        return False
    return not _is_zip_at(source) if remote.is_url(source) else os.path.isdir(source)


@contextmanager
def downloaded_store(url: str, progress: Callable[[int], None]) -> Iterator[str]:
    """A temporary copy of the store at `url`. Raises UnverifiableError if there is no room."""
    from concurrent.futures import ThreadPoolExecutor

    if not is_store_folder(url):
        with remote.downloaded(url, progress) as path:
            yield ZarrStore(path)
        return
    members, lock = list(remote.members(url, progress)), threading.Lock()

    def advance(size: int) -> None:
        with lock:
            progress(size)

    def fetch(name: str, path: str) -> None:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "xb") as file:
            file.writelines(remote.chunks(remote.join(url, name), advance))

    with scratch_folder() as folder:
        threads = ThreadPoolExecutor(_TRANSFERS)
        try:
            room = shutil.disk_usage(folder).free * MAX_DOWNLOAD_SHARE
            if sum(member.size for member in members) > room:
                raise OSError(0, "it would take over half of the free space")
            names = [member.name for member in members if stays_inside(member.name)]
            for fetched in [
                threads.submit(copy_context().run, fetch, name, member_path(folder, name))
                for name in names
            ]:
                result_of(fetched)
        except OSError as error:
            cause = f"cannot keep a temporary copy of {remote.public(url)}: {error.strerror}"
            raise UnverifiableError(cause, "Set TMPDIR to a folder with more room.") from None
        finally:
            threads.shutdown(cancel_futures=True)
        yield ZarrStore(folder)


def _has_marker(url: str) -> bool:
    return remote.is_folder(url) and any(remote.exists(remote.join(url, name)) for name in MARKERS)


def _is_zip_at(url: str) -> bool:
    return remote.file_name(url).lower().endswith(".zarr.zip")

"""Temporary folders for downloads, which do not pile up when their process is killed.

Beside each folder is a file that its process keeps locked, from before the folder exists.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from adfmeta._platform import locked


@contextmanager
def scratch_folder() -> Iterator[str]:
    """A new folder that only this user can enter, and that is removed after the block."""
    _clean_up_once()
    with ExitStack() as stack:
        descriptor, name = tempfile.mkstemp(".lock", _prefix())
        folder = name.removesuffix(".lock")
        stack.callback(_remove, folder)
        stack.callback(os.close, descriptor)
        with suppress(OSError):  # without locks, no other process takes it for abandoned either
            stack.enter_context(locked(descriptor))
        os.mkdir(folder, 0o700)
        yield folder


def remove_abandoned_downloads() -> None:
    """Remove those of processes that have died, as a worker does when libhdf5 crashes."""
    with suppress(OSError):
        for path in Path(tempfile.gettempdir()).glob(f"{_prefix()}*.lock"):
            folder = str(path).removesuffix(".lock")
            with suppress(OSError):
                if os.path.isdir(folder) and path.is_file():
                    with open(path, "r+b") as file, locked(file.fileno(), wait=False):
                        pass
                    _remove(folder)


_clean_up_once = cache(remove_abandoned_downloads)


def _remove(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        os.unlink(f"{folder}.lock")


def _prefix() -> str:
    """Machines may share the temporary folder without seeing each other's locks."""
    from socket import gethostname

    return f"adfmeta-download-{gethostname()}-"

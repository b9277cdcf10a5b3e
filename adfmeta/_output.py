"""Output files that appear whole or not at all."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from adfmeta._errors import AdfmetaError
from adfmeta._platform import replace, sync

StrPath = str | os.PathLike[str]


@contextmanager
def whole_file(path: StrPath) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only if the block ends without an error."""
    with _explained(path):
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or device such as /dev/stdout must be written to, not replaced.
            with open(path, "wb") as device:
                yield device
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".adfmeta-{os.urandom(6).hex()}.part")
        try:
            with open(draft, "xb") as stream:
                with suppress(OSError):  # no old file, or a disk without modes, such as CIFS
                    os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
                yield stream
                stream.flush()
                sync(stream.fileno())
            replace(draft, target)
        finally:
            with suppress(OSError):
                draft.chmod(0o600)  # Windows removes no read-only file
            with suppress(OSError):
                draft.unlink()


@contextmanager
def _explained(path: StrPath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise AdfmetaError(
            f"cannot write {path}: {error.strerror or error}",
            "Name a file in a folder that exists, is writable and has room.",
        ) from error

"""Output files that appear whole or not at all."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from adfmeta._errors import AdfmetaError
from adfmeta._platform import replace, sync

StrPath = str | os.PathLike[str]


def refuse_overwriting(
    output: StrPath, inputs: Iterable[StrPath], is_ours: Callable[[str], bool] | None = None
) -> None:
    """Raise if `output` is one of `inputs`, under any name, or a file in a folder among them.

    `is_ours` knows an earlier run's output in such a folder, which may be replaced.
    """
    if os.fspath(output) == "-":
        return
    target = os.path.realpath(output)
    exists = os.path.exists(output)
    for source in inputs:
        with suppress(OSError):
            if os.path.samefile(output, source) if exists else os.path.realpath(source) == target:
                raise AdfmetaError(f"{output} is also an input", "Name another output file.")
        is_member = (
            exists
            and os.path.isdir(source)
            and os.path.isfile(target)
            and Path(target).is_relative_to(os.path.realpath(source))
        )
        if is_member and not (is_ours and is_ours(target)):
            raise AdfmetaError(
                f"{output} is in the folder {source}, so it is also an input",
                "Name another output file, or remove that one first.",
            )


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

"""No output replaces a history, a catalogue, a data file or one of the run's inputs."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from adfmeta._errors import AdfmetaError
from adfmeta._graph.history.format import is_history
from adfmeta._types import StrPath
from adfmeta.engines._base import open_input
from adfmeta.engines._hdt import HdtEngine
from adfmeta.engines._registry import PLAIN, engine_of

# Data that may have no engine here: SQLite, netCDF-3, and HDF5 that has lost its signature.
_DATA_SIGNATURES = (b"SQLite format 3\0", b"CDF\1", b"CDF\2", b"CDF\5")
_DATA_EXTENSIONS = (".h5", ".hdf5", ".adf", ".nc", ".nxs", ".nwb", ".h5ad", ".mat")


def refuse_overwriting(
    output: StrPath, inputs: Iterable[StrPath], is_ours: Callable[[str], bool] | None = None
) -> None:
    """Raise if `output` is worth keeping, is one of `inputs`, or is in a folder among them.

    `is_ours` knows an earlier run's output in such a folder, which may be replaced.
    """
    if os.fspath(output) == "-":
        return
    target = os.path.realpath(output)
    exists, is_file = os.path.exists(output), os.path.isfile(target)
    for source in inputs:
        with suppress(OSError):
            if os.path.samefile(output, source) if exists else os.path.realpath(source) == target:
                raise AdfmetaError(f"{output} is also an input", "Name another output file.")
        is_member = (
            is_file
            and os.path.isdir(source)
            and Path(target).is_relative_to(os.path.realpath(source))
        )
        if is_member and not (is_ours and is_ours(target)):
            raise AdfmetaError(
                f"{output} is in the folder {source}, so it is also an input",
                "Name another output file, or remove that one first.",
            )
    if is_file and is_history(target):
        raise AdfmetaError(
            f"{output} is a history, so it is kept", "Name another output; --log adds to it."
        )
    if is_file and _is_data(target):
        raise AdfmetaError(f"{output} holds data, so it is kept", "Name another output file.")


def _is_data(path: str) -> bool:
    with open_input(path) as file:
        start = file.read(16)
        engine = engine_of(file)
    if engine is not PLAIN:
        return not isinstance(engine, HdtEngine)
    is_named_so = bool(start) and path.lower().endswith(_DATA_EXTENSIONS)
    return is_named_so or start.startswith(_DATA_SIGNATURES)

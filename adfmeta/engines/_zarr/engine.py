"""The Zarr engine's entry points. zarr-python loads when a store needs it."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, BinaryIO

from adfmeta._digest.findings import FileProblem, FindingKind
from adfmeta._digest.rules import ZARR
from adfmeta._digest.tree import Tree
from adfmeta._errors import UnverifiableError
from adfmeta.engines._arrays.engine import ArrayEngine
from adfmeta.engines._base import Plan, Source
from adfmeta.engines._parts import unchecked
from adfmeta.engines._read_errors import explaining_read_errors

if TYPE_CHECKING:
    from adfmeta.engines._arrays.contents import Hierarchy


class ZarrEngine(ArrayEngine):
    """Gives a Zarr store the tree that HDF5 would."""

    name = "Zarr"
    canonicalization = ZARR

    def recognizes(self, file: BinaryIO) -> bool:
        return False  # a source is a store if it is a `ZarrStore`, or was recorded as one

    def _read(self, source: Source, plan: Plan) -> Tree:
        before = None if plan.only else _stamp(source, plan)
        tree = super()._read(source, plan)
        if before is not None and before != _stamp(source, plan):
            cause, advice = "the store changed while it was read", "Try again."
            raise FileProblem(unchecked(FindingKind.UNSTABLE, "/", cause, advice))
        return tree

    @contextmanager
    def opened(self, source: Source, plan: Plan) -> "Iterator[Hierarchy]":
        if not can_read_zarr():
            raise UnverifiableError(
                "a Zarr store needs zarr-python 3", "Install adfmeta's extra `zarr`."
            )
        from adfmeta.engines._zarr.files import StoreFiles
        from adfmeta.engines._zarr.metadata import hierarchy_of

        with explaining_read_errors(), closing(StoreFiles(source, plan.progress)) as files:
            yield hierarchy_of(files)


def _stamp(source: Source, plan: Plan) -> int:
    """A number that changes with each write to a store's folder."""
    stamp = 0
    for folder, _, names in os.walk(source):
        for path in (os.path.join(folder, name) for name in names):
            with suppress(OSError):
                status = os.lstat(path)
                stamp ^= hash((path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
            plan.progress(0)
    return stamp


@cache
def can_read_zarr() -> bool:
    """Whether zarr-python 3 is installed. It is not loaded for that."""
    from importlib.metadata import version

    return find_spec("zarr") is not None and not version("zarr").startswith("2.")

"""What an engine is given and must do."""

import os
import stat
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, ClassVar, Literal, TypeAlias

from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Shape
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Blocks, Tree
from adfmeta._errors import AdfmetaError
from adfmeta._limits import MIB
from adfmeta.engines._read_errors import WRONG_PATH, explaining_read_errors

# A path, or for the HDF5 engine also an open h5py.File, which has no type information.
Source: TypeAlias = Any
BlockShape = Shape | Literal["chunks"] | None


def no_progress(size: int) -> None:
    """Nobody is watching."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How to read one file.

    `only` holds selections. `progress` takes the number of bytes just read; call it at least
    every few seconds, as a worker that stays silent is taken to hang.
    """

    algorithm: str | None = None
    only: tuple[str, ...] = ()
    jobs: int = 1
    progress: Callable[[int], None] = no_progress
    # The user's choice of a block shape.
    _block_shape: BlockShape = None
    # Each dataset's block shape in the record to compare with. None lets the file's seal decide.
    _recorded_shapes: Mapping[str, Shape] | None = None
    # With `only`: the recorded tree, which stands in for all that is not selected.
    _stand_in: Tree | None = None
    # Whether the nodes keep their small values.
    _keep_values: bool = False
    # False leaves out the ancestors of `only`, which are otherwise recomputed up to the root.
    _chain: bool = True
    # Block digests from an earlier pass over the same file, by path and algorithm.
    _known: Mapping[tuple[str, str], Blocks] = field(default_factory=dict)
    # What other workers have read of the file already, in a form that only its engine knows.
    _parts: tuple[bytes, ...] = ()

    def _like(self, recorded: Tree) -> "Plan":
        """The plan whose tree can be compared with `recorded`."""
        return replace(
            self,
            algorithm=recorded.algorithm,
            _recorded_shapes=recorded.block_shapes(),
            _stand_in=recorded if self.only else None,
        )


class Engine(ABC):
    """`canonicalization` is the IRI by which a graph selects the engine."""

    name: ClassVar[str]
    canonicalization: ClassVar[str]

    @abstractmethod
    def recognizes(self, file: BinaryIO) -> bool:
        """Whether `file`, positioned at its start, has this format's signature."""

    @abstractmethod
    def check(self, source: Source, plan: Plan) -> FileReport:
        """Check a file against the sums that it holds itself."""

    def _check(self, source: Source, plan: Plan) -> Outcome:
        return Outcome.of(self.check(source, plan))

    @abstractmethod
    def _read(self, source: Source, plan: Plan) -> Tree:
        """Compute the tree from the data. An AdfmetaError becomes the file's finding."""

    def _locate(self, source: Source, findings: list[Finding]) -> list[Finding]:
        """Add byte ranges to the findings that have a region."""
        return findings


def is_path(source: Source) -> bool:
    """Whether `source` names a file, and is not an open one."""
    return isinstance(source, str | os.PathLike)


def source_name(source: Source) -> str:
    """The path of `source`, also if it is an open file."""
    return os.fspath(source) if is_path(source) else str(source.filename)


@contextmanager
def open_input(path: Source) -> Iterator[BinaryIO]:
    """Open a regular file to read. A wrong path is the user's error, and a failed read is not."""
    try:
        with explaining_read_errors(but=WRONG_PATH):
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise AdfmetaError(f"{os.fspath(path)} is not a regular file", "Name a file.")
            file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise AdfmetaError(
            f"cannot read {os.fspath(path)}: {error.strerror}",
            "Check the path and its permissions.",
        ) from error
    with file, explaining_read_errors():
        yield file


def read_pieces(
    path: Source, progress: Callable[[int], None], most: int = sys.maxsize
) -> Iterator[bytes]:
    """The file's bytes from its start, to its end or up to `most` of them."""
    with open_input(path) as file:
        while piece := file.read(min(most, MIB)):
            most -= len(piece)
            progress(len(piece))
            yield piece


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    """For headers, on the calling thread. The end of the file may cut the result short."""
    file.seek(offset)
    return file.read(size)

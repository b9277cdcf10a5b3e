"""The arguments of `describe`, checked before any file is read."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from adfmeta._errors import AdfmetaError
from adfmeta._files.listing import Choice, is_folder
from adfmeta._files.names import is_inside, place_of
from adfmeta._files.remote import is_url, public
from adfmeta._graph.io.formats import output_format
from adfmeta._protect import refuse_overwriting
from adfmeta._records.sources import kind_of
from adfmeta._types import StrPath
from adfmeta.engines._base import Plan, Source, is_path
from adfmeta.engines._zarr.engine import can_read_zarr


@dataclass(frozen=True)
class DescribeRequest:
    """The arguments of `describe`, from Python or the command line.

    `accept` implies `update` where there is an output to update.
    """

    sources: Sequence[Source]
    output: StrPath | None
    format: str | None
    base: str | None
    plan: Plan
    update: bool
    accept: Sequence[StrPath]
    root: StrPath | None
    choice: Choice
    log: StrPath | None
    agent: str | None
    reason: str | None
    dry_run: bool = False

    def __post_init__(self) -> None:
        check_output(self.output, self.format, self.sources, self.log)
        if self.dry_run and not (self.update or self.accept):
            raise AdfmetaError("--dry-run shows what an update would take in", "Give --accept.")
        if self.accept and self.has_output_file:
            object.__setattr__(self, "update", True)
        if (self.update or (self.accept and self.log is None)) and not self.has_output_file:
            raise AdfmetaError("there is no description to update", "Name one as the output.")
        for place in map(place_of, self.sources if self.root is not None else ()):
            if not is_inside(root := place_of(self.root), place) or not is_folder(self.root):
                raise AdfmetaError(f"{place} is not in a folder {root}", "Check --root.")

    @property
    def may_take_stores(self) -> bool:
        """Whether Zarr stores can be read, and no argument treats a source as a folder of files."""
        places = [place_of(path) for path in (*self.own_files, self.root) if path is not None]
        is_within = any(is_inside(place_of(s), place) for s in self.sources for place in places)
        return not (self.choice.excludes or is_within) and can_read_zarr()

    @property
    def own_files(self) -> list[StrPath | None]:
        """Those that are no members of a described folder."""
        return [self.output, self.log]

    @property
    def has_output_file(self) -> bool:
        """Whether the output is, or will be, a regular file."""
        if self.output is None or os.fspath(self.output) in ("-", "/dev/stdout"):
            return False
        return os.path.isfile(self.output) or not os.path.exists(self.output)

    @property
    def replaced(self) -> StrPath | None:
        """The output, if it is a file with something in it."""
        is_file = self.output not in (None, "-") and os.path.isfile(self.output or "")
        return self.output if is_file and os.path.getsize(self.output or "") else None


def check_output(
    output: StrPath | None, format: str | None, sources: Sequence[Source], log: StrPath | None
) -> None:
    """Refuse an unusable output before the work, not after it."""
    if output is None:
        return
    if is_url(output):
        raise AdfmetaError(f"cannot write to {public(output)}", "Name a file, and upload that.")
    refuse_overwriting(
        output, [*filter(is_path, sources), *([log] if log else [])], _is_description
    )
    output_format(output, format)


def _is_description(path: str) -> bool:
    from adfmeta._graph.description.contents import open_contents

    if not os.path.getsize(path):
        return True
    with suppress(AdfmetaError):
        if not kind_of(path).is_data:
            with open_contents(path) as contents:
                return bool(contents.some_names(1))
    return False

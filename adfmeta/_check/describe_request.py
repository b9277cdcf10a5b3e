"""The arguments of `describe`, checked before any file is read."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from adfmeta._errors import AdfmetaError
from adfmeta._files.listing import Choice, is_folder, is_inside, place_of
from adfmeta._files.remote import is_url, public
from adfmeta._graph.io.formats import output_format
from adfmeta._protect import refuse_overwriting
from adfmeta._types import StrPath
from adfmeta.engines._base import Plan, Source, is_path


@dataclass(frozen=True)
class DescribeRequest:
    """The arguments of `describe`, from Python or the command line."""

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

    def __post_init__(self) -> None:
        check_output(self.output, self.format, self.sources, self.log)
        if self.update and (self.output is None or os.fspath(self.output) == "-"):
            raise AdfmetaError("there is no description to update", "Name one as the output.")
        for place in map(place_of, self.sources if self.root is not None else ()):
            if not is_inside(root := place_of(self.root), place) or not is_folder(self.root):
                raise AdfmetaError(f"{place} is not in a folder {root}", "Check --root.")

    @property
    def own_files(self) -> list[StrPath | None]:
        return [self.output, self.log]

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
    from adfmeta._check.graph_sources import is_data
    from adfmeta._graph.description.contents import open_contents

    if not os.path.getsize(path):
        return True
    with suppress(AdfmetaError):
        if not is_data(path):
            with open_contents(path) as contents:
                return bool(contents)
    return False

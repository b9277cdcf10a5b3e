"""What a task is given: one file, how to read it, and what to compare it with."""

from typing import NamedTuple

from adfmeta._digest.outcome import FileReport
from adfmeta._digest.tree import Tree
from adfmeta._files.file import File
from adfmeta._report.audit import Audit, RunNote
from adfmeta.engines._base import Plan


class Request(NamedTuple):
    """The work on one file. `recorded` is the tree to compare it with, if there is one."""

    file: File
    plan: Plan
    recorded: Tree | None = None


class Skipped(NamedTuple):
    """A folder's member that the command has no work for."""

    path: str


Result = FileReport | Skipped | Audit | RunNote  # what a verb gives, for a file or for the run

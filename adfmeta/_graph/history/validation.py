"""Logging a validation."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from hashlib import sha256

from adfmeta._digest.findings import Finding
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import Status
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.run import Run
from adfmeta._types import StrPath


def log_validation(
    log: StrPath, run: Run, paths: Sequence[StrPath], shapes: Mapping[str, bytes], status: Status
) -> None:
    """Append that `paths` were validated. `shapes` has each file or profile's content by name."""
    digests = tuple((name, sha256(content).hexdigest()) for name, content in shapes.items())
    findings = [] if status is Status.INTACT else [Finding("shacl", "/", "", status=status)]
    files = [FileReport(os.fspath(path), findings) for path in paths or ["-"]]
    append_entry(log, replace(run, shapes=digests), files)

"""Small files and made-up entries for the tests of histories."""

from datetime import UTC, datetime

import h5py

from adfmeta import FileReport, Finding
from adfmeta._digest.outcome import Outcome
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.history.paths import LoggedPaths
from adfmeta._graph.history.summary import read_summary
from adfmeta._graph.run import Run

A, B, C = (letter * 64 for letter in "abc")
BLOCK = Finding("block", "/cube", "a block differs", region=((2, 4), (0, 9)), expected=A, actual=B)


def write(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def change(path, index=0):
    """As another program would, behind the seal's back."""
    with h5py.File(path, "r+") as file:
        file["x"][index] += 1


def result(path, before=None, after=A, *findings, **details) -> FileReport:
    details.setdefault("algorithm", "sha256")
    outcome = Outcome(list(findings), digest=after, recorded_digest=before, **details)
    return outcome.report(str(path))


def logged(log, action, *files, at=None, **details):
    """Append one entry, and return the time of its run."""
    run = Run(action, at or datetime.now(UTC), **details)
    append_entry(log, run, files)
    return run.started


def known(log, path):
    return read_summary(log).files.get(LoggedPaths(log).key(path))


def last_intact(log, path):
    """The time of the intact check that still holds, or None."""
    time = (file := known(log, path)) and file.state.last_intact
    return datetime.fromtimestamp(time, UTC) if time else None


def kinds(report):
    return [finding.kind for finding in report.findings]

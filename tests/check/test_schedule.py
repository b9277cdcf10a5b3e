"""What is due, and how a budget is shared, on a clock that only the checks move."""

import os
import time
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from graph.history.entries import BLOCK, A, B, kinds, logged, result
from support import posix_only

from adfmeta import AdfmetaError, FileReport, describe, verify
from adfmeta._check import audit
from adfmeta._check.audit import Auditor, Schedule
from adfmeta._check.logbook import Logbook
from adfmeta._check.matching import Job
from adfmeta._digest.tree import FileBytes
from adfmeta._files.file import File
from adfmeta._workers.dispatch import Dispatcher

LOG, ALL = "log.ttl", "all.ttl"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    os.mkdir("a")
    for name in "1", "2":
        Path("a", name).write_text(name)


def night(source="a", **options):
    return verify(source, against=ALL, log=LOG, due="90d", **options)


def job(file):
    """Against an entry of one byte."""
    summary = SimpleNamespace(digest=None, file_bytes=FileBytes(1, b"", b""))
    return Job(file, SimpleNamespace(summary=summary))


@pytest.mark.parametrize(
    ("due", "budget"),
    [("5GB", None), (timedelta(-1), None), ("90", None), (None, -1), (None, timedelta(-1))],
)
def test_what_is_no_age_or_budget(due, budget):
    with pytest.raises(AdfmetaError, match="is no"):
        Schedule.of(due, budget)


def test_only_nought_needs_no_unit():
    assert Schedule.of("0", None).due == timedelta()
    with pytest.raises(AdfmetaError, match="is no age"):
        Schedule.of("0 apples", None)


@pytest.mark.parametrize(
    ("budget", "damaged", "sound", "listing", "checked"),
    [
        (8, 9, 9, 0, "dddd" + "ssss"),
        (8, 1, 9, 0, "d" + "sssssss"),
        (8, 9, 0, 0, "dddddddd"),
        (timedelta(seconds=8), 9, 9, 0, "dddd" + "ssss"),
        (timedelta(seconds=8), 1, 9, 0, "d" + "sssssss"),
        (timedelta(seconds=8), 0, 9, 2, "ssssss"),
        (timedelta(seconds=8), 0, 9, 60, "ssss"),
    ],
)
def test_open_damage_gets_half_the_budget_and_listing_at_most_half(
    monkeypatch, budget, damaged, sound, listing, checked
):
    """Each file has one byte. Its check takes a second, or for a budget of bytes a minute."""
    clock = SimpleNamespace(now=100, time=time.time, monotonic=lambda: clock.now)
    monkeypatch.setattr(audit, "time", clock)
    names = [f"d{n}" for n in range(damaged)] + [f"s{n}" for n in range(sound)]
    logged(LOG, "verify", *(result(name, A, B, BLOCK) for name in [*names[:damaged], "other"]))

    def check(jobs):
        for each in jobs:
            clock.now += 60 if isinstance(budget, int) else 1
            yield each, FileReport(each.file.shown)

    auditor = Auditor(Schedule(None, budget), Logbook(LOG, Dispatcher(1)), False)
    clock.now += listing
    *reports, _ = auditor.results([job(File(name, name, name, 1)) for name in names], check)
    assert "".join(report.path[0] for report in reports) == checked


@pytest.mark.parametrize(
    ("file", "is_due"),
    [
        (File("https://example.org/x", "x", "x", 0), False),  # a server need not state the size
        (File("https://example.org/x", "x", "x", 2), True),
        (File("https://example.org/x", "x", "x", 0, listed=True), True),
        (File("a/1", "x", "x", 1), False),
        (File("a/1", "x", "x", 0), True),
        (File("a/lost", "x", "x", 1), True),
        (File("a/1", "x", "x", 1, listed=True, obstacle="it cannot be read"), True),
    ],
)
def test_a_file_that_is_plainly_not_as_recorded_is_due(file, is_due):
    logged(LOG, "verify", result("x", A, A))
    auditor = Auditor(Schedule(timedelta(90)), Logbook(LOG, Dispatcher(1)), False)
    *_, summary = auditor.results([job(file)], lambda jobs: ((each, None) for each in jobs))
    assert summary.not_due == (not is_due)


def test_an_exact_check_counts_for_the_next_and_is_named_as_the_last():
    describe("a", output=ALL)
    assert set(night(exact=True)._audit.last_checks.values()) == {None}
    again = night(exact=True)
    assert again.not_due == 2 and all(again._audit.last_checks.values())


def test_a_check_against_another_digest_does_not_count():
    describe("a", output=ALL)
    assert night()
    Path("a/1").write_text("9")
    describe("a", output=ALL)
    assert [kinds(file) for file in night().files] == [["gap"]]


def test_for_a_strict_job_another_size_is_urgent_whatever_a_lenient_one_saw():
    logged(LOG, "verify", result("x", A, A))
    jobs = [job(File("a/1", "new", "new", 1)), job(File("a/1", "x", "x", 2))]
    for is_exact, first in (False, "new"), (True, "x"):
        auditor = Auditor(Schedule(timedelta(90)), Logbook(LOG, Dispatcher(1)), is_exact)
        assert next(auditor.results(jobs, lambda js: ((j, j.file.shown) for j in js))) == first


def test_only_a_run_without_a_log_that_leaves_files_says_so():
    describe("a", output=ALL)
    assert "without --log" in verify("a", against=ALL, budget=1).notes[0]
    assert not verify("a", against=ALL, budget=9).notes and not night(budget=1).notes


@posix_only
def test_a_link_is_due_once_it_leads_elsewhere_or_nowhere():
    Path("outside").touch()
    for name, target in ("changed", "1"), ("lost", "../outside"), ("same", "1"), ("void", "none"):
        os.symlink(target, f"a/{name}")
    describe("a", output=ALL)
    assert night() and night().not_due == 6
    os.remove("outside"), os.remove("a/changed"), os.symlink("2", "a/changed")
    found = {Path(file.path).name: kinds(file) for file in night().files}
    assert found == {"changed": ["link"], "lost": ["link"]}

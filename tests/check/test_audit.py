"""`verify --due --budget`: a nightly job that goes on where the last one stopped."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from graph.history.entries import change, last_intact, logged, result, write
from support import heed_signals, posix_only, run

from adfmeta import AdfmetaError, Status, describe, query, seal, verify
from adfmeta._check import verification
from adfmeta._graph.history import run_log
from adfmeta._workers import dispatch

LOG = "audit.ttl"
NAMES = list("abcdef")


class InThisProcess(ThreadPoolExecutor):
    """Runs the batches without worker processes. `before` is called with each file's name."""

    def __init__(self, threads=1, before=lambda name: None):
        super().__init__(threads)
        self.before = before

    def submit(self, batch):
        def work(task, arguments):
            self.before(arguments[1].file.name)
            try:
                return task(*arguments)
            except AdfmetaError as error:
                return error

        return super().submit(lambda: [work(*call) for call in batch.args[0]])


@pytest.fixture(autouse=True)
def described(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("data")
    for name in NAMES:
        Path("data", name).write_text(name * 100)
    return describe("data", output="all.ttl", executor=InThisProcess())


def audit(*sources, due="90d", against="all.ttl", log=LOG, **options):
    options.setdefault("executor", InThisProcess())
    return verify(*(sources or ["data"]), against=against, due=due, log=log, **options)


def names(report):
    return "".join(Path(file.path).name for file in report.files)


def checked_days_ago(described, **days):
    for name, count in sorted(days.items(), key=lambda item: -item[1]):
        digest = described.digests[path := os.path.join("data", name)]
        logged(LOG, "verify", result(path, digest, digest), at=datetime.now(UTC) - timedelta(count))


def test_the_longest_overdue_come_first(described):
    checked_days_ago(described, a=100, b=10, c=300, e=200, f=89)
    report = audit(budget="250b")
    assert (names(report), report.deferred, report.not_due) == ("dc", 2, 2)
    assert report.status is Status.INTACT and report.oldest_deferred.days == 200
    assert repr(report).endswith("2 left for later (the oldest was last checked 200 days ago)")
    assert names(audit()) == "ea"
    report = audit()
    assert (report.status, report.files, report.not_due) == (Status.INTACT, [], 6)
    assert names(audit(due="30d")) == "f"


def test_a_budget_alone_goes_round_and_takes_one_file_at_least():
    nights = [names(audit(due=None, budget=size)) for size in (400, 300, 1, "1kB")]
    assert nights == ["abcd", "efa", "b", "cdaefb"]
    assert "cannot go on from here" in audit(due=None, budget=1, log=None).notes[0]


def test_missing_and_added_files_are_reported_on_every_run():
    assert audit()
    os.remove("data/b")
    Path("data/new").write_text("new")
    for _ in range(2):
        report = audit(budget=1)
        assert [finding.kind for finding in report.findings] == ["missing", "added"]
        assert (names(report), report.not_due) == ("bnew", 5)
    os.remove("data/c")
    with pytest.raises(AdfmetaError, match="cannot read"):
        audit("data/c")


def test_damage_stays_due_without_using_up_every_budget():
    Path("data/a").write_text("rot" * 33 + "!")
    assert audit(budget=100).status is Status.DAMAGED
    for others in "bcde", "f", "":
        assert (names(report := audit(budget=500)), report.status) == ("a" + others, Status.DAMAGED)


def test_a_check_counts_only_for_the_record_that_it_was_against():
    assert audit()
    Path("data/c").write_text("corrected")
    Path("data/new").write_text("new")
    describe("data", output="all.ttl", accept="data/c", log=LOG, executor=InThisProcess())
    assert (names(report := audit()), report.status) == ("newc", Status.INTACT)


def test_a_file_that_fails_one_of_two_records_stays_due():
    Path("SUMS.md5").write_text(f"{'0' * 32}  a\n")
    for records in ["SUMS.md5", "all.ttl"], ["all.ttl", "SUMS.md5"]:
        for _ in range(2):
            assert audit(against=records, root="data").status is Status.DAMAGED


def test_the_working_folder_and_the_spelling_do_not_matter(tmp_path, monkeypatch):
    assert names(audit(budget=300)) == "abc"
    monkeypatch.chdir("data")
    assert names(audit(".", against="../all.ttl", log="../audit.ttl", budget=200)) == "de"
    assert names(audit(tmp_path / "data", against="../all.ttl", log=tmp_path / LOG)) == "f"


def test_partial_checks_say_that_they_do_not_count():
    for _ in range(2):
        report = audit(ignore="@history")
        assert names(report) == "abcdef" and "stay due" in report.notes[0]


def test_sealed_files_need_no_description():
    for name in "xyz":
        seal(write(f"data/{name}", x=[1, 2]))
    nights = [audit(against=None, budget=1) for _ in range(4)]
    assert list(map(names, nights)) == ["x", "y", "z", ""]
    assert all(night.status is Status.INTACT and len(night.skipped) == 6 for night in nights)
    change("data/y")
    assert audit(against=None, due="0d").status is Status.DAMAGED


def test_a_budget_of_time_gives_up_the_work_that_is_waiting():
    read = []
    with InThisProcess(before=lambda name: (read.append(name), time.sleep(0.05))) as slow:
        report = audit(budget=timedelta(milliseconds=1), executor=slow)
    assert (names(report), report.deferred, report.oldest_deferred) == ("a", 5, "never checked")
    assert len(read) < len(NAMES)
    assert names(audit()) == "bcdef"


@pytest.mark.parametrize("budget", [None, timedelta(milliseconds=1)])
@pytest.mark.parametrize("deep", [False, True])
def test_files_behind_a_slow_one_reach_the_log_and_the_slow_one_is_finished(
    monkeypatch, budget, deep
):
    monkeypatch.setattr(verification, "_PATIENCE", 0.0)
    monkeypatch.setattr(run_log, "SECONDS_BETWEEN_ENTRIES", 0.01)
    in_log, append = threading.Event(), run_log.append_entry

    def appending(*arguments, **options):
        head = append(*arguments, **options)
        if last_intact(LOG, "data/f"):
            in_log.set()
        return head

    monkeypatch.setattr(run_log, "append_entry", appending)
    stuck = InThisProcess(2, before=lambda name: name != "a" or in_log.wait(30))
    report = audit(executor=stuck, budget=budget, deep=deep)
    assert (names(report), report.status) == ("bcdefa", Status.INTACT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"due": "90"}, "is no age"),
        ({"due": "3M"}, "is no age"),
        ({"due": "5GB"}, "is no age"),
        ({"budget": "0h"}, "is no budget"),
        ({"budget": "2 hours or so"}, "is no budget"),
        ({"log": None}, "Name one with --log"),
    ],
)
def test_wrong_calls(options, message):
    with pytest.raises(AdfmetaError, match=message):
        audit(**options)
    assert not os.path.exists(LOG)


NIGHTLY = ["verify", "data", "--against", "all.ttl", "--exact", "--log", LOG, "--due", "90d"]
# The command, but stuck after its third result, and quick to log.
STUCK = """
import time
from adfmeta._cli import main, printer
from adfmeta._graph.history import run_log
add, shown = printer.Printer.add, []
def add_and_stick(self, result):
    add(self, result), shown.append(result)
    while len(shown) == 3:
        time.sleep(0.05)
printer.Printer.add = add_and_stick
run_log.SECONDS_BETWEEN_ENTRIES = {}
main.main()
"""


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_the_next_run_goes_on_after_a_stop_or_a_kill(is_killed):
    Path("data/b").write_text("rot!" * 25)
    command = [sys.executable, "-c", STUCK.format(0.05 if is_killed else 999), *NIGHTLY]
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=heed_signals) as process:
        assert any(line.startswith(b"data/c") for line in process.stdout)
        while is_killed and not last_intact(LOG, "data/c"):
            time.sleep(0.05)
        process.send_signal(signal.SIGKILL if is_killed else signal.SIGTERM)
    assert [row.path for row in query(LOG, named="failed-checks")] == ["data/b"]
    done = run(*NIGHTLY, "--budget", "200b", "--json")
    answer = json.loads(done.stdout)
    assert [file["path"] for file in answer["files"]] == ["data/b", "data/d"]
    totals = [answer[key] for key in ("deferred", "oldest_deferred", "not_due")]
    assert (done.returncode, totals) == (1, [2, "never checked", 2])


@pytest.mark.slow
def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "processes": False}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.Client(n_workers=2, threads_per_worker=1, **options) as client:
        cluster = client.get_executor(pure=False)
        Path("data/f").write_text("rot!" * 25)
        assert names(audit(budget="0.001s", executor=cluster)) == "a"
        assert names(audit(budget="200b", executor=cluster)) == "bc"
        report = audit(executor=cluster)
    dispatch._resident_pool().dismiss()  # these workers are threads, so it is this process's
    dispatch._resident_pool.cache_clear()
    assert (names(report), report.status, report.not_due) == ("def", Status.DAMAGED, 3)


def test_the_log_shows_what_a_new_description_replaced(described):
    old = {Path(path).name: digest for path, digest in described.digests.items()}
    Path("data/a").write_text("rot")
    os.remove("data/b")
    here = {"output": "all.ttl", "log": LOG, "executor": InThisProcess()}
    describe("data", update=True, accept=["data/a", "data/b"], reason="corrected", **here)
    Path("data/c").write_text("rot")
    os.remove("data/d")
    new = describe("data", **here).digests[os.path.join("data", "a")]
    rows = query(LOG, named="logged-changes")
    assert [(row.path, row.reason, row.before, row.after) for row in rows] == [
        ("data/a", "corrected", old["a"], new),
        ("data/b", "corrected", old["b"], None),
        ("data/c", None, old["c"], new),
        ("data/d", None, old["d"], None),
    ]
    assert list(query(LOG, named="gaps")) == []
    assert verify("data", against=LOG, executor=InThisProcess())

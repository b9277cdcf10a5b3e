"""What a history adds to one report."""

import hashlib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from graph.history.entries import BLOCK, A, B, C, kinds, logged, result

from adfmeta import Finding, Status
from adfmeta._check import logbook
from adfmeta._check.logbook import Logbook
from adfmeta._digest.outcome import Outcome
from adfmeta._files.file import File
from adfmeta._workers.dispatch import Dispatcher

LOG = "log.ttl"
FILE = File("f", "f", "f")
NOW = hashlib.sha256(b"now").hexdigest()
UNREAD = Finding("read-error", "/", "the disk failed", status=Status.UNVERIFIABLE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    Path("f").write_bytes(b"now")


def amended(report, is_exact=False):
    return Logbook(LOG, Dispatcher(1)).amend(FILE, report, is_exact=is_exact)


def test_a_gap_names_the_last_version():
    logged(LOG, "describe", result("f"))
    logged(LOG, "verify", result("f", B, B))
    (gap,) = amended(result("f", NOW, NOW)).findings
    assert (gap.kind, gap.expected, gap.actual) == ("gap", A, NOW)


@pytest.mark.parametrize(
    "report",
    [
        result("f", A, A),
        result("f", None, None),
        result("f", NOW, NOW, only=("/x",)),
        result("f", NOW, None, UNREAD),
    ],
)
def test_only_a_whole_check_against_another_digest_can_show_a_gap(report):
    logged(LOG, "describe", result("f"))
    assert amended(report) is report


def test_a_gap_is_reported_once():
    logged(LOG, "seal", result("f"))
    logged(LOG, "seal", result("f", B, C))
    assert kinds(amended(result("f", NOW, NOW))) == ["gap"]


@pytest.mark.parametrize(
    ("second_read", "kind"),
    [
        (Outcome([UNREAD]), "read-error"),
        (Outcome([BLOCK]), "gap"),
        (Outcome([UNREAD], digest=C), "gap"),
    ],
)
def test_a_failed_read_is_no_gap(monkeypatch, second_read, kind):
    logged(LOG, "describe", result("f"))
    monkeypatch.setattr(logbook, "read_as_logged", lambda request: second_read)
    assert kinds(amended(result("f", NOW, NOW))) == [kind]


def test_damage_from_a_clock_a_little_ahead_is_closed_by_this_check():
    logged(LOG, "verify", result("f", A, B, BLOCK), at=datetime.now(UTC) + timedelta(minutes=30))
    assert not amended(result("f", A, A)).findings


@pytest.mark.parametrize(("was_exact", "remedy"), [(True, "--exact"), (False, "a full check")])
def test_open_damage_names_the_check_that_closes_it(was_exact, remedy):
    logged(LOG, "verify", result("f", A, B, BLOCK), is_exact=was_exact)
    assert remedy in amended(result("f", A, A, only=("/x",))).findings[0].message
    assert not amended(result("f", A, A), is_exact=True).findings


def test_a_cut_history_and_damage_elsewhere_need_action():
    for _ in range(2):
        logged(LOG, "verify", result("f", A, B, BLOCK))
    Path(LOG).write_bytes(Path(LOG).read_bytes()[:-400])
    notes = Logbook(LOG, Dispatcher(1)).unanswered(["other"])
    assert [note.needs_action for note in notes] == [True, True]

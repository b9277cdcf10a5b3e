"""A catalogue that was edited, damaged, killed, starved of room or written by two at once."""

import random
import shutil
import subprocess
import sys
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest
from archive_support import flip, open_files, sql
from support import posix_only, run

import adfmeta
from adfmeta import AdfmetaError, Archive, Status
from adfmeta._records.catalogue import writer
from adfmeta._records.catalogue.store import Catalogue

pytestmark = pytest.mark.slow

ONE = "WHERE name = 'a/a1.csv'"
EDITS = [
    *(f"UPDATE entries SET {change} {ONE}" for change in ["blake3 = zeroblob(32)", "size = 1"]),
    *(f"UPDATE entries SET {change} {ONE}" for change in ["name = 'x'", "ended = 2", "crc = NULL"]),
    *(f"UPDATE states SET {change} {ONE}" for change in ["size = 'x'", "entry = 1", "key = 'x'"]),
    *(f"UPDATE states SET {change} {ONE}" for change in ["times = x'00'", "findings = '['"]),
    "UPDATE entries SET description = x'00' WHERE name = 'a/run.h5'",
    f"DELETE FROM entries {ONE}",
    f"DELETE FROM states {ONE}",
    f"INSERT INTO states SELECT copy, x'7a', 'z', 1, size, times, '', crc FROM states {ONE}",
    f"UPDATE states SET times = CAST(times AS TEXT) {ONE}",
    "INSERT INTO entries (key, name, added, ended, crc) VALUES (x'7a', 'z', 2, 0, 5)",
    "UPDATE ledger SET document = replace(document, 'main', 'other')",
    "DELETE FROM events WHERE number = 2",
    "UPDATE events SET header = replace(header, 'Ada', 'Eve') WHERE number = 2",
    "CREATE TRIGGER t AFTER INSERT ON events BEGIN SELECT 1; END",
]


def status_of(call, *arguments, **options):
    try:
        return call(*arguments, **options).status
    except AdfmetaError as error:
        return error.status


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_shows_and_is_no_verdict_on_the_files(archive, data, edit):
    sql(archive, edit)
    assert adfmeta.verify(archive).status is Status.DAMAGED
    assert status_of(adfmeta.verify, data, against=archive) is not Status.DAMAGED
    if "entries" in edit:
        assert status_of(adfmeta.verify, data, against=archive) is Status.UNVERIFIABLE
        with pytest.raises(adfmeta.UnverifiableError):
            adfmeta.convert(archive, "all.nt")
    assert status_of(archive.audit, all=True) is Status.UNVERIFIABLE
    assert status_of(archive.status) is Status.UNVERIFIABLE
    assert adfmeta.verify(archive).status is Status.DAMAGED  # the audit has mended nothing


@pytest.mark.parametrize(
    "edit",
    [
        "DELETE FROM events WHERE number = 1",
        "UPDATE events SET body = x'00' WHERE number = 1",
        "INSERT INTO events SELECT 0, header, digest, body FROM events WHERE number = 1",
    ],
)
def test_an_edit_of_the_past_shows(archive, edit):
    sql(archive, edit)
    assert adfmeta.verify(archive).status is Status.DAMAGED


def test_a_last_event_that_changed_nothing_cannot_be_cut_off(archive):
    archive.audit()
    sql(archive, "DELETE FROM events WHERE number = 3")
    assert adfmeta.verify(archive).status is Status.DAMAGED


def test_a_lost_row_launders_nothing(archive, data):
    flip(data / "a/a1.csv")
    sql(archive, f"DELETE FROM states {ONE}")
    assert status_of(archive.add) is Status.UNVERIFIABLE
    assert status_of(archive.accept, data, reason="tidy") is Status.UNVERIFIABLE
    assert adfmeta.verify(data / "a/a1.csv", against=archive).status is Status.DAMAGED


def test_a_state_that_was_put_back_closes_no_damage(archive, data):
    sql(archive, "VACUUM INTO 'old.db'")
    flip(data / "a/a1.csv")
    archive.audit(all=True)
    ((times, crc),) = sql("old.db", f"SELECT hex(times), crc FROM states {ONE}")
    sql(archive, f"UPDATE states SET times = x'{times}', findings = '', crc = {crc} {ONE}")
    assert not archive.status()
    assert not archive.audit()
    assert adfmeta.verify(archive).status is Status.DAMAGED
    head = archive.status().policy["head"]
    assert adfmeta.verify("old.db")
    assert not adfmeta.verify("old.db", head=head)


def test_flipped_bits_give_no_false_verdict(archive, data):
    flip(data / "a/a1.csv")
    whole, chance = Path(archive.path).read_bytes(), random.Random(1)
    used = [at for at, byte in enumerate(whole) if byte]
    for at in chance.sample(used, 120):
        Path("copy.db").write_bytes(whole)
        flip(Path("copy.db"), at)
        try:
            report = Archive("copy.db").audit(all=True)
        except AdfmetaError:
            continue
        assert not report, at
        damaged = [name for name, status in open_files(report).items() if status == "damaged"]
        assert damaged in ([], [("main", "a/a1.csv")]), at


# Ends the process at SQLite's Nth look at the progress handler, which may be in mid-transaction.
KILLED = """
import os, sqlite3, sys, adfmeta
from adfmeta._records.catalogue import writer
writer._COMMIT_FILES, left, connect = 3, int(sys.argv[1]), sqlite3.connect
def step():
    global left
    if (left := left - 1) < 0:
        os._exit(9)
def connected(*arguments, **options):
    database = connect(*arguments, **options)
    database.execute("PRAGMA cache_size = 1")  # so that pages reach the file before the commit
    database.set_progress_handler(step, 10)
    return database
sqlite3.connect = connected
archive = adfmeta.Archive("archive.db", jobs=1)
archive.accept("data/b", reason="moved")
archive.add()
archive.audit(all=True)
"""


def test_a_kill_at_any_point_leaves_it_whole(archive, data):
    (data / "b").rename(data / "c")
    for number in range(30):
        (data / f"new{number}").write_text(str(number))
    shutil.copy(archive, "start.db")
    codes = set()
    for steps in random.Random(2).sample(range(10, 900), 5):
        shutil.copy("start.db", archive)
        codes.add(
            subprocess.run([sys.executable, "-c", KILLED, str(steps)], check=False).returncode
        )
        assert adfmeta.verify(archive), steps
        assert archive.accept(data, reason="moved")
        assert archive.add()
        assert archive.audit(all=True).counts["intact"] == 37
    assert 9 in codes
    assert codes <= {0, 9}


@posix_only
@pytest.mark.parametrize("room", [0, 40_000])
def test_a_full_disk_loses_nothing(archive, data, room):
    import resource
    import signal

    for number in range(400):
        (data / f"new{number}").write_text(str(number))
    limit = Path(archive.path).stat().st_size + room

    def limited():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = run("archive", "add", archive.path, preexec_fn=limited)
    assert (done.returncode, "has room" in done.stderr) == (2, True)
    assert adfmeta.verify(archive)
    assert archive.add()
    assert archive.audit(all=True).counts["intact"] == 407


@pytest.mark.parametrize("first", ["audit", "add"])
def test_others_read_and_write_during_a_run(archive, data, first, monkeypatch):
    (data / "new").write_text("new")
    commit = writer.CatalogueWriter.commit

    def after_others(self):
        monkeypatch.setattr(writer.CatalogueWriter, "commit", commit)
        other = Archive(archive.path)
        flip(data / "a/a1.csv")
        flip(data / "a/a2.csv")
        assert other.status()
        assert len(adfmeta.query(other, text="SELECT ?f { ?f a adfmeta:File }")) == 7
        assert other.accept("a/a1.csv", reason="meant")
        assert other.add().counts["added"] == 1
        other.audit(all=True)
        commit(self)

    monkeypatch.setattr(writer.CatalogueWriter, "commit", after_others)
    archive.audit(all=True) if first == "audit" else archive.add()
    assert open_files(archive.status()) == {("main", "a/a2.csv"): "damaged"}
    assert adfmeta.verify(archive)


def test_a_lost_cluster_is_one_message(archive):
    class Lost(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(adfmeta.UnverifiableError("the cluster is lost"))
            return future

    report = Archive(archive, executor=Lost()).audit(all=True)
    assert (report.status, report.files) == (Status.UNVERIFIABLE, [])
    assert report.copies[0].problem == "the cluster is lost"
    assert archive.audit()


def test_a_clean_check_takes_less_than_20_bytes_and_stays(tmp_path):
    (top := tmp_path / "many").mkdir()
    for number in range(1500):
        (top / str(number)).write_text(str(number))
    archive = Archive("many.db")
    archive.init(top)
    size = Path("many.db").stat().st_size
    for _ in range(3):
        archive.audit(all=True)
    assert Path("many.db").stat().st_size - size < 20 * 4500
    with Catalogue(archive) as catalogue:
        events = map(catalogue.event, range(1, catalogue.head.number + 1))
        assert sum(len(catalogue.body(event)["intact"]) for event in events) == 4500


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="ssh-keygen is absent")
def test_a_signature_outlasts_the_nights_and_covers_nothing_later(archive, data):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key"], check=True)
    Path("allowed").write_text("ada " + Path("key.pub").read_text())
    shutil.copy(archive, "older.db")
    archive.audit(all=True)
    adfmeta.sign(archive, key="key")
    flip(data / "a/a1.csv")
    archive.accept("a/a1.csv", reason="meant")
    assert adfmeta.verify(archive, signers="allowed").files[0].signer == "ada"
    assert adfmeta.verify(data / "b", against=archive, signers="allowed")
    assert adfmeta.verify(data, against=archive)
    assert adfmeta.verify(data, against=archive, signers="allowed").status is Status.DAMAGED
    adfmeta.sign(archive, key="key")
    assert adfmeta.verify(data, against=archive, signers="allowed")
    shutil.copy("older.db", archive)
    assert adfmeta.verify(archive, signers="allowed").status is Status.DAMAGED

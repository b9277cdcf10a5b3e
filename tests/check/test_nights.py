"""Night after night: damage stays open, and no change is taken in silently."""

import json
import os
import random
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest
from graph.history.entries import BLOCK, A, B, change, kinds, known, logged, result, write
from support import posix_only, run

from adfmeta import AdfmetaError, DamagedError, describe, query, seal, verify
from adfmeta._graph.history import summary

LOG, ALL = "log.ttl", "all.ttl"
pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    os.mkdir("a")
    for number in 1, 2, 3:
        write(f"a/{number}.h5", x=np.arange(500.0) + number)
    describe("a", output=ALL)


def night(source="a", against=ALL, **options):
    return verify(source, against=against, log=LOG, **options)


def found(report):
    return {Path(file.path).name: kinds(file) for file in report.files if file.findings}


def repack(path):
    with h5py.File(path) as file:
        values = file["x"][:]
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=values, compression="gzip")


def test_open_damage_that_the_budget_leaves_out_is_reported():
    for path in Path("a").iterdir():
        change(path)
    assert len(found(night())) == 3
    for name in "1.h5", "2.h5", "3.h5":
        others = {other: ["open"] for other in ("1.h5", "2.h5", "3.h5")}
        assert found(night(due="90d", budget=1)) == others | {name: ["block"]}


def test_a_restored_file_is_checked_first_and_closes_its_damage():
    shutil.copy("a/3.h5", "kept")
    change("a/3.h5")
    assert not night("a/3.h5")
    os.replace("kept", "a/3.h5")
    report = night(due="90d", budget=1)
    assert report and [Path(file.path).name for file in report.files] == ["3.h5", "1.h5"]


def test_only_a_check_as_strict_closes_damage():
    shutil.copy("a/1.h5", "kept")
    repack("a/1.h5")
    assert found(night(exact=True)) == {"1.h5": ["bytes"]}
    for options in {}, {"due": "90d"}, {"only": "/x"}:
        assert found(night(**options)) == {"1.h5": ["open"]}
    os.replace("kept", "a/1.h5")
    assert found(night(only="/x")) == found(night(ignore="@history")) == {"1.h5": ["open"]}
    assert night() and night(only="/x")  # the same bytes are all that --exact asks for


def test_a_lenient_check_of_other_bytes_does_not_count_for_a_strict_job():
    with open("a/1.h5", "r+b") as file:  # the same size, and the same content
        file.seek(1500)
        file.write(b"\1")
    assert night() and night(due="90d").not_due == 3
    assert found(night(due="90d", exact=True)) == {"1.h5": ["bytes"]}


def test_a_file_of_another_size_is_never_not_due():
    assert night()
    Path("a/2.h5").write_bytes(b"")
    Path("a/3.h5").write_bytes(b"")
    report = night(due="90d", budget=timedelta(microseconds=1))
    assert (report.status, report.not_due, set(found(report))) == ("damaged", 1, {"2.h5", "3.h5"})


def test_a_repacked_file_stays_due_and_does_not_take_the_budget():
    repack("a/1.h5")
    assert night("a/1.h5")
    order = [Path(file.path).name for file in night(due="90d").files]
    assert order == ["2.h5", "3.h5", "1.h5"]
    assert night(due="90d").not_due == 2


def test_damage_counts_by_the_time_of_the_check():
    before = datetime.now(UTC)
    logged(LOG, "verify", result("x", A, B, BLOCK))
    logged(LOG, "verify", result("x", A, A), at=before)  # a long run, which logs late
    assert known(LOG, "x").state.is_damaged
    logged(LOG, "verify", result("x", A, A))
    assert not known(LOG, "x").state.is_damaged


def test_damage_from_a_clock_that_ran_ahead_can_be_closed():
    digest = describe("a/1.h5").digests["a/1.h5"]
    logged(LOG, "verify", result("a/1.h5", digest, B, BLOCK), at=datetime.now(UTC) + timedelta(9))
    assert known(LOG, "a/1.h5").state.is_damaged
    assert night() and not known(LOG, "a/1.h5").state.is_damaged


def test_a_log_that_was_cut_is_not_trusted():
    assert night()
    change("a/1.h5")
    assert not night()
    Path(LOG).write_bytes(Path(LOG).read_bytes()[:-400])
    report = night("a/3.h5", due="90d")
    assert (len(report.files), report.not_due) == (1, 0) and "cut" in report.notes[0]
    assert found(night(due="90d")) == {"1.h5": ["block"]}


def test_a_damaged_sealed_file_that_is_deleted_stays_open_until_accepted():
    seal("a")
    change("a/1.h5")
    assert not night(against=None)
    os.remove("a/1.h5")
    assert found(night(against=None)) == {"1.h5": ["open"]}
    elsewhere = night("a/2.h5", against=None)
    assert elsewhere and "1 file outside this run" in elsewhere.notes[0]
    describe("a", accept="a/1.h5", log=LOG)
    assert night(against=None)


def test_an_added_file_that_is_removed_again_leaves_nothing_open():
    Path("a/stray.txt").write_text("stray")
    assert found(night()) == {"stray.txt": ["added"]}
    os.remove("a/stray.txt")
    assert night()


@pytest.mark.parametrize("first", ["describe", "verify"])
@pytest.mark.parametrize("output", [ALL, "new.hdt"])
@pytest.mark.parametrize("update", [False, True])
def test_a_new_description_launders_nothing(first, output, update):
    describe("a", output=ALL, log=LOG) if first == "describe" else night()
    change("a/1.h5")
    os.remove(ALL)
    for _ in range(2):
        assert found(describe("a", output=output, update=update, log=LOG).report) == {
            "1.h5": ["gap"]
        }
        assert night(against=output, exact=True, due="90d").status == "damaged"
    assert [row.path for row in query(LOG, named="gaps")] == ["a/1.h5"]
    taken = describe("a", output=output, accept="a/1.h5", log=LOG)
    assert taken.status == "intact" and "taken in" in taken.report.files[0].notes[0]
    assert night(against=output, exact=True, due="90d") and verify("a", against=LOG)


@pytest.mark.parametrize("harm", [change, repack])
def test_nor_does_one_that_was_made_without_the_log(harm):
    harm("a/1.h5")
    assert not night(exact=True)
    describe("a", output=ALL)
    for _ in range(2):
        assert found(night(exact=True, due="90d")) == {"1.h5": ["gap"]}
    describe("a", output=ALL, accept="a/1.h5", log=LOG)
    assert night(exact=True, due="90d")


@pytest.mark.parametrize("options", [{}, {"due": "90d"}])
def test_a_description_that_was_made_without_the_log_hides_no_loss(options):
    describe("a", output=ALL, log=LOG)
    os.remove("a/1.h5")
    describe("a", output=ALL)
    assert night(ignore_missing=True) and night(exclude="1.h5") and night("a/2.h5")
    assert found(night(**options)) == {"1.h5": ["missing"]}
    assert found(night(**options)) == {"1.h5": ["open"]}
    describe("a", output=ALL, accept="a/1.h5", log=LOG)
    assert night(**options)


def test_a_logged_file_that_moved_or_was_left_out_is_no_loss():
    describe("a", output=ALL, log=LOG)
    describe("a", output="part.ttl", exclude="2.h5")
    assert night(against="part.ttl")
    os.rename("a/1.h5", "a/4.h5")
    assert found(night()) == {"4.h5": ["moved"]}


def test_a_loss_is_not_laundered_either():
    describe("a", output=ALL, log=LOG)
    os.remove("a/1.h5"), os.remove(ALL)
    assert found(describe("a", output=ALL, update=True, log=LOG).report) == {"1.h5": ["missing"]}
    assert found(night()) == {"1.h5": ["open"]}
    describe("a", output=ALL, accept="a/1.h5", log=LOG)
    assert night() and describe("a", output=ALL, update=True, log=LOG).status == "intact"


@pytest.mark.parametrize(("harm", "kind"), [(change, "block"), (os.remove, "missing")])
def test_a_plain_describe_does_not_close_open_damage(harm, kind):
    harm("a/1.h5")
    assert not night()
    assert describe("a", output=ALL, log=LOG).status == "damaged"
    assert found(verify("a", against=ALL)) == {"1.h5": [kind]}


def test_another_method_is_no_gap():
    describe("a", output=ALL, log=LOG, block_shape="7")
    assert describe("a", output="b.ttl", log=LOG, algorithm="md5").status == "intact"
    describe("a", output="c.ttl", algorithm="sha512")
    assert night(against="c.ttl") and night(against=ALL)


def test_sealing_again_off_the_record_is_a_gap_until_it_is_forced_on_the_record():
    seal("a", log=LOG)
    change("a/1.h5")
    seal("a/1.h5", force=True)
    assert found(night(against=None)) == {"1.h5": ["gap"]}
    assert [row.path for row in query(LOG, named="gaps")] == ["a/1.h5"]
    seal("a", log=LOG)
    assert found(night(against=None, due="90d")) == {"1.h5": ["gap"]}
    seal("a/1.h5", force=True, log=LOG)
    assert night(against=None) and verify("a", against=LOG)


def test_one_changed_file_under_a_new_name_is_not_described():
    describe("a/1.h5", output="v1.ttl", log=LOG)
    change("a/1.h5")
    with pytest.raises(DamagedError, match="off the record"):
        describe("a/1.h5", output="v2.ttl", log=LOG)
    assert not os.path.exists("v2.ttl")


@pytest.mark.parametrize("dry_run", [True, False])
def test_accepting_a_folder_names_each_change(dry_run):
    shutil.copytree("a", "c/old")
    Path("c/old/lost.txt").write_text("lost")
    describe("c", output="c.ttl")
    before = Path("c.ttl").read_bytes()
    os.rename("c/old", "c/new")
    change("c/new/2.h5")
    os.remove("c/new/lost.txt")
    report = describe("c", output="c.ttl", accept="c", dry_run=dry_run, log=LOG).report
    one, two, three = (file.notes for file in report.files)
    assert (one, three) == tuple([f"the file was moved here from old/{n}.h5"] for n in "13")
    assert two == ["it changed: it takes the place of old/2.h5, which had another digest"]
    assert any("lost.txt is gone" in note for note in report.notes)
    assert (Path("c.ttl").read_bytes() == before, not os.path.exists(LOG)) == (dry_run, dry_run)
    assert bool(verify("c", against="c.ttl")) != dry_run


@pytest.mark.parametrize("accept", [None, "a/1.h5"])
def test_a_saved_accept_is_in_the_log_whenever_the_run_is_killed(monkeypatch, accept):
    """The description is replaced by a rename, and nothing runs after a kill."""
    change("a/1.h5")
    rename, in_log = os.replace, []

    def renaming(draft, target):
        in_log.append(os.path.exists(LOG) and len(query(LOG, named="logged-changes")))
        rename(draft, target)

    monkeypatch.setattr(os, "replace", renaming)
    describe("a", output=ALL, accept=accept, log=LOG)
    assert in_log == [1]


@pytest.mark.parametrize("what", ["file", "folder"])
def test_what_cannot_be_read_keeps_its_entry_in_a_plain_describe(monkeypatch, what):
    shutil.copytree("a", "c/sub")
    Path("c/note.txt").write_text("note")
    describe("c", output="c.ttl")
    name, closed = ("lstat", "1.h5") if what == "file" else ("scandir", "sub")
    call = getattr(os, name)

    def failing(path, **options):
        if os.path.basename(path) == closed:
            raise OSError(5, "Input/output error")
        return call(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, name, failing)
        assert describe("c", output="c.ttl").status == "unverifiable"
    assert verify("c", against="c.ttl")
    change("c/sub/1.h5")
    assert found(verify("c", against="c.ttl")) == {"1.h5": ["block"]}


def test_a_copy_is_known_by_its_content_unless_that_proves_nothing():
    shutil.copytree("a", "c/2024")
    Path("c/2024/_SUCCESS").touch()
    describe("c", output="c.ttl")
    os.mkdir("inbox")
    for name, content, status in (
        ("renamed.h5", Path("a/2.h5").read_bytes(), "intact"),
        ("2.h5", Path("a/2.h5").read_bytes(), "intact"),
        ("1.h5", Path("a/2.h5").read_bytes(), "unverifiable"),
        ("3.h5", b"", "unverifiable"),
        ("empty", b"", "unverifiable"),
    ):
        Path("inbox", name).write_bytes(content)
        assert verify(f"inbox/{name}", against="c.ttl").status == status, name
    os.rename("c/2024/_SUCCESS", "c/2024/4.h5")
    assert found(verify("c", against="c.ttl")) == {"4.h5": ["added"], "_SUCCESS": ["missing"]}


def test_a_sibling_with_one_name_in_common_is_not_the_described_folder():
    for month in "jan", "feb":
        os.mkdir(month)
        for name in "README", f"{month}-1.csv":
            Path(month, name).write_text(month + name)
    describe("jan", output="m.ttl")
    assert verify("feb", against="m.ttl").status == "unverifiable"
    for source in "feb", "feb/feb-1.csv":
        with pytest.raises(AdfmetaError, match="--root"):
            describe(source, output="m.ttl", update=True)


def test_only_what_was_fetched_or_only_what_is_listed():
    os.mkdir("part")
    shutil.copy("a/1.h5", "part")
    assert verify("part", against=ALL, ignore_missing=True)
    Path("part/notes.txt").write_text("mine")
    assert found(verify("part", against=ALL, ignore_missing=True)) == {"notes.txt": ["added"]}
    assert verify("part", against=ALL, ignore_missing=True, ignore_added=True)
    os.remove("part/1.h5")
    assert not verify("part", against=ALL, ignore_missing=True, ignore_added=True)


@posix_only
def test_a_linked_file_that_the_same_record_covers_gets_no_note():
    write("a/inside.h5", link=h5py.ExternalLink("1.h5", "/x"))
    os.symlink("1.h5", "a/latest.h5")
    for report in describe("a", output=ALL).report, verify("a", against=ALL):
        assert not (report.notes or any(file.notes for file in report.files))
    write("a/outside.h5", link=h5py.ExternalLink("../elsewhere.h5", "/x"))
    write("elsewhere.h5", x=[1])
    os.symlink("../elsewhere.h5", "a/away.h5")
    for report in describe("a", output=ALL).report, verify("a", against=ALL):
        assert [file.path for file in report.files if file.notes] == ["a/outside.h5"]
        assert len(report.notes) == 1


@pytest.mark.slow
def test_quiet_prints_only_what_needs_action():
    update = "describe", "a", "-o", ALL, "--update", "--quiet"
    check = "verify", "a", "--against", ALL, "--log", LOG, "--quiet"
    Path("a/new.txt").write_text("new")
    for command in update, check:
        done = run(*command)
        assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    os.remove("a/1.h5")
    assert "1.h5 is missing" in run(*update).stderr
    done = run(*check)
    assert done.returncode == 1 and "1.h5" in done.stdout and "2.h5" not in done.stdout
    Path("a/newer.txt").write_text("newer")
    answer = json.loads(run(*update, "--json").stdout)
    assert (answer["status"], len(answer["files"])) == ("intact", 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_once_a_night_has_found_damage_each_is_red_until_it_is_dealt_with(monkeypatch, seed):
    monkeypatch.setattr(summary, "_LEAST_BYTES_BETWEEN", 8000)
    chance, rotten, seen = random.Random(seed), {}, set()
    assert night(exact=True)
    for step in range(40):
        path = f"a/{chance.randint(1, 3)}.h5"
        match chance.choice(["rot", "restore", "accept", "lose the description", "nothing"]):
            case "rot":
                rotten.setdefault(path, Path(path).read_bytes())
                change(path, step)
            case "restore" if path in rotten:
                Path(path).write_bytes(rotten.pop(path))
            case "accept":
                describe("a", output=ALL, accept=path, log=LOG)
                rotten.pop(path, None)
            case "lose the description" if len(rotten) < 3:
                os.remove(ALL)
        describe("a", output=ALL, update=True, log=LOG)
        report = night(
            exact=True, due=chance.choice(["0d", "90d"]), budget=chance.choice([1, None])
        )
        red = {file.path.replace(os.sep, "/") for file in report.files if file.findings}
        assert seen & rotten.keys() <= red, step
        # Only the budget may keep a restored file from being cleared at once.
        assert red <= rotten.keys() or report.deferred, step
        seen = red
    assert verify(LOG)

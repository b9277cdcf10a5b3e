"""`describe --update` adds files, and accepts no change unasked."""

import errno
import os
import shutil
import signal
import subprocess
import sys

import pytest
import rdflib
from samples import changing, write_run
from support import DATA, posix_only, run

import adfmeta
from adfmeta._check import intake, saving
from adfmeta._check.tasks.describe import unopened_tree
from adfmeta._digest.findings import Finding
from adfmeta._digest.outcome import Outcome

pytestmark = pytest.mark.slow


@pytest.fixture
def top(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (top := tmp_path / "top" / "sub").mkdir(parents=True)
    write_run("top/run.h5")
    for name in "rot.csv", "lost.csv", "sub/a.csv", "sub/b.csv":
        (top.parent / name).write_text(name)
    return top.parent


def kinds(against, source="top"):
    files = adfmeta.verify(source, against=against).files
    return {file.path: [f.kind for f in file.findings] for file in files if file.findings}


def paths(description):
    return [file.path for file in description.report.files]


def spoil(top):
    (top / "rot.csv").write_text("rotten")
    (top / "lost.csv").unlink()
    (top / "new.csv").write_text("new")


@pytest.mark.parametrize("output", ["all.ttl", "all.hdt", "all.nt.gz", "top/all.ttl"])
def test_an_update_adds_files_and_hides_nothing(top, output):
    assert len(paths(adfmeta.describe("top", output=output, update=True, agent="first"))) == 5
    spoil(top)
    update = adfmeta.describe("top", output=output, update=True, agent="second")
    assert (paths(update), update.status) == (["top/new.csv"], "intact")
    assert "top/lost.csv is missing" in update.report.notes[0]
    expected = {"top/lost.csv": ["missing"], "top/rot.csv": ["value"]}
    assert kinds(output) == expected
    assert adfmeta.verify("top/run.h5", against=update)
    assert adfmeta.validate(output).status == "intact"
    who = adfmeta.query(
        output,
        text="SELECT ?path ?who { [] adfmeta:path ?path ; "
        "adfmeta:describedIn/prov:wasAssociatedWith/rdfs:label ?who "
        'FILTER (?who IN ("first", "second")) }',
    )
    by_path = {str(row["path"]): str(row["who"]) for row in who}
    assert (by_path["run.h5"], by_path["new.csv"]) == ("first", "second")


def test_no_old_file_is_opened_and_nothing_new_writes_nothing(top):
    adfmeta.describe("top", output="all.ttl")
    before = os.stat("all.ttl")
    assert adfmeta.describe("top", output="all.ttl", update=True).status == "intact"
    assert (os.stat("all.ttl").st_ino, os.stat("all.ttl").st_mtime_ns) == (
        before.st_ino,
        before.st_mtime_ns,
    )
    (top / "new.csv").write_text("new")
    script = (
        "import sys, adfmeta\n"
        "sys.addaudithook(lambda event, what: event == 'open' and print(what[0]))\n"
        "adfmeta.describe('top', output='all.ttl', update=True)"
    )
    opened = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert {path for path in opened if path.startswith("top")} == {"top/new.csv"}


def test_accept_takes_a_state_or_an_absence_and_logs_what_it_replaced(top):
    old = adfmeta.describe("top", output="all.hdt").digests
    spoil(top)
    (top / "sub" / "a.csv").write_text("also rotten")
    accept = "--accept", "top/rot.csv", "--accept", "lost.csv"
    done = run("describe", "top", "-o", "all.hdt", "--update", *accept, "--log", "log.ttl")
    assert done.returncode == 0 and "top/lost.csv is gone" in done.stderr
    assert kinds("all.hdt") == {"top/sub/a.csv": ["value"]}
    logged = {term.toPython() for term in rdflib.Graph().parse("log.ttl").objects()}
    for digest in old["top/rot.csv"], old["top/lost.csv"]:
        assert {digest, bytes.fromhex(digest)} & logged
    (top / "sub" / "b.csv").unlink()
    adfmeta.describe("top", output="all.hdt", accept="top/sub")
    assert kinds("all.hdt") == {}
    with pytest.raises(adfmeta.AdfmetaError, match="nothing to accept"):
        adfmeta.describe("top", output="all.hdt", accept="top/typo.csv")


def test_describing_again_says_what_differs_and_what_is_gone(top):
    adfmeta.describe("top", output="all.ttl")
    spoil(top)
    with changing("top/run.h5") as file:
        file["more"] = 1
    done = run("describe", "top", "-o", "all.ttl")
    named = [word.rstrip(":") for word in done.stderr.split() if word.startswith("top/")]
    assert (done.returncode, named) == (0, ["top/rot.csv", "top/run.h5", "top/lost.csv"])
    assert kinds("all.ttl") == {}


@pytest.mark.parametrize("part", ["top/sub", "top/sub/c.csv"])
def test_a_part_is_named_from_the_described_folder(top, part):
    adfmeta.describe("top", output="all.ttl")
    (top / "sub" / "c.csv").write_text("c")
    update = adfmeta.describe(part, output="all.ttl", update=True)
    assert paths(update) == ["top/sub/c.csv"] and "missing" not in str(update.report.notes)
    assert kinds("all.ttl") == {}


def test_an_unrelated_folder_or_graph_is_refused(top, tmp_path):
    adfmeta.describe("top", output="all.ttl")
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "x.csv").write_text("x")
    (tmp_path / "own.ttl").write_text("<urn:a> <urn:b> <urn:c> .")
    for source, output in ("other", "all.ttl"), ("top", "own.ttl"):
        before = (tmp_path / output).read_bytes()
        with pytest.raises(adfmeta.AdfmetaError, match=r"--root|describes no file"):
            adfmeta.describe(source, output=output, update=True)
        assert (tmp_path / output).read_bytes() == before


def test_entries_of_version_1_stay_and_verify(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DATA / "v1" / "archive", "top")
    shutil.copy(DATA / "v1" / "description.ttl", "all.ttl")
    write_run("top/new.h5")
    assert paths(adfmeta.describe("top", output="all.ttl", update=True)) == ["top/new.h5"]
    report = adfmeta.verify("top", against="all.ttl")
    assert report and len(report.files) == 6


def test_an_interrupted_update_keeps_what_it_finished(top, monkeypatch):
    describe_each = intake.describe_each

    def interrupted(*arguments, **options):
        for count, result in enumerate(describe_each(*arguments, **options)):
            if count == 2:
                raise KeyboardInterrupt
            yield result

    with monkeypatch.context() as patch:
        patch.setattr(intake, "describe_each", interrupted)
        for left in 3, 1:
            with pytest.raises(KeyboardInterrupt):
                adfmeta.describe("top", output="all.hdt", update=True, log="log.ttl")
            assert list(kinds("all.hdt").values()) == [["added"]] * left
    assert paths(adfmeta.describe("top", output="all.hdt", update=True, log="log.ttl")) == [
        "top/sub/b.csv"
    ]
    assert adfmeta.verify("top", against="log.ttl")


@posix_only
def test_a_killed_update_keeps_its_last_checkpoint(top):
    script = """
import os, signal, adfmeta
from adfmeta._check import intake, saving
saving.CHECKPOINT_INTERVAL, describe_each = 0, intake.describe_each
def killed(*arguments, **options):
    yield next(describe_each(*arguments, **options))
    os.kill(os.getpid(), signal.SIGKILL)
intake.describe_each = killed
adfmeta.describe("top", output="all.ttl", update=True)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert len(paths(adfmeta.describe("top", output="all.ttl", update=True))) == 4
    assert kinds("all.ttl") == {}


def test_a_named_file_that_is_gone_is_missing_until_accepted(top):
    adfmeta.describe("top", output="all.ttl")
    (top / "lost.csv").unlink()
    notes = adfmeta.describe("top/lost.csv", output="all.ttl", update=True).report.notes
    assert "top/lost.csv is missing" in notes[0]
    assert (
        adfmeta.describe("top/lost.csv", output="all.ttl", accept="top/lost.csv").status == "intact"
    )
    assert kinds("all.ttl") == {}


@posix_only
def test_a_named_link_is_added_as_its_folder_shows_it(top):
    adfmeta.describe("top", output="all.ttl")
    os.symlink("run.h5", "top/latest.h5")
    adfmeta.describe("top/latest.h5", output="all.ttl", update=True)
    assert kinds("all.ttl") == {}


def test_accept_takes_nothing_by_accident(top):
    adfmeta.describe("top", output="all.ttl")
    before = (top.parent / "all.ttl").read_bytes()
    shutil.rmtree(top)
    top.mkdir()  # as a mount point looks without its disk
    for accepted, cause in ("", "is empty"), ("top", "no file any more"):
        with pytest.raises(adfmeta.AdfmetaError, match=cause):
            adfmeta.describe("top", output="all.ttl", accept=[accepted], root="top")
    assert (top.parent / "all.ttl").read_bytes() == before


def test_a_read_error_replaces_no_entry(top, monkeypatch):
    def failing(work, *_, **__):
        finding = Finding("read-error", "/", "I/O error", status=adfmeta.Status.UNVERIFIABLE)
        for entry, plan, _ in work:
            tree = unopened_tree(entry.name, plan, finding)
            yield entry, tree, Outcome([finding])

    digest = adfmeta.describe("top", output="all.ttl").digests["top/run.h5"]
    monkeypatch.setattr(intake, "describe_each", failing)
    update = adfmeta.describe("top", output="all.ttl", accept="top/run.h5")
    assert update.status == "unverifiable"
    assert adfmeta.verify("top/run.h5", against="all.ttl").files[0].recorded_digest == digest


def test_a_second_update_at_the_same_time_is_refused(top, monkeypatch):
    adfmeta.describe("top", output="all.ttl")
    spoil(top)

    def other_run(_):
        monkeypatch.setattr(intake, "announce", list)
        adfmeta.describe("top", output="all.ttl", accept="top/rot.csv")

    monkeypatch.setattr(intake, "announce", other_run)
    with pytest.raises(adfmeta.AdfmetaError, match="another run"):
        adfmeta.describe("top", output="all.ttl", update=True)
    assert set(kinds("all.ttl")) == {"top/lost.csv", "top/rot.csv", "top/new.csv"}
    assert [name for name in os.listdir() if "lock" in name] == []


def test_without_locks_an_update_does_not_undo_one_that_ran_meanwhile(top, monkeypatch):
    adfmeta.describe("top", output="all.ttl")
    spoil(top)

    def other_run(_):
        monkeypatch.setattr(intake, "announce", list)
        adfmeta.describe("top", output="all.ttl", accept="top/rot.csv")

    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr(saving, "locked", no_locks)
    monkeypatch.setattr(intake, "announce", other_run)
    with pytest.raises(adfmeta.AdfmetaError, match="another run"):
        adfmeta.describe("top", output="all.ttl", update=True)
    assert kinds("all.ttl") == {"top/lost.csv": ["missing"]}


def test_a_cut_description_is_refused_and_an_emptied_one_is_noted(top):
    adfmeta.describe("top", output="all.nt")
    lines = (output := top.parent / "all.nt").read_text().splitlines(keepends=True)
    output.write_text("".join(lines[: len(lines) * 3 // 4]))
    with pytest.raises(adfmeta.AdfmetaError, match="is not updated"):
        adfmeta.describe("top", output=output, update=True)
    output.write_text("")
    assert "was empty" in adfmeta.describe("top", output=output, update=True).report.notes[0]


def test_describing_a_part_again_compares_it_with_its_own_entries(top):
    (top / "a.csv").write_text("not the one in sub")
    adfmeta.describe("top", output="all.ttl")
    (top / "sub" / "b.csv").unlink()
    report = adfmeta.describe("top/sub", output="all.ttl").report
    assert [file.notes for file in report.files] == [[]]
    gone, left_out = report.notes
    assert "top/sub/b.csv is gone" in gone and "leaves out top/a.csv and 3 other" in left_out

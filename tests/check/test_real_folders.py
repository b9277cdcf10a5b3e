"""Links, excluded files, clutter, Unicode forms, and several descriptions."""

import errno
import os
import shutil
import unicodedata
from pathlib import Path

import pytest
from samples import write_run
from support import posix_only

import adfmeta

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def top(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("top/notes.txt", "top/sub/a.csv")


def write(*names, text=None):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text or name, encoding="utf-8")


def kinds(against, source="top", **options):
    files = adfmeta.verify(source, against=against, **options).files
    assert files
    return {file.path: [f.kind for f in file.findings] for file in files if file.findings}


def relink(link, target):
    os.remove(link)
    os.symlink(target, link)


@posix_only
def test_a_link_that_is_lost_retargeted_dangling_or_new_is_damage():
    write("cache/k", "cache/l")
    for name in "lost", "moved", "dangles", "replaced", "kept":
        os.symlink("../cache/k" if name == "dangles" else "../cache/l", f"top/{name}")
    os.symlink("nowhere", "top/always-dangled")
    description = adfmeta.describe("top")
    assert kinds(description) == kinds(description, "top/kept") == {}
    os.remove("top/lost")
    relink("top/moved", "notes.txt")
    os.remove("cache/k")
    os.remove("top/replaced")
    shutil.copy("cache/l", "top/replaced")
    os.symlink("notes.txt", "top/new")
    expected = {name: ["link"] for name in ("top/dangles", "top/moved", "top/replaced")}
    expected |= {"top/lost": ["missing"], "top/new": ["added"]}
    assert kinds(description) == kinds(description, exact=True) == expected
    assert kinds(description, "top/moved") == {"top/moved": ["link"]}
    with pytest.raises(adfmeta.AdfmetaError, match="records symbolic links"):
        adfmeta.verify("top", against=description, follow_links=True)


@posix_only
def test_followed_links_cover_what_they_lead_to():
    write("cache/file", "cache/folder/x.csv")
    for name, target in {
        "f": "../cache/file",
        "d": "../cache/folder",
        "up": "..",
        "me": ".",
    }.items():
        os.symlink(target, f"top/{name}")
    os.symlink("../../top", "cache/folder/back")
    description = adfmeta.describe("top", follow_links=True)
    assert list(description.digests) == ["top/d/x.csv", "top/f", "top/notes.txt", "top/sub/a.csv"]
    assert kinds(description) == {}
    write("cache/folder/x.csv", text="rotten")
    os.remove("cache/file")
    assert kinds(description) == {"top/d/x.csv": ["value"], "top/f": ["missing"]}


def test_excludes_are_stored_and_hide_no_recorded_file():
    write("top/a.tmp", "top/sub/.git/HEAD", "top/scratch/x", "top/sub/scratch/y")
    made = adfmeta.describe("top", output="all.ttl", exclude=["*.tmp", ".git/", "/scratch"])
    assert list(made.digests) == ["top/notes.txt", "top/sub/a.csv", "top/sub/scratch/y"]
    write("top/sub/b.tmp", "top/scratch/z")
    assert kinds("all.ttl") == kinds("all.ttl", "top/sub") == {}
    assert adfmeta.describe("top", output="all.ttl", update=True, exclude="*.csv").digests == {}
    write("top/b.csv", "top/sub/a.csv", "top/sub/scratch/new", text="other")
    assert kinds("all.ttl") == {"top/sub/a.csv": ["value"], "top/sub/scratch/new": ["added"]}
    assert kinds("all.ttl", exclude="sub") == {"top/sub/a.csv": ["value"]}
    os.remove("top/sub/a.csv")
    assert kinds("all.ttl", exclude="new") == {"top/sub/a.csv": ["missing"]}


def test_what_a_file_manager_leaves_is_a_note():
    adfmeta.describe("top", output="all.ttl")
    clutter = ["top/.DS_Store", "top/._notes.txt", "top/Desktop.ini", "top/sub/Thumbs.db"]
    write(*clutter)
    assert adfmeta.describe("top", output="all.ttl", update=True).digests == {}
    report = adfmeta.verify("top", against="all.ttl")
    assert report and [note.split()[0] for note in report.notes] == clutter


@pytest.mark.parametrize(("old", "new"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_another_unicode_form_is_the_same_name_unless_both_exist(old, new):
    before, after = (unicodedata.normalize(form, "top/Köln/café.csv") for form in (old, new))
    write(before, text="data")
    adfmeta.describe("top", output="all.ttl")
    shutil.rmtree(os.path.dirname(before))
    write(after, text="data")
    for part in "top", os.path.dirname(after), after:
        assert kinds("all.ttl", part) == {}
    assert adfmeta.describe("top", output="all.ttl", update=True).digests == {}
    write(after, text="other")
    for part in "top", os.path.dirname(after), after:
        assert kinds("all.ttl", part) == {after: ["value"]}
    write(before, text="data")
    assert kinds("all.ttl") == {after: ["added"]}
    assert kinds("all.ttl", after) == {after: ["no-sums"]}


def test_a_single_file_of_any_format_is_described():
    Path("old.nc").write_bytes(b"\x0e\x03\x13\x01" + bytes(28))
    description = adfmeta.describe("old.nc")
    assert kinds(description, "old.nc") == {}
    Path("old.nc").write_bytes(b"\x0e\x03\x13\x01" + bytes(29))
    assert kinds(description, "old.nc") == {"old.nc": ["value"]}


def test_describing_an_empty_data_file_gets_a_note():
    for name in "top/run.nc", "top/run.done":
        Path(name).touch()
    files = adfmeta.describe("top").report.files
    assert [file.path for file in files if file.notes] == ["top/run.nc"]


def test_each_of_several_descriptions_counts():
    first = adfmeta.describe("top")
    write("top/2027/b.csv", "top/loose.csv")
    others = [adfmeta.describe("top/2027"), adfmeta.describe("top/loose.csv")]
    for against in [first, *others], [*others, first]:
        assert kinds(against) == {}
    names = "top/2027/b.csv", "top/loose.csv", "top/sub/a.csv"
    write(*names, text="other")
    assert kinds([first, *others]) == {name: ["value"] for name in names}
    for name in names:
        assert kinds([*others, first], name) == {name: ["value"]}
    later = adfmeta.describe("top")
    assert kinds([first, later]) == kinds([later, first]) == {}


def test_a_head_is_for_a_history():
    digest = adfmeta.hash(write_run("run.h5"))
    for source in "run.h5", "top", "top/notes.txt":
        with pytest.raises(adfmeta.AdfmetaError, match="history"):
            adfmeta.verify(source, head=digest)


def test_neighbouring_folders_are_each_checked_against_their_own_description():
    write("2025/notes.txt", "2025/sub/a.csv", "2026/notes.txt", "2026/sub/b.csv")
    both = [adfmeta.describe("2025"), adfmeta.describe("2026")]
    for part in ["2025", "2026"], "2025/sub", "2025/notes.txt":
        assert kinds(both, part) == {}
    shutil.copy("2026/notes.txt", "2025")
    for part in "2025", "2025/notes.txt":
        assert kinds(both, part) == {"2025/notes.txt": ["value"]}


@posix_only
def test_links_share_one_note_and_a_changed_one_is_always_due():
    write("cache/k")
    for name in "a", "b", "c":
        os.symlink("../cache/k" if name == "a" else "notes.txt", f"top/{name}")
    description = adfmeta.describe("top")
    audit = {"log": "log.ttl", "due": "90d"}
    for report in description.report, adfmeta.verify("top", against=description, **audit):
        assert len(report.notes) == 1 and not any(file.notes for file in report.files)
        assert report.files[0].not_covered
    os.remove("cache/k")
    relink("top/b", "sub")
    relink("top/sub/a.csv", "nowhere")
    expected = {"top/a": ["link"], "top/b": ["link"], "top/sub/a.csv": ["missing"]}
    assert kinds(description, **audit) == expected


@posix_only
@pytest.mark.parametrize(("call", "stale"), [("scandir", "top/sub"), ("stat", "top/link")])
def test_a_stale_mount_is_no_loss(monkeypatch, call, stale):
    os.symlink("notes.txt", "top/link")
    description, real = adfmeta.describe("top", follow_links=True), getattr(os, call)

    def failing(path, **options):
        if path == stale:
            raise OSError(errno.ESTALE, "Stale file handle")
        return real(path, **options)

    monkeypatch.setattr(os, call, failing)
    assert kinds(description) == {stale: ["read-error"]}
    assert adfmeta.describe("top", follow_links=True).status == "unverifiable"


@pytest.mark.parametrize("record", ["bag", "history"])
def test_a_stale_mount_is_unverifiable_against_any_record(monkeypatch, record):
    if record == "bag":
        pytest.importorskip("bagit").make_bag("top")
        stale, against = os.path.join("top", "data", "sub"), None
    else:
        adfmeta.describe("top", log="audit.ttl")
        stale, against = os.path.join("top", "sub"), "audit.ttl"
    real = os.scandir

    def failing(path):
        if path == stale:
            raise OSError(errno.ESTALE, "Stale file handle")
        return real(path)

    monkeypatch.setattr(os, "scandir", failing)
    assert kinds(against)[stale] == ["read-error"]
    assert adfmeta.verify("top", against=against).status == "unverifiable"


@pytest.mark.parametrize("name", ["../outside.txt", "{cwd}/outside.txt", "", r"a\u0000b"])
def test_no_recorded_name_leads_out_of_the_folder(name):
    adfmeta.describe("top", output="all.ttl", follow_links=True)
    shutil.move("top/notes.txt", "outside.txt")
    text, name = Path("all.ttl").read_text(), name.format(cwd=Path.cwd().as_posix())
    Path("all.ttl").write_text(text.replace('"notes.txt"', f'"{name}"'))
    assert list(kinds("all.ttl", exclude="*").values()) == [["missing"]]

"""Each condition by which the check of one file comes to its verdict."""

import hashlib
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from graph.history.entries import change, kinds, write
from support import posix_only

import adfmeta
from adfmeta import AdfmetaError, Finding, Status, describe, seal, verify
from adfmeta._check.tasks import verify as task
from adfmeta._check.tasks.describe import describe_tree
from adfmeta._check.tasks.verify import Strictness, Undecided, check_bytes, verify_file
from adfmeta._digest.coverage import USER_BLOCK
from adfmeta._files.file import File
from adfmeta._workers.request import Request
from adfmeta.engines import Plan

EDITED = Finding("description", "/", "the entry was edited")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    os.mkdir("a")
    write("a/run.h5", x=np.arange(5.0), y=[1])
    Path("a/note.txt").write_text("note")


def described(path, only=()):
    """A request to check the file against how it is now."""
    file = File(path, path, os.path.basename(path))
    return Request(file, Plan(only=only), describe_tree(Request(file, Plan()))[0])


def answer(path, against, **options):
    (file,) = verify(path, against=against, **options).files
    return file


def with_user_block():
    with h5py.File("a/run.h5", "w", userblock_size=512) as file:
        file["x"] = [1]
    with open("a/run.h5", "r+b") as file:
        file.write(b"header")


def with_failing_sum():
    with h5py.File("a/run.h5", "w") as file:
        data = file.create_dataset("x", (4,), "u1", chunks=(4,), fletcher32=True)
        data.id.write_direct_chunk((0,), b"ABCDwxyz")
        file["y"] = [1]


def with_unknown_filter():
    with h5py.File("a/run.h5", "w") as file:
        options = {"chunks": (4,), "compression": 32999, "allow_unknown_filter": True}
        file.create_dataset("x", (4,), "u1", **options).id.write_direct_chunk((0,), b"ABCD")


@pytest.mark.parametrize("path", ["a/run.h5", "a/note.txt"])
def test_the_same_bytes_prove_nothing_against_an_entry_that_was_edited(path):
    request = described(path)
    assert check_bytes(request, method=Strictness()).status == "intact"
    request.recorded.findings.append(EDITED)
    assert isinstance(check_bytes(request, method=Strictness()), Undecided)
    outcome = verify_file(request)
    assert (outcome.findings, outcome.bytes) == ([EDITED], None)


def test_only_a_sound_entry_is_said_to_be_of_an_unreadable_file():
    whole = Path("a/run.h5").read_bytes()
    Path("a/run.h5").write_bytes(whole[:900])
    request = described("a/run.h5")
    Path("a/run.h5").write_bytes(whole)
    request.recorded.findings = []
    assert "could not be read when it was described" in verify_file(request).notes[0]
    request.recorded.findings = [EDITED]
    assert not verify_file(request).notes


def test_the_same_bytes_come_with_a_note_on_what_was_never_read():
    with_unknown_filter()
    assert "1 object could not be read" in answer("a/run.h5", describe("a/run.h5")).notes[0]
    with_failing_sum()
    file = answer("a/run.h5", describe("a/run.h5"))
    assert (file.status, file.notes) == ("damaged", [])


def test_another_size_spares_the_read(monkeypatch):
    request = described("a/note.txt")
    Path("a/note.txt").write_text("longer")
    monkeypatch.setattr(task, "has_bytes", None)
    assert isinstance(check_bytes(request, method=Strictness()), Undecided)


@pytest.mark.parametrize("deep", [False, True])
def test_the_report_says_whether_the_bytes_changed(deep):
    description = describe("a")
    for state in "same", "changed":
        files = verify("a", against=description, deep=deep, exact=True).files
        assert [file.bytes for file in files] == [state, state]
        expected = [[], []] if state == "same" else [["value"], ["block"]]
        assert list(map(kinds, files)) == expected
        change("a/run.h5")
        Path("a/note.txt").write_text("nose")


def test_a_selection_says_nothing_of_the_bytes_or_the_user_block():
    with_user_block()
    outcome = verify_file(described("a/run.h5", only=("/x",)))
    assert (outcome.findings, outcome.bytes, outcome.uncovered) == ([], None, [])
    seal("a/run.h5")
    assert answer("a/run.h5", None).not_covered
    assert not answer("a/run.h5", None, only="/x").not_covered


@pytest.mark.parametrize("has_block", [False, True])
def test_a_user_block_that_the_entry_lacks_is_named(has_block):
    if has_block:
        with_user_block()
    request = described("a/run.h5")
    request.recorded.user_block = None
    assert verify_file(request, method=Strictness(deep=True)).uncovered == [USER_BLOCK] * has_block


def test_a_selection_passes_over_a_folders_files_without_objects():
    description = describe("a")
    report = verify("a", against=description, only="/x")
    assert report and [Path(path).name for path in report.skipped] == ["note.txt"]
    assert len(verify("a", against=description, only="/").files) == 2
    with pytest.raises(AdfmetaError, match="/x is not among"):
        verify("a/note.txt", against=description, only="/x")


def test_a_named_netcdf3_file_is_not_passed_over():
    Path("a/old.nc").write_bytes(b"CDF\x01" + bytes(28))
    assert kinds(answer("a/old.nc", None)) == ["no-sums"]


def test_described_damage_is_reported_once_and_in_its_selection_only():
    with_failing_sum()
    description = describe("a/run.h5")
    for options in {}, {"deep": True}, {"only": "/x"}:
        file = answer("a/run.h5", description, **options)
        assert (file.status, len(file.findings)) == ("damaged", 1)
    assert answer("a/run.h5", description, only="/y").status == "intact"


def test_described_damage_stays_although_the_content_fits():
    request = described("a/run.h5", only=("/x",))
    request.recorded.known_damage = (Finding("corrupt", "/x", "its sum fails"),)
    assert kinds(verify_file(request)) == ["corrupt"]
    assert not verify_file(request._replace(plan=Plan(only=("/y",)))).findings


@pytest.mark.parametrize(
    ("kind", "status", "is_same", "expected"),
    [
        ("corrupt", "damaged", True, ("read-error", "unverifiable")),
        ("corrupt", "damaged", False, ("corrupt", "damaged")),
        ("unreadable", "unverifiable", True, ("unreadable", "unverifiable")),
        ("block", "damaged", True, ("block", "damaged")),
    ],
)
def test_the_library_is_to_blame_if_it_fails_on_the_same_bytes(
    monkeypatch, kind, status, is_same, expected
):
    request = described("a/run.h5")
    if not is_same:
        change("a/run.h5")
    monkeypatch.setattr(task, "compare", lambda *_: [Finding(kind, "/", "", status=Status(status))])
    (finding,) = verify_file(request, method=Strictness(deep=True)).findings
    assert (finding.kind, finding.status) == expected


def test_a_file_that_was_cut_has_other_bytes_and_a_wrong_selection_is_an_error():
    request = described("a/run.h5")
    with pytest.raises(AdfmetaError):
        verify_file(request._replace(plan=Plan(only=("/nothing",))))
    os.truncate("a/run.h5", 900)
    outcome = verify_file(request)
    assert (kinds(outcome), outcome.bytes) == (["truncated"], "changed")


def test_what_is_said_of_other_bytes():
    description = describe("a/run.h5")
    with open("a/run.h5", "ab") as file:
        file.write(b"more")
    assert answer("a/run.h5", description).notes == [
        "its content is equal, but it is stored differently"
    ]
    with_unknown_filter()
    description = describe("a/run.h5")
    Path("a/run.h5").write_bytes(Path("a/run.h5").read_bytes().replace(b"ABCD", b"XBCD"))
    assert answer("a/run.h5", description, exact=True).findings[-1].message == "its bytes changed"


def test_trees_are_kept_only_on_request():
    request = described("a/run.h5")
    assert verify_file(request).trees is None
    assert verify_file(request, method=Strictness(keep_trees=True)).trees


@posix_only
def test_a_link_is_checked_as_a_link():
    os.symlink("note.txt", "a/latest")
    description = describe("a")
    for source in "a", "a/latest":
        report = verify(source, against=description, exact=True)
        assert report and report.files[0].bytes is None
    os.remove("a/latest")
    Path("a/latest").write_text("note")
    assert kinds(answer("a/latest", description)) == ["link"]


@posix_only
@pytest.mark.parametrize("name", ["note.txt", "run.h5"])
def test_a_link_does_not_stand_for_a_folders_file_unless_it_is_named(name):
    description = describe("a")
    os.rename(f"a/{name}", name)
    os.symlink(f"../{name}", f"a/{name}")
    files = verify("a", against=description).files
    assert [kinds(file) for file in files if file.findings] == [["missing"]]
    assert answer(f"a/{name}", description, deep=True).status == "intact"


def test_a_selected_soft_link_is_covered():
    write("a/run.h5", x=[1], soft=h5py.SoftLink("/x"))
    assert answer("a/run.h5", describe("a/run.h5"), only="/soft").status == "intact"


def test_a_listed_zarr_store_is_checked_by_its_content():
    zarr = pytest.importorskip("zarr")
    array = zarr.create_array("s.zarr", data=np.arange(4))
    Path("list.sha256").write_text(f"{adfmeta.hash('s.zarr')}  s.zarr\n")
    description = describe("s.zarr")
    assert answer("s.zarr", "list.sha256").status == "intact"
    array[0] = 9
    assert kinds(answer("s.zarr", "list.sha256")) == ["digest"]
    assert kinds(answer("s.zarr", description)) == ["block"]


def test_a_list_has_no_record_of_the_bytes_beside_its_digest():
    Path("list.md5").write_text(f"{hashlib.md5(b'note').hexdigest()}  a/note.txt\n")
    file = answer("a/note.txt", "list.md5")
    assert (file.status, file.bytes) == ("intact", "same")


def test_a_changed_value_is_shown_if_it_was_described():
    write("a/run.h5", x=1)
    description = describe("a/run.h5", metadata=True)
    write("a/run.h5", x=2)
    (example,) = answer("a/run.h5", description).findings[0].examples
    assert (example["old"], example["new"]) == (1, 2)

"""Files against their history."""

import json
import os
import shutil
import unicodedata
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
import rdflib
from graph.history.entries import change, kinds, logged, result, write
from support import DATA, posix_only, run

import adfmeta
from adfmeta import AdfmetaError, Finding, Status, describe, edit, query, seal, verify
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.run import Run

LOG = "audit.ttl"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("run.h5", x=np.arange(100.0))


def check(*paths, **options):
    return verify(*(paths or ["run.h5"]), against=LOG, jobs=1, **options)


def digest():
    return verify("run.h5").files[0].digest


def logged_edit():
    with edit("run.h5", log=LOG) as file:
        file["x"][1] += 1


def unlogged_edit():
    with edit("run.h5") as file:
        file["x"][2] += 1


@pytest.mark.slow
def test_each_logged_change_moves_the_baseline():
    def declared():
        change("run.h5")
        seal("run.h5", changed="/x[0]", log=LOG)

    def forced():
        change("run.h5")
        seal("run.h5", force=True, log=LOG)

    def described_then_sealed():
        change("run.h5")
        describe("run.h5", log=LOG, accept="run.h5")
        assert check()
        seal("run.h5", changed="/x[0]", log=LOG)

    for step in (
        lambda: describe("run.h5", log=LOG),
        lambda: seal("run.h5", log=LOG),
        logged_edit,
        declared,
        forced,
        described_then_sealed,
        lambda: describe("run.h5", log=LOG, algorithm="sha512"),
        logged_edit,
        lambda: adfmeta.unseal("run.h5", log=LOG),
    ):
        step()
        assert check().status is Status.INTACT, step
        shutil.copy("run.h5", "kept")
        change("run.h5", 50)
        assert check().status is Status.DAMAGED, step
        os.replace("kept", "run.h5")
    assert list(query(LOG, named="gaps")) == []


def test_a_reseal_off_the_record_is_damage_and_a_logged_check_does_not_mend_it():
    logged_digest = seal("run.h5", log=LOG).files[0].digest
    change("run.h5")
    seal("run.h5", force=True)
    assert verify("run.h5") and kinds(verify("run.h5", log=LOG)) == ["gap"]
    for _ in range(2):
        [finding] = check(log=LOG).findings
        assert (finding.status, finding.kind) == (Status.DAMAGED, "digest")
        assert (finding.expected, finding.actual) == (logged_digest, digest())


def test_the_logged_seal_tells_where_the_data_differs():
    seal("run.h5", log=LOG)
    change("run.h5")
    assert [(f.kind, f.path) for f in check().findings] == [("digest", "/"), ("block", "/x")]


@pytest.mark.parametrize("next_change", [logged_edit, lambda: seal("run.h5", log=LOG)])
def test_a_change_that_starts_elsewhere_shows_a_gap_for_good(next_change):
    first = seal("run.h5", log=LOG).files[0].digest
    unlogged_edit()
    second = digest()
    next_change()
    logged_edit()
    [gap] = check().findings
    assert (gap.kind, gap.status, gap.expected, gap.actual) == ("gap", "damaged", first, second)
    [row] = query(LOG, named="gaps")
    assert (row.path, row.last_logged, row.started_from) == ("run.h5", first, second)


@pytest.mark.parametrize(
    ("described", "sealed", "is_changed", "is_gap"),
    [
        ({}, {}, True, True),
        ({"block_shape": "7"}, {"block_shape": "7"}, True, True),
        ({}, {"force": True}, True, False),
        ({"block_shape": "7"}, {}, False, False),
        ({}, {"block_shape": "7"}, False, False),
        ({}, {"algorithm": "sha512"}, False, False),
    ],
)
def test_a_first_seal_does_not_take_over_a_change_unasked(described, sealed, is_changed, is_gap):
    describe("run.h5", log=LOG, **described)
    if is_changed:
        change("run.h5")
    seal("run.h5", log=LOG, **sealed)
    assert kinds(check()) == ["gap"] * is_gap
    assert len(query(LOG, named="gaps")) == is_gap


def test_a_refused_seal_is_no_baseline():
    seal("run.h5", log=LOG)
    change("run.h5")
    with pytest.raises(AdfmetaError):
        seal("run.h5", log=LOG)
    assert check().status is Status.DAMAGED


@pytest.mark.parametrize("was_made", [False, True])
def test_an_edit_that_was_killed_after_its_attempt_leaves_either_version_valid(was_made):
    before = seal("run.h5", log=LOG).files[0].digest
    shutil.copy("run.h5", "kept")
    unlogged_edit()
    killed = Run("seal", datetime.now(UTC), is_edit=True)
    append_entry(LOG, killed, [result("run.h5", before, digest())], is_attempt=True)
    if not was_made:
        os.replace("kept", "run.h5")
    [report] = check().files
    assert (report.status, bool(report.notes)) == (Status.INTACT, was_made)
    logged_edit()
    assert check() and list(query(LOG, named="gaps")) == []


@pytest.mark.parametrize("block_shape", ["7", "chunks"])
@pytest.mark.parametrize("verb", [describe, seal])
def test_the_digest_is_recomputed_as_it_was_made(verb, block_shape):
    with h5py.File("run.h5", "r+") as file:
        file.create_dataset("y", data=np.arange(50), chunks=(5,))
    verb("run.h5", log=LOG, algorithm="md5", block_shape=block_shape)
    assert check()
    seal("run.h5", force=True, algorithm="sha512", block_shape="3")  # the data stays
    assert check()


def test_a_broken_chain_never_gives_intact():
    seal("run.h5", log=LOG, agent="qa")
    verify("run.h5", log=LOG)
    verify("run.h5", log=LOG)
    whole = Path(LOG).read_bytes()
    entries = whole.split(b"\n\n")
    for text, status in (
        (whole.replace(b'"qa"', b'"me"'), Status.DAMAGED),
        (b"\n\n".join([*entries[:-2], entries[-1]]), Status.DAMAGED),
        (whole + b"<urn:x:a> <urn:x:b> <urn:x:c> .\n", Status.DAMAGED),
        (whole[:-30], Status.UNVERIFIABLE),
    ):
        Path(LOG).write_bytes(text)
        report = check()
        assert report.status is status
        assert f"the history {LOG} is {status}" in report.findings[-1].message
    Path(LOG).write_bytes(rdflib.Graph().parse(data=whole).serialize(encoding="utf-8"))
    assert check()


def test_a_file_that_the_history_has_only_checked_is_unverifiable():
    seal("run.h5")
    verify("run.h5", log=LOG)
    assert (check().status, kinds(check())) == (Status.UNVERIFIABLE, ["no-sums"])
    with pytest.raises(AdfmetaError, match="one digest for each file"):
        check(only="/x")


@pytest.mark.slow
def test_a_folder(tmp_path):
    os.makedirs("data/day")
    composed = "data/caf\u00e9.csv"
    for name in (
        "data/day/same.csv",
        "data/day/rot.csv",
        "data/lost.csv",
        "data/let go.csv",
        composed,
    ):
        Path(name).write_text("1")
    describe("data", "run.h5", log=LOG, jobs=1)
    assert check("data")
    Path("data/day/rot.csv").write_text("2")
    Path("data/new.csv").write_text("3")
    os.remove("data/lost.csv"), os.remove("data/let go.csv")
    os.rename(composed, unicodedata.normalize("NFD", composed))
    gone = result("data/let go.csv", None, None, accepted=[Finding("missing", "/", "gone")])
    logged(LOG, "describe", gone)
    found = {Path(file.path).name: kinds(file) for file in check(tmp_path / "data").files}
    assert found == {
        "cafe\u0301.csv": [],
        "same.csv": [],
        "rot.csv": ["digest"],
        "new.csv": ["no-sums"],
        "lost.csv": ["missing"],
    }


@posix_only
@pytest.mark.slow
def test_links_and_excluded_files():
    os.mkdir("data")
    os.symlink("../run.h5", "data/link.h5")
    Path("data/scratch.tmp").write_text("1")
    describe("data", log=LOG, follow_links=True, jobs=1)
    os.rename("data/scratch.tmp", "data/other.tmp")
    Path("data/.DS_Store").write_text("1")
    assert kinds(check("data", exclude="*.tmp")) == ["link"]
    assert check("data", exclude="*.tmp", follow_links=True)
    change("run.h5")
    assert kinds(check("data", exclude="*.tmp", follow_links=True)) == ["digest"]


@pytest.mark.slow
def test_a_sealed_folder_may_hold_its_history_and_other_files():
    Path("notes.txt").write_text("not HDF5")
    seal(".", log=LOG, jobs=1)
    report = check(".", log=LOG)
    assert (report.status, len(report.files), len(report.skipped)) == (Status.INTACT, 1, 1)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_stored_histories_verify_and_grow(version):
    shutil.copy(DATA / version / "history.nt", LOG)
    assert verify(LOG, head=(DATA / version / "history.head").read_text())
    seal("run.h5", log=LOG)
    assert verify(LOG)


def test_a_stored_history_of_format_2_keeps_its_meaning():
    shutil.copy(DATA / "v2" / "history.nt", LOG)
    seal(write("run.h5", x=np.array([9, 1, 2, 7], "<i8")), block_shape="2")
    assert check()
    assert [row.how for row in query(LOG, named="logged-changes")] == ["seal --force", "edit"]


@pytest.mark.slow
def test_the_command():
    seal("run.h5", log=LOG)
    assert run("verify", "run.h5", "--against", LOG).returncode == 0
    unlogged_edit()
    logged_edit()
    done = run("verify", "run.h5", "--against", LOG, "--json")
    assert (done.returncode, json.loads(done.stdout)["files"][0]["findings"][0]["kind"]) == (
        1,
        "gap",
    )

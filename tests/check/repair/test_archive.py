"""`archive repair` and `archive extract`."""

import hashlib
import json
import os
import random
import shutil
import subprocess
import unicodedata
from pathlib import Path

import h5py
import numpy as np
import pytest
from archive_support import sql
from check.repair.test_repair import contents, flip
from support import posix_only, run

import adfmeta
from adfmeta._check.repair import target

MIB = 1 << 20
pytestmark = pytest.mark.slow


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """With the copies `data` and `second`."""
    monkeypatch.setattr(target, "REST_BEFORE_REPAIR", 0)
    monkeypatch.chdir(tmp_path)
    Path("data/ours").mkdir(parents=True)
    with h5py.File("data/ours/run.h5", "w") as file:
        file["x"] = np.arange(1000)
    Path("data/ours/large.bin").write_bytes(random.Random(0).randbytes(8 * MIB))
    Path("data/ours/Größe 5%.csv").write_text("1,2\n")
    Path("data/confidential.txt").write_text("of another customer")
    shutil.copytree("data", "second")
    archive = adfmeta.Archive("archive.db", jobs=1)
    archive.init("data")
    archive.copy("second", "second")
    return archive


def test_each_copy_is_mended_from_the_other(archive):
    original = contents("data")
    flip("data/ours/large.bin", 5)
    flip("second/ours/large.bin", 5 * MIB)
    os.unlink("second/confidential.txt")
    assert archive.repair() and not archive.audit(all=True)
    damaged, head = contents("data"), archive.status().policy["head"]
    assert archive.repair(dry_run=True).counts == {"repairable": 3}
    assert (contents("data"), archive.status().policy["head"]) == (damaged, head)
    assert archive.repair("data/ours").counts == {"repaired": 2}
    assert [Path(file.path).name for file in archive.status().files] == ["confidential.txt"]
    done = run("archive", "repair", "archive.db", "--json", "--reason", "rot")
    assert done.returncode == 0 and json.loads(done.stdout)["files"][0]["repair"]["sources"]
    assert contents("data") == contents("second") == original
    done = run("archive", "repair", "archive.db", "--quiet")
    assert (done.returncode, done.stdout) == (0, "")
    assert archive.status(since="1d").activity.counts["repaired"] == 3
    assert archive.status() and adfmeta.verify("archive.db")
    assert (audit := archive.audit(all=True)) and not audit.counts["new"]
    adfmeta.convert("archive.db", "archive.nt")
    assert f"bytes 0-{MIB - 1} from " in Path("archive.nt").read_text("utf-8")


def test_damage_that_is_lost_or_gone_or_out_of_reach(archive):
    for path in "data/ours/large.bin", "second/ours/large.bin", "second/confidential.txt":
        flip(path, 5)
    archive.audit(all=True)
    os.rename("second", "unmounted")
    os.mkdir("second")
    assert archive.repair().counts == {"damaged": 3} and not os.listdir("second")
    os.rmdir("second")
    os.rename("unmounted", "second")
    flip("second/confidential.txt", 5)
    assert archive.repair().counts == {"damaged": 2, "intact": 1}
    assert len(archive.status().files) == 2 and not list(Path().glob("*/.adfmeta*"))
    with pytest.raises(adfmeta.AdfmetaError, match="no entry"):
        archive.repair("data/theirs")


def test_a_new_disk_is_filled_against_the_catalogue(archive):
    os.mkdir("new")
    assert adfmeta.repair("new", against=archive, root="new", copies="data", jobs=1)
    assert contents("new") == contents("data")


@posix_only
def test_a_file_is_mended_under_the_spelling_that_its_copy_has(archive):
    name = "second/ours/Größe 5%.csv"
    os.rename(name, other := unicodedata.normalize("NFD", name))
    flip(other, 0)
    archive.audit(all=True)
    assert archive.repair().counts == {"repaired": 1}
    assert Path(other).read_text() == "1,2\n" and len(os.listdir("second/ours")) == 3


@pytest.mark.parametrize("path", ["data/ours", "data/ours/run.h5"])
def test_a_bag_has_just_the_files_and_their_records(archive, path):
    bagit = pytest.importorskip("bagit")
    wanted = {n: data for n, data in contents("data").items() if f"data/{n}".startswith(path)}
    archive.audit(all=True)
    flip("data/ours/run.h5", 3000)  # which the catalogue does not know
    done = run("archive", "extract", "archive.db", path, "--to", "bag", "--algorithm", "md5")
    assert done.returncode == 0 and contents("bag/data") == wanted
    bagit.Bag("bag").validate()
    md5 = hashlib.md5(wanted["ours/run.h5"]).hexdigest()
    assert f"{md5}  data/ours/run.h5\n" in Path("bag/manifest-md5.txt").read_text("utf-8")
    assert not any(b"confidential" in data for data in contents("bag").values())
    assert adfmeta.verify("bag", jobs=1) and adfmeta.verify("bag/adfmeta/history.nt")
    assert adfmeta.verify("bag/data", against="bag/adfmeta/description.ttl", jobs=1)
    flip("bag/data/ours/run.h5", 3000)
    assert "/x" in {finding.path for finding in adfmeta.verify("bag", jobs=1).findings}


def test_no_bag_is_made_of_a_part(archive):
    for copy in "data", "second":
        flip(f"{copy}/ours/run.h5", 3000)
    before = os.listdir()
    report = archive.extract("data/ours", to="bag")
    assert report.status == "damaged" and [file.path for file in report.files] == ["ours/run.h5"]
    with pytest.raises(adfmeta.AdfmetaError, match="new or empty"):
        archive.extract("data/confidential.txt", to="second")
    assert os.listdir() == before


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="ssh-keygen is not on PATH")
def test_a_signed_bag(archive):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key"], check=True)
    Path("signers").write_text("ada " + Path("key.pub").read_text())
    os.mkdir("bag")
    assert archive.extract("data/ours", to="bag", key="key")
    report = adfmeta.verify("bag", signers="signers", jobs=1)
    assert report and {file.signer for file in report.files} == {"ada"}
    pytest.importorskip("bagit").Bag("bag").validate()


def test_a_catalogue_that_lost_rows_mends_nothing(archive):
    flip("second/confidential.txt", 5)
    archive.audit(all=True)
    sql(archive, "DELETE FROM entries WHERE name = 'ours/run.h5'")
    before = contents("second")
    with pytest.raises(adfmeta.AdfmetaError, match="is damaged"):
        archive.repair()
    assert contents("second") == before


@posix_only
def test_a_restored_folder_stays_private(archive):
    os.chmod("second/ours", 0o750)
    shutil.rmtree("data/ours")
    archive.audit()
    assert archive.repair() and os.stat("data/ours").st_mode & 0o777 == 0o750


def test_a_file_that_was_recorded_damaged_is_handed_over_only_once_accepted(archive):
    Path("data/cut.h5").write_bytes(Path("data/ours/run.h5").read_bytes()[:3000])
    archive.add()
    assert archive.extract("data/cut.h5", to="bag").status == "damaged"
    archive.accept("data/cut.h5", reason="all that is left")
    assert archive.extract("data/cut.h5", to="bag")


def test_rot_that_a_hand_over_meets_is_told(archive):
    assert not archive.extract("data/ours/run.h5", to="one").notes
    flip("data/ours/run.h5", 3000)
    assert "audit --all" in archive.extract("data/ours/run.h5", to="two").notes[0]


def test_two_catalogues_are_compared_by_their_entries(archive):
    other = adfmeta.Archive("other.db", jobs=1)
    other.init("second")
    assert adfmeta.diff(archive, other, jobs=1)
    flip("second/ours/large.bin", 5)
    other.accept("second/ours/large.bin", reason="edited")
    assert len(adfmeta.diff(archive, other, jobs=1).findings) == 1

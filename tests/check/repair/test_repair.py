"""`repair`, as users call it."""

import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import unicodedata
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import posix_only, run

import adfmeta
from adfmeta._check.repair import target

MIB = 1 << 20
pytestmark = pytest.mark.slow


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A described folder, with a copy in `backup`."""
    monkeypatch.setattr(target, "REST_BEFORE_REPAIR", 0)
    monkeypatch.chdir(tmp_path)
    Path("data/sub").mkdir(parents=True)
    with h5py.File("data/sub/run.h5", "w") as file:
        file["x"] = np.random.default_rng(0).random((600, 1000))
    Path("data/large.bin").write_bytes(random.Random(0).randbytes(9 * MIB))
    Path("data/Größe.csv").write_text("1,2\n")
    Path("data/empty").touch()
    adfmeta.describe("data", output="data.ttl", jobs=1)
    shutil.copytree("data", "backup")
    return contents("data")


def contents(folder):
    files = (p for p in Path(folder).rglob("*") if ".adfmeta-damaged" not in p.parts)
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in files if path.is_file()
    }


def flip(path, *places):
    status = os.stat(path)
    with open(path, "r+b") as file:
        for place in places:
            file.seek(place)
            byte = file.read(1)[0]
            file.seek(place)
            file.write(bytes([byte ^ 4]))
    os.utime(path, (status.st_atime, status.st_mtime - 5))


def repair(path="data", **options):
    return adfmeta.repair(path, **{"against": "data.ttl", "copies": "backup", "jobs": 1} | options)


def test_night_after_night_with_a_log(data):
    check = "verify", "data", "--against", "data.ttl", "--log", "log.nt", "--exact"
    mend = "repair", "data", "--against", "data.ttl", "--from", "backup", "--log", "log.nt"
    flip("data/large.bin", 3 * MIB)
    flip("backup/large.bin", 5 * MIB)
    shutil.rmtree("data/sub")
    Path("data/empty").unlink()
    damaged = contents("data")
    assert run(*check).returncode == 1
    log = Path("log.nt").read_bytes()
    assert run(*mend, "--dry-run").returncode == 1
    assert (contents("data"), Path("log.nt").read_bytes()) == (damaged, log)

    done = run(*mend, "--json")
    assert done.returncode == 0 and contents("data") == data
    repairs = {Path(f["path"]).name: f.get("repair") for f in json.loads(done.stdout)["files"]}
    source = {"source": os.path.abspath("backup/large.bin"), "byte_ranges": [[3 * MIB, 4 * MIB]]}
    assert repairs["large.bin"]["sources"] == [source] and repairs["Größe.csv"] is None
    assert Path(repairs["large.bin"]["kept"]).read_bytes() == damaged["large.bin"]
    assert f"bytes {3 * MIB}-{4 * MIB - 1} from " in Path("log.nt").read_text("utf-8")
    assert adfmeta.verify("log.nt") and adfmeta.validate("log.nt")
    # Open damage would be due, and a kept file would be an added one.
    later = json.loads(run(*check, "--due", "1d", "--json").stdout)
    assert (later["status"], later["not_due"]) == ("intact", 4)
    assert len(adfmeta.describe("data", jobs=1).report.files) == 4


def test_what_no_copy_has_stays_open(data):
    for folder in "data", "backup":
        flip(f"{folder}/large.bin", MIB)
    before = contents("data")
    (finding, *_) = repair(log="log.nt").findings
    assert (finding.kind, finding.byte_ranges) == ("refused", ((MIB, 2 * MIB),))
    assert contents("data") == before
    assert not adfmeta.verify("data", against="data.ttl", log="log.nt", due="1d", jobs=1)


@pytest.mark.parametrize(
    ("path", "copy"),
    [
        ("data/sub", "backup"),
        ("data/sub", "backup/sub"),
        ("data/sub/run.h5", "backup"),
        ("data/sub/run.h5", "backup/sub"),
        ("data/sub/run.h5", "backup/sub/run.h5"),
        ("data/sub/run.h5", "other.h5"),
    ],
)
@pytest.mark.parametrize("harm", [os.unlink, lambda path: flip(path, 0)])
def test_a_part_from_a_copy_of_the_part_or_of_the_whole(data, path, copy, harm):
    shutil.copy("data/sub/run.h5", "other.h5")
    harm("data/sub/run.h5")
    assert repair(path, copies=copy)
    assert contents("data") == data and not list(Path("data/sub").glob(".adfmeta*"))


def test_content_digests_tell_which_blocks_to_take(data):
    """Too many places for a search, in a file without sums of ranges."""
    flip("data/sub/run.h5", *range(10_000, 20_000, 100))
    flip("backup/sub/run.h5", *range(4_500_000, 4_510_000, 100))
    (file,) = repair("data/sub").files
    assert contents("data") == data
    assert sum(stop - start for start, stop in file.repair["sources"][0]["byte_ranges"]) < 2 * MIB


@pytest.mark.parametrize("algorithm", ["md5", "sha256", "blake2b"])
def test_against_a_checksum_list(data, algorithm):
    lines = (f"{hashlib.new(algorithm, b).hexdigest()}  {name}\n" for name, b in data.items())
    Path("sums.txt").write_text("".join(lines), "utf-8")
    flip("data/large.bin", 7)
    flip("backup/large.bin", 8 * MIB)
    Path("data/Größe.csv").unlink()
    os.rename("backup/Größe.csv", unicodedata.normalize("NFD", "backup/Größe.csv"))
    assert repair(against="sums.txt")
    assert contents("data") == data


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_against_the_description_of_an_earlier_release(tmp_path, monkeypatch, version):
    monkeypatch.setattr(target, "REST_BEFORE_REPAIR", 0)
    stored = Path(__file__).parents[2] / "data" / version
    folder = shutil.copytree(stored / "archive", tmp_path / "archive", symlinks=True)
    paths = sorted(path for path in folder.rglob("*.*") if not path.is_symlink())
    for path in paths[1:]:
        path.write_bytes(path.read_bytes()[:-9])
    paths[0].unlink()
    assert repair(folder, against=stored / "description.ttl", copies=stored / "archive")
    assert contents(folder) == contents(stored / "archive")


def test_other_files_stay_and_a_moved_one_is_put_back(data):
    os.rename("data/large.bin", "data/moved.bin")
    assert repair()
    assert contents("data") == data | {"moved.bin": data["large.bin"]}
    with pytest.raises(adfmeta.AdfmetaError, match="no file in"):
        repair("data/moved.bin")


@posix_only
def test_a_recorded_link_is_restored(data):
    os.symlink("large.bin", "data/latest")
    adfmeta.describe("data", output="links.ttl", jobs=1)
    for wrong in None, "empty":
        os.unlink("data/latest")
        if wrong:
            os.symlink(wrong, "data/latest")
        assert repair(against="links.ttl")
        assert os.readlink("data/latest") == "large.bin"
    os.unlink("data/large.bin")
    report = repair(against="links.ttl", copies="nowhere")
    assert {finding.kind for finding in report.findings} == {"refused", "missing", "link"}
    assert [file.path for file in repair(against="links.ttl").files if file.repair] == [
        "data/large.bin"
    ]
    assert repair(against="links.ttl")


_KILLED = """
import os, signal, sys, adfmeta
from adfmeta._check.repair import assemble, target
left = int(sys.argv[1])
def dying(function):
    def step(*arguments, **options):
        global left
        if not (left := left - 1):
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments, **options)
    return step
steps = [(target, name) for name in ("sync", "replace", "sync_folder")]
for module, name in (assemble, "pwrite"), (os, "link"), *steps:
    setattr(module, name, dying(getattr(module, name)))
adfmeta.repair("data/Größe.csv", against="data.ttl", copies="backup", jobs=1)
"""


@posix_only
def test_a_kill_at_any_step_leaves_a_whole_file(data):
    path, seen = Path("data/Größe.csv"), set()
    for step in range(1, 30):
        path.unlink()
        path.write_bytes(b"1,")
        os.utime(path, (1, 1))
        code = subprocess.run([sys.executable, "-c", _KILLED, str(step)]).returncode
        seen.add(path.read_bytes())
        kept = {each.read_bytes() for each in Path("data").glob(".adfmeta-damaged/*/*")}
        assert b"1," in kept | {path.read_bytes()}
        shutil.rmtree("data/.adfmeta-damaged", ignore_errors=True)
        if code != -signal.SIGKILL:
            break
    assert (code, seen) == (0, {b"1,", data["Größe.csv"]}) and step > 6
    assert contents("data") == data  # without the drafts of the killed runs

"""Bytes say whether a file changed, and content says what."""

import hashlib
import json
import os
import shutil
import subprocess
from itertools import product

import blake3
import h5py
import numpy
import pytest
from samples import write_run
from support import run

import adfmeta
from adfmeta._check.tasks.verify import verify_file
from adfmeta._files.file import File
from adfmeta._session import Session, within
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines import Plan

SAME = {"status": "intact", "bytes": "same"}


def answer(*sources, **options):
    (file,) = adfmeta.verify(*sources, **options).files
    return file


def verdict(file):
    return {"status": file.status, "bytes": file.bytes}


def kinds(file):
    return [finding.kind for finding in file.findings]


def overwrite(path, offset, data):
    """Keeps the size and the time, as rot does."""
    before = os.stat(path)
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.fixture
def data(tmp_path):
    return write_run(tmp_path / "run.h5")


@pytest.mark.parametrize("size", [0, 1, (1 << 20) + 1, 7 << 20])
@pytest.mark.parametrize("is_hdf5", [False, True])
def test_the_recorded_digests_are_those_of_other_tools(tmp_path, monkeypatch, size, is_hdf5):
    for limit in "_WORTH_THREADS", "_WORTH_THREADS_FOR_ONE":
        monkeypatch.setattr(f"adfmeta._check.tasks.byte_digests.{limit}", 2 << 20)
    path, values = tmp_path / "data", numpy.random.default_rng(size).bytes(size)
    if is_hdf5:
        with h5py.File(path, "w") as file:
            file["x"] = numpy.frombuffer(values, "u1")
    else:
        path.write_bytes(values)
    content = path.read_bytes()
    description = adfmeta.describe(path, algorithm="md5", jobs=2)
    said = {term.toPython() for term in description.graph.objects()}
    for digest in hashlib.sha256(content), blake3.blake3(content):
        assert {digest.digest(), digest.hexdigest()} & said
    assert len(content) in said
    assert adfmeta.verify(path, against=description, jobs=2).files[0].bytes == "same"
    if size:
        path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
        assert adfmeta.verify(path, against=description, jobs=2).files[0].status == "damaged"


@pytest.mark.slow
def test_an_unchanged_file_is_answered_without_libhdf5(data, tmp_path):
    adfmeta.describe(data, output=tmp_path / "run.ttl")
    (tmp_path / "h5py.py").write_text("raise ImportError('no libhdf5 here')")
    without = {"env": {**os.environ, "PYTHONPATH": str(tmp_path)}}
    done = run("verify", data, "--against", tmp_path / "run.ttl", "--json", **without)
    (file,) = json.loads(done.stdout)["files"]
    assert (done.returncode, file["bytes"], file["digest"]) == (0, "same", adfmeta.hash(data))
    assert run("verify", data, "--against", tmp_path / "run.ttl", "--deep", **without).returncode


def test_a_filter_that_is_not_installed_does_not_matter(tmp_path):
    with h5py.File(path := tmp_path / "odd.h5", "w") as file:
        dataset = file.create_dataset(
            "x", (4,), "u1", chunks=(4,), compression=32999, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0,), b"ABCD")
    description = adfmeta.describe(path)
    assert description.status == "unverifiable"
    assert verdict(answer(path, against=description)) == SAME
    assert answer(path, against=description, deep=True).status == "unverifiable"
    overwrite(path, path.read_bytes().index(b"ABCD"), b"X")
    assert answer(path, against=description).status == "unverifiable"
    assert answer(path, against=description, exact=True).status == "damaged"


def test_damage_that_was_described_is_still_reported(data, tmp_path):
    shutil.copy(data, cut := tmp_path / "cut.h5")
    os.truncate(cut, 3000)
    description = adfmeta.describe(data, cut)
    file = answer(cut, against=description)
    assert (file.status, file.bytes, kinds(file)) == ("damaged", "same", ["truncated"])
    assert answer(cut, against=description, deep=True).status == "damaged"


def test_rot_in_the_data_is_found_and_located_whatever_the_size_and_time(data):
    description = adfmeta.describe(data)
    with h5py.File(data) as file:
        cube = file["cube"].id
        offset = cube.get_offset() or cube.get_chunk_info(0).byte_offset
    overwrite(data, offset + 20, b"\xff\xfe")
    file = answer(data, against=description)
    assert verdict(file) == {"status": "damaged", "bytes": "changed"}
    assert {finding.path for finding in file.findings} == {"/cube"}


@pytest.mark.skipif(not shutil.which("h5repack"), reason="needs h5repack")
def test_a_repacked_file_is_intact_unless_the_check_is_exact(data, tmp_path):
    description = adfmeta.describe(data)
    subprocess.run(["h5repack", "-f", "GZIP=9", data, copy := tmp_path / "copy.h5"], check=True)
    for deep in False, True:
        file = answer(copy, against=description, deep=deep)
        assert verdict(file) == {"status": "intact", "bytes": "changed"}
        assert file.notes[0].endswith("stored differently")
        assert kinds(answer(copy, against=description, deep=deep, exact=True)) == ["bytes"]
    assert verdict(answer(data, against=description, exact=True, deep=True)) == SAME


def test_other_bytes_of_the_same_size_may_be_rot(data):
    with open(data, "ab") as file:
        file.write(b"slack")
    description = adfmeta.describe(data)
    overwrite(data, data.stat().st_size - 1, b"X")
    file = answer(data, against=description)
    assert file.status == "intact" and "may be rot" in file.notes[0]


def test_exact_is_not_met_without_a_record_of_the_bytes(data):
    with h5py.File(data) as opened:
        description = adfmeta.describe(opened)
    assert verdict(answer(data, against=description)) == {"status": "intact", "bytes": None}
    assert answer(data, against=description, exact=True).status == "unverifiable"
    for options in {}, {"against": description, "only": "/cube"}:
        with pytest.raises(adfmeta.AdfmetaError, match="--exact"):
            adfmeta.verify(data, exact=True, **options)


def test_two_files_with_one_md5_are_told_apart(tmp_path):
    # Marc Stevens's collision of two texts, which differ in one character.
    text = "TEXTCOLLBYfGiJUETHQ4h{}cKSMd5zYpgqf1YRDhkmxHkhPWptrkoyz28wnI9V0aHeAuaKnak"
    first, second = (text.format(letter).encode() for letter in "AE")
    assert hashlib.md5(first).digest() == hashlib.md5(second).digest()
    (path := tmp_path / "text").write_bytes(first)
    description = adfmeta.describe(path, algorithm="md5")
    path.write_bytes(second)
    for deep in False, True:
        assert answer(path, against=description, deep=deep).status == "damaged"


def test_a_user_block_is_covered_by_a_description_and_named_under_a_seal(tmp_path):
    with h5py.File(path := tmp_path / "u.h5", "w", userblock_size=512) as file:
        file["x"] = 1
    overwrite(path, 0, b"signed by alice")
    adfmeta.seal(path)
    description = adfmeta.describe(path)
    assert answer(path, against=description, deep=True).not_covered == []
    overwrite(path, 10, b"bobby")
    assert kinds(answer(path, against=description)) == ["user-block"]
    with h5py.File(path) as opened:
        assert kinds(answer(opened, against=description)) == ["user-block"]
    sealed = answer(path)
    assert sealed.status == "intact" and "user block" in sealed.notes[0]
    assert [part["kind"] for part in sealed.not_covered] == ["user block"]


@pytest.fixture(params=["external link", "virtual dataset", "external storage"])
def master(request, tmp_path):
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["frames"] = numpy.ones(8, "u1")
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file["own"] = [1, 2]
        if request.param == "external link":
            file["data"] = h5py.ExternalLink("frames.h5", "/frames")
        elif request.param == "virtual dataset":
            layout = h5py.VirtualLayout((8,), "u1")
            layout[:] = h5py.VirtualSource("frames.h5", "/frames", (8,))
            file.create_virtual_dataset("data", layout)
        else:
            file.create_dataset("data", (8,), "u1", external=[("frames.h5", 0, 8)])
    return tmp_path / "master.h5", request.param


def test_data_in_other_files_is_named_and_must_not_go_missing(master):
    path, kind = master
    adfmeta.seal(path)
    description = adfmeta.describe(path)
    part = {"path": "/data", "kind": kind, "files": ["frames.h5"], "missing": []}
    checks = {}, {"against": description}, {"against": description, "deep": True}
    for options in checks:
        file = answer(path, **options)
        assert (file.status, file.not_covered) == ("intact", [part])
        assert "not covered" in file.notes[0]
    os.remove(path.with_name("frames.h5"))
    files = [answer(path, **options) for options in checks]
    assert [kinds(file) for file in files] == [[], ["not-covered"], ["not-covered"]]
    assert all(file.not_covered == [part | {"missing": ["frames.h5"]}] for file in files)
    assert answer(path, against=description, only="/own").status == "intact"
    assert answer(path, against=adfmeta.describe(path)).status == "intact"


def test_a_selection_of_data_that_is_not_covered_is_unverifiable(master):
    path, _ = master
    adfmeta.seal(path)
    for options in {}, {"against": adfmeta.describe(path)}:
        assert kinds(answer(path, only="/data", **options)) == ["not-covered"]


@pytest.mark.parametrize("content", [b"", bytes(3 << 20)])
@pytest.mark.parametrize(
    ("name", "is_suspect"),
    [(name, True) for name in ("a.nc", "b.NWB", "c.h5ad", "d.mat", "scan_0042", "e.raw")]
    + [(name, False) for name in ("a.txt", "run.LOG", "_SUCCESS", ".gitkeep", "b.done", "._a.nc")],
)
def test_an_emptied_file_is_not_passed_over(tmp_path, name, is_suspect, content):
    (path := tmp_path / name).write_bytes(content)
    request = Request(File(str(path), name, name, listed=True), Plan())
    if is_suspect:
        with pytest.raises(adfmeta.UnverifiableError, match=r"is empty|filled with zeros"):
            verify_file(request)
    else:
        assert verify_file(request) == Skipped(name)
    path.write_bytes(b"CDF\1" + content)
    assert verify_file(request) == Skipped(name)
    path.write_bytes(bytes(512) + b"what is left")
    if name in ("a.nc", "b.NWB", "c.h5ad"):
        with pytest.raises(adfmeta.UnverifiableError, match="no known signature"):
            verify_file(request)


@pytest.mark.parametrize(
    ("verb", "is_hdf5"),
    [*product(["describe", "bytes", "deep"], [False, True]), ("seal", True), ("hash", True)],
)
def test_a_file_that_changes_while_it_is_read_gets_no_verdict(data, verb, is_hdf5):
    if not is_hdf5:
        data.write_bytes(b"text")
    else:
        adfmeta.seal(data)
    description = adfmeta.describe(data)

    def write(size):
        with open(data, "ab") as file:
            file.write(b"more")

    def read():
        if verb in ("describe", "hash"):
            with pytest.raises(adfmeta.UnverifiableError) as caught:
                getattr(adfmeta, verb)(data)
            return caught.value
        file = answer(data, against=None if verb == "seal" else description, deep=verb == "deep")
        assert file.digest is None
        return file

    calls = iter([write])
    with within(Session(advance=lambda size: next(calls, id)(size))):
        assert kinds(read()) == ["unstable"]


@pytest.mark.slow
def test_described_damage_shows_in_a_selection_of_it(tmp_path):
    asdf = pytest.importorskip("asdf")
    path = tmp_path / "run.asdf"
    asdf.AsdfFile({"a": numpy.full(99, 0x41, "u1"), "b": numpy.arange(9)}).write_to(path)
    overwrite(path, path.read_bytes().index(b"A" * 99), b"B")
    description = adfmeta.describe(path)
    (damage,) = description.report.findings
    for options in {}, {"deep": True}, {"only": damage.path}, {"only": "/"}:
        assert answer(path, against=description, **options).status == "damaged", options

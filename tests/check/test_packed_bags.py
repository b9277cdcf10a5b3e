"""Folders of bags, and bags in a zip or tar."""

import os
import random
import shutil
import subprocess
import tarfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from files.remote.web_server import serving
from support import posix_only

from adfmeta import AdfmetaError, Status, verify
from adfmeta._check import packed_bags
from adfmeta._files.file import File
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan

bagit = pytest.importorskip("bagit")
pytestmark = pytest.mark.slow

PACKINGS = ["zip", "tar", "gztar", "bztar", "xztar"]
SHARED = ThreadPoolExecutor(1)  # keeps its worker, as starting one takes most of the time


@pytest.fixture(autouse=True)
def bags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "bags/one", "bags/2024/two":
        os.makedirs(f"{name}/sub")
        Path(name, "a.csv").write_bytes(b"1,2\n")
        Path(name, "sub/Größe").write_bytes(random.Random(1).randbytes(3000))
        bagit.make_bag(name, checksums=["md5", "sha256"])


def faults(source, **options):
    report = verify(source, executor=SHARED, **options)
    assert report.files
    return {
        file.path.replace(os.sep, "/"): (file.status, file.findings[0].kind)
        for file in report.files
        if file.findings
    }


def packed(packing="zip", top="one"):
    root, base = ("bags", top) if top else ("bags/one", ".")
    return os.path.relpath(shutil.make_archive("one", packing, root, base))


def check_here(path):
    return packed_bags.check_packed(Request(File(path, path, path), Plan()), excludes=())


def test_each_bag_in_a_folder_is_checked():
    os.makedirs("bags/other/data")
    Path("bags/other/manifest-2024.txt").write_text("no bag")
    assert faults("bags") == {}
    Path("bags/2024/two/data/a.csv").write_bytes(b"1,3\n")
    shutil.move(shutil.make_archive("two", "zip", "bags/2024", "two"), "bags")
    shutil.make_archive("bags/no bag", "zip", "bags/one/data")
    Path("bags/one/bagit.txt").unlink()
    assert faults("bags") == {
        "bags/2024/two/data/a.csv": (Status.DAMAGED, "bytes"),
        "bags/one/bagit.txt": (Status.DAMAGED, "missing"),
        "bags/two.zip/two/data/a.csv": (Status.DAMAGED, "bytes"),
    }


def test_a_bag_in_the_payload_of_another_is_payload():
    bagit.make_bag("bags")
    paths = [file.path for file in verify("bags", executor=SHARED).files]
    shutil.move("bags", Path("all/bags"))
    assert len(verify("all", executor=SHARED).files) == len(paths) == len(set(paths))
    shutil.make_archive("all", "tar", "all")
    assert len(verify("all.tar", executor=SHARED).files) == len(paths)


def test_an_audit_does_not_pass_over_a_bag():
    found = faults("bags", log="audit.ttl", due="1d")
    assert found == dict.fromkeys(["bags/one", "bags/2024/two"], (Status.UNVERIFIABLE, "no-sums"))


@pytest.mark.parametrize("top", ["one", ""])
@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_bag_gets_the_verdict_of_its_folder(packing, top):
    assert check_here(packed(packing, top)).findings == []
    Path("bags/one/data/a.csv").write_bytes(b"1,3\n")
    os.rename("bags/one/data/sub/Größe", "bags/one/data/new")
    path, before = packed(packing, top), os.listdir()
    start = f"{path}/{top}".rstrip("/")
    assert faults(path) == {n.replace("bags/one", start): f for n, f in faults("bags/one").items()}
    assert len(faults(path)) == 3 and os.listdir() == before


@pytest.mark.parametrize("packing", ["zip", "tar", "gztar"])
def test_no_flipped_bit_or_cut_hides_a_change(packing):
    """Bits that no file depends on, such as times, may flip unseen."""
    path = Path(packed(packing))
    whole, chance = path.read_bytes(), random.Random(24)
    sound = dict(check_here(str(path)).outcomes)
    for at in chance.sample(range(len(whole)), 150):
        path.write_bytes(whole[:at] + (bytes([whole[at] ^ 4]) + whole[at + 1 :]) * (at % 4 > 0))
        try:
            found = check_here(str(path))
        except packed_bags.FileProblem:
            continue
        if found and not found.findings:
            payload = {name: outcome.digest for name, outcome in found.outcomes if "data/" in name}
            assert payload == {name: o.digest for name, o in sound.items() if "data/" in name}


@posix_only
def test_links_and_names_as_tar_stores_them():
    shutil.copy("bags/one/data/a.csv", "bags/one/data/copy.csv")
    bagit.Bag("bags/one").save(manifests=True)
    for link, target in (os.link, "bags/one/data/a.csv"), (os.symlink, "a.csv"):
        os.unlink("bags/one/data/copy.csv")
        link(target, "bags/one/data/copy.csv")
        subprocess.run(["tar", "czf", "one.tgz", "-C", "bags", "./one"], check=True)
        assert faults("one.tgz") == {}
    os.unlink("bags/one/data/copy.csv")
    os.symlink("../../2024/two/data/a.csv", "bags/one/data/copy.csv")
    subprocess.run(["tar", "cf", "all.tar", "bags"], check=True)
    assert faults("all.tar") == {"all.tar/bags/one/data/copy.csv": (Status.UNVERIFIABLE, "link")}


def test_a_file_that_is_packed_twice():
    with tarfile.open(packed("tar"), "a") as pack:
        pack.add("bags/one/data/a.csv", "one/data/a.csv")
    assert faults("one.tar") == {"one.tar/one/data/a.csv": (Status.UNVERIFIABLE, "unsupported")}


@pytest.mark.parametrize("limit", ["MAX_PACKED_FILES", "MAX_TAG_BYTES"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(packed_bags, limit, 3)
    with pytest.raises(packed_bags.FileProblem, match="beyond the limits"):
        check_here(packed())


def test_a_zip_without_a_bag_and_one_that_is_cut():
    with zipfile.ZipFile("other.zip", "w") as pack:
        pack.writestr("a.txt", "1")
    with pytest.raises(AdfmetaError, match="has no signature of HDF5"):
        verify("other.zip")
    Path("bags/cut.zip").write_bytes(Path(packed()).read_bytes()[:-99])
    assert faults("bags") == {"bags/cut.zip": (Status.UNVERIFIABLE, "corrupt")}


def test_a_packed_bag_at_a_url(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving() as web:
        web.files["one.zip"] = Path(packed()).read_bytes()
        assert faults(f"{web.url}/one.zip") == {}


@pytest.mark.parametrize("is_packed", [False, True])
def test_night_after_night(is_packed):
    def night(content):
        Path("bags/one/data/a.csv").write_bytes(content)
        source = packed() if is_packed else "bags"
        return [kind for _, kind in faults(source, log="audit.ttl").values()]

    assert [night(b"1,2\n"), night(b"1,3\n"), night(b"1,2\n")] == [[], ["bytes"], []]

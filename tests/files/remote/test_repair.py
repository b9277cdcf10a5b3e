"""Repairs from URLs, and in a bucket of a real S3 server."""

import os
import random
import shutil

import pytest
from check.repair.test_mend import harmed, is_good_somewhere

import adfmeta
from adfmeta._files import remote

MIB = 1 << 20
LARGE = random.Random(0).randbytes(9 * MIB + 5)
HOLED = LARGE[: 2 * MIB] + bytes(100) + LARGE[2 * MIB + 100 :]
pytestmark = pytest.mark.slow


@pytest.fixture
def described(tmp_path):
    (folder := tmp_path / "data").mkdir()
    (folder / "a b#.bin").write_bytes(LARGE)
    adfmeta.describe(folder, output=tmp_path / "data.ttl", jobs=1)
    (folder / "a b#.bin").write_bytes(HOLED)
    os.utime(folder / "a b#.bin", (1, 1))
    return folder, tmp_path / "data.ttl"


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_from_a_web_server(web, described, takes_ranges):
    folder, record = described
    web.files["data/a b#.bin"], web.takes_ranges, web.faults = LARGE, takes_ranges, [1000]
    copy = web.url.replace("//", "//ada:secret@") + "/data"
    report = adfmeta.repair(folder, against=record, copies=copy, jobs=1)
    assert report and (folder / "a b#.bin").read_bytes() == LARGE
    assert "secret" not in str(report.to_dict())
    asked = {headers["Range"] for method, _, headers in web.requests if method == "GET"}
    assert asked == {f"bytes={2 * MIB}-{3 * MIB - 1}"} | (set() if takes_ranges else {None})


@pytest.mark.parametrize("part_size", [5 * MIB, 64 * MIB])
def test_an_object_is_mended_and_kept(s3, described, monkeypatch, part_size):
    from adfmeta._files.remote import writing

    monkeypatch.setattr(writing, "PART_SIZE", part_size)
    (folder, record), url = described, f"s3://lab/mend-{part_size}/data"
    key = f"{url}/a b#.bin"
    s3.pipe_file(key, LARGE[: 7 * MIB], ContentType="x/raw", Metadata={"who": "ada"})
    (file,) = adfmeta.repair(url, against=record, copies=folder, jobs=1).files
    assert s3.cat_file(key) == LARGE and s3.cat_file(file.repair["kept"]) == LARGE[: 7 * MIB]
    assert (s3.info(key)["ContentType"], s3.metadata(key)) == ("x/raw", {"who": "ada"})
    assert adfmeta.verify(url, against=record, jobs=1)
    assert adfmeta.repair(folder, against=record, copies=url, jobs=1)
    s3.rm_file(key)
    assert adfmeta.repair(key, against=record, copies=folder, root=url, jobs=1)
    assert s3.cat_file(key) == LARGE


@pytest.mark.parametrize("was_there", [True, False])
def test_an_object_that_was_written_meanwhile_is_not_replaced(s3, described, was_there):
    from adfmeta._files.remote import writing

    url = f"s3://lab/meanwhile-{was_there}"
    s3.pipe_file(url, b"old")
    before = remote.version(url) if was_there else None
    s3.pipe_file(url, b"new")
    with open(described[1], "rb") as file, pytest.raises(adfmeta.AdfmetaError, match="changed"):
        writing.upload(file.fileno(), url, before)
    assert s3.cat_file(url) == b"new"


def test_random_damage_to_a_bucket_and_two_other_copies(s3, tmp_path):
    chance, url = random.Random(1), "s3://lab/random"
    originals = {f"{n}.bin": LARGE if n < 1 else chance.randbytes(30_000) for n in range(16)}
    (folder := tmp_path / "data").mkdir()
    for name, data in originals.items():
        (folder / name).write_bytes(data)
    adfmeta.describe(folder, output=tmp_path / "data.ttl", jobs=1)
    shutil.rmtree(folder)
    folder.mkdir()
    versions = {name: [harmed(data, chance) for _ in "123"] for name, data in originals.items()}
    for name, (own, local, far) in versions.items():
        s3.pipe({f"{url}/{k}/{name}": v for k, v in (("data", own), ("far", far)) if v is not None})
        if local is not None:
            (folder / name).write_bytes(local)
    adfmeta.repair(f"{url}/data", against=tmp_path / "data.ttl", copies=[folder, f"{url}/far"])
    for name, original in originals.items():
        key = f"{url}/data/{name}"
        found = s3.cat_file(key) if s3.exists(key) else None
        is_there = is_good_somewhere(original, versions[name], 4096)
        assert found == original or (found == versions[name][0] and not is_there), name


def test_an_archive_with_a_copy_in_a_bucket(s3, described, tmp_path):
    folder, url = described[0], "s3://lab/archive-copy"
    (folder / "small").write_bytes(b"small")
    archive = adfmeta.Archive(tmp_path / "archive.db", jobs=1)
    archive.init(folder)
    s3.pipe_file(f"{url}/a b#.bin", bytes(9) + HOLED[9:])
    archive.copy("far", url)
    (folder / "a b#.bin").write_bytes(HOLED[:-1])
    assert not archive.audit(all=True)
    assert archive.repair().counts == {"repaired": 3}
    assert s3.cat_file(f"{url}/a b#.bin") == (folder / "a b#.bin").read_bytes() == HOLED
    assert (audit := archive.audit(all=True)) and not audit.counts["new"]
